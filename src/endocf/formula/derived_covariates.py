"""Find covariates that were computed from an endogenous regressor. This check is ours."""

import numpy as np

from endocf.engine.method import two_valued
from endocf.engine.sample import Sample
from endocf.findings import Finding
from endocf.kernels.arrays import Array

_ROWS, _ENOUGH, _PARTNERS = 400, 30, 200
#: The numbers below `_ROWS`, in a fixed order without a pattern.
_SHUFFLED = np.argsort(np.arange(_ROWS) * 0.618034 % 1)
_TURNS = 3.0  # how many times a function may cross its range
_LEFT = 0.05  # a product may leave this share of what a linear fit leaves unexplained


def derived_covariates(sample: Sample) -> list[Finding]:
    layout, raw = sample.layout, sample.basis.raw
    if (cells := raw.shape[1]) < _ENOUGH:
        return []
    values = raw.take(_spread_over(cells), axis=1)
    varies = values.min(axis=1) < values.max(axis=1)
    columns = [j for j in layout.exogenous if varies[j]]
    names = [layout.categories.get(j, layout.names[j]) for j in columns]
    found: dict[str, tuple[str, str]] = {}
    endogenous = zip(layout.endogenous_values(values), layout.endogenous_names, strict=True)
    for z, name in endogenous if columns else ():
        covariates = values[columns]
        for k in _functions_of(z, covariates):
            found[names[k]] = f"a function of {name!r}", f"I({name}**2) or log({name})"
        plain = [k for k, x in enumerate(covariates) if two_valued(z) or not two_valued(x)]
        for k, partner in _products(z, covariates, plain):
            term = f"{name}:{names[partner]}"
            found.setdefault(names[k], (f"a product of {name!r} and {names[partner]!r}", term))
    return [
        Finding(
            "derived_covariate",
            f"{column!r} looks like {what}, but it is treated as exogenous and enters the first "
            "stage. That can make the estimate meaningless. If it was computed that way, write it "
            f"in the formula instead, as in {spelling}.",
        )
        for column, (what, spelling) in found.items()
    ]


def _spread_over(cells: int) -> Array:
    """The indices of some evenly spaced cells, in a shuffled order."""
    if cells >= _ROWS:
        return np.linspace(0, cells - 1, _ROWS).astype(np.intp)[_SHUFFLED]
    return _SHUFFLED[cells > _SHUFFLED]


def _functions_of(z: Array, covariates: Array) -> list[int]:
    """Find the covariates that look like smooth functions of z."""
    found = []
    for k, column in enumerate(covariates.take(np.argsort(z, kind="stable"), axis=1)):
        ordered = np.sort(column)
        ranks = ordered.searchsorted(column) + ordered.searchsorted(column, "right")
        varied = (column != ordered[len(column) // 2]).sum() >= 5
        if varied and np.abs(np.diff(ranks)).sum() <= _TURNS * np.ptp(ranks):
            found.append(k)
    return found


def _products(z: Array, covariates: Array, candidates: list[int]) -> list[tuple[int, int]]:
    """Find the candidates that are explained by a covariate times z, z², log z or exp z."""
    if len(covariates) < 2 or not candidates:
        return []
    low, high = np.sort(z)[[len(z) // 100, -1 - len(z) // 100]]
    central = (low <= z) & (z <= high)  # a few outliers would explain anything
    z, covariates = z[central], covariates[:, central]
    forms = [z, z * z, np.log(z)] if z.min() > 0 else [z, z * z]
    if np.ptp(z) < 20:
        forms.append(np.exp(z - z.mean()))
    centred = covariates - covariates.mean(axis=1, keepdims=True)
    targets, partners, found = centred[candidates], centred[:_PARTNERS], dict[int, int]()
    for form in forms:
        form = form - form.mean()
        product = partners * form
        terms = np.broadcast_arrays(form, partners, product - product.mean(axis=1, keepdims=True))
        axes = np.linalg.qr(np.stack(terms, axis=2))[0]
        parts = np.square(targets @ axes)  # partners x targets x terms
        total = np.square(targets).sum(axis=1)
        linear = total - parts[..., :2].sum(axis=2)
        for partner, k in np.argwhere((parts[..., 2] > linear / 2) & (linear > 1e-9 * total)):
            left = targets[k] - axes[partner] @ (targets[k] @ axes[partner])
            steps = np.diff(np.unique(targets[k]))
            rounded = len(steps) > 2 and np.abs(left).max() < 0.65 * steps.min()
            if rounded or left @ left < _LEFT * linear[partner, k]:
                found.setdefault(candidates[k], int(partner))
    return [*found.items()]
