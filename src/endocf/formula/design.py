"""A formula evaluated on the data. build.py makes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from endocf.engine.sample import Sample
from endocf.engine.timeline import Timeline
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.fixed_effects.panel import Grouping
from endocf.formula import mixed_lags, roles
from endocf.formula.derived_covariates import derived_covariates
from endocf.formula.groups import Dropped
from endocf.formula.new_data import Coding
from endocf.kernels.arrays import Array


@dataclass(frozen=True)
class Design:
    """A sample, with the information needed to label its rows and to code new ones."""

    sample: Sample
    event: str | None
    index: pd.Index
    dropped: Dropped
    clusters: list[Grouping]
    weights: str | None
    coding: Coding
    findings: list[Finding]  # on its labels and the order of its rows
    sources: list[set[str]]  # for each variable of the layout, the data's columns behind it
    unused_levels: dict[str, pd.Index]  # by effect, the labels of rows that were dropped
    redundant: list[str]  # the generated columns that were dropped
    timeline: Timeline | None  # if `time` is given
    lags: roles.Lags
    missing_lags: list[mixed_lags.MissingLag]
    numeric_data: dict[str, Array]  # the data's own columns that the model uses as numbers

    @property
    def outcome(self) -> str:
        return self.sample.layout.outcome

    @property
    def n_dropped(self) -> int:
        return sum(self.dropped)

    @cached_property
    def derived_covariates(self) -> list[Finding]:
        """The covariates that look computed from an endogenous regressor."""
        return derived_covariates(self.sample)

    def columns_named(self, option: str, name: str) -> list[int]:
        """The regressors' columns that `name` means, as a column, a term or a variable."""
        layout = self.sample.layout
        spec, aliases = self.coding.spec, self.coding.aliases
        names = layout.names[: layout.n_regressors]
        if name in names:
            return [names.index(name)]
        term = roles.find_term(name, spec, aliases, aliases.of, option)
        coded = {aliases.restore(spec.column_names[j]) for j in spec.term_indices[term]}
        written = layout.written_names[: layout.n_regressors]
        return [j for j, column in enumerate(written) if column in coded]

    def names_covariates(self, name: str, columns: Sequence[int]) -> bool:
        """Whether the `columns` of a `name` are exogenous.

        diff(z) is not, although the covariate lag(z) may have taken its column.
        """
        layout = self.sample.layout
        replaced = any(layout.names[j] not in (name, layout.written_names[j]) for j in columns)
        return not replaced and set(columns) <= set(layout.exogenous)

    def covariates_named(self, option: str, names: Sequence[str]) -> list[int]:
        """The columns of the covariates that `names` mean."""
        found: set[int] = set()
        for name in names:
            columns = self.columns_named(option, name)
            found.update(columns)
            if not self.names_covariates(name, columns):
                raise InputError(f"{option} must name exogenous regressors; {name!r} is not one.")
        return sorted(found)
