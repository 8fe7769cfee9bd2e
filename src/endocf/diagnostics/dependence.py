"""Check whether the mean, spread or shape of the first-stage error depends on the covariates.

This check is ours, and is modelled on Breusch and Pagan's test. Bounded analogues of e, e², e³ and
e⁴ are regressed on bounded functions of the covariates. The reported share is R² minus its expected
value under independence. The p-value is the larger of two: that of n·R², and that of a robust form
that allows for weights and clusters. In a time series, blocks of consecutive periods are the
clusters.
"""

import math
from itertools import combinations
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
_LEADING = 30  # the covariates that the check uses
_WITH_PRODUCTS = 8  # of those, the covariates whose products it adds
_WITH_HIGH_POWERS = 3  # and the continuous covariates whose third to fifth powers it adds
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
        self.weight = sample.basis.weight
        self.counts = sample.basis.counts
        self.ways: list[Array] = []
        ways = cells.ways if cells.windows is None else [cells.windows.blocks]
        if ways or len(cells.sizes) > MOST_ROWS:
            # A large sample is thinned out, but a panel needs all its rows for the demeaning.
            step = 1 if sample.panel else math.ceil(cells.n / MOST_ROWS)
            rows = np.arange(0, cells.n, step)
            self.cells = cells.bounds.searchsorted(rows, "right") - 1
            self.counts = np.ones(len(rows))
            if cells.row_weight is None:
                self.weight = self.counts
            else:
                self.weight = cells.row_weight[self.cells]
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
        leverage = np.einsum("jc,jc->c", given, given)
        free = np.maximum(self.counts - leverage, 0.05 * self.counts)
        contributions = terms * (feature / np.sqrt(free))
        if len(self.ways) == 2:
            covariance = two_way(contributions, *self.ways)[0]
            from_single_psus = 0.0
        else:
            counts = self.counts
            if self.ways:
                contributions = np.array([np.bincount(self.ways[0], row) for row in contributions])
                counts = np.ones(1)
            squares = np.einsum("jc,jc->c", contributions, contributions)
            covariance = contributions @ contributions.T
            from_single_psus = (squares * squares / counts).sum()
        null_mean = np.trace(covariance)
        from_all_psus = np.square(covariance).sum()
        # The floor matters if there are few PSUs.
        half_variance = max(from_all_psus - from_single_psus, from_all_psus / 2)
        explained = np.square(terms @ feature).sum()
        p_value = chdtrc(null_mean**2 / half_variance, explained * null_mean / half_variance)
        return float(p_value), float(null_mean)


