"""Absorbed effects, and the data as they were before those were taken out."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from endocf.core.connections import rank
from endocf.errors import InputError
from endocf.kernels.arrays import Array
from endocf.kernels.effects import add_levels, remove_means, total_levels

_CONVERGED, _STEPS = 1e-13, 20_000  # what is left of the levels' means, beside the variable's norm


class Grouping(NamedTuple):
    """A column of labels. `codes` number them from zero, by row."""

    name: str
    codes: Array
    labels: pd.Index

    def take(self, rows: Array) -> "Grouping":
        return self._replace(codes=self.codes.take(rows))


def nested(inner: Array, outer: Array) -> bool:
    """Whether each group of `inner` lies within one of `outer`."""
    home = np.empty(inner.max() + 1, outer.dtype)
    home[inner] = outer
    return bool((home[inner] == outer).all())


@dataclass(frozen=True)
class Panel:
    """The absorbed effects, and the variables before those were taken out.

    The first effect is that of the units, which sort the rows. `values` is (variables, rows).
    """

    effects: tuple[Grouping, ...]
    values: Array
    y: Array
    time: Grouping | None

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
        """The effects that no finer one implies, as firms imply their states."""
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

        A combination of levels has an identified sum of effects only if these add up to zero there.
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
        for variable in np.atleast_2d(out):
            self._remove(variable, weight, tolerance)
        return out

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
        """Take the effects out of a variable in place, and give those after the first.

        The units' go exactly, and the others by conjugate gradients.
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
