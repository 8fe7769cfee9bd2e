"""The slow, obvious twins of the fast paths, and data to try them on."""

import numpy as np
import pandas as pd
from scipy import stats

from endocf.inference.bootstrap import row_counts, stream_key


def made_up(n=300, seed=0):
    rng = np.random.default_rng(seed)
    x, e = rng.exponential(size=n), rng.exponential(size=n)
    frame = pd.DataFrame(
        {
            "x": x,
            "w": rng.normal(size=n),
            "k": rng.integers(0, 30, n),
            "g": rng.choice(["north", "south", "west"], n),
            "state": rng.integers(0, 60, n),
        }
    )
    frame["z"] = 1 + x + 0.5 * frame["w"] + e
    frame["z2"] = x + rng.chisquare(2, n)
    frame["y"] = 1 - x + frame["z"] + 0.5 * stats.norm.isf(np.exp(-e)) + rng.normal(size=n)
    return frame


def scores(values, ties="max", cdf="rank/(n+1)", quantile=stats.norm.ppf):
    n, rank = len(values), stats.rankdata(values, method=ties)
    if cdf == "rank/(n+1)":
        return quantile(rank / (n + 1))
    return quantile(np.where(rank == n, n / (n + 1) if cdf == "rank/n" else 1 - 1e-7, rank / n))


def least_squares(columns, y):
    """On centred and scaled columns, the first of which is the constant."""
    mean = np.r_[0, columns[:, 1:].mean(axis=0)]
    scale = np.abs(columns - mean).max(axis=0)
    scale[scale == 0] = 1
    solution, _, rank, _ = np.linalg.lstsq((columns - mean) / scale, y, rcond=1e-12)
    params = solution / scale
    params[0] -= mean @ params
    return params, rank


def residual(columns, y):
    """Column by column, so that equal rows get equal residuals."""
    params, out = least_squares(columns, y)[0], y.astype(float)
    for column, coefficient in zip(columns.T[1:], params[1:], strict=True):
        out = out - coefficient * (column - column.mean())
    return out - out.mean()


def controls(x, z, method, **scoring):
    if method == "ols":
        return []
    if method == "npcf":
        return [scores(residual(x, column), **scoring) for column in z.T]
    found = [scores(column, **scoring) for column in z.T]
    if method == "gp":
        return found
    first = np.column_stack([x[:, 0], *(scores(column, **scoring) for column in x.T[1:])])
    return [residual(first, column) for column in found]


def estimate(frame, exogenous, endogenous, method="npcf", derived=(), instruments=(), **scoring):
    """Coefficients of the constant, `endogenous`, `exogenous`, `derived` and the controls."""

    def matrix(names):
        return np.column_stack([np.ones(len(frame)), frame[list(names)].to_numpy(float)])

    added = controls(
        matrix([*exogenous, *instruments]), matrix(endogenous)[:, 1:], method, **scoring
    )
    columns = np.column_stack([matrix([*endogenous, *exogenous, *derived]), *added])
    params, rank = least_squares(columns, frame["y"].to_numpy())
    return params if rank == len(params) else np.full(len(params), np.nan)


def resample(result, frame, draw):
    """The rows of one of a fit's bootstrap draws, copied out."""
    cells = result._design.sample.cells
    return frame.iloc[np.repeat(cells.rows, row_counts(cells, stream_key(result.seed), draw))]


def bootstrap(result, frame, *model, **options):
    draws = [estimate(resample(result, frame, b), *model, **options) for b in range(result.n_boot)]
    return pd.DataFrame(draws, columns=result.params.index).dropna()
