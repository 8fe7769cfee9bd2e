"""Draw first-stage and outcome errors that resemble a fit's residuals, under each model.

Both errors have a variance of 1, and the correlation that the user asks for. Arrays are by sorted
row. These designs are ours; docs/simulation.md describes them.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtr, ndtri

from endocf.errors import InputError
from endocf.kernels.arrays import Array

#: Draws a variable with a mean of 0 and a variance of 1 for all observations.
Source = Callable[[np.random.Generator], Array]

_GRID = np.linspace(-5, 5, 501)  # of normal scores, for integrals
_MASS = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()  # the probability of each score
_EM_STEPS = 300
_SMALLEST_SHARE = 0.02  # the grid cannot resolve a smaller normal component
_PERIODS_PER_ROW = 10  # a series whose gaps make it longer than this is shortened


def _scores(n: int) -> Array:
    """Blom's approximation to the means of n normal order statistics."""
    return ndtri((np.arange(n) + 0.625) / (n + 0.25))


def normal_scores(values: Array) -> Array:
    ranks = np.argsort(np.argsort(values))
    return _scores(len(values))[ranks]


def independent_normal(n: int, rng: np.random.Generator) -> Array:
    return rng.standard_normal(n)


def _clustered_normal(clusters: Array, share: float, rng: np.random.Generator) -> Array:
    shared = rng.standard_normal(clusters.max() + 1)[clusters]
    return np.sqrt(share) * shared + np.sqrt(1 - share) * rng.standard_normal(len(clusters))


def clustered_normal(like: Array, clusters: Array) -> Source:
    """A normal variable with the correlation within clusters that the centred `like` has."""
    sizes = np.bincount(clusters)
    n_pairs = max(sizes @ (sizes - 1), 1)
    products = np.square(np.bincount(clusters, like)).sum() - like @ like
    correlation = products / n_pairs / np.mean(like**2)
    return partial(_clustered_normal, clusters, float(np.clip(correlation, 0, 1)))


def random_signs(like: Array, groups: Array, rng: np.random.Generator) -> Array:
    """`like` with a random sign for each group, as in the wild bootstrap.

    This keeps each observation's variance, and the correlations within each group.
    """
    signs = 2.0 * rng.integers(2, size=groups.max() + 1) - 1
    return signs[groups] * like / np.sqrt(np.mean(like**2))


def _filtered_noise(gain: Array, size: int, period: Array, rng: np.random.Generator) -> Array:
    return irfft(gain * rfft(rng.standard_normal(size)), size)[period]


def _with_short_gaps(period: Array) -> Array:
    """Shorten the longest gaps, so that the span is in proportion to the number of rows."""
    allowed = _PERIODS_PER_ROW * len(period)
    if period.max() <= allowed:
        return period
    distinct, rank = np.unique(period, return_inverse=True)
    steps = np.diff(distinct)
    longest = allowed // np.count_nonzero(steps > 1)
    return np.append(0, np.minimum(steps, longest).cumsum())[rank]


def normal_series(like: Array, period: Array) -> Source:
    """A normal series with the autocorrelations of the centred `like`, at every lag.

    It is the convolution of that series with white noise.
    """
    period = _with_short_gaps(period - period.min())
    size = next_fast_len(2 * (int(period.max()) + 1), real=True)
    padded = np.zeros(size)
    padded[period] = like / np.linalg.norm(like)
    return partial(_filtered_noise, rfft(padded), size, period)


class Errors:
    """The designs of `Result.simulate`. Each draws the first-stage error e and the outcome's u.

    `normal` has the dependence of the first-stage residuals, and `noise` that of the outcome's.
    """

    def __init__(self, residuals: Array, normal: Source, noise: Source, correlation: float) -> None:
        self.normal = normal
        self.noise = noise
        self.correlation = correlation
        self._ordered = np.sort(residuals) / residuals.std()
        self._scores = _scores(len(residuals))
        values = self._quantile(_GRID)
        self._mean = _MASS @ values
        self._std = np.sqrt(_MASS @ (values - self._mean) ** 2)
        self._on_grid = (values - self._mean) / self._std
        #: The correlation of e with its normal score, which bounds its correlation with u.
        self._max_correlation = float(_MASS @ (self._on_grid * _GRID))
        if abs(correlation) >= self._max_correlation:
            raise InputError(
                f"A correlation of {correlation:g} is impossible with these first-stage residuals. "
                f"A normal confounder allows at most {self._max_correlation:.2f} in absolute value."
            )

    def _quantile(self, score: Array) -> Array:
        """The quantile of the residuals at Φ(score).

        Beyond the extreme residuals it continues with its slope in the outer twentieth of the
        sample. A flat end would identify the effect even if the error is normal.
        """
        scores, ordered = self._scores, self._ordered
        tail = max(2, len(scores) // 20)
        lower_slope = (ordered[tail] - ordered[0]) / (scores[tail] - scores[0])
        upper_slope = (ordered[-1] - ordered[-1 - tail]) / (scores[-1] - scores[-1 - tail])
        below = lower_slope * np.minimum(score - scores[0], 0)
        above = upper_slope * np.maximum(score - scores[-1], 0)
        return np.interp(score, scores, ordered) + (below + above)

    def _outcome_error(self, confounder: Array, loading: float, rng: np.random.Generator) -> Array:
        return loading * confounder + np.sqrt(1 - loading**2) * self.noise(rng)

    def _transformed(self, correlation: float, rng: np.random.Generator) -> tuple[Array, Array]:
        confounder = self.normal(rng)
        e = (self._quantile(confounder) - self._mean) / self._std
        u = self._outcome_error(confounder, correlation / self._max_correlation, rng)
        return e, u

    def exogenous(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """e has the distribution of the residuals, and u is independent of it."""
        return self._transformed(0.0, rng)

    def transformation(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """e has the distribution of the residuals, and its normal score is the confounder."""
        return self._transformed(self.correlation, rng)

    def additive(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """e is a normal confounder plus an exogenous component."""
        share, support, cdf = self._components
        confounder = self.normal(rng)
        uniform = ndtr(self.normal(rng))
        exogenous_component = support[cdf.searchsorted(uniform)]
        e = np.sqrt(share) * confounder + exogenous_component
        u = self._outcome_error(confounder, self.correlation / np.sqrt(share), rng)
        return e, u

    @cached_property
    def _components(self) -> tuple[float, Array, Array]:
        """The confounder's share of Var(e), and the exogenous component's support and its cdf.

        The share must be above the squared correlation, and is set to twice that. Given the
        distribution of e, it affects neither E[u | e] nor Var(u | e). The other component is the
        one that brings the sum closest to the distribution of the residuals: the nonparametric
        maximum likelihood estimate, by the EM algorithm.
        """
        squared_correlation = self.correlation**2
        share = min(2 * squared_correlation, (1 + squared_correlation) / 2)
        share = max(share, _SMALLEST_SHARE)
        support = self._on_grid
        density = np.exp(-np.square(support[:, None] - support) / (2 * share))
        mass = _MASS.copy()
        for _ in range(_EM_STEPS):
            mass *= (_MASS / (density @ mass + 1e-300)) @ density
        mass /= mass.sum()
        support = support - mass @ support
        variance = share + mass @ support**2
        if share / variance <= squared_correlation:
            raise InputError(
                f"A correlation of {self.correlation:g} is too large for the additive model with "
                "these first-stage residuals."
            )
        return share / variance, support / np.sqrt(variance), mass.cumsum()[:-1]
