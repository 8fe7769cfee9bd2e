"""The arguments of `fit`, checked and in the forms that the later steps take."""

import secrets
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from endocf.core.choices import CDFS, COVARIANCES, FIRST_STAGES, TIES
from endocf.core.scores import LatentQuantile, Scoring
from endocf.design.build import Design, build_design
from endocf.design.options import (
    by_regressor,
    check_choice,
    check_draws,
    check_whole_units,
    names_of,
    roles_of,
    whole_number,
)
from endocf.errors import InputError
from endocf.inference.covariance import Inference
from endocf.inference.workers import default_threads
from endocf.methods import METHODS
from endocf.methods.rules import Options, checked
from endocf.outcomes import FAMILY_OF


class Request:
    """One call of `fit`. All that can be refused without the data is refused on construction.

    `given` has every argument of `fit` by name.
    """

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._given = given
        _check_types(given)
        self.method = METHODS[given["method"]]
        self.endogenous = names_of("endogenous", given["endogenous"])
        self.instruments = names_of("instruments", given["instruments"])
        if not self.endogenous and self.method.corrects:
            raise InputError("Name the endogenous regressor, as in endogenous='educ'.")
        self.roles = roles_of(*(given[k] for k in ("cluster", "absorb", "weights", "time", "cov")))
        self._stages = _first_stages(given["first_stage"], self.endogenous)
        unnamed = [FIRST_STAGES[0]] * (len(self.endogenous) - len(self._stages))
        self._options = Options(
            method=given["method"],
            family=FAMILY_OF[given["family"]],
            cov=given["cov"] or "",
            first_stages=(*self._stages.values(), *unnamed),
            ties=given["ties"],
            cdf=given["cdf"],
            cluster_ways=1 if self.roles.clusters is None else len(self.roles.clusters),
            absorb=bool(self.roles.absorb),
            instruments=bool(self.instruments),
            **{k: given[k] is not None for k in ("weights", "offset", "heteroscedastic", "latent")},
        )
        #: On options that have no effect.
        self.findings = checked(self._options)[1]
        self.scoring = Scoring(given["ties"], given["cdf"])
        if given["latent"] is not None:
            self.scoring = replace(self.scoring, quantile=LatentQuantile(given["latent"]))
        self._draws = _draws(given)

    def design(self) -> Design:
        """Evaluate the formula on the data."""
        return build_design(
            self._given["formula"],
            self._given["data"],
            self.endogenous,
            self.instruments,
            self.roles,
            corrected=self.method.corrects,
            family=self._options.family,
            offset=self._given["offset"],
        )

    def own_options(self, design: Design) -> dict[str, Any]:
        """The keywords for the method's `ControlFunctions`."""
        own: dict[str, Any] = {}
        if "first_stage" in self.method.options:
            terms = design.sample.layout.endogenous_names
            own["first_stage"] = by_regressor(self._stages, terms, self.endogenous)
        if self._options.heteroscedastic:
            names = names_of("heteroscedastic", self._given["heteroscedastic"])
            own["heteroscedastic"] = design.covariates_named("heteroscedastic", names)
        return own

    def inference(self, design: Design) -> Inference:
        """How to get standard errors. That depends on the data, as the outcome may be a share."""
        sample = design.sample
        inference = Inference(
            checked(replace(self._options, family=sample.family))[0].cov, **self._draws
        )
        if inference.cov == "bootstrap" and inference.n_boot:
            check_draws(sample, inference.n_boot)
            check_whole_units(sample, "The bootstrap must redraw")
        elif inference.cov == "analytic" and self.method.story:
            check_whole_units(sample, "The standard errors must allow for")
        return inference


def _check_types(given: Mapping[str, Any]) -> None:
    if not isinstance(formula := given["formula"], str):
        raise InputError(f"formula must be text such as 'y ~ z + x', not {type(formula).__name__}.")
    for name, choices in {
        "method": METHODS,
        "family": FAMILY_OF,
        "ties": TIES,
        "cdf": CDFS,
    }.items():
        check_choice(name, given[name], choices)
    if given["cov"] is not None:
        check_choice("cov", given["cov"], COVARIANCES)
    if given["checks"] not in (True, False):
        raise InputError(f"checks must be True or False; got {given['checks']!r}.")
    if not isinstance(given["offset"], str | None):
        raise InputError("offset must be the name of a column, or a term such as 'log(exposure)'.")


def _first_stages(given: Any, endogenous: list[str]) -> dict[str, str]:
    """The first stages by the names of their regressors, from one name or a dict of them."""
    stages = dict(given if isinstance(given, Mapping) else dict.fromkeys(endogenous or [""], given))
    for stage in stages.values():
        check_choice("first_stage", stage, FIRST_STAGES)
    return stages


def _draws(given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of the bootstrap, with a fresh seed if none is given."""
    seed, threads = given["seed"], given["threads"]
    if (n_boot := whole_number("n_boot", given["n_boot"], 0)) == 1:
        raise InputError("One draw gives no standard error: n_boot must be 0 or at least 2.")
    return {
        "n_boot": n_boot,
        "seed": secrets.randbits(32) if seed is None else whole_number("seed", seed, 0),
        "threads": default_threads() if threads is None else whole_number("threads", threads, 1),
        "progress": given["progress"],
    }
