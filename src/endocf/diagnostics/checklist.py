"""The published criteria for copula corrections, which referees in marketing often ask for.

The articles could not be opened. The thresholds are those that Haschka's R code and copulaendog 0.1
attribute to them, and the tests compare the values with copulaendog's output.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import log_ndtr, ndtr

from endocf.diagnostics.residual_statistics import residual_of
from endocf.display.frames import with_object_text
from endocf.display.table import Table, fixed, p_value
from endocf.engine.estimate import PointEstimate
from endocf.formula.focal_effect import AVERAGE
from endocf.inference import copula_correlation as copula
from endocf.inference.fitted import FittedModel
from endocf.kernels.arrays import Array

BECKER = "Becker, Proksch and Ringle (2022)"
YANG = "Yang, Qian and Xie (2025)"
QIAN = "Qian, Koschmann and Xie"
PARK = "Park and Gupta (2012)"
REFERENCES = (
    "Becker, J.-M., Proksch, D. and Ringle, C. M. (2022). Revisiting Gaussian copulas to handle "
    "endogenous regressors. Journal of the Academy of Marketing Science 50.",
    "Park, S. and Gupta, S. (2012). Handling endogenous regressors by joint estimation using "
    "copulas. Marketing Science 31(4), 567-586.",
    "Qian, Y., Koschmann, A. and Xie, H. (2025). A practical guide to endogeneity correction using "
    "copulas. Journal of Marketing. doi:10.1177/00222429251410844",
    "Yang, F., Qian, Y. and Xie, H. (2025). Addressing endogeneity using a two-stage copula "
    "generated regressor approach. Journal of Marketing Research 62(4), 601-623.",
)

ANDERSON_DARLING = 18.964
CRAMER_VON_MISES = 3.488
ICON = 6.0
LEVEL = 0.05
COVARIATE_LEVEL = 0.001
COVARIATE_F = 10.0
_FEW_VALUES = 20  # a covariate with more distinct values counts as continuous

NOT_A_VALIDATION = (
    "Passing these criteria does not validate the model. They do not test how the confounder "
    "enters the regressor, and simulated estimates with a large bias often pass all of them."
)
#: How each item is printed, and how its value must compare with the threshold.
_ITEMS = {
    "skewness": ("Skewness", "abs. ≥"),
    "anderson_darling": ("Anderson-Darling", ">"),
    "cramer_von_mises": ("Cramér-von Mises", ">"),
    "residual_skewness": ("Structural residual: skewness", ""),
    "residual_anderson_darling": ("Structural residual: Anderson-Darling", ""),
    "residual_ks_p": ("Structural residual: Kolmogorov-Smirnov p", ""),
    "ks_p": ("Kolmogorov-Smirnov p", "<"),
    "uncorrelated_p": ("Uncorrelated with the control function, p", "≥"),
    "uncorrelated_joint_p": ("Uncorrelated with the control function, joint F test p", "≥"),
    "covariate_ks_p": ("Covariate: Kolmogorov-Smirnov p", "<"),
    "covariate_f": ("Covariate: first-stage F", ">"),
    "icon": ("ICON: standard error over that of OLS", "≤"),
    "correlation": ("Correlation with the structural residual", ""),
    "correlation_std_error": ("Its standard error", ""),
}


class Criterion(NamedTuple):
    """One row of the checklist."""

    item: str
    term: str
    value: float
    threshold: float = np.nan
    passed: bool | None = None
    source: str = PARK


@dataclass(frozen=True, repr=False)
class Checklist:
    """What `Result.checklist` returns. It prints, and shows in a notebook as a table.

    Attributes
    ----------
    table : DataFrame
        The columns are ``item``, ``term``, ``value``, ``threshold``, ``passed`` and ``source``.
        ``passed`` is None for an item that is only descriptive, or that cannot be computed.
    verdicts : dict
        For each source, whether the fit meets its criteria; None if that cannot be computed.
    notes : list of str
    """

    table: pd.DataFrame
    verdicts: dict[str, bool | None]
    notes: list[str]

    def as_latex(self) -> str:
        """A tabular with its notes, for a document that loads booktabs."""
        return self._as_table().as_latex()

    def _as_table(self) -> Table:
        words = {True: "yes", False: "no", None: ""}
        blocks = []
        for source, rows in self.table.groupby("source", sort=False):
            block = [[str(source), "", "", "", words[self.verdicts.get(str(source))]]]
            for item, term, value, threshold, passed, _ in rows.itertuples(index=False):
                label, relation = _ITEMS[item]
                shown = p_value(value) if item.endswith("_p") else fixed(value, 2)
                needed = _condition(relation, threshold)
                block.append([f"  {label}", term, shown, needed, words[passed]])
            blocks.append(block)
        header = ["Source and item", "Term", "Value", "Passes if", "Passed"]
        return Table(
            "Published criteria for copula corrections", [header], blocks, self.notes, "ll"
        )

    def __repr__(self) -> str:
        return self._as_table().as_text()

    def _repr_html_(self) -> str:
        return self._as_table().as_html()


def _condition(relation: str, threshold: float) -> str:
    if not relation:
        return ""
    if threshold == np.inf:
        return "never at this n"
    if threshold == 0:
        return "always at this n"
    return f"{relation} {threshold:g}"


def checklist(fitted: FittedModel) -> Checklist:
    rows, verdicts = criteria(fitted)
    rows += _correlations(fitted)
    table = pd.DataFrame(rows)
    table["passed"] = pd.Series([row.passed for row in rows], dtype=object)
    return Checklist(with_object_text(table), verdicts, list(_notes(fitted, verdicts)))


def criteria(fitted: FittedModel) -> tuple[list[Criterion], dict[str, bool | None]]:
    """The items of each source, and whether the fit meets that source's criteria."""
    estimate = fitted.estimate
    becker_rows = []
    yang_rows = []
    becker_passes = True
    yang_passes = True
    for which, name in enumerate(fitted.design.sample.layout.endogenous_names):
        values = estimate.sample.cells.expand(_must_be_non_normal(estimate, which))
        rows = list(_becker(name, values))
        becker_rows += rows
        if not any(row.passed for row in rows):
            becker_passes = False

        # Yang et al. need a non-normal regressor, or else a covariate that identifies its effect.
        ks_p = _ks_p(values)
        is_identified = ks_p < LEVEL
        yang_rows.append(Criterion("ks_p", name, ks_p, LEVEL, is_identified, YANG))
        if not is_identified:
            for rows in _identifying_covariates(estimate, which):
                yang_rows += rows
                if all(row.passed for row in rows):
                    is_identified = True
        if not is_identified:
            yang_passes = False

    uncorrelated_rows = list(_uncorrelated(estimate))
    yang_rows += uncorrelated_rows
    if not all(row.passed for row in uncorrelated_rows):
        yang_passes = False

    icon_rows = list(_icon_criteria(fitted))
    qian_passes = None
    if icon_rows and all(row.passed is not None for row in icon_rows):
        qian_passes = all(row.passed for row in icon_rows)

    verdicts = {BECKER: becker_passes, YANG: yang_passes, QIAN: qian_passes}
    return [*becker_rows, *_structural_residual(estimate), *yang_rows, *icon_rows], verdicts


