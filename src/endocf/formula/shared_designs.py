"""Avoid evaluating a formula again: for several fits of one sample, and for many samples."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from endocf.engine.cells import Cells, merge_rows
from endocf.engine.sample import Sample
from endocf.engine.sharing import shared
from endocf.errors import InputError
from endocf.formula.design import Design
from endocf.formula.frame import R_MISSING
from endocf.formula.model_matrix import SIZES, Rows
from endocf.kernels.arrays import Array


class Template:
    """The design of a formula that only adds numeric columns, ready to take another sample."""

    def __init__(self, design: Design) -> None:
        self._design, layout = design, design.sample.layout
        self._constant = layout.names[0] == "Intercept" and not design.sources[0]
        self._names = [layout.outcome, *layout.names[self._constant :]]
        self._key = "\n".join(self._names)

    @classmethod
    def of(cls, design: Design) -> "Template | None":
        """The template of a design, or None if its model needs more than to copy columns."""
        sample, coding, template = design.sample, design.coding, cls(design)
        has_roles = design.clusters or design.weights or design.timeline or sample.panel
        if has_roles or not sample.family.linear or design.redundant or coding.categories:
            return None
        return template if sorted(template._names) == sorted(coding.aliases.of) else None

    def fill(self, data: Any) -> Design | None:
        """The design of other data, or None if anything about them needs the full checks."""
        design = self._design
        layout, rows = design.sample.layout, design.coding.rows
        columns = _columns(data, self._key)
        if columns is None or columns.shape[1] <= len(columns) + len(layout.endogenous):
            return None
        aliases = (rows.aliases.of[name] for name in self._names)
        by_alias = dict(zip(aliases, columns, strict=True))
        index = pd.RangeIndex(columns.shape[1]) if isinstance(data, dict) else data.index
        rows = Rows(by_alias, rows.aliases, rows.precomputed, index)
        with suppress(InputError):
            if (cells := _cells(columns, self._constant)) and (
                sample := Sample(layout, cells)
            ).basis:
                return replace(
                    design,
                    sample=sample,
                    index=index,
                    coding=replace(design.coding, rows=rows),
                    dropped=design.dropped._replace(missing=0),
                    numeric_data=dict(zip(self._names, columns, strict=True)),
                    average_changes={},
                )
        return None


@shared
def _columns(data: Any, key: str) -> Array | None:
    """The columns that `key` lists, as (variables, rows), if they are plain numbers."""
    wanted = key.split("\n")
    if isinstance(data, dict):
        return _of_arrays(data, wanted)
    if not isinstance(data, pd.DataFrame) or data.attrs:
        return None
    names = data.columns.tolist()
    if any(names.count(name) != 1 for name in wanted):
        return None
    kinds = [dtype.kind if isinstance(dtype, np.dtype) else "" for dtype in data.dtypes.array]
    positions = [names.index(name) for name in wanted]
    if any(kinds[j] not in ("f", "i") for j in positions):
        return None
    if set(kinds) <= {"f", "i"}:  # converting all columns is quicker than selecting some
        return data.to_numpy(np.float64).T[positions] + 0.0  # which turns -0.0 into 0.0
    return np.array([data[name].to_numpy(np.float64) for name in wanted]) + 0.0


def _of_arrays(data: dict[Any, Any], wanted: list[str]) -> Array | None:
    if not all(type(each) is np.ndarray and each.ndim == 1 for each in data.values()):
        return None
    if len({len(each) for each in data.values()}) > 1:
        return None
    if not all(name in data and data[name].dtype.kind in "fi" for name in wanted):
        return None
    return np.array([data[name] for name in wanted], np.float64) + 0.0


@shared
def _cells(columns: Array, constant: bool) -> Cells | None:
    """The cells of the outcome and the regressors, if each varies and is of a usable size."""
    low, high = columns.min(axis=1), columns.max(axis=1)
    size = np.maximum(high, -low)
    if not ((low < high) & (low != R_MISSING) & (SIZES[0] < size) & (size < SIZES[1])).all():
        return None
    values = columns[not constant :].copy()
    if constant:
        values[0] = 1
    return merge_rows(columns[0], values)


class SharedData:
    """A data set that several models are fitted to. It must not change in the meantime.

    `templates` keeps the work on each formula for the next data set.
    """

    def __init__(self, data: Any, templates: dict[Hashable, Template | None] | None = None) -> None:
        self.data, self._templates = data, templates
        self._designs: dict[Hashable, Design] = {}

    def design(self, key: Hashable, build: Callable[[Any], Design]) -> Design:
        """The design that `build` makes of the data. `key` is all else that it depends on."""
        if key not in self._designs:
            template = (self._templates or {}).get(key)
            design = (template and template.fill(self.data)) or build(self.data)
            self._designs[key] = design
            if self._templates is not None and key not in self._templates:
                self._templates[key] = Template.of(design)
        return self._designs[key]
