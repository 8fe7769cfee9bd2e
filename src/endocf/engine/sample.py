"""The sample: the data in the form that every method is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from endocf.engine.basis import Basis
from endocf.engine.cells import Cells, canonical_order, merge_rows
from endocf.engine.families import GAUSSIAN, Family
from endocf.engine.layout import Layout
from endocf.engine.nesting import Nesting, find_nesting, terms_within_one_group
from endocf.engine.timeline import Windows
from endocf.fixed_effects.panel import Grouping, Panel
from endocf.kernels.arrays import Array


@dataclass(frozen=True)
class Sample:
    """The numbers that any method is fitted to.

    With a `panel`, each observation is a cell, and the fixed effects are removed from the cells'
    values. They are not removed from the outcome of a count model.
    """

    layout: Layout
    cells: Cells
    panel: Panel | None = None
    family: Family = GAUSSIAN

    @cached_property
    def basis(self) -> Basis:
        """The orthonormalised regressors. Computing it refuses collinear ones."""
        cells = self.cells
        weight, y_sum = self.totals
        return Basis(
            self.layout, cells.values, weight, y_sum, row_weight=cells.row_weight, panel=self.panel
        )

    @cached_property
    def totals(self) -> tuple[Array, Array]:
        """The weight and the sum of y of each cell."""
        return self.cells.totals(np.ones(self.cells.n, np.uint8), self.cells.y)

    @cached_property
    def nesting(self) -> Nesting | None:
        return find_nesting(self.basis, self.cells)

    @cached_property
    def terms_without_variance(self) -> Array:
        """The regressors that get no standard error, because they lie in one cluster or period."""
        terms = terms_within_one_group(self.basis, self.cells)
        return terms if self.nesting is None else np.union1d(terms, self.nesting.terms)

    @cached_property
    def ols_residuals(self) -> Array:
        return self.cells.y - self.cells.expand(self.basis.ols_fit)

    @cached_property
    def absorbed(self) -> int:
        """The degrees of freedom that the effects take."""
        return 0 if self.panel is None else self.panel.dimensions()

    @cached_property
    def absorbed_across(self) -> int:
        """The degrees of freedom of the effects that cross clusters, which the sandwich counts."""
        return 0 if self.panel is None else self.panel.dimensions(*self.cells.ways)

    def with_windows(self, windows: Windows | None) -> "Sample":
        """This sample, with inference that allows for serial correlation within the `windows`."""
        sample = replace(self, cells=replace(self.cells, windows=windows))
        if "basis" in vars(self):  # it does not depend on the windows, and is costly
            vars(sample)["basis"] = self.basis
        return sample


def assemble(
    layout: Layout,
    y: Array,
    values: Array,
    clusters: Sequence[Array] = (),
    weights: Array | None = None,
    effects: Sequence[Grouping] = (),
    time: Grouping | None = None,
    family: Family = GAUSSIAN,
    offset: Array | None = None,
) -> Sample:
    """Make a sample from arrays by row. `values` is (variables, rows).

    The unit effect must be first in `effects`, and the finer clusters first in `clusters`.
    """
    if weights is not None and weights.min() == weights.max():
        weights = None
    # Rows are equal only if their weights and offsets are equal too.
    weights_and_offset = [column for column in (weights, offset) if column is not None]

    # Sort the rows, and merge equal ones unless the sample is a panel.
    panel = None
    if effects:
        panel, rows = _sorted_panel(y, values, effects, time, weights_and_offset)
        cells = Cells(panel.values, np.arange(len(y) + 1), rows, panel.y, clusters=None)
        if offset is not None:
            cells = replace(cells, offset=offset[rows])
    elif weights_and_offset:
        cells = merge_rows(y, np.vstack([values, *weights_and_offset]))
        if offset is not None:
            cells = replace(cells, offset=cells.values[-1])
        cells = replace(cells, values=cells.values[: len(values)])
    else:
        cells = merge_rows(y, values)

    if len(clusters) > 0:
        cells = replace(cells, clusters=clusters[0].take(cells.rows))
    if len(clusters) > 1:
        cells = replace(cells, crossed=clusters[1].take(cells.rows))
    if weights is not None:
        by_row = weights[cells.rows] / weights.max()
        cells = replace(cells, row_weight=by_row[cells.bounds[:-1]] / by_row.mean())

    # Remove the fixed effects.
    if panel is not None:
        weight = cells.weighted(np.ones(cells.n))
        outcome = panel.demean(panel.y, weight) if family.linear else panel.y
        cells = replace(cells, values=panel.demean(panel.values, weight), y=outcome)
    return Sample(layout, cells, panel, family)


def _sorted_panel(
    y: Array,
    values: Array,
    effects: Sequence[Grouping],
    time: Grouping | None,
    tie_breakers: list[Array],
) -> tuple[Panel, Array]:
    """The panel with its rows sorted by unit, and the position of each sorted row in the data."""
    codes = [effect.codes for effect in effects]
    rows = canonical_order([y, *values, *codes, *tie_breakers])
    rows = rows[_by_code(codes[0][rows])]
    panel = Panel(
        effects=tuple(effect.take(rows) for effect in effects),
        values=values.take(rows, axis=1),
        y=y[rows],
        time=None if time is None else time.take(rows),
    )
    return panel, rows


def _by_code(codes: Array) -> Array:
    """A stable order by these codes. NumPy has a radix sort for short integers."""
    return np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")


def some_units(sample: Sample, rows: int) -> Sample:
    """Take evenly spaced units with about `rows` observations in total.

    The whole sample is returned if another effect would have too few observations per level.
    """
    panel, cells = sample.panel, sample.cells
    if panel is None:
        return sample
    step = min(cells.n // rows, len(panel.sizes) // 100)  # at least 100 units remain
    if step < 2:
        return sample
    kept = np.flatnonzero(panel.units.codes % step == 0)
    if any(len(kept) < 50 * len(effect.labels) for effect in panel.distinct[1:]):
        return sample

    def renumbered(grouping: Grouping) -> Grouping:
        present, codes = np.unique(grouping.codes[kept], return_inverse=True)
        return Grouping(grouping.name, codes, grouping.labels[present])

    part = assemble(
        sample.layout,
        panel.y[kept],
        panel.values.take(kept, axis=1),
        clusters=[np.unique(codes[kept], return_inverse=True)[1] for codes in cells.ways],
        weights=None if cells.row_weight is None else cells.row_weight[kept],
        effects=[renumbered(effect) for effect in panel.effects],
        time=None if panel.time is None else panel.time.take(kept),
        family=sample.family,
        offset=None if cells.offset is None else cells.offset[kept],
    )
    if cells.windows is None:
        return part
    return part.with_windows(cells.windows.take(kept[part.cells.rows]))


def with_units_split(sample: Sample, in_second_half: Array) -> Sample:
    """The same observations, with separate effects for the two halves of each unit."""
    panel, cells = sample.panel, sample.cells
    assert panel is not None
    halves, codes = np.unique(2 * panel.units.codes + in_second_half, return_inverse=True)
    units = Grouping(panel.units.name, codes, pd.Index(halves))
    return assemble(
        sample.layout,
        panel.y,
        panel.values,
        cells.ways,
        cells.row_weight,
        [units, *panel.effects[1:]],
        panel.time,
        sample.family,
        cells.offset,
    )