def _must_be_non_normal(estimate: PointEstimate, which: int) -> Array:
    if estimate.first_stages:
        return residual_of(estimate, which)
    return estimate.sample.basis.raw_endogenous[which]


def _standardised(values: Array) -> Array:
    """The standardised values, in ascending order."""
    return np.sort(values - values.mean()) / values.std(ddof=1)


def _ks_p(values: Array) -> float:
    """The p-value against the fitted normal distribution, without Lilliefors' correction."""
    return float(stats.kstest(_standardised(values), "norm").pvalue)


def normality_p(estimate: PointEstimate, which: int) -> float:
    """The Kolmogorov-Smirnov test of the variable that the method needs to be non-normal."""
    return _ks_p(estimate.sample.cells.expand(_must_be_non_normal(estimate, which)))


def _anderson_darling(values: Array) -> float:
    ordered = _standardised(values)
    n = len(values)
    log_tails = log_ndtr(ordered) + log_ndtr(-ordered[::-1])
    return float(-n - np.arange(1, 2 * n, 2) @ log_tails / n)


def _required_skewness(n: int) -> float:
    """The absolute skewness that Becker et al. require in a sample of this size."""
    if n <= 200:
        return np.inf
    if n <= 1000:
        return 1.932
    if n <= 2000:
        return 0.774
    return 0.0


