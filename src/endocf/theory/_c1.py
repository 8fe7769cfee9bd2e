"""c1 = ∫ f(q(t)) dt, the one constant that involves the density and can be infinite."""

import numpy as np
from scipy import special

from endocf.errors import InputError
from endocf.theory._law import Law, score_edges
from endocf.theory._panels import Unresolved, refine
from endocf.theory._singular import Approach, approach, find_pole

_END_SCORE = 3.0  # beyond it, a slowly vanishing end is integrated over the distance to the end
_POLE_WIDTH = 0.05  # likewise within this many normal scores of a pole


def density_constant(law: Law) -> float:
    """Return c1, which is infinite if the density's behaviour at an end or a pole makes it so."""
    ends = {s: approach(law, law.end(s), -s) for s in (-1, 1) if np.isfinite(law.end(s))}
    if any(end.diverges for end in ends.values()):
        return np.inf
    try:
        low, below = _tail(law, -1, ends.get(-1))
        high, above = _tail(law, 1, ends.get(1))
        return (below + _body(law, low, high) + above) / law.scale
    except Unresolved as failure:
        raise InputError(
            f"Cannot compute c1 for {law.name} accurately, nor show that it is infinite: at an end "
            "of the support or at a pole, the density is noisy or follows no power law."
        ) from failure


def _tail(law: Law, side: int, end: Approach | None) -> tuple[float, float]:
    """Return the score where the body stops on this side, and the integral beyond it."""

    def density(_: float, x: float) -> float:
        blurred = end is not None and abs(x - end.point) <= 1e-6 * abs(end.point)
        return np.nan if blurred else float(law.standard.pdf(x)) or np.nan

    reach = law.reach(side, density)
    if reach is not None:
        return reach, 0.0
    if end is None:
        raise Unresolved(side * np.inf)
    return side * _END_SCORE, end.integral(side * _END_SCORE)


def _body(law: Law, low: float, high: float) -> float:
    """Integrate between two scores, cutting out each pole on which the quadrature fails."""
    try:
        panels, f = refine(lambda t: law.standard.pdf(law.quantile(t)), score_edges(low, high))
        return panels.integral(f)
    except Unresolved as failure:
        pole = find_pole(law, failure.where)
    left, right = (approach(law, pole, side, interior=True) for side in (-1, 1))
    if left.diverges or right.diverges:
        return np.inf
    score = float(special.ndtri(law.standard.cdf(pole)))
    if not (low < score < high and min(left.inner, right.inner) < -1e-6):
        raise Unresolved(score)  # noise, not a pole
    width = min(_POLE_WIDTH, (score - low) / 2, (high - score) / 2)
    near = left.integral(score - width) + right.integral(score + width)
    return _body(law, low, score - width) + near + _body(law, score + width, high)
