"""The centred quantile function q(t) = F⁻¹(Φ(t)) − E e, tabulated for integration."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from endocf.errors import InputError
from endocf.theory._law import Law, phi, score_edges
from endocf.theory._panels import Array, Panels, Unresolved, refine


@dataclass(frozen=True)
class Grid:
    """Normal scores `t` and the centred error `q` at the nodes of `panels`."""

    panels: Panels
    t: Array
    q: Array

    def mean(self, values: Array) -> float:
        """Return the expectation over a standard normal t."""
        return self.panels.integral(values * phi(self.t))

    def bridge(self, a: Array, b: Array) -> float:
        """Return ∬ a(t) b(s) (min(u, v) − uv) ds dt, where u = Φ(t) and v = Φ(s).

        This is the paper's double integral: the substitution absorbs both φ(Φ⁻¹(·)). The inner
        integral is split at the kink s = t, where the kernel turns from v(1 − u) to u(1 − v).
        """
        below, above = special.ndtr(self.t), special.ndtr(-self.t)
        inner = above * self.panels.from_left(b * below) + below * self.panels.from_right(b * above)
        return self.panels.integral(a * inner)


def tabulate(law: Law, weight: Callable[[Array], Array] | None = None) -> Grid:
    """Build a grid that resolves the second moments of (e, η), also when weighted by g(η)."""
    lower, median, upper = law.quantile([-1.0, 0.0, 1.0])
    spread = (upper - lower) / 2

    def size(t: Any, x: Any) -> Any:
        r = (x - median) / spread
        # Never zero and steep in r, so that any roughness of the quantile function shows.
        moments = phi(t) * (1 + t * t) + phi(t) * r * (1 + r)
        return moments if weight is None else moments * (1 + weight(np.asarray(t)))

    low, high = law.reach(-1, size), law.reach(1, size)
    if low is None or high is None:
        raise _tail_error(law, weighted=weight is not None)
    try:
        panels, x = refine(law.quantile, score_edges(low, high), size)
    except Unresolved as failure:
        culprit = "quantile function" if weight is None else "quantile function or noise_variance"
        raise InputError(
            f"Cannot integrate over {law.name} accurately: the {culprit} is noisy or not finite "
            f"near the normal score {failure.where:.3g}."
        ) from None
    t, q = panels.nodes, law.scale * (x - median)
    return Grid(panels, t, q - panels.integral(q * phi(t)))


def _tail_error(law: Law, *, weighted: bool) -> InputError:
    if weighted:
        return InputError(
            f"noise_variance grows too fast for {law.name}: E[e² g(η)] or E[η² g(η)] is infinite "
            "or cannot be computed accurately."
        )
    if not np.isfinite(law.standard.var()):
        return InputError(f"{law.name} has no finite variance, which the theory needs.")
    return InputError(
        f"Cannot integrate over {law.name} accurately: its tails still carry variance where "
        "scipy's quantile function stops being reliable."
    )
