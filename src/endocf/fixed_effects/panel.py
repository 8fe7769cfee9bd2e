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

#: The tolerance for the remaining means of the levels, relative to the variable's norm.
_CONVERGED = 1e-13
_STEPS = 20_000


class Grouping(NamedTuple):
    """A column of labels. `codes` number them from zero, by row."""

    name: str
    codes: Array
    labels: pd.Index

    def take(self, rows: Array) -> "Grouping":
        return self._replace(codes=self.codes.take(rows))


def nested(inner: Array, outer: Array) -> bool:
    """Whether each group of `inner` lies within one of `outer`."""
    # In a large sample, the first rows usually show that the groups are not nested.
    if len(inner) > 20_000 and not nested(inner[:2000], outer[:2000]):
        return False
    outer_group = np.empty(inner.max() + 1, outer.dtype)
    outer_group[inner] = outer
    return bool((outer_group[inner] == outer).all())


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
        """The number of observations of each unit."""
        return np.bincount(self.units.codes)

    @cached_property
    def bounds(self) -> Array:
        """Unit i has the rows bounds[i]:bounds[i + 1]."""
        return np.concatenate([[0], self.sizes.cumsum()])

    @cached_property
    def distinct(self) -> list[Grouping]:
        """The effects that no finer effect implies. For example, firms imply their states."""
        distinct = []
        for j, effect in enumerate(self.effects):
            if not any(nested(finer.codes, effect.codes) for finer in self.effects[:j]):
                distinct.append(effect)
        return distinct

    def dimensions(self, *clusters: Array) -> int:
        """The degrees of freedom that the effects take, leaving out those within any `clusters`."""
        if not clusters:
            return self._rank
        crossing = []
        for effect in self.distinct:
            if not any(nested(effect.codes, codes) for codes in clusters):
                crossing.append(effect.codes)
        return rank(crossing)

    @cached_property
    def _rank(self) -> int:
        return rank([effect.codes for effect in self.distinct])

    def unidentified(self) -> list[Array]:
        """A random vector in the null space of the effects' dummies.

        The sum of the effects at a combination of levels is identified only if the entries of this
        vector add up to zero at those levels.
        """
        # Draw random effects. What least squares does not recover from their sum is in that space.
        rng = np.random.default_rng(0)
        drawn = [rng.standard_normal(len(effect.labels)) for effect in self.effects]
        by_row = [values[effect.codes] for values, effect in zip(drawn, self.effects, strict=True)]
        total = np.sum(by_row, axis=0)
        fitted = self.coefficients(total, np.ones(len(total)))
        return [values - fit.to_numpy() for values, fit in zip(drawn, fitted, strict=True)]

    @cached_property
    def _later_effects(self) -> tuple[Array, Array]:
        """Number the levels of all effects after the first consecutively.

        Gives the codes, (effects, rows), and the first number of each effect followed by the total.
        """
        effects = self.distinct[1:]
        starts = np.cumsum([0] + [len(effect.labels) for effect in effects])
        codes = [effect.codes + start for effect, start in zip(effects, starts[:-1], strict=True)]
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
        codes, starts = self._later_effects
        later = self._remove(variable.copy(), weight)
        # The units' effects are the means of what the later effects leave.
        rest = variable - later[codes].sum(axis=0)
        units = self.units.codes
        of_units = np.bincount(units, rest * weight) / np.bincount(units, weight)
        by_name = {self.units.name: of_units}
        for j, effect in enumerate(self.distinct[1:]):
            by_name[effect.name] = later[starts[j] : starts[j + 1]]
        # An effect that a finer one implies gets coefficients of zero.
        return [
            pd.Series(by_name.get(effect.name, 0.0), effect.labels, name=effect.name)
            for effect in self.effects
        ]

    def _remove(self, variable: Array, weight: Array, tolerance: float = _CONVERGED) -> Array:
        """Remove the effects from a variable in place, and return the effects after the first.

        The unit effects are removed exactly, and the others by conjugate gradients.
        """
        codes, starts = self._later_effects
        for _ in range(2):  # the second pass removes the rounding of a large mean
            remove_means(variable, weight, self.bounds)
        n_levels = starts[-1]
        effects = np.zeros(n_levels)
        if not len(codes):
            return effects

        def level_totals(values: Array) -> Array:
            sums = np.zeros(n_levels)
            total_levels(values, weight, codes, sums)
            return sums

        by_row = np.ones(len(variable))
        sizes = np.maximum(level_totals(by_row), 1e-300)
        goal = tolerance**2 * (variable**2 @ weight)
        direction = np.zeros(n_levels)
        previous_error = 1.0
        for _ in range(_STEPS):
            sums = level_totals(variable)  # from the rows each time, so no rounding builds up
            means = sums / sizes
            error = float(sums @ means)
            if error <= goal:
                return effects
            direction = means + error / previous_error * direction
            previous_error = error

            # Express the direction by row, net of the unit effects, and take the best step in it.
            by_row[:] = 0
            add_levels(by_row, codes, direction)
            remove_means(by_row, weight, self.bounds)
            step_length = sums @ direction / (direction @ level_totals(by_row))
            effects += step_length * direction
            by_row *= step_length
            variable -= by_row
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

    sizes = np.bincount(first)
    n_second = second.max() + 1
    if sizes.max() >= n_second:
        met_by_largest = np.unique(second[first == sizes.argmax()])
        if len(met_by_largest) == n_second:  # one level connects all of the others
            return np.zeros(n_second, np.int64)
    # The graph's nodes are the levels of `second`, and then those of `first`.
    n_nodes = n_second + len(sizes)
    edges = (first + n_second, second)
    graph = sparse.coo_array((np.ones(len(first), bool), edges), (n_nodes, n_nodes))
    _, part = connected_components(graph, directed=False)
    return part[:n_second]


def rank(effects: Sequence[Array]) -> int:
    """The rank of the dummies of some effects, together with a constant.

    It is exact for two effects, and for more if they are not too large. Otherwise, for each effect,
    the largest number of connected parts that it forms with an earlier effect is subtracted from
    its levels. The result may then be a little too high.
    """
    if not effects:
        return 1
    effects = sorted(effects, key=lambda codes: -codes.max())
    levels = [int(codes.max()) + 1 for codes in effects]
    if len(effects) > 2 and sum(levels[1:]) <= _EXACT_UP_TO:
        return levels[0] + _rank_within(effects[0], effects[1:])
    total = sum(levels)
    for j in range(1, len(effects)):
        n_parts = [len(np.unique(components(earlier, effects[j]))) for earlier in effects[:j]]
        total -= max(n_parts)
    return total


def _rank_within(first: Array, others: Sequence[Array]) -> int:
    """The rank of the dummies of the `others`, less their means in each level of `first`."""

    def dummies(codes: Array) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))

    rest = sparse.hstack([dummies(codes) for codes in others], format="csr")
    means = sparse.diags_array(np.bincount(first) ** -0.5) @ (dummies(first).T @ rest)
    scale = np.asarray(rest.sum(axis=0)) ** -0.5
    gram = (rest.T @ rest - means.T @ means).toarray() * np.outer(scale, scale)
    return int((np.linalg.eigvalsh(gram) > 1e-10).sum())