def _terms(sample: Sample, which: int, rows: _CheckedRows) -> tuple[list[str], list[Array]]:
    """The source of each bounded function of the covariates, and the functions, by importance."""
    basis = sample.basis
    covariates = leading_covariates(basis, which, _LEADING, instruments=True)
    bounded = []
    continuous = []
    for covariate in covariates:
        term = repr(covariate.name), odd(covariate.values[rows.cells])
        bounded.append(term)
        if covariate.continuous:
            continuous.append(term)

    terms = list(bounded)
    terms += [(name, values * values) for name, values in continuous]
    if len(covariates) > 1:
        index = odd(basis.standardised(basis.first_stage_fit(which))[rows.cells])
        terms += [("the covariates", index * index), ("the covariates", index)]
    for (name, values), (other_name, other_values) in combinations(bounded[:_WITH_PRODUCTS], 2):
        terms.append((f"{name} and {other_name} together", values * other_values))
    for name, values in continuous[:_WITH_HIGH_POWERS]:
        cube = values * values * values
        terms += [(name, cube), (name, cube * values), (name, cube * values * values)]
    terms = terms[: int(rows.n) // _ROWS_PER_TERM]
    return [name for name, _ in terms], [values for _, values in terms]


def _features(v: Array, rows: _CheckedRows) -> tuple[Array, Array, Array]:
    """Bounded analogues of v², v³ and v⁴, where v is the standardised first-stage error.

    All three are insensitive to the mean of v, and the last two also to its spread.
    """
    root = np.sqrt(1 + v * v)
    bump = 1 / (root * root)
    # Functions for the mean, the spread, the skewness and the kurtosis, and their derivatives in v.
    values = np.array([v, root, v * bump, bump])
    derivatives = np.array([np.ones_like(v), v / root, (2 * bump - 1) * bump, -2 * v * bump * bump])
    # How their means change if v is shifted (first row), and if it is rescaled (second row).
    changes = np.array([rows.mean(derivatives), rows.mean(derivatives * v)])
    spread = root - changes[0, 1] * v
    shapes = values[2:] - np.linalg.solve(changes[:, :2], changes[:, 2:]).T @ values[:2]
    return spread, shapes[0], shapes[1]


def _not_tested(feature: str) -> Dependence:
    return Dependence(feature, np.nan, 0.0, "")


class _Regressions:
    """The regressions of the features on the terms, which share one matrix of cross products.

    Variables are added in blocks, and are then referred to by their positions.
    """

    def __init__(self, blocks: dict[str, Array | list[Array]], rows: _CheckedRows) -> None:
        self.rows = rows
        self.positions: dict[str, Array] = {}
        variables: list[Array] = []
        for name, block in blocks.items():
            self.positions[name] = np.arange(len(variables), len(variables) + len(block))
            variables.extend(block)
        self.variables = np.array(variables)
        self.variables *= np.sqrt(rows.weight)
        self.products = self.variables @ self.variables.T
        # Whether a demeaned term is redundant is judged against its size before the demeaning.
        self.sizes = self.products.diagonal().copy()
        if len(self.positions["demeaned terms"]):
            self.sizes[self.positions["demeaned terms"]] = self.sizes[self.positions["terms"]]

    def test(
        self, feature: str, terms_block: str, given_block: str, sources: list[str], *, screen: bool
    ) -> Dependence:
        """Test whether a block of terms explains a feature, after partialling out another block.

        The shape has two outcomes, and the one that the terms explain better is tested.
        """
        n = self.rows.n
        outcomes = self.positions[feature]
        given = self.positions[given_block]
        terms = self.positions[terms_block]
        order = np.concatenate([given, terms, outcomes])
        start = len(given)  # of the terms in that order
        end = start + len(terms)
        cholesky = factor(self.products, order, self.sizes)
        df = np.count_nonzero(cholesky.diagonal()[start:end])
        squares = cholesky[end:] ** 2
        explained = squares[:, start:end].sum(axis=1)
        totals = squares[:, start:].sum(axis=1)
        if not df or totals.min() < 1e-9 * n:
            return _not_tested(feature)
        best = int((explained / totals).argmax())
        r_squared = explained[best] / totals[best]
        by_chance = df / n

        # Both the classical and the robust test must reject, and the classical one costs nothing.
        classical_p = float(chdtrc(df, n * r_squared))
        if screen and not Dependence(feature, classical_p, r_squared - by_chance, "").matters(1):
            return _not_tested(feature)
        kept = np.flatnonzero(cholesky.diagonal()[:end])
        orthonormal = np.linalg.inv(cholesky[kept][:, kept]) @ self.variables[order[kept]]
        robust_p, null_mean = self.rows.significance(
            self.variables[outcomes[best]], orthonormal[-df:], orthonormal[:-df]
        )
        p_value = min(max(robust_p, classical_p) * len(outcomes), 1)  # Bonferroni's adjustment
        share = r_squared - max(by_chance, null_mean / totals[best])

        # Find the single term that explains the most, with the given block partialled out.
        partialled = cholesky[start:end, start:end]
        squared_products = np.square(partialled @ cholesky[end + best, start:end])
        importance = squared_products / (np.square(partialled).sum(axis=1) + 1e-9 * n)
        return Dependence(feature, p_value, max(float(share), 0), sources[int(importance.argmax())])


def dependence(sample: Sample, which: int, error: StageError, *, screen: bool) -> list[Dependence]:
    """Test each feature of a first-stage error against the covariates.

    With `screen`, a feature that clearly needs no warning gets no p-value or share.
    """
    rows = _CheckedRows(sample)
    sources, terms = _terms(sample, which, rows)
    errors = error.values[rows.cells] - rows.mean(error.values[rows.cells])
    if not sources or not errors.any():
        return [_not_tested(feature) for feature in FEATURES]
    errors /= rows.mean(np.abs(errors))
    spread, skewness, kurtosis = _features(errors, rows)

    constant = np.ones((1, len(errors)))
    fitted_spread = constant
    if error.spread_vectors is not None:
        fitted_spread = error.spread_vectors[:, rows.cells]
    # A panel's error has mean zero in each unit, so only within-unit variation can explain it.
    demeaned_terms = []
    terms_for_mean = "terms"
    if sample.panel:
        demeaned_terms = list(sample.panel.demean(np.array(terms), rows.weight))
        terms_for_mean = "demeaned terms"
    regressions = _Regressions(
        {
            "mean": [errors],
            "spread": [spread],
            "shape": [skewness, kurtosis],
            "terms": terms,
            "demeaned terms": demeaned_terms,
            "fitted mean": error.mean_vectors[:, rows.cells],
            "fitted spread": fitted_spread,
            "constant": constant,
        },
        rows,
    )
    return [
        regressions.test("mean", terms_for_mean, "fitted mean", sources, screen=screen),
        regressions.test("spread", "terms", "fitted spread", sources, screen=screen),
        regressions.test("shape", "terms", "constant", sources, screen=screen),
    ]
