"""The constants c1, c2 and c3 of Proposition 3.1."""

from typing import Any, Literal, NamedTuple

from endocf.errors import InputError
from endocf.theory._c1 import density_constant
from endocf.theory._grid import Grid, tabulate
from endocf.theory._law import as_law, quiet


class Constants(NamedTuple):
    """The constants of Proposition 3.1, for q(t) = F⁻¹(Φ(t)) − E e and a standard normal η.

    Attributes
    ----------
    c1 : float
        ∫ f(F⁻¹(Φ(t))) dt, the mean slope of η as a function of e. It can be infinite.
    c2 : float
        E[η q(η)], the covariance of e and η.
    c3 : float
        Var G(η), where G' = q.
    """

    c1: float
    c2: float
    c3: float


def constants(
    dist: Any, *, c3_method: Literal["variance", "double_integral"] = "variance"
) -> Constants:
    """Compute c1, c2 and c3 for the centred version of a distribution.

    Parameters
    ----------
    dist : frozen continuous scipy distribution
        The distribution of the first-stage error, such as ``scipy.stats.gamma(2)``.
    c3_method : {"variance", "double_integral"}
        Compute c3 as Var G(η), or as the paper's double integral over the Brownian bridge kernel.

    Returns
    -------
    Constants
        c1 is ``inf`` if the density does not vanish at a finite end of the support, or has a pole
        whose square is not integrable.

    Raises
    ------
    InputError
        If `dist` is not a continuous distribution with finite variance, or if the estimated
        relative inaccuracy of an integral exceeds 1e-9.

    Examples
    --------
    >>> from scipy import stats
    >>> [round(c, 4) for c in constants(stats.expon())]
    [inf, 0.9032, 0.4687]
    """
    if c3_method not in ("variance", "double_integral"):
        raise InputError(f"c3_method must be 'variance' or 'double_integral', got {c3_method!r}.")
    law = as_law(dist)
    with quiet():
        grid = tabulate(law)
        c3 = c3_as_variance(grid) if c3_method == "variance" else grid.bridge(grid.q, grid.q)
        return Constants(density_constant(law), grid.mean(grid.t * grid.q), c3)


def c3_as_variance(grid: Grid) -> float:
    """Return Var G(η)."""
    # G starts from the median: starting from a heavy tail would drown the centre in rounding.
    upper = (grid.panels.left >= 0)[:, None]
    g = grid.panels.from_left(grid.q * upper) - grid.panels.from_right(grid.q * ~upper)
    return grid.mean((g - grid.mean(g)) ** 2)
