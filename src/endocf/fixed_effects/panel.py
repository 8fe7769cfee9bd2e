"""Absorbed fixed effects: removing them from the data, and counting their parameters.

`Panel` contains the effects, and the data before the effects were removed. `rank` counts the
parameters of a set of effects, allowing for their overlaps. Each effect is given by its codes: for
each row, the number of its level, counted from zero.

The demeaning is our own code, because every bootstrap draw needs it with new weights and on its own
thread, and pyfixest would be a heavy dependency for one routine.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from endocf.errors import InputError
from endocf.kernels.arrays import Array
from endocf.kernels.demeaning import add_levels, remove_means, total_levels

# the tolerance is for the remaining means of the levels, relative to the variable's norm
_CONVERGED, _STEPS = 1e-13, 20_000


class Grouping(NamedTuple):
    """A column of labels. `codes` number them from zero, by row."""

    name: str
    codes: Array
    labels: pd.Index

    def take(self, rows: Array) -> "Grouping":
        return self._replace(codes=self.codes.take(rows))


def nested(inner: Array, outer: Array) -> bool:
    """Whether each group of `inner` lies within one of `outer`."""
    if len(inner) > 20_000 and not nested(inner[:2000], outer[:2000]):  # usually settles it
        return False
    home = np.empty(inner.max() + 1, outer.dtype)
    home[inner] = outer
    return bool((home[inner] == outer).all())


@dataclass(frozen=True)
class Panel:
    """The absorbed effects, and the variables before those were taken out.

    The first effect is that of the units, and the rows are sorted by it. `values` is
    (variables, rows).
    """

    effects: tuple[Grouping, ...]
    values: Array
    y: Array
    time: Grouping | None  # its labels are the numbers of the periods

    @property
    def units(self) -> Grouping:
        return self.effects[0]

    @property
    def has_units(self) -> bool:
        """Whether the first absorbed effect is known to be the panel's unit, and not time."""
        return self.time is None or not nested(self.time.codes, self.units.codes)

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.units.codes)

    @cached_property
    def bounds(self) -> Array:
        return np.concatenate([[0], self.sizes.cumsum()])

    @cached_property
    def distinct(self) -> list[Grouping]:
        """The effects that no finer effect implies. For example, firms imply their states."""
        return [
            effect
            for j, effect in enumerate(self.effects)
            if not any(nested(finer.codes, effect.codes) for finer in self.effects[:j])
        ]

    def dimensions(self, *clusters: Array) -> int:
        """The degrees of freedom that the effects take, leaving out those within any `clusters`."""
        if not clusters:
            return self._rank
        return rank(
            [e.codes for e in self.distinct if not any(nested(e.codes, c) for c in clusters)]
        )

    @cached_property
    def _rank(self) -> int:
        return rank([effect.codes for effect in self.distinct])

    def unidentified(self) -> list[Array]:
        """A random vector in the null space of the effects' dummies.

        The sum of the effects at a combination of levels is identified only if the entries of this
        vector add up to zero at those levels.
        """
        rng = np.random.default_rng(0)
        chosen = [rng.standard_normal(len(effect.labels)) for effect in self.effects]
        total = np.sum([v[e.codes] for v, e in zip(chosen, self.effects, strict=True)], axis=0)
        solved = self.coefficients(total, np.ones(len(total)))
        return [values - other.to_numpy() for values, other in zip(chosen, solved, strict=True)]

    @cached_property
    def _further(self) -> tuple[Array, Array]:
        """The later effects' codes in one consecutive numbering, with their offsets."""
        starts = np.cumsum([0, *(len(effect.labels) for effect in self.distinct[1:])])
        codes = [e.codes + start for e, start in zip(self.distinct[1:], starts, strict=False)]
        return np.array(codes, np.uint32).reshape(-1, len(self.y)), starts

    def demean(self, variables: Array, weight: Array, tolerance: float = _CONVERGED) -> Array:
        """The residuals of (variables, rows) in weighted least squares on all effects."""
        out = np.array(variables, float, order="C")
        self.demean_in_place(np.atleast_2d(out), weight, tolerance)
        return out

    def demean_in_place(
        self, variables: Array, weight: Array, tolerance: float = _CONVERGED
    ) -> None:
        for variable in variables:
            self._remove(variable, weight, tolerance)

    def coefficients(self, variable: Array, weight: Array) -> list[pd.Series]:
        """The coefficients of a variable in weighted least squares on all effects, by label."""
        further, (codes, starts) = self._remove(variable.copy(), weight), self._further
        left = variable - further[codes].sum(axis=0)
        units = self.units.codes
        found = [np.bincount(units, left * weight) / np.bincount(units, weight)]
        found += np.split(further, starts[1:])[:-1]
        by_name = {e.name: values for e, values in zip(self.distinct, found, strict=True)}
        return [pd.Series(by_name.get(e.name, 0.0), e.labels, name=e.name) for e in self.effects]

    def _remove(self, variable: Array, weight: Array, tolerance: float = _CONVERGED) -> Array:
        """Remove the effects from a variable in place, and return the effects after the first.

        The unit effects are removed exactly, and the others by conjugate gradients.
        """
        codes, starts = self._further
        for _ in range(2):  # the second pass removes the rounding of a large mean
            remove_means(variable, weight, self.bounds)
        found = np.zeros(starts[-1])
        if not len(codes):
            return found

        def totals(values: Array) -> Array:
            sums = np.zeros(len(found))
            total_levels(values, weight, codes, sums)
            return sums

        work = np.ones(len(variable))
        sizes, goal = np.maximum(totals(work), 1e-300), tolerance**2 * (variable**2 @ weight)
        direction, before = found.copy(), 1.0
        for _ in range(_STEPS):
            sums = totals(variable)  # from the rows each time, so that no rounding builds up
            if (left := float(sums @ (sums / sizes))) <= goal:
                return found
            direction, before = sums / sizes + left / before * direction, left
            work[:] = 0
            add_levels(work, codes, direction)
            remove_means(work, weight, self.bounds)
            stride = sums @ direction / (direction @ totals(work))
            found += stride * direction
            work *= stride
            variable -= work
        raise InputError(
            "The effects are so thinly connected that they cannot be removed. Absorb fewer."
        )


