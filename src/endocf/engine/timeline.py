"""The place of each observation in time, and the windows for serial correlation."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from endocf.kernels.arrays import Array


@dataclass(frozen=True)
class Timeline:
    """The unit and the period of each observation, in the order of the sample's sorted rows.

    Adjacent periods differ by 1, so a larger difference is a gap.
    """

    name: str  # the column of periods
    period: Array
    unit: Array  # all zero in a single time series
    unit_name: str | None = None  # None in a single time series
    length: str = "1"  # of a period, in words
    strays: tuple[str, ...] = ()  # the values of the column that lie far from all others
    column: pd.Series | None = None  # the times as the user wrote them, by row of the data
    rows: Array | None = None  # the position of each observation in that column

    def take(self, observations: Array) -> "Timeline":
        rows = None if self.rows is None else self.rows[observations]
        return replace(
            self, period=self.period[observations], unit=self.unit[observations], rows=rows
        )

    def labels(self, observations: Array) -> list[str]:
        """The times of these observations as the user wrote them, for messages."""
        if self.column is None or self.rows is None:
            return [str(period) for period in self.period[observations]]
        times = self.column.iloc[self.rows[observations]]
        return [str(time).removesuffix(" 00:00:00") for time in times]

    @cached_property
    def _keys(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([self.unit, self.period])

    @cached_property
    def rank(self) -> Array:
        """Small numbers for the periods, which differ for different periods."""
        if self.period.max() < len(self.period):
            return self.period
        return pd.factorize(self.period)[0]

    @cached_property
    def _gaps(self) -> Array:
        """The numbers of periods between adjacent observations of a unit."""
        order = np.lexsort([self.period, self.unit])
        same_unit = np.diff(self.unit[order]) == 0
        return np.diff(self.period[order])[same_unit]

    @property
    def has_duplicates(self) -> bool:
        """Whether some unit has several observations in one period."""
        return bool((self._gaps == 0).any())

    @property
    def n_gaps(self) -> int:
        """How often a unit's next observation is more than one period later."""
        return int((self._gaps > 1).sum())

    @property
    def adjacent_share(self) -> float:
        """The share of a unit's steps in time that are one period long."""
        steps = self._gaps[self._gaps > 0]
        return float((steps == 1).mean()) if len(steps) else 1.0

    @cached_property
    def spacing(self) -> int:
        """The median number of periods between adjacent observations of a unit."""
        return int(np.median(self._gaps)) if len(self._gaps) else 1

    def pairs(self, lag: int) -> tuple[Array, Array]:
        """The rows that have an observation of the same unit `lag` periods earlier, and that row.

        This requires a timeline without duplicates.
        """
        earlier = self._keys.get_indexer(pd.MultiIndex.from_arrays([self.unit, self.period - lag]))
        later = np.flatnonzero(earlier >= 0)
        return later, earlier[later]


@dataclass(frozen=True)
class Windows:
    """The runs of `length` consecutive periods of a time series, or of all units of a panel.

    Observations in the same window may be correlated. The Newey-West covariance sums over all
    windows, and the block bootstrap draws them at random. A window that includes a gap has fewer
    observations.
    """

    period: Array  # by sorted row
    length: int

    @classmethod
    def automatic(cls, period: Array) -> "Windows":
        """Windows of 1.3·√T periods, the rule of Lazarus, Lewis, Stock and Watson (2018)."""
        single_periods = cls(period, length=1)
        observed_periods = math.ceil(1.3 * math.sqrt(single_periods.n_periods))
        return cls(period, observed_periods * single_periods.spacing)

    def take(self, rows: Array) -> "Windows":
        return replace(self, period=self.period[rows])

    @cached_property
    def _sorted(self) -> Array:
        """The periods that have observations."""
        return np.unique(self.period)

    @property
    def n_periods(self) -> int:
        return len(self._sorted)

    @property
    def pools_units(self) -> bool:
        """Whether some period has several observations, as in a panel."""
        return self.n_periods < len(self.period)

    @property
    def estimator(self) -> str:
        """The usual name of the covariance that sums over these windows."""
        return "Driscoll-Kraay" if self.pools_units else "Newey-West"

    @cached_property
    def rank(self) -> Array:
        """The position of each row's period in the order of time."""
        return self._sorted.searchsorted(self.period)

    @cached_property
    def spacing(self) -> int:
        """The median distance between adjacent periods that have observations."""
        return int(np.median(np.diff(self._sorted))) if self.n_periods > 1 else 1

    @property
    def n_blocks(self) -> int:
        """How many windows fit into the sample without overlap."""
        periods_per_window = math.ceil(self.length / self.spacing)
        return self.n_periods // periods_per_window

    @property
    def blocks(self) -> Array:
        """Divide the periods into `n_blocks` equal parts, and give the part of each row."""
        return self.rank * self.n_blocks // self.n_periods

    def sums(self, by_row: Array) -> Array:
        """Sum (variables, rows) over each window, as (variables, windows).

        The result S is scaled so that SS' is the estimator of Newey and West (1987):

            SS' = Σ_s Σ_t max(0, 1 - |s - t| / length) ψ_s ψ_t'

        This is so because `length` - |s - t| windows contain both s and t. Windows that contain the
        same observations are merged, so a long gap costs no memory. In a panel, ψ_t is the sum over
        the units, which gives the estimator of Driscoll and Kraay (1998).
        """
        first, last, scale = self._distinct
        totals = np.zeros((len(by_row), self.n_periods + 1))
        for variable, total in zip(by_row, totals, strict=True):
            np.cumsum(np.bincount(self.rank, variable), out=total[1:])
        return (totals[:, last] - totals[:, first]) * scale

    @cached_property
    def _distinct(self) -> tuple[Array, Array, Array]:
        """For each distinct window: its range of observations, and √(its frequency / length)."""
        # A window's contents change only where a period enters it or leaves it.
        starts = np.union1d(self._sorted - self.length + 1, self._sorted + 1)
        first = self._sorted.searchsorted(starts[:-1])
        last = self._sorted.searchsorted(starts[:-1] + self.length)
        return first, last, np.sqrt(np.diff(starts) / self.length)

    @cached_property
    def circle(self) -> Array:
        """The periods' positions on a circle, in the order of time; last, its circumference.

        The bootstrap draws its blocks from a circle, so that the first and last observations are
        drawn as often as the others (Politis and Romano, 1992). A gap longer than a window is
        shortened to one window, so that no block is empty.
        """
        gaps = np.append(np.diff(self._sorted), self.spacing)
        return np.append(0, np.minimum(gaps, self.length).cumsum()).astype(np.int64)
