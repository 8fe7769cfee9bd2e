"""Formula and data in, a checked design out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from endocf.core.cells import merge_rows
from endocf.core.layout import Layout
from endocf.core.sample import Sample
from endocf.design import frame, roles
from endocf.design.coding import Coding
from endocf.design.formula import Aliases, missing_column
from endocf.design.matrix import evaluate
from endocf.design.terms import joined, parse
from endocf.errors import InputError
from endocf.kernels.arrays import Array

_PROBES = 12


@dataclass(frozen=True)
class Design:
    """A sample, with what it takes to label its rows and to code new ones."""

    sample: Sample
    outcome: str
    index: pd.Index
    n_dropped: int
    coding: Coding
    notes: list[str]

    def controls_named(self, option: str, names: Sequence[str]) -> list[int]:
        """The exogenous columns that `names` mean, as columns, terms or variables."""
        layout, spec, aliases = self.sample.layout, self.coding.spec, self.coding.aliases
        found: set[int] = set()
        for name in names:
            if name in layout.names:
                columns = [layout.names.index(name)]
            else:
                columns = spec.term_indices[
                    roles.find_term(name, spec, aliases, aliases.of, option)
                ]
            if not set(columns) <= set(layout.exogenous):
                raise InputError(f"{option} must name exogenous regressors; {name!r} is not one.")
            found.update(columns)
        return sorted(found)


def build_design(
    formula: str,
    data: Any,
    endogenous: Sequence[str],
    instruments: Sequence[str],
    cluster: str | None,
    *,
    controls: bool,
) -> Design:
    """`controls` is false for OLS, which asks nothing of the endogenous regressors."""
    data = frame.as_frame(data)
    positions, aliases = frame.column_positions(data), Aliases()
    parsed = parse(aliases.substitute(formula, positions), aliases)
    if not hasattr(parsed, "lhs"):
        raise InputError("The formula needs an outcome, as in 'y ~ z + x'.")
    external = [term for name in instruments for term in _instrument(name, positions, aliases)]

    used = aliases.columns_in(" ".join(map(str, [*parsed.lhs, *parsed.rhs, *external])))
    columns = frame.plain_columns(data, positions, aliases, [c for c in aliases.of if c in used])
    keep = frame.complete_rows(columns, len(data))
    labels = None
    if cluster is not None:
        if cluster not in positions:
            raise missing_column(cluster, positions)
        labels = frame.column(data, positions, cluster)
        keep &= labels.notna().to_numpy()
    if not keep.any():
        empty = [name for name in sorted(used) if pd.isna(columns[aliases.of[name]]).all()]
        cause = f": {empty[0]!r} is missing throughout" if empty and len(data) else ""
        raise InputError(f"None of the {len(data):,} rows is complete{cause}.")
    rows, index = frame.select(columns, keep), data.index if keep.all() else data.index[keep]

    y, outcome = _outcome(parsed.lhs, rows, aliases, index)
    values, spec = evaluate(parsed.rhs, rows, aliases, index)
    names, p = spec.column_names, len(values)
    if not names:
        raise InputError("The formula has no regressors.")
    if any(term in spec.terms for term in parsed.lhs):
        raise InputError(f"The outcome {outcome!r} is also a regressor.")
    terms = [roles.find_term(name, spec, aliases, positions) for name in endogenous]
    if len(set(terms)) < len(terms):
        raise InputError("endogenous names the same regressor twice.")
    if external:  # coded after the regressors, so that they repeat none of their dummies
        _check_instruments(external, parsed, terms, aliases)
        values, longer = evaluate(joined(parsed.rhs, external), rows, aliases, index)
        names = longer.column_names
    _check_size(len(y), len(names) + len(terms) * controls)

    controlled, derived = [], set()
    if controls:
        controlled = [roles.controlled_column(term, spec, values, aliases) for term in terms]
        derived = roles.built_from(spec, terms, aliases)
    layout = Layout(
        names=tuple(map(aliases.restore, names)),
        exogenous=tuple(j for j in range(p) if j not in derived),
        endogenous=tuple(controlled),
        n_instruments=len(names) - p,
        categories=roles.coded_columns(spec, aliases),
    )
    _check_names(layout)
    sample = Sample(layout, merge_rows(y, values, _cluster_numbers(labels, keep)))
    categories = {name for name in used if isinstance(columns[aliases.of[name]], pd.Categorical)}
    probe = np.linspace(0, len(y) - 1, _PROBES).astype(np.intp)
    coding = spec, aliases, frozenset(categories), rows.take(probe), values[:p, probe]
    notes = frame.look_alike_levels(rows, aliases)
    return Design(sample, outcome, index, len(data) - len(y), Coding(*coding), notes)


def _outcome(lhs: Any, rows: pd.DataFrame, aliases: Aliases, index: pd.Index) -> tuple[Array, str]:
    values, _ = evaluate(lhs, rows, aliases, index)
    name = aliases.restore(" + ".join(map(str, lhs)))
    if len(values) != 1:
        raise InputError(f"The outcome {name!r} must be one numeric column, not text or several.")
    if values.min() == values.max() and len(index) > 1:
        raise InputError(f"The outcome {name!r} is constant.")
    return values[0], name


def _instrument(name: str, positions: dict[str, list[int]], aliases: Aliases) -> list[Any]:
    parsed = parse(
        aliases.substitute(f"Q({name!r})" if name in positions else name, positions), aliases
    )
    terms = [] if "~" in name and name not in positions else [t for t in parsed if str(t) != "1"]
    if not terms:
        raise InputError(f"The instrument {name!r} is neither a column nor a term.")
    return terms


def _check_instruments(
    external: list[Any], parsed: Any, endogenous: list[Any], aliases: Aliases
) -> None:
    tainted = aliases.columns_in(" ".join(map(str, [*parsed.lhs, *endogenous])))
    for term in external:
        name = aliases.restore(str(term))
        if aliases.columns_in(str(term)) & tainted:
            raise InputError(
                f"The instrument {name!r} is built from an endogenous variable or the outcome."
            )
        if term in parsed.rhs:
            raise InputError(f"The instrument {name!r} is also a regressor.")


def _check_size(n: int, terms: int) -> None:
    if n <= terms:
        raise InputError(f"{n:,} complete rows are too few for {terms:,} terms, controls included.")


def _check_names(layout: Layout) -> None:
    names = Counter([*layout.names, *(f"rho[{name}]" for name in layout.endogenous_names)])
    name, count = names.most_common(1)[0]
    if count > 1:
        raise InputError(f"Two terms would be named {name!r}. Rename the column.")


def _cluster_numbers(labels: pd.Series | None, keep: Array) -> Array | None:
    if labels is None:
        return None
    kept = labels[keep].map(str) if labels.dtype == object else labels[keep]
    numbers, found = pd.factorize(kept, sort=True)
    if len(found) < 2:
        raise InputError(f"Column {labels.name!r} has a single cluster.")
    return np.asarray(numbers)