def _becker(name: str, values: Array) -> Iterator[Criterion]:
    """The non-normality that gives a power of 80%. One of the three criteria is enough."""
    skewness = float(stats.skew(values))
    least = _required_skewness(len(values))
    yield Criterion("skewness", name, skewness, least, abs(skewness) >= least, BECKER)
    found = _anderson_darling(values)
    yield Criterion(
        "anderson_darling", name, found, ANDERSON_DARLING, found > ANDERSON_DARLING, BECKER
    )
    found = float(stats.cramervonmises(_standardised(values), "norm").statistic)
    yield Criterion(
        "cramer_von_mises", name, found, CRAMER_VON_MISES, found > CRAMER_VON_MISES, BECKER
    )


def _structural_residual(estimate: PointEstimate) -> Iterator[Criterion]:
    if not estimate.family.linear:
        return
    cells = estimate.sample.cells
    name = estimate.sample.layout.outcome
    residual = copula.structural_residual(estimate, estimate.params, cells.values, cells.y)
    tests = {"skewness": stats.skew, "anderson_darling": _anderson_darling, "ks_p": _ks_p}
    for item, test in tests.items():
        yield Criterion(f"residual_{item}", name, float(test(residual)), source=BECKER)


def _covariates(estimate: PointEstimate) -> tuple[list[str], Array]:
    """The names and the values by cell of the covariates other than the intercept."""
    layout = estimate.sample.layout
    values = estimate.sample.basis.raw
    columns = [j for j in layout.exogenous if np.ptp(values[j]) > 0]
    return [layout.names[j] for j in columns], values[columns]


def _uncorrelated(estimate: PointEstimate) -> Iterator[Criterion]:
    """Fisher's z test of each covariate's correlation with ρ'η̂, with Holm's adjustment.

    Many weak correlations can escape those tests, so the joint F test follows.
    """
    cells = estimate.sample.cells
    names, values = _covariates(estimate)
    if not (names and estimate.method.ignores_covariates):
        return
    correlations = np.corrcoef(cells.expand(estimate.latent_part), cells.expand(values))
    with_control = correlations[0, 1:]
    p_values = 2 * ndtr(-np.abs(np.arctanh(with_control)) * np.sqrt(cells.n - 3))
    for name, p in zip(names, _holm_adjusted(p_values).tolist(), strict=True):
        yield Criterion("uncorrelated_p", name, p, LEVEL, p >= LEVEL, YANG)

    slopes, _, rank, _ = np.linalg.lstsq(correlations[1:, 1:], with_control, rcond=1e-12)
    r_squared = float(slopes @ with_control)
    df = cells.n - rank - 1
    f_statistic = r_squared / rank / ((1 - r_squared) / df)
    p = float(stats.f.sf(f_statistic, rank, df))
    yield Criterion("uncorrelated_joint_p", "all covariates", p, LEVEL, p >= LEVEL, YANG)


def _holm_adjusted(p_values: Array) -> Array:
    order = np.argsort(p_values)
    multiplied = p_values[order] * np.arange(len(p_values), 0, -1)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(multiplied).clip(max=1)
    return adjusted


