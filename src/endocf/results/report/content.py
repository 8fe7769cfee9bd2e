"""What the report contains. The web page and the Word file are both made from this.

The main part can go into a paper's appendix, so it names no Python argument. The details follow.
"""

import platform
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

import endocf
from endocf.diagnostics.checklist import checklist
from endocf.diagnostics.diagnose import Diagnostics, diagnose, findings_table
from endocf.diagnostics.diagnostic_plots import plot_diagnostics
from endocf.display.document import Code, Conclusion, Document, Heading, Paragraph, Part, Picture
from endocf.display.summaries import concerns_in_words, fit_notes
from endocf.display.table import Table, in_a_list, p_value, rounded
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.inference.fitted import FittedModel
from endocf.inference.threads import QUIET_SECONDS
from endocf.inference.wald import two_sided
from endocf.margins.marginal_effects import average_effects, endogenous_terms
from endocf.results.report.methods_paragraph import methods_paragraph, references
from endocf.results.report.moderation_table import moderation_table
from endocf.results.report.results_paragraph import comparison_table, results_paragraph
from endocf.results.report.simulation_section import simulation_section
from endocf.sensitivity.bounds import Bounds
from endocf.sensitivity.bounds_analysis import DEFAULT_RANGE, Analysis
from endocf.sensitivity.fixed_comparison import fixed_comparison
from endocf.sensitivity.omitted_variable import OmittedVariable, omitted_variable
from endocf.sensitivity.robustness import Robustness, robustness, with_standard_errors

_PACKAGES = "numpy", "scipy", "pandas", "numba", "formulaic"
#: These findings describe the sample, and are no concern about the estimate.
_DESCRIPTIVE = "dropped_rows", "redundant_columns", "ignored_option"


class ReportOptions(NamedTuple):
    """The arguments of `Result.report`."""

    n_boot: int
    removed: tuple[float, float]
    benchmark: list[str]
    repetitions: int


def report_of(fitted: FittedModel, findings: list[Finding], options: ReportOptions) -> Document:
    sections = _Sections(fitted, findings, options)
    parts: list[Part] = []
    quiet = not fitted.inference.progress
    for section in tqdm(sections.all, "report", leave=False, delay=QUIET_SECONDS, disable=quiet):
        parts += section()
    names = in_a_list(fitted.design.sample.layout.endogenous_names)
    return Document(f"Appendix: The endogeneity of {names}", list(_numbered(parts)))


def _numbered(parts: Iterable[Part]) -> Iterator[Part]:
    tables = pictures = 0
    for part in parts:
        if isinstance(part, Table):
            tables += 1
            yield replace(part, title=f"Table A{tables}. {part.title}")
        elif isinstance(part, Picture):
            pictures += 1
            yield part._replace(caption=f"Figure A{pictures}. {part.caption}")
        else:
            yield part


