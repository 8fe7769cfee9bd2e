"""The arguments of `fit`: their checks, and the forms in which the later steps take them.

methods/rules.py says which options go together.
"""

import inspect
import re
import secrets
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from endocf.choices import CDFS, COVARIANCES, FIRST_STAGES, SERIAL_FORM, TIES
from endocf.engine.families import FAMILY_OF, Family
from endocf.engine.sample import Sample
from endocf.engine.scores import LatentQuantile, RankRule
from endocf.engine.timeline import Timeline, Windows
from endocf.errors import InputError
from endocf.fixed_effects.panel import INDEPENDENT_FROM, is_short, nested
from endocf.formula.design import Design, build_design
from endocf.formula.groups import Roles
from endocf.formula.parsing import missing_column
from endocf.formula.shared_designs import SharedData
from endocf.inference.covariance import Inference
from endocf.inference.threads import default_threads
from endocf.methods import CUSTOM, METHODS, function_name, method_named
from endocf.methods.rules import OptionCombination, checked


@dataclass(frozen=True, kw_only=True)
class FitArguments:
    """The arguments of `fit` apart from the data. The docstring of `fit` describes each."""

    formula: str
    endogenous: str | Sequence[str] | None
    method: str | Callable[..., Any]
    family: str
    offset: str | None
    first_stage: str | Mapping[str, str]
    n_boot: int
    seed: int | None
    cov: str | None
    bandwidth: int | None
    cluster: str | Sequence[str] | None
    absorb: str | Sequence[str] | None
    time: str | None
    unit: str | None
    weights: str | None
    instruments: str | Sequence[str] | None
    heteroscedastic: str | Sequence[str] | None
    latent: Any
    ties: str
    cdf: str
    checks: bool
    threads: int | None
    progress: bool

    def as_code(self, defaults: Mapping[str, Any]) -> dict[str, str]:
        """The arguments that are not at their default, as a program would write them."""
        texts = {name: repr(value) for name, value in vars(self).items()}
        if callable(self.method):
            texts["method"] = function_name(self.method)
        if self.latent is not None:
            texts["latent"] = f"scipy.stats.{LatentQuantile(self.latent).name}"
        changed = {
            k: text for k, text in texts.items() if k not in defaults or text != repr(defaults[k])
        }
        return {"formula": texts["formula"], "data": "data"} | changed