#: The mean number of observations per unit that npCF's analytic covariance needs. The study
#: `long_panels` sets it.
LONG_PANEL = 20
#: Demeaning makes the observations of a unit dependent. From this mean size on, that is negligible.
INDEPENDENT_FROM = 10


def is_short(panel: Panel | None) -> bool:
    return panel is not None and bool(panel.sizes.mean() < LONG_PANEL)


_EXACT_UP_TO = 1_500  # levels beside those of the largest effect


def components(first: Array, second: Array) -> Array:
    """Number the connected parts of two effects, and give the part of each level of `second`.

    Two levels are connected if an observation has both. Within each part a constant can move from
    one effect to the other (Abowd, Creecy and Kramarz, 2002).
    """
    from scipy.sparse.csgraph import connected_components  # slow to import

    sizes, count = np.bincount(first), second.max() + 1
    if sizes.max() >= count and len(np.unique(second[first == sizes.argmax()])) == count:
        return np.zeros(count, np.int64)  # one level meets all of the others
    shape = (len(sizes) + count,) * 2
    links = sparse.coo_array((np.ones(len(first), bool), (first + count, second)), shape)
    return connected_components(links, directed=False)[1][:count]


def rank(effects: Sequence[Array]) -> int:
    """The rank of the dummies of some effects, together with a constant.

    It is exact for two effects, and for more if they are not too large. Otherwise, for each effect,
    the largest number of connected parts that it forms with an earlier effect is subtracted from
    its levels. The result may then be a little too high.
    """
    if not effects:
        return 1
    first, *others = effects = sorted(effects, key=lambda codes: -codes.max())
    levels = [int(codes.max()) + 1 for codes in effects]
    if len(others) > 1 and sum(levels[1:]) <= _EXACT_UP_TO:
        return levels[0] + _rank_within(first, others)
    shared = (
        max(len(np.unique(components(before, codes))) for before in effects[:j])
        for j, codes in enumerate(others, 1)
    )
    return sum(levels) - sum(shared)


def _rank_within(first: Array, others: Sequence[Array]) -> int:
    """The rank of the dummies of the `others`, less their means in each level of `first`."""

    def dummies(codes: Array) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))

    rest = sparse.hstack([*map(dummies, others)], format="csr")
    means = sparse.diags_array(np.bincount(first) ** -0.5) @ (dummies(first).T @ rest)
    scale = np.asarray(rest.sum(axis=0)) ** -0.5
    gram = (rest.T @ rest - means.T @ means).toarray() * np.outer(scale, scale)
    return int((np.linalg.eigvalsh(gram) > 1e-10).sum())
