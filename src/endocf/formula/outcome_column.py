"""Read the outcome and the offset in the form that the family needs."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from endocf.engine.families import Family
from endocf.errors import InputError
from endocf.formula.model_matrix import Rows, check_sizes, evaluate
from endocf.kernels.arrays import Array

_AFFIRMATIVE = {"yes", "y", "true", "t", "ja", "oui", "si", "sí"}
_NEGATIVE = {"no", "n", "false", "f", "nein", "non", "none"}


class Outcome(NamedTuple):
    name: str
    y: Array
    family: Family  # the one that was asked for, or its variant for shares
    event: str | None = None  # the value that counts as 1, if it is binary


def read_outcome(lhs: Any, rows: Rows, family: Family) -> Outcome:
    """Evaluate the left side of the formula, and check that the family allows its values."""
    name = rows.aliases.restore(" + ".join(map(str, lhs)))
    index = rows.labels
    plain = rows.columns.get(str(lhs[0])) if len(lhs) == 1 else None
    if family.binary and plain is not None and isinstance(plain.dtype, pd.CategoricalDtype):
        return _binary(name, plain.codes, [*map(str, plain.categories)], family)
    # formulaic would add a tenth to the time of a small fit
    if plain is not None and plain.dtype == np.float64:
        values = plain[None] + 0.0  # adding zero turns -0.0 into 0.0
        spec = None
        check_sizes([str(lhs[0])], values, rows)
    else:
        values, spec = evaluate(lhs, rows)
    if spec is not None and len(values) != 1:
        coded = [state.get("categories") for _, state in spec.encoder_state.values()]
        if family.binary and len(coded) == 1 and coded[0]:
            return _binary(name, values.argmax(axis=0), [*map(str, coded[0])], family)
        message = f"The outcome {name!r} must be one numeric column, not text or several."
        if len(values) == 2 and len(lhs) == 1:
            message += " For two values, use family='probit' or 'logit'."
        raise InputError(message)
    y = values[0]
    if y.min() == y.max() and len(index) > 1:
        raise InputError(f"The outcome {name!r} is constant.")
    if family.binary:
        found, codes = np.unique(y, return_inverse=True)
        if len(found) > 2 and found[0] >= 0 and found[-1] <= 1:
            return Outcome(name, y, replace(family, quasi=True))
        return _binary(name, codes, [f"{value:.15g}" for value in found], family)
    bad = np.flatnonzero(y < family.bounds[0])
    if len(bad) > 0:
        raise InputError(
            f"The outcome {name!r} is negative in {len(bad):,} row(s), first at index "
            f"{index[bad[0]]}, which family={family.name!r} does not allow. If that is a code for "
            "a missing value, set it to missing."
        )
    return Outcome(name, y, family)


def _binary(name: str, codes: Array, labels: list[str], family: Family) -> Outcome:
    """Code a binary outcome. The event is the second label, unless their words say otherwise."""
    if len(labels) == 1:
        raise InputError(
            f"The outcome {name!r} is constant: it is {labels[0]!r} in every row used."
        )
    if len(labels) > 2:
        listed = ", ".join(map(repr, labels[:5]))
        if len(labels) > 5:
            listed += ", ..."
        raise InputError(
            f"The outcome {name!r} has {len(labels):,} values ({listed}), and "
            f"family={family.name!r} needs two, or shares from 0 to 1. Recode it, or write a "
            "condition in I()."
        )
    first, second = (label.strip().casefold() for label in labels)
    second_is_negative = second in _NEGATIVE or second.startswith(("not ", "no ", "non-"))
    event = 1
    if first in _AFFIRMATIVE or (second_is_negative and first not in _NEGATIVE):
        event = 0
    y = (codes == event).astype(np.float64)
    return Outcome(name, y, family, labels[event])


def read_offset(terms: Any, rows: Rows) -> tuple[Array, Any]:
    """Evaluate the offset, and give the spec that codes it for new rows too."""
    values, spec = evaluate(terms, rows)
    name = rows.aliases.restore(" + ".join(map(str, terms)))
    if len(values) != 1:
        raise InputError(f"The offset {name!r} must be one numeric column. Write a sum in I().")
    if np.ptp(values) > 100:
        raise InputError(
            f"The offset {name!r} has a range of {np.ptp(values):.3g}, but it is added to the "
            f"logarithm of the mean. For an exposure, write offset='log({name})'."
        )
    return values[0], spec