def _identifying_covariates(estimate: PointEstimate, which: int) -> Iterator[list[Criterion]]:
    """For each continuous covariate, whether it can identify the effect of a normal regressor.

    That works only if the method regresses the regressor's score on the covariates' scores. F is
    the squared t statistic in that regression.
    """
    sample = estimate.sample
    names, values = _covariates(estimate)
    if estimate.first_stages or estimate.method.ignores_covariates:
        return
    variables = np.vstack([sample.basis.raw_endogenous[which], values])
    scores = sample.cells.expand(copula.normal_scores(estimate, variables, sample.basis.weight))
    scores -= scores.mean(axis=1, keepdims=True)
    inverse = np.linalg.pinv(scores[1:] @ scores[1:].T, 1e-12, hermitian=True)
    slopes = inverse @ (scores[1:] @ scores[0])
    variance = np.square(scores[0] - slopes @ scores[1:]).sum() / (sample.cells.n - len(scores))
    f_values = (slopes**2 / (variance * np.diag(inverse))).tolist()
    for name, covariate, f in zip(names, values, f_values, strict=True):
        if len(np.unique(covariate)) > _FEW_VALUES:
            term = name
            if len(sample.layout.endogenous) > 1:
                term += f" for {sample.layout.endogenous_names[which]}"
            p = _ks_p(sample.cells.expand(covariate))
            yield [
                Criterion("covariate_ks_p", term, p, COVARIATE_LEVEL, p < COVARIATE_LEVEL, YANG),
                Criterion("covariate_f", term, f, COVARIATE_F, f > COVARIATE_F, YANG),
            ]


def icons(fitted: FittedModel) -> list[float]:
    """The ratio of each effect's standard errors. OLS uses the same covariance and draws."""
    uncorrected = fitted.uncorrected_alike.covariance
    ratios = []
    for effect in fitted.effects:
        std_error = effect.std_error(fitted.covariance)
        ols_std_error = effect.std_error(uncorrected)
        ratios.append(std_error / ols_std_error if ols_std_error else np.nan)
    return ratios


def _icon_criteria(fitted: FittedModel) -> Iterator[Criterion]:
    if fitted.estimate.family.binary:  # the correction changes the scale of the coefficients
        return
    for name, icon in zip(fitted.design.sample.layout.endogenous_names, icons(fitted), strict=True):
        passed = None if np.isnan(icon) else icon <= ICON
        yield Criterion("icon", name, icon, ICON, passed, QIAN)


def _correlations(fitted: FittedModel) -> Iterator[Criterion]:
    if not copula.has_correlation(fitted.estimate):
        return
    correlations = copula.correlations(fitted.estimate)
    std_errors = copula.correlation_std_errors(fitted)
    names = fitted.design.sample.layout.endogenous_names
    for name, value, std_error in zip(names, correlations, std_errors, strict=True):
        yield Criterion("correlation", name, float(value))
        yield Criterion("correlation_std_error", name, float(std_error))


def _notes(fitted: FittedModel, verdicts: dict[str, bool | None]) -> Iterator[str]:
    estimate = fitted.estimate
    cells = fitted.design.sample.cells
    yield NOT_A_VALIDATION
    tested = "first-stage residual" if estimate.first_stages else "endogenous regressor"
    yield (
        f"The non-normality items are for the {tested}. Becker et al. require one of their three. "
        "They also expect a normal structural error, which the other sources do not."
    )
    averaged = [effect.term for effect in fitted.effects if effect.measure == AVERAGE]
    if averaged:
        yield f"ICON is for the average effect of {' and of '.join(averaged)}."
    if len(set(verdicts.values()) - {None}) > 1:
        yield "The sources disagree on this fit."
    if not verdicts[YANG] and estimate.method.ignores_covariates:
        yield "If a covariate is correlated with the control function, Yang et al. advise 2sCOPE."
    if not estimate.family.linear:
        yield "The criteria are for linear models, so those that do not carry over are left out."
    elif fitted.inference.estimates_only or cells.crossed is not None:
        yield "The correlation has no standard error if the fit has none, or has two-way clusters."
    else:
        yield (
            "The correlation is what other programs call rho; here rho is a coefficient. Its "
            f"standard error is from {copula.DRAWS} bootstrap draws."
        )
    if cells.dependent or cells.row_weight is not None or fitted.design.timeline is not None:
        yield "As published, the tests treat the observations as independent and equally weighted."
    yield (
        "The thresholds are those that other software for these methods attributes to the sources."
    )
