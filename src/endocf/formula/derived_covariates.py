"""Find covariates that were computed from an endogenous regressor. This check is ours."""

import numpy as np

from endocf.engine.method import two_valued
from endocf.engine.sample import Sample
from endocf.findings import Finding
from endocf.kernels.arrays import Array

_ROWS = 400  # the most cells that are examined
_FEWEST_CELLS = 30
_MOST_PARTNERS = 200  # the covariates that are tried as the other factor of a product
#: The numbers below `_ROWS`, in a fixed order without a pattern.
_SHUFFLED = np.argsort(np.arange(_ROWS) * 0.618034 % 1)
_TURNS = 3.0  # how many times a function may cross its range
_UNEXPLAINED = 0.05  # a product may leave this share of what a linear fit leaves unexplained


def derived_covariates(sample: Sample) -> list[Finding]:
    """A finding for each covariate that looks like a function of z, or like a product with z."""
    layout = sample.layout
    raw = sample.basis.raw
    n_cells = raw.shape[1]
    if n_cells < _FEWEST_CELLS:
        return []
    values = raw.take(_spread_over(n_cells), axis=1)
    varies = values.min(axis=1) < values.max(axis=1)
    columns = [j for j in layout.exogenous if varies[j]]
    if not columns:
        return []
    covariates = values[columns]
    names = [layout.categories.get(j, layout.names[j]) for j in columns]

    # By covariate: what it looks like, and how to write that in a formula.
    found: dict[str, tuple[str, str]] = {}
    for z, name in zip(layout.endogenous_values(values), layout.endogenous_names, strict=True):
        for k in _functions_of(z, covariates):
            found[names[k]] = f"a function of {name!r}", f"I({name}**2) or log({name})"
        # A product with z can have only two values if z has.
        candidates = list(range(len(covariates)))
        if not two_valued(z):
            candidates = [k for k in candidates if not two_valued(covariates[k])]
        for k, partner in _products(z, covariates, candidates):
            term = f"{name}:{names[partner]}"
            found.setdefault(names[k], (f"a product of {name!r} and {names[partner]!r}", term))

    findings = []
    for column, (what, spelling) in found.items():
        text = (
            f"{column!r} looks like {what}, but it is treated as exogenous and enters the first "
            "stage. That can make the estimate meaningless. If it was computed that way, write it "
            f"in the formula instead, as in {spelling}."
        )
        findings.append(Finding("derived_covariate", text))
    return findings


def _spread_over(cells: int) -> Array:
    """The indices of some evenly spaced cells, in a shuffled order."""
    if cells >= _ROWS:
        return np.linspace(0, cells - 1, _ROWS).astype(np.intp)[_SHUFFLED]
    return _SHUFFLED[cells > _SHUFFLED]


def _functions_of(z: Array, covariates: Array) -> list[int]:
    """Find the covariates that look like smooth functions of z.

    With the observations sorted by z, the ranks of such a covariate cross their range few times.
    """
    found = []
    for k, column in enumerate(covariates.take(np.argsort(z, kind="stable"), axis=1)):
        ordered = np.sort(column)
        ranks = ordered.searchsorted(column) + ordered.searchsorted(column, "right")
        varied = (column != ordered[len(column) // 2]).sum() >= 5
        if varied and np.abs(np.diff(ranks)).sum() <= _TURNS * np.ptp(ranks):
            found.append(k)
    return found


def _products(z: Array, covariates: Array, candidates: list[int]) -> list[tuple[int, int]]:
    """Find the candidates that are explained by a covariate times z, z², log z or exp z.

    Each is returned with that other covariate, its partner.
    """
    if len(covariates) < 2 or not candidates:
        return []
    low, high = np.sort(z)[[len(z) // 100, -1 - len(z) // 100]]
    central = (low <= z) & (z <= high)  # a few outliers would explain anything
    z, covariates = z[central], covariates[:, central]
    forms = _centred_forms(z)[:, None, :]
    centred = covariates - covariates.mean(axis=1, keepdims=True)
    targets = centred[candidates]
    partners = centred[:_MOST_PARTNERS]

    # Regress each target on a form, a partner and their product, for all of these at once.
    products = partners * forms  # (forms, partners, observations)
    terms = np.empty((*products.shape, 3))
    terms[..., 0] = forms
    terms[..., 1] = partners
    terms[..., 2] = products - products.mean(axis=-1, keepdims=True)
    axes = np.linalg.qr(terms)[0]
    explained = np.square(targets @ axes)  # (forms, partners, targets, terms)
    total = np.square(targets).sum(axis=1)
    linear_rss = total - explained[..., :2].sum(axis=-1)  # without the product
    product_matters = (explained[..., 2] > linear_rss / 2) & (linear_rss > 1e-9 * total)

    found: dict[int, int] = {}
    for form, partner, k in np.argwhere(product_matters):
        own_axes = axes[form, partner]
        residual = targets[k] - own_axes @ (targets[k] @ own_axes)
        steps = np.diff(np.unique(targets[k]))
        is_rounding = len(steps) > 2 and np.abs(residual).max() < 0.65 * steps.min()
        if is_rounding or residual @ residual < _UNEXPLAINED * linear_rss[form, partner, k]:
            found.setdefault(candidates[k], int(partner))
    return list(found.items())


def _centred_forms(z: Array) -> Array:
    """z, z², and if they are usable log z and exp z, less their means, as (forms, observations)."""
    forms = [z, z * z]
    if z.min() > 0:
        forms.append(np.log(z))
    if np.ptp(z) < 20:
        forms.append(np.exp(z - z.mean()))
    stacked = np.array(forms)
    return stacked - stacked.mean(axis=1, keepdims=True)
