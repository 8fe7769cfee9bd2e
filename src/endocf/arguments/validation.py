"""Refuse every call of `fit` that can be refused without the data.

methods/rules.py says which options go together.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from endocf.arguments.fit_arguments import FitArguments
from endocf.arguments.values import (
    check_choice,
    checked_seed,
    names_of,
    takes_arguments,
    whole_number,
)
from endocf.choices import (
    CDFS,
    COVARIANCES,
    FIRST_STAGES,
    SERIAL_FORM,
    TIES,
    Covariance,
    CovarianceKind,
    FirstStageName,
)
from endocf.engine.families import FAMILY_OF
from endocf.engine.method import Method
from endocf.engine.scores import LatentQuantile, RankRule
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.formula.regressors import Model
from endocf.formula.roles import Roles
from endocf.inference.covariance import Inference
from endocf.inference.threads import default_threads
from endocf.methods import CUSTOM, METHODS, function_name, method_named
from endocf.methods.rules import OptionCombination, check_and_choose_covariance

_KIND_OF: dict[Covariance | None, CovarianceKind] = {
    "bootstrap": "bootstrap",
    "block": "bootstrap",
    "analytic": "analytic",
    "hac": "analytic",
    "classical": "classical",
}


@dataclass(frozen=True)
class ValidatedCall:
    """The checked arguments of `fit`, in the forms that the steps of a fit take."""

    given: FitArguments
    model: Model  # for the design
    method: Method
    first_stages: dict[str, FirstStageName]  # by the user's name of each regressor
    rank_rule: RankRule
    combination: OptionCombination  # for the rules that also depend on the data
    inference: Inference  # unless the data need another covariance
    findings: list[Finding]  # on options that have no effect
    code: dict[str, str]  # of the arguments, for the report


def validate(given: FitArguments) -> ValidatedCall:
    _check_types(given)
    method_name = given.method if isinstance(given.method, str) else CUSTOM
    method = method_named(method_name)
    endogenous = names_of("endogenous", given.endogenous)
    instruments = names_of("instruments", given.instruments)
    if not endogenous and method.corrects:
        raise InputError("Name the endogenous regressor, as in endogenous='educ'.")
    model = Model(
        formula=given.formula,
        endogenous=tuple(endogenous),
        instruments=tuple(instruments),
        roles=_roles(given),
        corrected=method.corrects,
        family=FAMILY_OF[given.family],
        offset=given.offset,
    )
    first_stages = _first_stages(given.first_stage, endogenous)
    combination = _combination(given, method_name, model, first_stages)
    cov, findings = check_and_choose_covariance(combination)
    rank_rule = RankRule(given.ties, given.cdf)
    if given.latent is not None:
        rank_rule = replace(rank_rule, quantile=LatentQuantile(given.latent))
    inference = _inference(given, cov)
    if given.bandwidth is not None:
        whole_number("bandwidth", given.bandwidth, 0 if given.cov == "hac" else 1)
    return ValidatedCall(
        given=given,
        model=model,
        method=method,
        first_stages=first_stages,
        rank_rule=rank_rule,
        combination=combination,
        inference=inference,
        findings=findings,
        code=given.as_code(),
    )


def _check_types(given: FitArguments) -> None:
    if not isinstance(given.formula, str):
        kind = type(given.formula).__name__
        raise InputError(f"formula must be text such as 'y ~ z + x', not {kind}.")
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


def _roles(given: FitArguments) -> Roles:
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
    # Absorbed effects make their units the clusters, unless `cov` treats dependence in another way.
    clusters_by_unit = (
        given.cluster is None and bool(effects) and given.cov in (None, "analytic", "bootstrap")
    )
    return Roles(
        clusters=None if clusters_by_unit else tuple(clusters),
        absorb=tuple(effects),
        weights=given.weights,
        time=given.time,
        unit=given.unit,
    )


def _first_stages(given: Any, endogenous: list[str]) -> dict[str, FirstStageName]:
    """The first stages by the names of their regressors, from one name or a dict of them."""
    if isinstance(given, Mapping):
        stages = dict(given)
    else:
        # OLS may name no regressor. Its first stage is kept, so that the rules can refuse it.
        stages = dict.fromkeys(endogenous or [""], given)
    for stage in stages.values():
        check_choice("first_stage", stage, FIRST_STAGES)
    return stages


def _combination(
    given: FitArguments, method: str, model: Model, first_stages: dict[str, FirstStageName]
) -> OptionCombination:
    unnamed = [FIRST_STAGES[0]] * (len(model.endogenous) - len(first_stages))
    clusters = model.roles.clusters
    return OptionCombination(
        method=method,
        family=model.family,
        cov=_KIND_OF.get(given.cov),
        serial=given.cov in SERIAL_FORM.values(),
        time=given.time is not None,
        unit=given.unit is not None,
        bandwidth=given.bandwidth is not None,
        first_stages=(*first_stages.values(), *unnamed),
        ties=given.ties,
        cdf=given.cdf,
        cluster_ways=1 if clusters is None else len(clusters),
        absorb=bool(model.roles.absorb),
        instruments=bool(model.instruments),
        weights=given.weights is not None,
        offset=given.offset is not None,
        heteroscedastic=given.heteroscedastic is not None,
        latent=given.latent is not None,
    )


def _inference(given: FitArguments, cov: CovarianceKind) -> Inference:
    """The settings of the standard errors, with a fresh seed if none is given."""
    n_boot = whole_number("n_boot", given.n_boot, 0)
    if n_boot == 1:
        raise InputError("One draw gives no standard error: n_boot must be 0 or at least 2.")
    if given.threads is None:
        threads = default_threads()
    else:
        threads = whole_number("threads", given.threads, 1)
    if callable(given.method):
        threads = 1  # the user's function may not be thread-safe
    return Inference(cov, n_boot, checked_seed(given.seed), threads, given.progress)