class ValidatedCall:
    """A model and its options. The constructor refuses all that it can without the data."""

    def __init__(self, given: FitArguments) -> None:
        self.given = given
        self._code: dict[str, str] = {}
        self._covariances: dict[tuple[Family, bool], str] = {}
        _check_types(given)
        self.method_name = given.method if isinstance(given.method, str) else CUSTOM
        self.method = method_named(self.method_name)
        self.endogenous = names_of("endogenous", given.endogenous)
        self.instruments = names_of("instruments", given.instruments)
        if not self.endogenous and self.method.corrects:
            raise InputError("Name the endogenous regressor, as in endogenous='educ'.")
        self.roles = roles_of(given)
        self._stages = _first_stages(given.first_stage, self.endogenous)
        unnamed = [FIRST_STAGES[0]] * (len(self.endogenous) - len(self._stages))
        plain_form = {serial: plain for plain, serial in SERIAL_FORM.items()}
        cov = given.cov or ""
        self._options = OptionCombination(
            method=self.method_name,
            family=FAMILY_OF[given.family],
            cov=plain_form.get(cov, cov),
            serial=cov in plain_form,
            time=given.time is not None,
            unit=given.unit is not None,
            bandwidth=given.bandwidth is not None,
            first_stages=(*self._stages.values(), *unnamed),
            ties=given.ties,
            cdf=given.cdf,
            cluster_ways=1 if self.roles.clusters is None else len(self.roles.clusters),
            absorb=bool(self.roles.absorb),
            instruments=bool(self.instruments),
            weights=given.weights is not None,
            offset=given.offset is not None,
            heteroscedastic=given.heteroscedastic is not None,
            latent=given.latent is not None,
        )
        #: On options that have no effect.
        self.findings = checked(self._options)[1]
        self.rank_rule = RankRule(given.ties, given.cdf)
        if given.latent is not None:
            self.rank_rule = replace(self.rank_rule, quantile=LatentQuantile(given.latent))
        self._bootstrap = _bootstrap_settings(given)
        if given.bandwidth is not None:
            whole_number("bandwidth", given.bandwidth, 0 if given.cov == "hac" else 1)

    def as_code(self, defaults: Mapping[str, Any], seed: int) -> dict[str, str]:
        """The arguments that repeat a fit with this seed."""
        self._code = self._code or replace(self.given, seed=seed).as_code(defaults)
        return self._code | {"seed": repr(seed)}

    def design(self, data: SharedData) -> Design:
        """Evaluate the formula on the data, unless another call has done the same."""
        given, family, corrected = self.given, self._options.family, self.method.corrects
        model = self.endogenous, self.instruments, self.roles
        design = data.design(
            repr((given.formula, model, corrected, given.family, given.offset)),
            lambda frame: build_design(
                given.formula,
                frame,
                *model,
                corrected=corrected,
                family=family,
                offset=given.offset,
            ),
        )
        if design.timeline is None or not self._options.serial:
            return design
        windows = self._windows(design.timeline, design.dropped.singletons)
        return replace(design, sample=design.sample.with_windows(windows))

    def _windows(self, timeline: Timeline, singletons: int) -> Windows:
        """The windows of the covariance. With L lags, a Newey-West window has L + 1 periods."""
        cov, bandwidth, single = self.given.cov, self.given.bandwidth, Windows(timeline.period, 1)
        n, counted = single.n_periods, "periods" if single.pools_units else "observations"
        period = f"A period of {timeline.name!r} was read as {timeline.length}."
        if singletons:
            period += (
                " The rows that are alone in a level of an absorbed effect were dropped "
                f"({singletons:,} in all). That can remove whole periods."
            )
        if bandwidth is None:
            windows = Windows.automatic(timeline.period)
            if windows.n_blocks < 2:
                raise InputError(
                    f"{n:,} {counted} are too few for cov={cov!r}. {period} Use the default cov."
                )
            return windows
        windows = Windows(timeline.period, int(bandwidth) + (cov == "hac"))
        if windows.n_blocks < 2:
            raise InputError(
                f"bandwidth={bandwidth:,} is too large for {n:,} {counted}. The series must be "
                f"long enough for two blocks, so the largest possible value is "
                f"{n // 2 * windows.spacing - (cov == 'hac'):,}. Leave it out for an automatic "
                f"one. {period}"
            )
        return windows

    def own_options(self, design: Design) -> dict[str, Any]:
        """The keywords for the method's `ControlFunctions`."""
        own: dict[str, Any] = {}
        if "first_stage" in self.method.options:
            terms = design.sample.layout.endogenous_names
            own["first_stage"] = by_regressor(self._stages, terms, self.endogenous)
        if self.method.user_defined:
            own["function"] = self.given.method
        if self._options.heteroscedastic:
            names = names_of("heteroscedastic", self.given.heteroscedastic)
            own["heteroscedastic"] = design.covariates_named("heteroscedastic", names)
        return own

    def inference(self, design: Design, seed: int | None) -> Inference:
        """How to get standard errors. That depends on the data, as the outcome may be a share."""
        sample = design.sample
        if (key := (sample.family, is_short(sample.panel))) not in self._covariances:
            options = replace(self._options, family=key[0], short_panel=key[1])
            self._covariances[key] = checked(options)[0].cov
        seed = self._bootstrap.seed if seed is None else seed
        inference = replace(self._bootstrap, cov=self._covariances[key], seed=seed)
        if inference.cov == "bootstrap" and inference.n_boot:
            check_draws(sample, inference.n_boot)
            check_whole_units(sample, "The bootstrap must redraw")
        elif inference.cov == "analytic" and self.method.confounder_model:
            check_whole_units(sample, "The standard errors must allow for")
        return inference


def _check_types(given: FitArguments) -> None:
    if not isinstance(formula := given.formula, str):
        raise InputError(f"formula must be text such as 'y ~ z + x', not {type(formula).__name__}.")
    if not callable(given.method):
        check_choice("method", given.method, METHODS)
    elif not takes_arguments(given.method, 2):
        raise InputError(
            f"The function {function_name(given.method)} must take two arguments, as in "
            "function(z, x): the endogenous regressor, and the covariates with their constant."
        )
    check_choice("family", given.family, FAMILY_OF)
    check_choice("ties", given.ties, TIES)
    check_choice("cdf", given.cdf, CDFS)
    if given.cov is not None:
        check_choice("cov", given.cov, COVARIANCES)
    if given.checks not in (True, False):
        raise InputError(f"checks must be True or False; got {given.checks!r}.")
    if not isinstance(given.offset, str | None):
        raise InputError("offset must be the name of a column, or a term such as 'log(exposure)'.")


