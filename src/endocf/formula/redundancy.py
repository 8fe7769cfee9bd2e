"""Find the redundant columns of a formula: those that other columns or the effects span.

Examples are the dummy of an empty combination of categories, and the reference period of an event
study. The user cannot remove a single generated column from a formula, so such a column is dropped.
If a term that the user typed is redundant as a whole, the user can remove it, so it is refused.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from formulaic.parser.types import Term
from scipy.linalg import solve_triangular

from endocf.engine.basis import CollinearError, collinear_below
from endocf.engine.sample import Sample
from endocf.formula.roles import is_category
from endocf.kernels.arrays import Array
from endocf.kernels.linalg import project_off

_ABSORBED = 1e-7  # the share of a column's range that single precision rounds away
_INVOLVED = 1e-6  # another column is involved if it makes up this share of a redundant one


class Origin(NamedTuple):
    """Where a column of the design comes from."""

    term: Term
    typed: bool  # the user wrote this term, and did not get it from an operator such as *
    numeric: bool  # no factor of the term is a category
    reference: bool  # it codes the reference level of a factor


def origins(spec: Any, typed: Collection[Term]) -> list[Origin]:
    """The origin of each column of a formulaic spec. `typed` has the terms that the user wrote."""
    typed = set(typed)
    names = spec.column_names
    found = []
    for term, columns in spec.term_indices.items():
        references = []  # the name of each category's dummy for its reference level
        for factor in term.factors:
            if is_category(factor, spec):
                level = _reference_level(spec.encoder_state[factor.expr][1])
                references.append(f"{factor.expr}[{level}]")
        is_typed = term in typed
        is_numeric = not references
        for j in columns:
            is_reference = any(reference in names[j] for reference in references)
            found.append(Origin(term, is_typed, is_numeric, is_reference))
    return found


def _reference_level(state: dict[str, Any]) -> Any:
    """The base of a category's contrasts if they name one, and otherwise its first level."""
    contrasts = getattr(state.get("contrasts"), "contrasts", None)
    base = getattr(contrasts, "base", None)
    if base in state["categories"]:
        return base
    return state["categories"][0]


def absorbed(raw: Array, within: Array) -> bool:
    """Whether nothing is left of a variable, `raw`, once the effects are taken out."""
    return bool(np.abs(within).max() <= _ABSORBED * np.ptp(raw) + 1e-15 * np.abs(raw).max())


def redundant_columns(sample: Sample, origin: Sequence[Origin]) -> dict[int, Array]:
    """Find the columns to drop, each with the weights of a combination of all columns that is zero.

    Zero means spanned by the absorbed effects, if there are any.
    """
    layout = sample.layout
    is_absorbed = []
    if sample.panel is not None:
        is_absorbed = list(map(absorbed, sample.panel.values, sample.cells.values))
    if not any(is_absorbed) and _has_full_rank(sample):
        return {}
    search = _Search(sample, origin, is_absorbed)
    found = search.among(range(layout.n_regressors), range(layout.n_regressors))
    if layout.n_instruments:
        covariates = [j for j in layout.exogenous if j not in found]
        found |= search.among([*covariates, *layout.instruments], layout.instruments)
    return found


def _has_full_rank(sample: Sample) -> bool:
    try:
        _ = sample.basis  # the sample keeps it for the fit
    except CollinearError:
        return False
    return True


