"""Formula and data in, a checked design out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from endocf.arrays import Array
from endocf.design import frame, roles
from endocf.design.formula import Aliases, missing_column, parse
from endocf.design.matrix import evaluate
from endocf.errors import InputError
from endocf.estimators import Sample
from endocf.model import Layout, merge_rows


@dataclass(frozen=True)
class Design:
    """A sample, with what it takes to label its rows and to code new ones."""

    sample: Sample
    outcome: str
    index: pd.Index
    n_dropped: int
    spec: Any
    aliases: Aliases
    categories: frozenset[str]

    def code(self, data: Any) -> pd.DataFrame:
        """The regressors of new rows; a row with a missing value is NaN."""
        data = frame.as_frame(data)
        positions = frame.column_positions(data)
        needed = sorted(self.aliases.columns_in(" ".join(map(str, self.spec.terms))))
        for name in needed:
            if name not in positions:
                raise missing_column(name, positions, "the new data")
        columns = frame.plain_columns(data, positions, self.aliases, needed, self.categories)
        keep = frame.complete_rows(columns, len(data))
        coded = np.full((len(data), self.sample.layout.n_regressors), np.nan)
        if keep.any():
            rows = frame.select(columns, keep)
            coded[keep] = evaluate(self.spec, rows, self.aliases, data.index[keep])[0].T
        return pd.DataFrame(coded, index=data.index)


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
    external = [_instrument(name, positions, aliases) for name in instruments]

    columns = frame.plain_columns(data, positions, aliases, list(aliases.of))
    keep = frame.complete_rows(columns, len(data))
    labels = None
    if cluster is not None:
        if cluster not in positions:
            raise missing_column(cluster, positions)
        labels = frame.column(data, positions, cluster)
        keep &= labels.notna().to_numpy()
    if not keep.any():
        empty = [name for name, alias in aliases.of.items() if pd.isna(columns[alias]).all()]
        cause = f": {empty[0]!r} is missing throughout" if empty and len(data) else ""
        raise InputError(f"None of the {len(data):,} rows is complete{cause}.")
    rows, index = frame.select(columns, keep), data.index if keep.all() else data.index[keep]

    y, outcome = _outcome(parsed.lhs, rows, aliases, index)
    values, spec = evaluate(parsed.rhs, rows, aliases, index)
    names = [aliases.restore(name) for name in spec.column_names]
    if not names:
        raise InputError("The formula has no regressors.")
    if any(term in spec.terms for term in parsed.lhs):
        raise InputError(f"The outcome {outcome!r} is also a regressor.")
    terms = [roles.find_term(name, spec, aliases, positions) for name in endogenous]
    if len(set(terms)) < len(terms):
        raise InputError("endogenous names the same regressor twice.")
    extra, extra_names = _instrument_values(external, [*terms, *parsed.lhs], rows, aliases, index)
    _check_size(len(y), len(names) + len(terms) * controls + len(extra_names))

    controlled, derived = [], set()
    if controls:
        controlled = [roles.controlled_column(term, spec, values, aliases) for term in terms]
        derived = roles.built_from(spec, terms, aliases)
    layout = Layout(
        names=(*names, *extra_names),
        exogenous=tuple(j for j in range(len(names)) if j not in derived),
        endogenous=tuple(controlled),
        n_instruments=len(extra_names),
    )
    _check_names(layout)
    values = np.vstack([values, *extra]) if extra else values
    sample = Sample(layout, merge_rows(y, values, _cluster_numbers(labels, keep)))
    if controls and not spans_constant(sample):
        raise InputError(
            "The formula has no intercept, and the correction needs one to absorb the mean of "
            "the latent error. Remove the '0 +' or '- 1'."
        )
    categories = frozenset(
        name for name, alias in aliases.of.items() if isinstance(columns[alias], pd.Categorical)
    )
    return Design(sample, outcome, index, len(data) - len(y), spec, aliases, categories)


def spans_constant(sample: Sample) -> bool:
    """Whether the exogenous regressors hold an intercept, be it as a full set of dummies."""
    basis = sample.basis
    means = basis.mean(basis.rows[: len(sample.layout.exogenous)])
    return bool(abs(np.square(means).sum() - 1) < 1e-10)


def _outcome(lhs: Any, rows: pd.DataFrame, aliases: Aliases, index: pd.Index) -> tuple[Array, str]:
    values, _ = evaluate(lhs, rows, aliases, index)
    name = aliases.restore(" + ".join(map(str, lhs)))
    if len(values) != 1:
        raise InputError(f"The outcome {name!r} must be one numeric column, not text or several.")
    if values.min() == values.max() and len(index) > 1:
        raise InputError(f"The outcome {name!r} is constant.")
    return values[0], name


def _instrument(name: str, positions: dict[str, list[int]], aliases: Aliases) -> Any:
    text = f"Q({name!r})" if name in positions and "`" in name else name
    text = f"`{name}`" if name in positions and "`" not in name else text
    return parse(aliases.substitute(text, positions), aliases)


def _instrument_values(
    external: list[Any],
    endogenous: list[Any],
    rows: pd.DataFrame,
    aliases: Aliases,
    index: pd.Index,
) -> tuple[list[Array], list[str]]:
    blocks, names = [], []
    for terms in external:
        used = aliases.columns_in(str(terms))
        if any(aliases.columns_in(str(term)) <= used for term in endogenous):
            raise InputError(
                "An instrument cannot be built from an endogenous variable or the outcome."
            )
        values, spec = evaluate(terms, rows, aliases, index)
        kept = [j for j, name in enumerate(spec.column_names) if name != "Intercept"]
        blocks.append(values[kept])
        names += [aliases.restore(spec.column_names[j]) for j in kept]
    return blocks, names


def _check_size(n: int, terms: int) -> None:
    if n <= terms:
        raise InputError(f"{n:,} complete rows are too few for {terms:,} terms, controls included.")


def _check_names(layout: Layout) -> None:
    names = Counter([*layout.names, *(f"rho[{name}]" for name in layout.endogenous_names)])
    name, count = names.most_common(1)[0]
    if count > 1 and name in layout.names[layout.n_regressors :]:
        raise InputError(f"The instrument {name!r} is given twice or is also a regressor.")
    if count > 1:
        raise InputError(f"Two terms would be named {name!r}. Rename the column.")


def _cluster_numbers(labels: pd.Series | None, keep: Array) -> Array | None:
    if labels is None:
        return None
    numbers, found = pd.factorize(labels[keep], sort=True)
    if len(found) < 2:
        raise InputError(f"Column {labels.name!r} has a single cluster.")
    return np.asarray(numbers)
