"""What a simulation keeps of one fit."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from endocf.errors import InputError
from endocf.findings import Finding
from endocf.formula.focal_effect import IndexEffect
from endocf.inference.fitted import FittedModel
from endocf.inference.wald import critical_value
from endocf.kernels.arrays import Array

ALPHA = 0.05
_NORMAL = float(critical_value(ALPHA, np.array(np.inf)))
_Rows = TypeVar("_Rows", pd.Series, pd.DataFrame)


class Record(NamedTuple):
    """The result of one fit for one term. The fields are columns of `Simulation.estimates`."""

    estimate: float = np.nan
    std_error: float = np.nan
    conf_low: float = np.nan
    conf_high: float = np.nan
    exogeneity_p: float = np.nan
    warned: float = np.nan  # 1 or 0; NaN for another package's result
    warnings: str = ""  # their codes
    failure: str = ""  # the reason why there is no estimate


#: How many of the fields of a `Record` are numbers. They come first.
NUMBERS = 6


class UnusableResultError(InputError):
    """A user's function returned something that no repetition can use."""


def _absent(term: str, names: Iterable[Any]) -> Record:
    listed = ", ".join(repr(name) for name in list(names)[:10])
    return Record(failure=f"The result has no term {term!r}. It has {listed}.")


def from_fit(
    fitted: FittedModel, findings: Sequence[Finding], terms: Sequence[str]
) -> list[Record]:
    """The records of one of our own fits."""
    estimate = fitted.estimate
    names = estimate.names
    common = _common_fields(fitted, findings)
    records = []
    for term in terms:
        if term not in names:
            records.append(_absent(term, names))
            continue
        j = names.index(term)
        std_error = np.sqrt(fitted.covariance[j, j])
        records.append(_record(estimate.params[j], std_error, fitted.term_degrees[j], common))
    return records


def of_effect(
    fitted: FittedModel, findings: Sequence[Finding] | None, effect: IndexEffect
) -> Record:
    """The record of an effect in a linear model. `findings` is None if no check was run."""
    value = effect.value(fitted.estimate.params)
    std_error = effect.std_error(fitted.covariance)
    return _record(value, std_error, fitted.term_degrees[0], _common_fields(fitted, findings))


def _common_fields(
    fitted: FittedModel, findings: Sequence[Finding] | None
) -> tuple[float, float, str]:
    """The fields that all terms of a fit have in common: exogeneity_p, warned and warnings."""
    p_value = fitted.exogeneity.pvalue if fitted.estimate.method.corrects else np.nan
    if findings is None:
        return p_value, np.nan, ""
    if not findings:
        return p_value, 0.0, ""
    codes = " ".join(dict.fromkeys(finding.code for finding in findings))
    return p_value, 1.0, codes


def _record(
    value: float, std_error: float, degrees: float, common: tuple[float, float, str]
) -> Record:
    half_width = _critical_value(degrees) * std_error
    return Record(value, std_error, value - half_width, value + half_width, *common)


def _critical_value(degrees: float) -> float:
    if degrees == np.inf:
        return _NORMAL
    return float(critical_value(ALPHA, np.array(degrees)))


def _by_term(values: _Rows, terms: pd.Index) -> _Rows:
    """A row for each term, which is NaN if there is none.

    Rows are matched by their labels. If no label is a term, they are in the order of the terms.
    """
    has_labels = values.index.isin(terms).any()
    if not has_labels and len(values) == len(terms):
        return values.set_axis(terms)
    return values.reindex(terms)


def _interval_ends(intervals: Any, terms: pd.Index, subject: str) -> Array:
    """What a result's `conf_int()` returned, as (terms, 2)."""
    if intervals is None:
        return np.full((len(terms), 2), np.nan)
    if isinstance(intervals, Mapping):
        intervals = dict(intervals)
    table = pd.DataFrame(intervals)
    if table.columns.isin(terms).any():  # such as a dict from each term to its two ends
        table = table.T
    if table.shape[1] != 2:
        raise UnusableResultError(
            f"{subject} must return a result whose conf_int() has a lower and an upper end for "
            f"each term, but it has the shape {table.shape}."
        )
    return _by_term(table, terms).to_numpy(dtype=float, na_value=np.nan)


def from_other_result(result: Any, terms: Sequence[str], subject: str) -> list[Record]:
    """The records of any object with `params` and `bse`, and perhaps with `conf_int()`."""
    try:
        params = pd.Series(result.params)
        std_errors = pd.Series(result.bse)
    except AttributeError:
        raise UnusableResultError(
            f"{subject} must return an object with params and bse, such as a statsmodels result, "
            f"but returned {type(result).__name__}."
        ) from None
    if not any(isinstance(name, str) for name in params.index):
        raise UnusableResultError(
            f"{subject} must return params and bse that are indexed by the names of the terms: "
            "pandas series or dicts. With statsmodels, use a formula or a data frame."
        )
    std_errors = _by_term(std_errors, params.index)
    if hasattr(result, "conf_int"):
        ends = _interval_ends(result.conf_int(), params.index, subject)
    else:
        ends = np.column_stack([params - _NORMAL * std_errors, params + _NORMAL * std_errors])

    names = params.index.tolist()
    records = []
    for term in terms:
        if term not in names:
            records.append(_absent(term, names))
            continue
        j = names.index(term)
        value = float(params.iloc[j])
        if np.isfinite(value):
            low, high = ends[j]
            records.append(Record(value, float(std_errors.iloc[j]), float(low), float(high)))
        else:
            records.append(Record(failure=f"The estimate is {value}."))
    return records