class _Search:
    """The search for redundant columns in a sample that does not have full rank."""

    def __init__(self, sample: Sample, origin: Sequence[Origin], is_absorbed: list[bool]) -> None:
        self.sample = sample
        self.origin = origin
        self.values = sample.cells.values.copy()  # (columns, cells)
        self.values[np.flatnonzero(is_absorbed)] = 0
        weight = sample.totals[0]
        self.share = weight / weight.sum()
        #: The root mean square of each column.
        self.sizes = np.sqrt(np.einsum("jc,jc,c->j", self.values, self.values, self.share))
        self.columns_of: dict[Term, list[int]] = {}
        for j, each in enumerate(origin):
            self.columns_of.setdefault(each.term, []).append(j)

    def among(self, columns: Sequence[int], candidates: Sequence[int]) -> dict[int, Array]:
        """Find the redundant generated columns, but not a collinear term that the user wrote.

        Only the `candidates` among the `columns` may be dropped.
        """
        order = sorted(columns, key=lambda j: (j in candidates, *self._precedence(j)))
        null = {j: weights for j, weights in self._null_space(order).items() if j in candidates}
        if not null:
            return {}
        # Each row is the part that every column plays in one redundancy.
        parts = np.array([self._parts(j, weights) for j, weights in null.items()])
        at_fault = []
        for term_columns in self.columns_of.values():
            if term_columns[0] in candidates and self._is_at_fault(term_columns, parts):
                at_fault += term_columns
        found = {}
        for j, part in zip(null, parts, strict=True):
            if not part[at_fault].any():
                found[j] = null[j]
        return found

    def _precedence(self, j: int) -> tuple[Any, ...]:
        """A sort key: the last columns are dropped first, whatever the order of the terms."""
        layout = self.sample.layout
        origin = self.origin[j]
        term_columns = self.columns_of[origin.term]
        width = len(term_columns)
        is_typed_variable = origin.typed and origin.numeric and width == 1
        is_endogenous = term_columns[0] in layout.endogenous
        is_generated = not (is_typed_variable or is_endogenous)
        factors = sorted(layout.names[term_columns[0]].split(":"))
        return is_generated, origin.term.degree, origin.numeric, width, factors, origin.reference, j

    def _null_space(self, order: list[int]) -> dict[int, Array]:
        """Find the dependent columns by Gram-Schmidt, with the weights that cancel each."""
        vectors = np.empty((len(order), len(self.share)))
        loadings = np.zeros((len(order), len(order)))
        kept: list[int] = []
        null = {}
        for j in order:
            rank = len(kept)
            vectors[rank] = self.values[j]
            loadings[rank] = 0
            project_off(vectors[rank], vectors, rank, self.share, loadings[rank])
            residual_size = np.sqrt(vectors[rank] ** 2 @ self.share)
            if residual_size > collinear_below(self.sample.panel) * self.sizes[j]:
                vectors[rank] /= residual_size
                loadings[rank, rank] = residual_size
                kept.append(j)
                continue
            weights = np.zeros(len(self.values))
            weights[j] = 1
            if kept:
                weights[kept] = -solve_triangular(loadings[:rank, :rank].T, loadings[rank, :rank])
                weights[self._parts(j, weights) == 0] = 0
            null[j] = weights
        return null

    def _parts(self, j: int, weights: Array) -> Array:
        """The size of each weighted column, relative to the redundant column j; 0 if negligible."""
        parts = weights * self.sizes / (self.sizes[j] or 1)
        parts[j] = 1
        return np.where(np.abs(parts) > _INVOLVED, parts, 0.0)

    def _is_at_fault(self, columns: list[int], parts: Array) -> bool:
        """Whether the other terms span all `columns` of a term, and the user should remove it."""
        origin = self.origin[columns[0]]
        if origin.term.degree == 0:  # the intercept
            return False
        if np.linalg.matrix_rank(parts[:, columns], _INVOLVED) < len(columns):
            return False
        if origin.typed or columns[0] in self.sample.layout.endogenous:
            return True
        # A variable of a*b may be absorbed, as both are in a difference in differences, but it must
        # not repeat another variable.
        is_variable = np.array([other.numeric and other.term.degree == 1 for other in self.origin])
        own_redundancies = parts[parts[:, columns].any(axis=1)]
        involved = own_redundancies.any(axis=0) & is_variable
        return bool(is_variable[columns[0]] and involved.sum() > 1)
