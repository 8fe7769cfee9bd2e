"""The summary statistics of a Monte Carlo experiment, each with its Monte Carlo standard error.

`endocf.simulate` and the replication's own studies both use these.
"""

import numpy as np
import pandas as pd


def mean_with_se(values: pd.Series) -> tuple[float, float]:
    """A mean or a rate, and its standard error. Both are NaN if there are no values."""
    if values.empty:
        return np.nan, np.nan
    return float(values.mean()), float(values.std(ddof=0) / np.sqrt(len(values)))


def accuracy(errors: pd.Series) -> dict[str, tuple[float, float]]:
    """Bias, standard deviation and RMSE, with standard errors that do not assume normality."""
    std = float(errors.std())
    _, variance_se = mean_with_se((errors - errors.mean()) ** 2)
    mse, mse_se = mean_with_se(errors**2)
    rmse = float(np.sqrt(mse))
    return {
        "bias": mean_with_se(errors),
        "std": (std, _se_of_root(std, variance_se)),
        "rmse": (rmse, _se_of_root(rmse, mse_se)),
    }


def _se_of_root(root: float, se_of_square: float) -> float:
    """The standard error of a square root, by the delta method."""
    if root == 0:
        return 0.0
    return se_of_square / (2 * root)


def performance(
    errors: pd.Series, covered: pd.Series, warned: pd.Series
) -> dict[str, tuple[float, float]]:
    """The `accuracy` of the estimates, the coverage of their intervals and the rate of warnings."""
    size, size_se = mean_with_se(~covered)
    return accuracy(errors) | {"coverage": (1 - size, size_se), "warned": mean_with_se(warned)}
