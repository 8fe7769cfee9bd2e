"""Data ready for any method."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from endocf.core.basis import Basis
from endocf.core.cells import Cells
from endocf.core.layout import Layout
from endocf.core.nesting import Nesting, find_nesting
from endocf.kernels.arrays import Array


@dataclass(frozen=True)
class Sample:
    layout: Layout
    cells: Cells

    @cached_property
    def basis(self) -> Basis:
        totals = self.cells.totals(np.ones(self.cells.n, np.uint8), self.cells.y)
        return Basis(self.layout, self.cells.values, *totals)

    @cached_property
    def nesting(self) -> Nesting | None:
        return find_nesting(self.basis, self.cells)

    @cached_property
    def ols_residuals(self) -> Array:
        return self.cells.y - self.cells.expand(self.basis.ols_fit)