class _Sections:
    """The report's sections. Each is a method that yields its parts."""

    def __init__(
        self, fitted: FittedModel, findings: list[Finding], options: ReportOptions
    ) -> None:
        self._call = fitted.call
        self._fitted = with_standard_errors(fitted, options.n_boot)
        self._findings = findings
        self._options = options
        self._names = fitted.design.sample.layout.endogenous_names

    @property
    def all(self) -> list[Callable[[], Iterable[Part]]]:
        main = [self.results, self.checklist, self.omitted, self.simulation, self.methods]
        details = [self.coefficients, self.checks, self.omitted_details, self.variants, self.bounds]
        return [*main, *details, self.call]

    def results(self) -> Iterator[Part]:
        fitted = self._fitted
        yield Heading("Results")
        for which in range(len(self._names)):
            comparison = fixed_comparison(fitted, which, self._options.n_boot)
            yield Conclusion(results_paragraph(fitted, comparison, self._findings))
            yield comparison_table(fitted, comparison)
            moderation = moderation_table(fitted, which, self._findings)
            if moderation is not None:
                yield moderation
        concerns = [each for each in self._findings if each.code not in _DESCRIPTIVE]
        if len(self._names) == 1:  # it need not be named in every sentence
            concerns = [
                replace(each, term="") if each.term in self._names else each for each in concerns
            ]
        if concerns:
            sentences = " ".join(concerns_in_words(fitted, concerns))
            yield Paragraph(f"The checks raise these concerns about the fitted model. {sentences}")

    def checklist(self) -> Iterator[Part]:
        yield Heading("Published checklist")
        if self._fitted.estimate.method.normal_scores:
            yield checklist(self._fitted)._as_table()
        else:
            yield Paragraph(
                "The published criteria are for methods that use normal scores. They do not apply "
                "to this method."
            )

    @cached_property
    def _omitted(self) -> list[OmittedVariable | str]:
        """Each regressor's analysis, or the reason why it has none."""
        if not self._fitted.estimate.family.linear:
            return ["This analysis applies only to linear models."]
        return [self._omitted_variable(name) for name in self._names]

    def _omitted_variable(self, name: str) -> OmittedVariable | str:
        """The analysis with the benchmarks, or without them if no confounder can be as strong."""
        with suppress(InputError):
            benchmark = self._options.benchmark
            return omitted_variable(
                self._fitted, None, benchmark, strength=1, alpha=0.05, endogenous=name
            )
        try:
            return omitted_variable(self._fitted, None, [], strength=1, alpha=0.05, endogenous=name)
        except InputError as exception:
            return str(exception)

    def omitted(self) -> Iterator[Part]:
        yield Heading("Omitted-variable analysis")
        for analysis in self._omitted:
            if isinstance(analysis, str):
                yield Paragraph(analysis)
            else:
                yield Paragraph(
                    f"This analysis follows Cinelli and Hazlett (2020). {analysis.verdict}"
                )

    def simulation(self) -> Iterator[Part]:
        if self._options.repetitions:
            yield Heading("Simulation")
            yield from simulation_section(self._fitted, self._options.repetitions)

    def methods(self) -> Iterator[Part]:
        yield Heading("Methods")
        yield Paragraph(methods_paragraph(self._fitted))
        yield Heading("References")
        yield from map(Paragraph, references(self._fitted))

    def coefficients(self) -> Iterator[Part]:
        fitted = self._fitted
        yield Heading("Details", starts_page=True)
        yield Paragraph(
            "The remaining pages are the software's own diagnostics. They address the analyst, and "
            "can be left out of a paper. The sensitivity analyses use analytic standard errors for "
            "OLS, and some include the sampling error of the moderators in an average effect. So "
            "their standard errors can differ from those above."
        )
        yield Heading("Estimates", 2)
        yield _coefficient_table(fitted)
        if not fitted.estimate.family.linear:
            with suppress(InputError):  # no variable has a marginal effect
                yield _effect_table(fitted)

    def checks(self) -> Iterator[Part]:
        fitted = self._fitted
        diagnostics = diagnose(fitted)
        yield Heading("Checks", 2)
        yield Paragraph(diagnostics.verdict)
        yield _table_of_checks(diagnostics)
        if not fitted.estimate.method.scored:
            return
        for which, name in enumerate(self._names):
            caption = f"The first-stage residual of {name}, and the effect of the correction."
            if fitted.estimate.stage_error(which) is None:
                caption += (
                    " This fit does not use that residual, so it may depend on the covariates."
                )
            yield Picture(plot_diagnostics(fitted, which), caption)

    def omitted_details(self) -> Iterator[Part]:
        analyses = [each for each in self._omitted if isinstance(each, OmittedVariable)]
        if analyses:
            yield Heading("The size of an omitted variable's bias", 2)
        for analysis in analyses:
            yield analysis._picture()
            yield from analysis._tables()

    @cached_property
    def _variants(self) -> list[Robustness]:
        count = len(self._names)
        return [robustness(self._fitted, which, self._options.n_boot) for which in range(count)]

    def variants(self) -> Iterator[Part]:
        yield Heading("Robustness", 2)
        for variants in self._variants:
            yield from variants._parts(with_reasons=False)

    def bounds(self) -> Iterator[Part]:
        """If the user chose the range or a benchmark, a fit that allows no bounds is an error."""
        removed, benchmark = self._options.removed, self._options.benchmark
        yield Heading("Bounds", 2)
        reasons = []
        for which, variants in enumerate(self._variants):
            try:
                bounds = Bounds(Analysis(self._fitted, which, removed, benchmark))
            except InputError as exception:
                if benchmark or removed != DEFAULT_RANGE:
                    raise
                reasons.append(str(exception))
                continue
            yield from bounds._parts()
            yield from _variants_outside(variants, bounds)
        yield from map(Paragraph, dict.fromkeys(reasons))

    def call(self) -> Iterator[Part]:
        versions = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
        yield Heading("To repeat it", 2)
        yield Paragraph(
            f"The seed is {self._fitted.inference.seed}. Versions: endocf {endocf.__version__}, "
            f"Python {platform.python_version()}, {versions}."
        )
        arguments = "".join(f"    {name}={text},\n" for name, text in self._call.items())
        options = ", ".join(f"{name}={value!r}" for name, value in self._options._asdict().items())
        yield Paragraph(f"The options of the report are {options}.")
        yield Code(f"endocf.fit(\n{arguments})")


