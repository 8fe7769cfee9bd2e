"""Turn variables into normal scores, in a batch of draws."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from endocf.core.draws import parts
from endocf.core.scores import Scoring
from endocf.kernels.arrays import Array
from endocf.kernels.ranks import score_draws, score_levels
from endocf.kernels.smoothing import smooth_levels, smooth_values
from endocf.kernels.sort import SortSpace, dense_ranks


class Levels:
    """A variable whose order is the same in every draw."""

    def __init__(self, values: Array) -> None:
        self.values, self.codes = values, dense_ranks(values)
        self.size = int(self.codes.max()) + 1

    @cached_property
    def distinct(self) -> Array:
        found = np.empty(self.size)
        found[self.codes] = self.values
        return found


class Scorer:
    """A rule of scoring, which keeps the table for the sample's own size."""

    def __init__(self, scoring: Scoring, n: int) -> None:
        self.scoring, self._n = scoring, n

    @cached_property
    def _table(self) -> Array:
        return self.scoring.table(self._n)

    def _rule(self, n: float) -> tuple[Array, bool]:
        return np.empty(0) if self.scoring.weighted else self.table(n), self.scoring.average

    def _finish(self, ranks: Array, weight: Array, n: Array) -> None:
        """Turn weighted ranks, (draws, cells), into scores. Without weights the kernels do it."""
        if self.scoring.weighted:
            for own, present, size in zip(ranks, weight > 0, n, strict=True):
                own[present] = self.scoring.of_ranks(own[present], size)

    def table(self, n: float) -> Array:
        """The scores by rank for a draw of `n` rows. Draws of unequal clusters differ in n."""
        return self._table if n == self._n else self.scoring.table(int(n))

    def levels(
        self, variables: Sequence[Levels], weight: Array, n: Array, out: Array, first: int = 0
    ) -> None:
        """Write the scores of `variables` to `out[:, first:]`."""
        if self.scoring.smooth:
            for v, variable in enumerate(variables, first):
                room = np.empty((2, variable.size))
                for counts, scores in zip(weight, out[:, v], strict=True):
                    smooth_levels(variable.codes, variable.distinct, counts, room, scores)
                out[:, v] = self.scoring.quantile(out[:, v])
            return
        scratch = np.empty(max((variable.size for variable in variables), default=0))
        for part in parts(n, len(n)):
            rule = self._rule(n[part.start])
            for v, variable in enumerate(variables, first):
                levels = scratch[: variable.size]
                score_levels(variable.codes, weight[part], *rule, levels, out[part], v)
                self._finish(out[part, v], weight[part], n[part])

    def values(
        self,
        values: Array,
        v: int,
        weight: Array,
        n: Array,
        spread: float,
        tolerance: float,
        space: SortSpace,
    ) -> None:
        """Replace `values[:, v]`, which lie about `spread` from zero, by their scores."""
        if self.scoring.smooth:
            scratch = np.empty((2, weight.shape[1]))
            for counts, scores in zip(weight, values[:, v], strict=True):
                smooth_values(scores, counts, spread, space, scratch)
            values[:, v] = self.scoring.quantile(values[:, v])
            return
        for part in parts(n, len(n)):
            rule = self._rule(n[part.start])
            score_draws(values[part], v, weight[part], spread, tolerance, *rule, space)
        self._finish(values[:, v], weight, n)
