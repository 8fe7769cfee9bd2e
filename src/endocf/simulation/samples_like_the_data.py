"""Make a sample with a fit's covariates and coefficients, from a new regressor and a new error.

The terms that are built from the regressor are evaluated again, and so are the lags. Arrays are by
sorted row of the fit.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from endocf.engine.sample import assemble
from endocf.engine.timeline import Timeline
from endocf.errors import InputError
from endocf.formula.derivatives import Setting, Variable
from endocf.formula.design import Design
from endocf.formula.focal_effect import variable_named
from endocf.formula.groups import Dropped
from endocf.kernels.arrays import Array
from endocf.simulation.lag_dynamics import Dynamics, lag_matrix

#: The lags are explosive if they magnify the first-stage errors by more than this factor.
_EXPLOSIVE = 50


def has_other_terms(design: Design) -> bool:
    """Whether any regressor is built from an endogenous one."""
    layout = design.sample.layout
    return layout.n_regressors > len(layout.exogenous) + len(layout.endogenous)


def regressor_as_variable(design: Design) -> Variable | None:
    """The endogenous regressor, if its value determines all the terms that are built from it."""
    layout = design.sample.layout
    try:
        variable = variable_named(design, layout.endogenous_names[0])
        variable.slope()  # refuses a jump, or a term that depends on other rows
    except InputError:
        return None
    built = set(layout.regressors[len(layout.exogenous) :])
    return variable if built == set(variable.columns) else None


class SampleMaker:
    """Makes the simulated samples of one fit.

    `params` are the true coefficients of the regressors, as the user wrote them. With
    `redraws_lags`, the first stage must be linear.

    Attributes
    ----------
    fixed_lags : list of str
        The lags that keep their observed values.
    """

    def __init__(self, design: Design, params: Array, *, redraws_lags: bool) -> None:
        sample = design.sample
        cells, layout = sample.cells, sample.layout
        # The fit has already warned about its own rows, labels and periods.
        self._design = replace(
            design, findings=[], dropped=Dropped(0, 0, 0), redundant=[], numeric_data={}
        )
        self._values = cells.expand(sample.basis.raw)
        self._regressor = cells.expand(sample.basis.raw_endogenous[0])
        self._outcome = cells.y if sample.panel is None else sample.panel.y
        self._params = params @ layout.as_written(np.eye(layout.n_regressors))
        self._effects = np.zeros(cells.n)
        if sample.panel is not None:
            errors = self._outcome - self._params @ self._values
            self._effects = errors - sample.panel.demean(errors, sample.basis.weight)

        self._variable = regressor_as_variable(design) if has_other_terms(design) else None
        #: The regressors per unit of the endogenous one; None if they are not proportional to it.
        self._slope: Setting | None
        if self._variable is None:
            self._slope = Setting(np.array(layout.endogenous), np.ones((1, 1)))
        elif self._variable.is_linear:
            self._slope = self._variable.slope()
        else:
            self._slope = None

        lags = self._lag_matrices() if redraws_lags else {}
        self._dynamics = self._stable_dynamics(lags) if lags else None
        redrawn = {layout.names[column] for column in lags}
        self.fixed_lags = [name for name in design.lags.names if name not in redrawn]

    @cached_property
    def _timeline(self) -> Timeline:
        """The fit's periods. Without any, each row of the data is a period of one series."""
        if self._design.timeline is not None:
            return self._design.timeline
        rows = self._design.sample.cells.rows
        return Timeline("row", rows, np.zeros(len(rows), np.int64))

    def _lag_matrices(self) -> dict[int, sparse.csr_array]:
        """The covariates that are weighted sums of lags, by column.

        If the outcome is not linear in the regressor, its lags do not fit into a linear system.
        """
        lags = self._design.lags
        layout = self._design.sample.layout
        names = set(lags.names)
        if self._slope is None:
            names -= set(lags.of_outcome)
        if not names or self._timeline.has_duplicates:
            return {}
        variables = np.array([self._regressor, self._outcome])
        matrices = {}
        for column in layout.exogenous:
            if layout.names[column] in names:
                matrix = lag_matrix(self._values[column], variables, self._timeline)
                if matrix is not None:
                    matrices[column] = matrix
        return matrices

    def _stable_dynamics(self, lags: dict[int, sparse.csr_array]) -> Dynamics:
        sample = self._design.sample
        n = len(self._outcome)
        first_stage = dict(
            zip(sample.layout.exogenous, sample.basis.first_stage_params[0], strict=True)
        )
        slopes = np.zeros(n)
        if self._slope is not None:
            slopes += self._slope.times(self._params)
        dynamics = Dynamics.of(lags, first_stage, self._params, slopes, self._timeline.period)
        with np.errstate(all="ignore"):
            shocks = np.random.default_rng(0).standard_normal(n)
            magnified = dynamics.differences(shocks, np.zeros(n))[:n].std()
        if not magnified < _EXPLOSIVE:
            raise InputError("The estimated lags make the simulated series explode.")
        return dynamics

    def make(self, regressor: Array, error: Array) -> Design:
        """The sample for the outcome's `error`, and a `regressor` that used the observed lags."""
        values = self._values.copy()
        if self._dynamics is not None:
            outcome = self._params @ values + self._effects + error
            differences = self._dynamics.differences(
                regressor - self._regressor, outcome - self._outcome
            )
            regressor = self._regressor + differences[: len(regressor)]
            for column, matrix in self._dynamics.lags.items():
                values[column] += matrix @ differences
        if self._slope is not None:
            values[self._slope.columns] = self._slope.values * regressor
        else:
            assert self._variable is not None
            values[self._variable.columns] = self._variable.regressors_at(regressor)
        return self._assembled(self._params @ values + self._effects + error, values, regressor)

    def _assembled(self, outcome: Array, values: Array, regressor: Array) -> Design:
        """A design whose rows are in the order of the data, as those of its coding are."""
        design = self._design
        cells, panel = design.sample.cells, design.sample.panel
        position = cells.unsort(np.arange(cells.n))  # of each row of the data among the sorted rows
        weights = None if cells.row_weight is None else cells.expand(cells.row_weight)[position]
        effects = []
        time = None
        if panel is not None:
            effects = [effect.take(position) for effect in panel.effects]
            if panel.time is not None:
                time = panel.time.take(position)
        sample = assemble(
            design.sample.layout,
            outcome[position],
            values.take(position, axis=1),
            [codes[position] for codes in cells.ways],
            weights,
            effects,
            time,
        )
        rows = position[sample.cells.rows]
        timeline = design.timeline
        if timeline is not None:
            timeline = replace(timeline.take(rows), strays=())
        if cells.windows is not None:
            sample = sample.with_windows(cells.windows.take(rows))
        coding = design.coding
        if self._variable is not None:
            coding = self._variable.coding_with(regressor[position])
        return replace(design, sample=sample, timeline=timeline, coding=coding)
