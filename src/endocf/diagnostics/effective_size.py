"""Warn if few clusters, periods or observations carry an estimate, and name them.

inference/partial_leverage.py defines the effective number.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from endocf.diagnostics import thresholds
from endocf.engine.cells import Cells
from endocf.findings import Finding
from endocf.formula.design import Design
from endocf.inference.fitted import FittedModel
from endocf.inference.partial_leverage import by_group, effective_number, partial_leverage
from endocf.kernels.arrays import Array

_NAMED = 4  # terms, and groups of observations
_ENTRIES = 2**22  # of the array of partial leverages that is in memory at a time


class Groups(NamedTuple):
    """What a covariance takes as independent."""

    plural: str
    code: str  # of the warning
    fewest: float  # the effective number that an estimate needs


_OBSERVATIONS = Groups("observations", "few_observations", thresholds.EFFECTIVE_OBSERVATIONS)
_CLUSTERS = Groups("clusters", "few_clusters", thresholds.EFFECTIVE_CLUSTERS)
_BLOCKS = Groups("blocks of periods", "short_series", thresholds.EFFECTIVE_BLOCKS)


def groups_of(cells: Cells) -> Groups:
    if cells.windows is not None:
        return _BLOCKS
    return _CLUSTERS if cells.ways else _OBSERVATIONS


class EffectiveSizes:
    """The effective number for each endogenous regressor's effect, and for the other coefficients.

    A coefficient is left out if it has no standard error, or if it changes when a variable is
    centred. So the intercept is left out, and so is w in a model that has z:w.
    """

    def __init__(self, fitted: FittedModel) -> None:
        self._estimate, design = fitted.estimate, fitted.design
        layout, cells = design.sample.layout, design.sample.cells
        without_variance = design.sample.terms_without_variance
        identity = layout.as_written(np.eye(layout.n_regressors)).T
        self._weights: dict[str, Array] = {}
        for name, effect in zip(layout.endogenous_names, fitted.effects, strict=True):
            if not (len(without_variance) and effect.weights[without_variance].any()):
                self._weights[name] = effect.weights
        for column in _invariant_columns(design):
            if column not in without_variance:
                self._weights.setdefault(layout.names[column], identity[column])

        effects, numbers = np.array([*self._weights.values()]), []
        step = max(_ENTRIES // cells.n, 1)
        for start in range(0, len(effects), step):
            leverage = partial_leverage(self._estimate, effects[start : start + step])
            numbers += effective_number(cells, leverage).tolist()
        #: By term. For an endogenous regressor with interactions, that of its average effect.
        self.numbers: dict[str, float] = dict(zip(self._weights, numbers, strict=True))

    @property
    def too_few(self) -> list[str]:
        """The terms that few groups carry, beginning with the worst."""
        fewest = groups_of(self._estimate.sample.cells).fewest
        terms = [term for term, number in self.numbers.items() if number < fewest]
        return sorted(terms, key=lambda term: round(self.numbers[term], 6))

    def leverage(self, term: str) -> Array:
        return partial_leverage(self._estimate, self._weights[term][None])


def _invariant_columns(design: Design) -> list[int]:
    """The regressors whose variables do not all enter a term of higher order too."""
    sources = design.sources[: design.sample.layout.n_regressors]
    products = {frozenset(each) for each in sources if len(each) > 1}
    return [
        column
        for column, variables in enumerate(sources)
        if variables and not any(variables < product for product in products)
    ]


def _dominant_groups(design: Design, leverage: Array) -> str:
    """A sentence that names the clusters, periods or rows with the most partial leverage."""
    cells = design.sample.cells
    if cells.windows is not None:
        assert design.timeline is not None
        subject = f"periods of {design.timeline.name!r}"
        shares = by_group(cells, leverage, cells.windows.rank)[0]
        first_rows = np.unique(cells.windows.rank, return_index=True)[1]
        labels = design.timeline.labels(first_rows)
    elif cells.ways:
        by_way = [by_group(cells, leverage, way)[0] for way in cells.ways]
        way = int(np.argmax([each @ each for each in by_way]))
        subject, shares = f"clusters of {design.clusters[way].name!r}", by_way[way]
        labels = design.clusters[way].labels
    else:
        subject, shares = "rows", cells.unsort(cells.expand(leverage[0]))
        labels = design.index
    order = np.argsort(-shares.round(12), kind="stable")
    count = int(np.searchsorted(shares[order].cumsum(), thresholds.DOMINANT_SHARE)) + 1
    if cells.windows is not None and count > _NAMED:
        first, last = labels[order[:count].min()], labels[order[:count].max()]
        share = shares[order[:count]].sum()
        return f"{share:.0%} of its weight is on {count:,} {subject}, from {first} to {last}."
    chosen = order[: min(count, _NAMED)]
    named = ", ".join(str(labels[position]) for position in chosen)
    return f"{shares[chosen].sum():.0%} of its weight is on these {subject}: {named}."


def _few_carry(design: Design, sizes: EffectiveSizes) -> str:
    groups, terms = groups_of(design.sample.cells), sizes.too_few
    worst = terms[0]
    text = (
        f"Few {groups.plural} carry the estimate for {worst!r}: their effective number is "
        f"{sizes.numbers[worst]:.1f}, and should be at least {groups.fewest:g}. "
        f"{_dominant_groups(design, sizes.leverage(worst))}"
    )
    if len(terms) > 1:
        others = ", ".join(map(repr, terms[1:_NAMED]))
        if len(terms) > _NAMED:
            others += f" and {len(terms) - _NAMED:,} more"
        text += f" The number is also too small for {others}."
    return (
        f"{text} Such a term's standard error is unreliable, and is usually too small. The other "
        "terms are not affected. Do not rely on its interval, and check how much its estimate "
        f"changes without those {groups.plural}."
    )


def _too_few_in_all(cells: Cells) -> str:
    """The warning about the plain number of clusters or blocks; empty if there are enough."""
    if cells.windows is not None and cells.windows.n_blocks < thresholds.FEW_BLOCKS:
        return (
            f"There are few periods: the series is only {cells.windows.n_blocks} times as long as "
            f"the bandwidth. If that ratio is below {thresholds.FEW_BLOCKS}, the standard errors "
            "are imprecise, and they are too small if the serial correlation is strong."
        )
    if cells.n_clusters is not None and cells.n_clusters < thresholds.FEW_CLUSTERS:
        return (
            f"There are only {cells.n_clusters} clusters. With fewer than "
            f"{thresholds.FEW_CLUSTERS}, standard errors tend to be too small."
        )
    return ""


def effective_size_findings(
    fitted: FittedModel, sizes: EffectiveSizes | None, *, details: bool
) -> Iterator[Finding]:
    """One finding at most. `sizes` is None if the covariance does not depend on them."""
    cells = fitted.design.sample.cells
    groups, sentences = groups_of(cells), [_too_few_in_all(cells)]
    if sizes is not None and sizes.too_few:
        sentences.append(_few_carry(fitted.design, sizes))
    if any(sentences):
        yield Finding(groups.code, " ".join(filter(None, sentences)))
    elif details and sizes is not None and sizes.numbers:
        term = min(sizes.numbers, key=sizes.numbers.__getitem__)
        text = (
            f"The effective number of {groups.plural} is smallest for {term!r}, where it is "
            f"{sizes.numbers[term]:,.1f}. It should be at least {groups.fewest:g}."
        )
        yield Finding(groups.code, text, "ok")
