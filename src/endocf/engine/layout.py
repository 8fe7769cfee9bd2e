"""What each variable of a model is for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from endocf.kernels.arrays import Array

MAX_COLUMNS = 2_000
MAX_ENTRIES = 200_000_000  # 1.6 GB as floats; a fit keeps a few copies


class GroupSlopes(NamedTuple):
    """An endogenous variable that has a slope for each group, and no column of its own.

    In y ~ brand + brand:p, the columns of brand:p add up to p.
    """

    name: str
    columns: tuple[int, ...]


class Rewriting(NamedTuple):
    """How a sample's regressors differ from those that the user wrote.

    The sample of y ~ z + diff(z) has the columns z and lag(z). Both sets have the same span.
    Coefficients are always reported for the written regressors.
    """

    names: tuple[str, ...]  # of the variables as they were written
    lags: tuple[int, ...]  # the columns in which a lag has replaced the written regressor
    combinations: Array  # (regressors, regressors): the sample's columns = combinations @ written
    loadings: Array  # its inverse: the written regressors = loadings @ the sample's columns


@dataclass(frozen=True)
class Layout:
    """The role of each variable: regressors in the formula's order, then instruments."""

    names: tuple[str, ...]
    exogenous: tuple[int, ...]  # the columns of the covariates
    # The columns that get a control function. Terms built from them are in neither tuple.
    endogenous: tuple[int, ...]
    n_instruments: int = 0
    categories: dict[int, str] = field(default_factory=dict)  # the term of each coded column
    outcome: str = "y"
    # In `endogenous`, the first column of each of these stands for the sum of its columns.
    group_slopes: tuple[GroupSlopes, ...] = ()
    rewriting: Rewriting | None = None  # if formula/mixed_lags.py has replaced a regressor

    @property
    def written_names(self) -> tuple[str, ...]:
        """The names of the variables as the user wrote them, which the coefficients have."""
        return self.names if self.rewriting is None else self.rewriting.names

    @property
    def separated_lags(self) -> tuple[int, ...]:
        return () if self.rewriting is None else self.rewriting.lags

    def as_written(self, values: Array) -> Array:
        """Turn values or changes of the columns, (variables, ...), into those that were written."""
        if self.rewriting is None:
            return values
        return _transformed(self.rewriting.loadings, values)

    def as_columns(self, values: Array) -> Array:
        """The inverse of `as_written`."""
        if self.rewriting is None:
            return values
        return _transformed(self.rewriting.combinations, values)

    def written_coefficients(self, coefficients: Array) -> Array:
        """Turn the columns' coefficients, (regressors, ...), into those that are reported."""
        if self.rewriting is None:
            return coefficients
        return _transformed(self.rewriting.combinations.T, coefficients)

    @property
    def n_regressors(self) -> int:
        return len(self.names) - self.n_instruments

    @property
    def instruments(self) -> tuple[int, ...]:
        return tuple(range(self.n_regressors, len(self.names)))

    @property
    def endogenous_names(self) -> list[str]:
        name_of_sum = {slopes.columns[0]: slopes.name for slopes in self.group_slopes}
        return [name_of_sum.get(j, self.names[j]) for j in self.endogenous]

    def endogenous_values(self, values: Array) -> Array:
        """The endogenous regressors, given the `values` of all variables as (variables, cells)."""
        endogenous = values.take(self.endogenous, axis=0)
        for _, columns in self.group_slopes:
            which = self.endogenous.index(columns[0])
            endogenous[which] = values.take(columns, axis=0).sum(axis=0)
        return endogenous

    @cached_property
    def regressors(self) -> tuple[int, ...]:
        """The columns of all regressors, the covariates first."""
        exogenous = set(self.exogenous)
        others = [j for j in range(self.n_regressors) if j not in exogenous]
        return (*self.exogenous, *others)

    def keeping(self, kept: Sequence[int]) -> "Layout":
        """The layout of the `kept` variables alone, which are given in increasing order.

        Its coefficients are those of its own columns, whatever the user wrote.
        """
        position = {old: new for new, old in enumerate(kept)}
        # A variable with group slopes is now represented by the first of its columns that is kept.
        endogenous = dict(position)
        group_slopes = []
        for name, columns in self.group_slopes:
            kept_columns = tuple(position[j] for j in columns if j in position)
            if kept_columns:
                endogenous[columns[0]] = kept_columns[0]
                group_slopes.append(GroupSlopes(name, kept_columns))
        return replace(
            self,
            rewriting=None,
            group_slopes=tuple(group_slopes),
            names=tuple(self.names[j] for j in kept),
            exogenous=tuple(position[j] for j in self.exogenous if j in position),
            endogenous=tuple(endogenous[j] for j in self.endogenous if j in endogenous),
            n_instruments=sum(j in position for j in self.instruments),
            categories={position[j]: term for j, term in self.categories.items() if j in position},
        )

    def with_instruments_as_regressors(self) -> "Layout":
        return replace(self, exogenous=self.exogenous + self.instruments, n_instruments=0)


def _transformed(matrix: Array, values: Array) -> Array:
    """Multiply the first rows of `values` by a square matrix, and keep any further rows."""
    result = values.copy()
    result[: len(matrix)] = matrix @ values[: len(matrix)]
    return result
