"""What a simulation keeps of one fit."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from endocf.errors import InputError
from endocf.findings import Finding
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
    listed = ", ".join(map(repr, [*names][:10]))
    return Record(failure=f"The result has no term {term!r}. It has {listed}.")


def from_fit(
    fitted: FittedModel, findings: Sequence[Finding], terms: Sequence[str]
) -> list[Record]:
    """The records of one of our own fits."""
    estimate = fitted.estimate
    names, codes = estimate.names, " ".join(dict.fromkeys(finding.code for finding in findings))
    p = fitted.exogeneity.pvalue if estimate.method.corrects else np.nan

    def record(j: int) -> Record:
        value, std_error = estimate.params[j], np.sqrt(fitted.covariance[j, j])
        degrees = fitted.term_degrees[j]
        half = std_error * (_NORMAL if degrees == np.inf else critical_value(ALPHA, degrees))
        return Record(value, std_error, value - half, value + half, p, float(bool(codes)), codes)

    return [record(names.index(term)) if term in names else _absent(term, names) for term in terms]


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
        params, std_errors = pd.Series(result.params), pd.Series(result.bse)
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
    ends = np.column_stack([params - _NORMAL * std_errors, params + _NORMAL * std_errors])
    if hasattr(result, "conf_int"):
        ends = _interval_ends(result.conf_int(), params.index, subject)

    def record(j: int) -> Record:
        if not np.isfinite(value := float(params.iloc[j])):
            return Record(failure=f"The estimate is {value}.")
        return Record(value, float(std_errors.iloc[j]), *map(float, ends[j]))  # type: ignore[arg-type]

    names = params.index.tolist()
    return [record(names.index(term)) if term in names else _absent(term, names) for term in terms]