def takes_arguments(function: Callable[..., Any], count: int) -> bool:
    """Whether a function can be called with this many positional arguments."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # some compiled functions have no signature
        return True
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def _first_stages(given: Any, endogenous: list[str]) -> dict[str, str]:
    """The first stages by the names of their regressors, from one name or a dict of them."""
    stages = dict(given if isinstance(given, Mapping) else dict.fromkeys(endogenous or [""], given))
    for stage in stages.values():
        check_choice("first_stage", stage, FIRST_STAGES)
    return stages


def _bootstrap_settings(given: FitArguments) -> Inference:
    """The settings of the bootstrap, with a fresh seed if none is given."""
    threads = given.threads
    if (n_boot := whole_number("n_boot", given.n_boot, 0)) == 1:
        raise InputError("One draw gives no standard error: n_boot must be 0 or at least 2.")
    threads = default_threads() if threads is None else whole_number("threads", threads, 1)
    return Inference(
        cov="bootstrap",
        n_boot=n_boot,
        seed=checked_seed(given.seed),
        threads=1 if callable(given.method) else threads,  # a function may not be thread-safe
        progress=given.progress,
    )


MAX_DRAWS, MAX_DRAWN = 5_000_000, 25_000_000  # the latter is draws times terms
_ROBUST = r"robust|h[ac]c?\d?|hetero\w*|white|sandwich|cluster\w*|cr\w*"  # as other packages say it
_SERIAL = r"hac|nw|newey.*|kernel|.*block.*|mbb"


def roles_of(given: FitArguments) -> Roles:
    clusters = names_of("cluster", given.cluster, "column")
    effects = names_of("absorb", given.absorb, "column")
    for option, names in (("cluster", clusters), ("absorb", effects)):
        if len(set(names)) < len(names):
            raise InputError(f"{option} names the same column twice.")
    if len(clusters) > 2:
        raise InputError("cluster must be the name of one column, or of two.")
    for option in ("weights", "time", "unit"):
        if not isinstance(getattr(given, option), str | None):
            raise InputError(f"{option} must be the name of one column.")
    if given.unit is not None and given.unit == given.time:
        raise InputError("unit and time must be different columns.")
    by_unit = given.cluster is None and effects and given.cov in (None, *SERIAL_FORM)
    return Roles(
        None if by_unit else clusters, tuple(effects), given.weights, given.time, given.unit
    )


def check_draws(sample: Sample, n_boot: int) -> None:
    """Refuse more draws than the limit."""
    terms = sample.layout.n_regressors + len(sample.layout.endogenous)
    if n_boot > (most := min(MAX_DRAWS, MAX_DRAWN // terms)):
        raise InputError(
            f"n_boot={n_boot:,} is over the limit of {most:,} draws for {terms:,} terms. A few "
            "thousand are enough for a standard error or an interval."
        )


def check_whole_units(sample: Sample, subject: str) -> None:
    """Refuse to take the rows of a short unit as independent: removing its mean ties them together.

    `subject` starts the message.
    """
    panel = sample.panel
    if panel is None or panel.sizes.mean() >= INDEPENDENT_FROM:
        return
    if not any(nested(panel.units.codes, clusters) for clusters in sample.cells.ways):
        covariance = "" if sample.cells.windows is None else " with the default cov"
        raise InputError(
            f"{subject} whole levels of {panel.units.name!r}, because they have so few "
            f"observations. Use cluster={panel.units.name!r}{covariance}, or cluster by larger "
            "groups that contain its levels."
        )


def check_choice(option: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        hint = ""
        if option == "cov" and re.fullmatch(_ROBUST, str(value), re.IGNORECASE):
            hint = " Robust standard errors are cov='analytic', and cluster= makes them clustered."
        if option == "cov" and re.fullmatch(_SERIAL, str(value), re.IGNORECASE):
            hint = " For serial correlation use cov='hac' (Newey-West) or cov='block', with time=."
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{option} must be one of {listed}; got {value!r}.{hint}")


def whole_number(option: str, value: Any, least: int) -> int:
    # R passes its numbers as floats. Above 2^53 a float may not be the number that was typed.
    exact = isinstance(value, float | np.floating) and abs(float(value)) <= 2**53 and value % 1 == 0
    if isinstance(value, bool) or not (exact or isinstance(value, Integral)) or int(value) < least:
        raise InputError(f"{option} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def checked_seed(seed: Any) -> int:
    """The user's seed, or a fresh one for None."""
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)


def checked_jobs(jobs: Any) -> int | None:
    """The number of processes as joblib takes it, where -1 means all cores."""
    if jobs is None or (isinstance(jobs, Real) and jobs == -1):
        return None if jobs is None else -1
    return whole_number("jobs", jobs, 1)


def names_of(option: str, value: Any, kind: str = "term") -> list[str]:
    names = [] if value is None else [value] if isinstance(value, str) else value
    if not isinstance(names, Collection) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{option} must be the name of one {kind}, or a list of names.")
    return list(names)


def by_regressor(stages: Mapping[str, str], terms: list[str], named: list[str]) -> list[str]:
    """List the first stages in the order of the endogenous `terms`, however they are `named`."""
    positions = {name: which for names in (named, terms) for which, name in enumerate(names)}
    found: dict[int, str] = {}
    for name, stage in stages.items():
        if name not in positions:
            raise missing_column(str(name), named, "endogenous, so it has no first stage")
        if found.setdefault(positions[name], stage) != stage:
            raise InputError(f"first_stage has two values for {terms[positions[name]]!r}.")
    return [found.get(which, FIRST_STAGES[0]) for which in range(len(terms))]
