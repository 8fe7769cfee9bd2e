"""The entry point."""

import secrets
import warnings
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from typing import Any

from endocf.core.choices import CDFS, COVARIANCES, FIRST_STAGES, TIES
from endocf.core.estimate import Estimate
from endocf.core.method import Method
from endocf.core.panel import nested
from endocf.core.sample import Sample
from endocf.core.scores import LatentQuantile, Scoring
from endocf.design.build import build_design
from endocf.design.formula import missing_column
from endocf.design.groups import Roles
from endocf.diagnostics.checks import model_warnings
from endocf.diagnostics.concerns import concerns
from endocf.errors import EndocfWarning, InputError
from endocf.inference.covariance import Inference
from endocf.inference.fitted import Fitted
from endocf.inference.workers import default_threads, serial_blas
from endocf.methods import DEFAULT, METHODS
from endocf.methods.support import check_options
from endocf.results import Result


def fit(
    formula: str,
    data: Any,
    endogenous: str | Sequence[str] | None = None,
    *,
    method: str = DEFAULT,
    first_stage: str | Mapping[str, str] = "linear",
    n_boot: int = 999,
    seed: int | None = None,
    cov: str | None = None,
    cluster: str | Sequence[str] | None = None,
    absorb: str | Sequence[str] | None = None,
    time: str | None = None,
    weights: str | None = None,
    instruments: str | Sequence[str] | None = None,
    heteroscedastic: str | Sequence[str] | None = None,
    latent: Any = None,
    ties: str = "max",
    cdf: str = "rank/(n+1)",
    checks: bool = True,
    threads: int | None = None,
    progress: bool = True,
) -> Result:
    """Fit a linear model, correcting for endogenous regressors without instruments.

    Parameters
    ----------
    formula : str
        Such as ``"log(wage) ~ educ + exper + I(exper**2) + C(region)"``. A formula is run as
        Python code: use only formulas that you trust.
    data : pandas or polars DataFrame
        Rows with a missing value in a column that the model uses are dropped and counted.
    endogenous : str or list of str
        The regressors that get a control, as terms or as the columns behind them. Powers and
        interactions of them stay out of the first stage. Optional for OLS only.
    method : str
        By default ``"npcf"``, the estimator of Breitung, Mayer and Wied. docs/method.md has a
        table of the others, such as ``"2scope"``, ``"2sls"`` and ``"ols"``, and of their options.
    first_stage : {"linear", "flexible", "discrete"}, or a dict of them by endogenous regressor
        For npCF. ``"linear"`` is the paper's. ``"flexible"`` lets the regressor's mean and spread
        be smooth functions of the controls. ``"discrete"`` is for regressors with few values.
    n_boot : int
        Bootstrap draws. With 0 the standard errors are NaN.
    seed : int, optional
        The same seed gives the same draws on any number of threads. If none is given, one is
        drawn and kept as ``Result.seed``.
    cov : {"bootstrap", "analytic", "classical"}, optional
        By default the method's own. ``"analytic"`` is robust to heteroscedasticity;
        ``"classical"`` is not, and cannot be clustered.
    cluster : str or list of str, optional
        A column of cluster labels; or two, for the analytic covariance. With `absorb` the default
        is the unit, and ``[]`` turns that off.
    absorb : str or list of str, optional
        Columns whose levels get fixed effects. Rows that are alone in a level are dropped.
    time : str, optional
        The periods of a panel, so that npCF can check for serial correlation.
    weights : str, optional
        A column of sampling weights. Rows with a weight of zero are dropped.
    instruments : str or list of str, optional
        External instruments: for 2SLS, or to combine with those of npCF or Lewbel.
    heteroscedastic : str or list of str, optional
        The controls that generate Lewbel's instruments. By default all.
    latent : scipy distribution, optional
        The law of npCF's latent error, if not normal. Only its shape matters.
    ties : {"max", "average"}
        The rank that tied values share.
    cdf : {"rank/(n+1)", "rank/n", "legacy", "adjusted", "kernel"}
        ``"rank/n"`` puts n/(n+1) in place of 1. ``"legacy"`` puts 1 - 1e-7 there, as the GP of the
        paper's simulations did; it makes the top row an outlier. ``"adjusted"`` is
        1/(2n) + (n - 1) rank/n², and ``"kernel"`` integrates a kernel density.
    checks : bool
        Check the first stage and the specification, and warn of what fails. They change no
        estimate.
    threads : int, optional
        At most this many threads. By default all usable cores.
    progress : bool
        Show a progress bar once the bootstrap has run for two seconds.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the formula, the data or an option cannot be used.
    """
    if not isinstance(formula, str):
        raise InputError(f"formula must be text such as 'y ~ z + x', not {type(formula).__name__}.")
    _check_choice("method", method, METHODS)
    _check_choice("ties", ties, TIES)
    _check_choice("cdf", cdf, CDFS)
    endogenous, instruments = _names("endogenous", endogenous), _names("instruments", instruments)
    chosen = METHODS[method]
    if not endogenous and chosen.corrects:
        raise InputError("Name the endogenous regressor, as in endogenous='educ'.")
    if checks not in (True, False):
        raise InputError(f"checks must be True or False; got {checks!r}.")
    roles = _roles(cluster, absorb, weights, time, cov)
    ruled_out = _ruled_out(chosen, roles)
    cov = chosen.default_covariance(ruled_out) if cov is None else cov
    _check_choice("cov", cov, COVARIANCES)
    stages = dict(
        first_stage
        if isinstance(first_stage, Mapping)
        else dict.fromkeys(endogenous or [""], first_stage)
    )
    for stage in stages.values():
        _check_choice("first_stage", stage, FIRST_STAGES)
    given = {
        "instruments": bool(instruments),
        "heteroscedastic": heteroscedastic is not None,
        "first_stage": any(stage != FIRST_STAGES[0] for stage in stages.values()),
        "absorb": bool(roles.absorb),
        "weights": weights is not None,
        "latent": latent is not None,
        "ties": ties != TIES[0],
        "cdf": cdf != CDFS[0],
    }
    notes = check_options(method, [option for option in given if given[option]], cov)
    if cdf == "kernel" and given["ties"]:
        raise InputError("cdf='kernel' uses no ranks, so it has no tie rule. Leave out ties=.")
    if cdf == "kernel" and weights is not None:
        raise InputError("cdf='kernel' takes no weights. Use one of the other rules.")
    if cov in ruled_out:
        raise InputError(" ".join(ruled_out[c] for c in chosen.covariances if c in ruled_out))
    scoring = Scoring(ties, cdf) if latent is None else Scoring(ties, cdf, LatentQuantile(latent))
    inference = Inference(
        cov=cov,
        n_boot=_count("n_boot", n_boot, 0),
        seed=secrets.randbits(32) if seed is None else _count("seed", seed, 0),
        threads=default_threads() if threads is None else _count("threads", threads, 1),
        progress=progress,
    )
    if n_boot == 1:
        raise InputError("One draw gives no standard error: n_boot must be 0 or at least 2.")

    with serial_blas():
        design = build_design(
            formula, data, endogenous, instruments, roles, controls=chosen.corrects
        )
        if cov == "bootstrap" and n_boot:
            _check_draws(design.sample)
        own: dict[str, Any] = {}
        if "first_stage" in chosen.options:
            own["first_stage"] = _by_regressor(
                stages, design.sample.layout.endogenous_names, endogenous
            )
        if heteroscedastic is not None:
            names = _names("heteroscedastic", heteroscedastic)
            own["heteroscedastic"] = design.controls_named("heteroscedastic", names)
        estimate = Estimate(design.sample, chosen, scoring, **own)
        found = inference.run(estimate)
        fitted = Fitted(formula, method, endogenous, design, estimate, inference, *found)
        raised = model_warnings(fitted) if checks else []
        raised += [*concerns(fitted), *map(EndocfWarning, notes)]
    for concern in raised:
        warnings.warn(concern, stacklevel=2)
    return Result(fitted, [str(concern) for concern in raised])


