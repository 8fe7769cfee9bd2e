"""Check whether the mean, spread or shape of the first-stage error depends on the covariates.

This check is ours, and is modelled on Breusch and Pagan's test. Bounded analogues of e, e², e³ and
e⁴ are regressed on bounded functions of the covariates. The reported share is R² minus its expected
value under independence. The p-value is the larger of two: that of n·R², and that of a robust form
that allows for weights and clusters. In a time series, blocks of consecutive periods are the
clusters.
"""

from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from endocf.diagnostics import thresholds
from endocf.engine.method import StageError
from endocf.engine.sample import Sample
from endocf.inference.analytic import two_way
from endocf.kernels.arrays import Array
from endocf.methods.covariates import factor, leading_covariates, odd

FEATURES = ("mean", "spread", "shape")
MOST_ROWS = 30_000  # enough to detect a share at its threshold almost surely
_LEADING, _WAVY, _CROSSED = 30, 3, 8
_ROWS_PER_TERM = 8


class Dependence(NamedTuple):
    feature: str
    p_value: float  # NaN if there is nothing for it to depend on
    share: float  # of the feature's variance that the covariates explain, beyond chance
    variable: str  # what it depends on most, in words

    def matters(self, regressors: int) -> bool:
        significant = self.p_value < thresholds.DEPENDENCE_LEVEL / regressors
        return significant and self.share > thresholds.DEPENDENCE_SHARE


