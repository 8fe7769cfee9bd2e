"""The outcome of a test, and the Wald statistic."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from endocf.kernels.arrays import Array


@dataclass(frozen=True)
class HypothesisTest:
    """The outcome of a test.

    Attributes
    ----------
    name : str
        What is tested, and how.
    statistic : float
        A t statistic if `distribution` is ``"normal"`` or ``"t"``, a Wald statistic if it is
        ``"chi2"``, and that over `df` if it is ``"F"``.
    pvalue : float
    df : int
        The number of restrictions.
    distribution : str
    """

    name: str
    statistic: float
    pvalue: float
    df: int
    distribution: str

    def __str__(self) -> str:
        if np.isnan(self.statistic):
            return f"{self.name}: not available, for want of draws or clusters"
        symbol = {"normal": "t", "t": "t", "chi2": f"chi2({self.df})", "F": "F"}[self.distribution]
        return f"{self.name}: {symbol} = {self.statistic:.2f}, p = {self.pvalue:.3g}"


def wald(
    name: str, values: Array, covariance: Array, independent: int | None = None
) -> HypothesisTest:
    """Test that `values` are zero by v'V⁻¹v, which is chi-squared.

    The statistic is NaN unless there are more `independent` clusters or draws than values.
    """
    std_errors = np.sqrt(np.diag(covariance))
    with np.errstate(divide="ignore", invalid="ignore"):
        t, correlation = values / std_errors, covariance / np.outer(std_errors, std_errors)
    enough = independent is None or independent > len(t)
    defined = enough and np.isfinite(t).all() and np.linalg.matrix_rank(correlation) == len(t)
    statistic = float(t @ np.linalg.solve(correlation, t)) if defined else np.nan
    return HypothesisTest(name, statistic, float(chdtrc(len(t), statistic)), len(t), "chi2")


def as_f(test: HypothesisTest, df_resid: float) -> HypothesisTest:
    """A Wald test referred to F with these degrees of freedom, unless they are infinite."""
    if np.isinf(df_resid):
        return test
    f = test.statistic / test.df
    return HypothesisTest(test.name, f, float(fdtrc(test.df, df_resid, f)), test.df, "F")


def fewest_independent(draws: int, clusters: int | None) -> int | None:
    return min(filter(None, (draws, clusters)), default=None)
