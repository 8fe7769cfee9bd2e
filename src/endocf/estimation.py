"""The steps of one fit, from its design to its findings. `fit` and `simulate` both take them."""

from dataclasses import replace

from endocf.arguments.covariance_choice import inference_for, with_windows
from endocf.arguments.method_options import method_options
from endocf.arguments.validation import ValidatedCall
from endocf.diagnostics.checks import concerns
from endocf.engine.estimate import estimate_of
from endocf.findings import Finding
from endocf.formula.design import Design
from endocf.formula.focal_effect import index_effects
from endocf.inference.fitted import FittedModel


def estimate_model(
    call: ValidatedCall, design: Design, seed: int | None = None
) -> tuple[FittedModel, list[Finding]]:
    """The fit, and the findings that `fit` warns about. A `seed` replaces that of the call."""
    design = with_windows(call, design)
    inference = inference_for(call, design.sample)
    if seed is not None:
        inference = replace(inference, seed=seed)
    options = method_options(call, design)

    # The three steps of the estimator: see methods/npcf.py.
    estimate = estimate_of(design.sample, call.method, call.rank_rule, options)
    covariance, draws = inference.run(estimate)  # by default the bootstrap
    fitted = FittedModel(
        formula=call.model.formula,
        method=call.combination.method,
        named=list(call.model.endogenous),
        design=design,
        effects=index_effects(design),
        estimate=estimate,
        inference=inference,
        covariance=covariance,
        draws=draws,
        call=call.code | {"seed": repr(inference.seed)},
        checked=bool(call.given.checks),
    )
    return fitted, [*concerns(fitted), *call.findings]