class _CheckedRows:
    """The cells that the check reads, or the rows if they are clustered or serially correlated."""

    def __init__(self, sample: Sample) -> None:
        cells = sample.cells
        self.cells: Array | slice = slice(None)
        self.weight, self.counts = sample.basis.weight, sample.basis.counts
        self.ways: list[Array] = []
        ways = cells.ways if cells.windows is None else [cells.windows.blocks]
        if ways or len(cells.sizes) > MOST_ROWS:
            rows = np.arange(0, cells.n, 1 if sample.panel else -(-cells.n // MOST_ROWS))
            self.cells = cells.bounds.searchsorted(rows, "right") - 1
            self.counts = np.ones(len(rows))
            self.weight = self.counts if cells.row_weight is None else cells.row_weight[self.cells]
            self.ways = [np.unique(codes[rows], return_inverse=True)[1] for codes in ways]
        self.n = float(self.weight.sum())

    def mean(self, values: Array) -> Array:
        return values @ self.weight / self.n

    def significance(self, feature: Array, terms: Array, given: Array) -> tuple[float, float]:
        """The p-value of the sum of squares that orthonormal `terms` explain, and its null mean.

        All three arguments are already multiplied by the square roots of the weights. The explained
        sum has a part from single PSUs, which is its mean if PSUs are independent, and a part from
        pairs of PSUs. A scaled chi-squared distribution is matched to its mean and variance.
        """
        feature = feature - (given @ feature) @ given
        free = np.maximum(self.counts - np.einsum("jc,jc->c", given, given), 0.05 * self.counts)
        contributions, counts = terms * (feature / np.sqrt(free)), self.counts
        if len(self.ways) == 2:
            matrix, alone = two_way(contributions, *self.ways)[0], 0.0
        else:
            if self.ways:
                contributions, counts = (
                    np.array([np.bincount(self.ways[0], s) for s in contributions]),
                    np.ones(1),
                )
            own = np.einsum("jc,jc->c", contributions, contributions)
            matrix, alone = contributions @ contributions.T, (own * own / counts).sum()
        chance, whole = np.trace(matrix), np.square(matrix).sum()
        variance = max(whole - alone, whole / 2)  # a floor for few PSUs
        explained = np.square(terms @ feature).sum()
        return float(chdtrc(chance**2 / variance, explained * chance / variance)), float(chance)


def _terms(sample: Sample, which: int, rows: _CheckedRows) -> tuple[list[str], list[Array]]:
    """The source of each bounded function of the covariates, and the functions, by importance."""
    basis = sample.basis
    chosen = leading_covariates(basis, which, _LEADING, instruments=True)
    bounded = {repr(x.name): odd(x.values[rows.cells]) for x in chosen}
    curved = {name: u for (name, u), x in zip(bounded.items(), chosen, strict=True) if x.continuous}
    terms = [*bounded.items()]
    terms += [(name, u * u) for name, u in curved.items()]
    if len(chosen) > 1:
        index = odd(basis.standardised(basis.first_stage_fit(which))[rows.cells])
        terms += [("the covariates", index * index), ("the covariates", index)]
    for (a, first), (b, second) in combinations(list(bounded.items())[:_CROSSED], 2):
        terms.append((f"{a} and {b} together", first * second))
    for name, u in list(curved.items())[:_WAVY]:
        cube = u * u * u
        terms += [(name, cube), (name, cube * u), (name, cube * u * u)]
    terms = terms[: int(rows.n) // _ROWS_PER_TERM]
    return [name for name, _ in terms], [u for _, u in terms]


def _features(v: Array, rows: _CheckedRows) -> tuple[Array, Array, Array]:
    """Bounded analogues of v², v³ and v⁴.

    All three are insensitive to the mean of v, and the last two also to its spread.
    """
    root = np.sqrt(1 + v * v)
    slope, bump = v / root, 1 / (root * root)
    pairs = [
        (v, np.ones_like(v)),
        (root, slope),
        (v * bump, (2 * bump - 1) * bump),
        (bump, -2 * v * bump * bump),
    ]
    values, slopes = (np.array(part) for part in zip(*pairs, strict=True))
    moves = np.array([rows.mean(slopes), rows.mean(slopes * v)])  # under a shift, and a rescaling
    shapes = values[2:] - np.linalg.solve(moves[:, :2], moves[:, 2:]).T @ values[:2]
    return root - moves[0, 1] * v, shapes[0], shapes[1]


def dependence(sample: Sample, which: int, error: StageError, *, screen: bool) -> list[Dependence]:
    """Test each feature of a first-stage error against the covariates.

    With `screen`, a feature that clearly needs no warning gets no p-value or share.
    """
    rows = _CheckedRows(sample)
    names, terms = _terms(sample, which, rows)
    v = error.values[rows.cells] - rows.mean(error.values[rows.cells])
    if not names or not v.any():
        return [Dependence(feature, np.nan, 0.0, "") for feature in FEATURES]
    v /= rows.mean(np.abs(v))
    constant = np.ones((1, len(v)))
    scale = constant if error.spread_vectors is None else error.spread_vectors[:, rows.cells]
    # A panel's error has mean zero in each unit, so only within-unit variation can explain it.
    within = [*sample.panel.demean(np.array(terms), rows.weight)] if sample.panel else []
    blocks = (
        [v, *_features(v, rows)],
        terms,
        within,
        error.mean_vectors[:, rows.cells],
        scale,
        constant,
    )
    stack = np.array([row for block in blocks for row in block])
    stack *= np.sqrt(rows.weight)
    products, ends = stack @ stack.T, np.cumsum([0, *map(len, blocks)])
    features, plain, demeaned, *fitted = (np.arange(lo, hi) for lo, hi in pairwise(ends))
    sizes = products.diagonal().copy()
    sizes[demeaned] = sizes[plain[: len(demeaned)]]

    def examine(name: str, own: Array, given: Array) -> Dependence:
        added = demeaned if name == "mean" and len(demeaned) else plain
        order = np.concatenate([given, added, own])
        root, k, size = factor(products, order, sizes), len(given), len(given) + len(added)
        df = np.count_nonzero(root.diagonal()[k:size])
        loadings = root[-len(own) :] ** 2
        explained, totals = loadings[:, k:size].sum(axis=1), loadings[:, k:].sum(axis=1)
        if not df or totals.min() < 1e-9 * rows.n:
            return Dependence(name, np.nan, 0.0, "")
        best, chance = int((explained / totals).argmax()), df / rows.n
        share = explained[best] / totals[best]
        # The classical test costs nothing. Both it and the robust one must reject.
        classical = float(chdtrc(df, rows.n * share))
        if screen and not Dependence(name, classical, share - chance, "").matters(1):
            return Dependence(name, np.nan, 0.0, "")
        kept = np.flatnonzero(root.diagonal()[:size])
        basis = np.linalg.inv(root[kept][:, kept]) @ stack[order[kept]]
        p, by_psus = rows.significance(stack[own[best]], basis[-df:], basis[:-df])
        left = root[k:size, k:size]  # the terms, with `given` partialled out
        importance = np.square(left @ root[best - len(own), k:size])
        culprit = names[int((importance / (np.square(left).sum(axis=1) + 1e-9 * rows.n)).argmax())]
        share -= max(chance, by_psus / totals[best])
        return Dependence(name, min(max(p, classical) * len(own), 1), max(float(share), 0), culprit)

    return [*map(examine, FEATURES, (features[:1], features[1:2], features[2:]), fitted)]
