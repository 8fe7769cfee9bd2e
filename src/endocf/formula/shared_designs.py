"""Avoid evaluating a formula again: for several fits of one sample, and for many samples.

In the benchmark of `simulate`, the first saves a tenth of the time and the second a quarter.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from endocf.engine.cells import Cells, merge_rows
from endocf.engine.sample import Sample
from endocf.errors import InputError
from endocf.formula.build import build_design
from endocf.formula.design import Design
from endocf.formula.frame import R_MISSING
from endocf.formula.model_matrix import SIZES, Rows
from endocf.formula.regressors import Model
from endocf.kernels.arrays import Array


class PlainSample(NamedTuple):
    columns: Array  # (variables, rows)
    cells: Cells
    labels: pd.Index  # of the rows


class PlainVariables(NamedTuple):
    """The variables of a formula that only adds numeric columns."""

    names: tuple[str, ...]  # the outcome, and then the regressors
    has_constant: bool

    def read(self, data: Any) -> PlainSample | None:
        """Their values, or None if anything about the data needs the full checks."""
        columns = _columns(data, list(self.names))
        if columns is None or columns.shape[1] <= len(columns):
            return None
        cells = _cells(columns, self.has_constant)
        if cells is None:
            return None
        labels = pd.RangeIndex(columns.shape[1]) if isinstance(data, dict) else data.index
        return PlainSample(columns, cells, labels)


class Template(NamedTuple):
    """The design of a formula that only adds numeric columns, ready to take another sample."""

    design: Design
    variables: PlainVariables

    @classmethod
    def of(cls, design: Design) -> "Template | None":
        """The template of a design, or None if its model needs more than to copy columns."""
        sample, coding = design.sample, design.coding
        has_roles = design.clusters or design.weights or design.timeline or sample.panel
        if has_roles or not sample.family.linear or design.redundant or coding.categories:
            return None
        layout = sample.layout
        has_constant = layout.names[0] == "Intercept" and not design.sources[0]
        regressors = layout.names[1:] if has_constant else layout.names
        names = (layout.outcome, *regressors)
        if sorted(names) != sorted(coding.aliases.of):
            return None
        return cls(design, PlainVariables(names, has_constant))

    def fill(self, plain: PlainSample) -> Design | None:
        """The design of another sample, or None if that needs the full checks."""
        design = self.design
        names = self.variables.names
        layout = design.sample.layout
        old_rows = design.coding.rows
        if len(plain.labels) <= len(names) + len(layout.endogenous):
            return None
        sample = Sample(layout, plain.cells)
        if _is_collinear(sample):
            return None
        by_name = dict(zip(names, plain.columns, strict=True))
        by_alias = {old_rows.aliases.of[name]: values for name, values in by_name.items()}
        rows = Rows(by_alias, old_rows.aliases, old_rows.precomputed, plain.labels)
        return replace(
            design,
            sample=sample,
            index=plain.labels,
            coding=replace(design.coding, rows=rows),
            dropped=design.dropped._replace(missing=0),
            numeric_data=by_name,
        )


def _is_collinear(sample: Sample) -> bool:
    try:
        _ = sample.basis
    except InputError:
        return True
    return False


def _columns(data: Any, wanted: list[str]) -> Array | None:
    """The `wanted` columns as (variables, rows), or None if they are not plain numbers."""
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


def _cells(columns: Array, constant: bool) -> Cells | None:
    """The cells of the outcome and the regressors, if each varies and is of a usable size."""
    low, high = columns.min(axis=1), columns.max(axis=1)
    size = np.maximum(high, -low)
    varies = low < high
    is_usable = (SIZES[0] < size) & (size < SIZES[1]) & (low != R_MISSING)
    if not (varies & is_usable).all():
        return None
    if constant:
        values = columns.copy()
        values[0] = 1  # the constant takes the outcome's place
    else:
        values = columns[1:].copy()
    return merge_rows(columns[0], values)


#: The template of each model that has been built once, or None if it can have none.
Templates = dict[Model, Template | None]


class SharedData:
    """A data set that several models are fitted to. It must not change in the meantime.

    A simulation gives the same `templates` to all its samples. They are filled in as models are
    built, so that later samples need not evaluate the formula.
    """

    def __init__(self, data: Any, templates: Templates | None = None) -> None:
        self.data = data
        self._templates = {} if templates is None else templates
        self._designs: dict[Model, Design] = {}
        #: OLS and the corrections have different designs, but read the same variables.
        self._samples: dict[PlainVariables, PlainSample | None] = {}

    def design(self, model: Model) -> Design:
        if model not in self._designs:
            self._designs[model] = self._new_design(model)
        return self._designs[model]

    def _new_design(self, model: Model) -> Design:
        template = self._templates.get(model)
        design = None if template is None else self._from_template(template)
        if design is None:
            design = build_design(model, self.data)
        if model not in self._templates:
            self._templates[model] = Template.of(design)
        return design

    def _from_template(self, template: Template) -> Design | None:
        variables = template.variables
        if variables not in self._samples:
            self._samples[variables] = variables.read(self.data)
        plain = self._samples[variables]
        return None if plain is None else template.fill(plain)