def _roles(cluster: Any, absorb: Any, weights: Any, time: Any, cov: str | None) -> Roles:
    clusters, effects = _names("cluster", cluster, "column"), _names("absorb", absorb, "column")
    for option, names in (("cluster", clusters), ("absorb", effects)):
        if len(set(names)) < len(names):
            raise InputError(f"{option} names the same column twice.")
    if len(clusters) > 2:
        raise InputError("cluster must be the name of one column, or of two.")
    for option, name in (("weights", weights), ("time", time)):
        if name is not None and not isinstance(name, str):
            raise InputError(f"{option} must be the name of one column.")
    if time is not None and not effects:
        raise InputError("time= names the periods of a panel, so it needs absorb= for its units.")
    by_unit = cluster is None and effects and cov != "classical"
    return Roles(None if by_unit else clusters, tuple(effects), weights, time)


def _ruled_out(method: Method, roles: Roles) -> dict[str, str]:
    """The covariances that the sample does not allow, and why."""
    found = {}
    if roles.clusters != []:
        found["classical"] = "cov='classical' ignores clusters. Use 'analytic' or 'bootstrap'."
    elif roles.weights is not None:
        found["classical"] = "cov='classical' is wrong under sampling weights. Use 'analytic'."
    if len(roles.clusters or ()) == 2:
        found["bootstrap"] = "The bootstrap takes one cluster column; two need cov='analytic'."
    if roles.absorb and method.scored:
        found["analytic"] = (
            f"With absorb=, {method.label} has no cov='analytic', only the bootstrap."
        )
    return found


def _check_draws(sample: Sample) -> None:
    """Rows of a short unit that are drawn apart make its mean far noisier than it is."""
    panel, clusters = sample.panel, sample.cells.clusters
    if panel is None or panel.sizes.mean() >= 10:
        return
    if clusters is None or not nested(panel.units.codes, clusters):
        raise InputError(
            f"The bootstrap must redraw whole levels of {panel.units.name!r}, as they have so few "
            "rows. Cluster by it, or by something that holds it."
        )


def _check_choice(option: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{option} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def _count(option: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{option} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def _names(option: str, value: Any, kind: str = "term") -> list[str]:
    names = [] if value is None else [value] if isinstance(value, str) else value
    if not isinstance(names, Collection) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{option} must be the name of one {kind}, or a list of names.")
    return list(names)


def _by_regressor(stages: Mapping[str, str], terms: list[str], named: list[str]) -> list[str]:
    """The keys are terms, or the names that `endogenous` has for them."""
    positions = {name: z for names in (named, terms) for z, name in enumerate(names)}
    found: dict[int, str] = {}
    for name, stage in stages.items():
        if name not in positions:
            raise missing_column(str(name), named, "endogenous, so it has no first stage")
        if found.setdefault(positions[name], stage) != stage:
            raise InputError(f"first_stage has two values for {terms[positions[name]]!r}.")
    return [found.get(z, FIRST_STAGES[0]) for z in range(len(terms))]
