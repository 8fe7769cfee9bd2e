"""The change in the regressors that defines an effect."""

from typing import NamedTuple

import numpy as np

from endocf.engine.sample import Sample
from endocf.formula.derivatives import NotEstimableError, Setting, Variable
from endocf.kernels.arrays import Array


class Change(NamedTuple):
    """How one variable changes the regressors: their slope, or their values at each of its levels.

    The base level comes first.
    """

    terms: list[str]
    columns: Array
    slope: Setting | None
    levels: list[Setting]
    #: The change in the regressors from fixing variables at chosen values. It excludes the
    #: regressors that the levels set.
    shift: Setting | None = None

    @classmethod
    def of(cls, variable: Variable, left_out: list[str] | None = None) -> "Change":
        """The change for a variable.

        A level that is not estimable is refused, unless there is a list `left_out`. The reason is
        then appended to that list.
        """
        variable.require_own_effect()
        levels = variable.levels
        if levels is None:
            return cls([variable.name], variable.columns, variable.slope(), [])
        base, *others = levels
        settings = {base: variable.at(levels[base])}
        reasons = []
        for name in others:
            try:
                settings[name] = variable.at(levels[name])
            except NotEstimableError as exception:
                reasons.append(str(exception))
        if reasons:
            if left_out is None or len(settings) < 2:
                raise NotEstimableError(reasons[0])
            left_out.extend(reasons)
        names = list(settings)[1:]  # the base level has no effect
        return cls(names, variable.columns, None, list(settings.values()))

    @classmethod
    def of_column(cls, name: str, column: int) -> "Change":
        """The change of one regressor, with all others fixed."""
        return cls([name], np.array([column]), Setting(np.array([column]), np.ones((1, 1))), [])

    def as_written(self, sample: Sample) -> "Change":
        """Turn a change of the sample's columns into one of the regressors that the user wrote.

        If z rises and lag(z) is fixed, then z and diff(z) both rise.
        """
        if sample.layout.rewriting is None:
            return self
        p = sample.layout.n_regressors
        loadings = np.eye(p + 1)  # the last element is for the offset
        loadings[:p, :p] = sample.layout.rewriting.loadings
        columns = np.flatnonzero(loadings[:, self.columns].any(axis=1))
        loadings = loadings[columns]
        if self.slope is not None:
            slope = loadings[:, self.slope.columns] @ self.slope.values
            return self._replace(columns=columns, slope=Setting(columns, slope))
        fixed = np.setdiff1d(np.arange(p), self.columns)
        rest = sample.cells.expand(loadings[:, fixed] @ sample.basis.raw[fixed])
        levels = [
            Setting(columns, rest + loadings[:, level.columns] @ level.values)
            for level in self.levels
        ]
        return self._replace(columns=columns, levels=levels)

    def moved(self, index: Array, beta: Array) -> Array:
        """The index, by row, with the fixed values in place."""
        return index if self.shift is None else index + self.shift.times(beta)

    def mean(self, sample: Sample) -> Array:
        """Each regressor's mean slope, or its mean change from the first to the second level."""
        cells = sample.cells
        found = np.zeros(sample.layout.n_regressors + 1)
        if self.slope is not None:
            parts = [(1, self.slope)]
        else:
            parts = [(-1, self.levels[0]), (1, self.levels[1])]
        for sign, (columns, values) in parts:
            by_row = values if values.shape[1] == 1 else cells.weighted(values)
            found[columns] += sign * by_row.mean(axis=1)
        return found[:-1]  # the last element is for the offset
