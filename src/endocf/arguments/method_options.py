"""Match the options that name regressors with the columns of a design."""

from collections.abc import Mapping, Sequence
from typing import Any

from endocf.arguments.validation import ValidatedCall
from endocf.arguments.values import names_of
from endocf.choices import FIRST_STAGES, FirstStageName
from endocf.errors import InputError
from endocf.formula.design import Design
from endocf.formula.parsing import missing_column


def method_options(call: ValidatedCall, design: Design) -> dict[str, Any]:
    """The keywords for the method's `ControlFunctions`."""
    options: dict[str, Any] = {}
    if "first_stage" in call.method.options:
        terms = design.sample.layout.endogenous_names
        options["first_stage"] = _by_regressor(call.first_stages, terms, call.model.endogenous)
    if call.method.user_defined:
        options["function"] = call.given.method
    if call.given.heteroscedastic is not None:
        names = names_of("heteroscedastic", call.given.heteroscedastic)
        options["heteroscedastic"] = design.covariates_named("heteroscedastic", names)
    return options


def _by_regressor(
    stages: Mapping[str, FirstStageName], terms: Sequence[str], named: Sequence[str]
) -> list[FirstStageName]:
    """List the first stages in the order of the endogenous regressors.

    A key of `stages` may be one of the regressors' `terms`, or what the user `named` it.
    """
    positions: dict[str, int] = {}
    for names in (named, terms):
        positions.update({name: which for which, name in enumerate(names)})
    found: dict[int, FirstStageName] = {}
    for name, stage in stages.items():
        if name not in positions:
            raise missing_column(str(name), named, "endogenous, so it has no first stage")
        which = positions[name]
        if which in found and found[which] != stage:
            raise InputError(f"first_stage has two values for {terms[which]!r}.")
        found[which] = stage
    return [found.get(which, FIRST_STAGES[0]) for which in range(len(terms))]
