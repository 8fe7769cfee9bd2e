"""Check whether the rule for the ranks of tied values changes the estimate."""

from collections.abc import Iterator

import numpy as np

from endocf.diagnostics import thresholds
from endocf.display.table import rounded
from endocf.engine.basis import CollinearError
from endocf.engine.estimate import PointEstimate
from endocf.engine.method import two_valued
from endocf.findings import Finding
from endocf.formula.focal_effect import IndexEffect
from endocf.kernels.arrays import Array
from endocf.kernels.sort import dense_ranks


def has_tie_rule(estimate: PointEstimate, which: int) -> bool:
    ranked = estimate.takes_exact_values(which) and not estimate.rank_rule.smooth
    return "ties" in estimate.method.options and ranked


def other_tie_rule(estimate: PointEstimate, which: int) -> PointEstimate | None:
    if not has_tie_rule(estimate, which):
        return None
    try:
        return estimate.with_other_ties()
    except CollinearError:
        return None


def _ranked_values(estimate: PointEstimate, which: int) -> Array:
    """By cell, values that are tied where the method's ranks are.

    npCF ranks the first-stage residual, and the copula methods rank the regressor itself.
    """
    if estimate.first_stages or not estimate.method.normal_scores:
        return estimate.control(which)
    return estimate.sample.basis.raw_endogenous[which]


def tied_share(estimate: PointEstimate, which: int) -> float:
    """The share of the observations whose rank is tied with that of another."""
    basis = estimate.sample.basis
    counts = np.bincount(dense_ranks(_ranked_values(estimate, which)), basis.counts)
    return float(counts[counts > 1].sum() / basis.n)


def may_have_ties(estimate: PointEstimate) -> bool:
    """A quick test, which lets a fit to continuous data skip the fit under the other rule."""
    cells = estimate.sample.cells
    basis = estimate.sample.basis
    if len(cells.sizes) < cells.n:
        return True
    # npCF ranks only the residuals. The copula methods rank the regressor and the covariates.
    variables = estimate.controls if estimate.first_stages else basis.raw
    for values in variables:
        step = 1 + len(values) // 1000
        subsample = np.sort(values[::step])
        has_ties = (subsample[1:] == subsample[:-1]).any()
        if has_ties and not two_valued(values):
            return True
    return False


def tie_findings(
    estimate: PointEstimate, which: int, effect: IndexEffect, std_error: float, *, details: bool
) -> Iterator[Finding]:
    """A concern if average ranks would move the effect. With `details`, a finding in any case."""
    other = other_tie_rule(estimate, which)
    own_value = effect.value(estimate.params)
    other_value = np.nan if other is None else effect.value(other.params)
    shift = abs(other_value - own_value) / std_error if std_error else np.nan
    is_material = shift > thresholds.TIE_SHIFT
    if not details and not is_material:
        return
    name = estimate.sample.layout.endogenous_names[which]
    share = tied_share(estimate, which)
    ranked = "first-stage residual" if estimate.first_stages else "value"
    text = f"{share:.1%} of the observations share their {ranked} of {name!r} with another."
    other_rule = "max" if estimate.rank_rule.average else "average"
    if rounded(other_value, std_error) == rounded(own_value, std_error):
        text += f" With ties={other_rule!r}, the {effect.measure} hardly changes."
    elif np.isfinite(shift):
        text += (
            f" With ties={other_rule!r}, the {effect.measure} is "
            f"{rounded(other_value, std_error)} instead of {rounded(own_value, std_error)}, a "
            f"shift of {shift:.1f} standard errors."
        )
    else:
        text += f" With ties={other_rule!r}, there is no estimate to compare with."
    if not is_material:
        yield Finding("ties", text, "ok", name)
    elif estimate.rank_rule.average:
        yield Finding("ties", f"{text} Average ranks are the better rule.", "note", name)
    else:
        advice = (
            "Giving tied values their highest rank biases the estimate, and makes it depend on the "
            "direction of the scale. Use ties='average'."
        )
        yield Finding("ties", f"{text} {advice}", "concern", name)
