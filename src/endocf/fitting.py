"""The entry point."""

import secrets
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from endocf.core.choices import CDFS, COVARIANCES, FIRST_STAGES, TIES
from endocf.core.estimate import Estimate
from endocf.core.scores import LatentQuantile, Scoring
from endocf.design.build import build_design
from endocf.design.options import (
    by_regressor,
    check_choice,
    check_draws,
    check_family,
    check_whole_units,
    names_of,
    roles_of,
    ruled_out_for,
    spelt,
    whole_number,
)
from endocf.diagnostics.concerns import concerns
from endocf.errors import EndocfWarning, InputError
from endocf.inference.covariance import Inference
from endocf.inference.fitted import Fitted
from endocf.inference.workers import default_threads, serial_blas
from endocf.methods import DEFAULT, METHODS
from endocf.methods.support import check_options
from endocf.outcomes import FAMILY_OF
from endocf.results import Result


def fit(
    formula: str,
    data: Any,
    endogenous: str | Sequence[str] | None = None,
    *,
    method: str = DEFAULT,
    family: str = "gaussian",
    offset: str | None = None,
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
    """Fit a regression, correcting for endogenous regressors without instruments.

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
        By default ``"npcf"``, the estimator of Breitung, Mayer and Wied, for a first-stage
        error that is a transform of the confounder. ``"additive"`` and ``"moments"`` are for one
        that is a sum with it, as under an omitted variable, measurement error or simultaneity.
        docs/method.md has a table of all, with ``"2scope"``, ``"2sls"`` and ``"ols"``.
    family : {"gaussian", "probit", "logit", "poisson"}
        The second step: least squares, or maximum likelihood for a binary outcome, a share or an
        outcome that is not negative. With ``method="ols"`` these give the model without a
        correction.
    offset : str, optional
        For ``"poisson"``: a column or a term such as ``"log(exposure)"``, with a coefficient of 1.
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
        is the unit, and ``[]`` turns that off. ``"a^b"`` is each combination of two columns.
    absorb : str or list of str, optional
        Columns, or combinations such as ``"state^year"``, whose levels get fixed effects. Rows that
        are alone in a level are dropped, as are a count model's levels that have only zeros.
    time : str, optional
        The periods of a panel. They are never taken for its units, a formula's ``lag``, ``lead``
        and ``diff`` follow them within each unit, and npCF checks for serial correlation.
    weights : str, optional
        A column of sampling weights, or an expression such as ``"1/p"``. Rows with a weight of zero
        are dropped.
    instruments : str or list of str, optional
        External instruments: for 2SLS, or to combine with what a correction makes itself.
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
        Check the first stage, the specification and the story of the endogeneity, and warn of
        what fails. They change no estimate.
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
    arguments = dict(locals())
    if not isinstance(formula, str):
        raise InputError(f"formula must be text such as 'y ~ z + x', not {type(formula).__name__}.")
    check_choice("method", method, METHODS)
    check_choice("family", family, FAMILY_OF)
    check_choice("ties", ties, TIES)
    check_choice("cdf", cdf, CDFS)
    endogenous, instruments = (
        names_of("endogenous", endogenous),
        names_of("instruments", instruments),
    )
    chosen = METHODS[method]
    if not endogenous and chosen.corrects:
        raise InputError("Name the endogenous regressor, as in endogenous='educ'.")
    if checks not in (True, False):
        raise InputError(f"checks must be True or False; got {checks!r}.")
    roles = roles_of(cluster, absorb, weights, time, cov)
    outcome = FAMILY_OF[family]
    check_family(outcome, roles, offset)
    ruled_out = ruled_out_for(chosen, roles, outcome)
    cov = chosen.default_covariance(ruled_out) if cov is None else cov
    check_choice("cov", cov, COVARIANCES)
    stages = dict(
        first_stage
        if isinstance(first_stage, Mapping)
        else dict.fromkeys(endogenous or [""], first_stage)
    )
    for stage in stages.values():
        check_choice("first_stage", stage, FIRST_STAGES)
    given = {
        "family": not outcome.linear,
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
        n_boot=whole_number("n_boot", n_boot, 0),
        seed=secrets.randbits(32) if seed is None else whole_number("seed", seed, 0),
        threads=default_threads() if threads is None else whole_number("threads", threads, 1),
        progress=progress,
    )
    if n_boot == 1:
        raise InputError("One draw gives no standard error: n_boot must be 0 or at least 2.")

    call = spelt(arguments | {"seed": inference.seed}, fit.__kwdefaults__ or {})
    with serial_blas():
        design = build_design(
            formula,
            data,
            endogenous,
            instruments,
            roles,
            controls=chosen.corrects,
            family=outcome,
            offset=offset,
        )
        if cov == "classical" and (reason := design.sample.family.no_classical):  # of shares
            if arguments["cov"] is not None:
                raise InputError(reason)
            inference = replace(inference, cov="analytic")
        if cov == "bootstrap" and n_boot:
            check_draws(design.sample, n_boot)
            check_whole_units(design.sample, "The bootstrap must redraw")
        elif cov == "analytic" and chosen.story:
            check_whole_units(design.sample, "The standard errors must allow for")
        own: dict[str, Any] = {}
        if "first_stage" in chosen.options:
            own["first_stage"] = by_regressor(
                stages, design.sample.layout.endogenous_names, endogenous
            )
        if heteroscedastic is not None:
            names = names_of("heteroscedastic", heteroscedastic)
            own["heteroscedastic"] = design.covariates_named("heteroscedastic", names)
        estimate = Estimate(design.sample, chosen, scoring, **own)
        found = inference.run(estimate)
        fitted = Fitted(
            formula, method, endogenous, design, estimate, inference, *found, call, bool(checks)
        )
        raised = [*concerns(fitted, checks=checks), *map(EndocfWarning, notes)]
    for concern in raised:
        warnings.warn(concern, stacklevel=2)
    return Result(fitted, [str(concern) for concern in raised])