def _table_of_checks(diagnostics: Diagnostics) -> Table:
    """With one regressor the table needs no column for its name."""
    table = replace(findings_table(diagnostics.findings, with_verdict=False), title="All checks")
    if len(table.blocks) > 1:
        return table
    header = [row[1:] for row in table.header]
    rows = [row[1:] for row in table.blocks[0]]
    return replace(table, header=header, blocks=[rows], align=table.align[1:])


def _entries(value: float, std_error: float, degrees: float) -> list[str]:
    """An estimate, its standard error and its p-value."""
    with np.errstate(divide="ignore", invalid="ignore"):
        p = float(two_sided(np.divide(value, std_error), np.array(degrees)))
    return [rounded(value, std_error), rounded(std_error, std_error), p_value(p)]


def _coefficient_table(fitted: FittedModel) -> Table:
    rows = [[name] for name in fitted.estimate.names]
    header = ["Term"]
    for each in (fitted.uncorrected_alike, fitted):
        header += [each.estimate.label, "Std. error", "p"]
        params = each.estimate.params
        std_errors = np.sqrt(np.diag(each.covariance))
        for j, row in enumerate(rows):
            if j < len(params):
                row += _entries(params[j], std_errors[j], each.term_degrees[j])
            else:  # the uncorrected fit has no control functions
                row += ["", "", ""]
    notes = [f"These notes are for {fitted.estimate.label}.", *fit_notes(fitted)]
    return Table("All coefficients", [header], [rows], notes)


def _effect_table(fitted: FittedModel) -> Table:
    """The marginal effects. An endogenous term such as log(price) replaces its variable."""
    design = fitted.design
    layout = design.sample.layout
    effects = average_effects(fitted, [])
    replaced: set[str] = set()
    for name, column in zip(layout.endogenous_names, layout.endogenous, strict=True):
        if name in endogenous_terms(design) and name in effects.terms:
            replaced |= design.sources[column]
    rows = []
    for j, term in enumerate(effects.terms):
        if term not in replaced:
            entries = _entries(effects.values[j], effects.std_errors[j], effects.degrees[j])
            rows.append([term, *entries])
    return Table("Average marginal effects", [["Term", "Estimate", "Std. error", "p"]], [rows])


def _variants_outside(varied: Robustness, bounds: Bounds) -> Iterator[Paragraph]:
    estimates = varied.table["estimate"][2:].dropna()  # the first two rows are not variants
    outside = (~estimates.between(bounds.conf_low, bounds.conf_high)).sum()
    if varied.measure == bounds.measure and outside:
        yield Paragraph(
            f"{outside} of {len(estimates)} variants fall outside the bounds, so report the range "
            "of the variants as well."
        )
