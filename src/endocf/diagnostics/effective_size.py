"""Warn if few clusters, periods or observations carry an estimate, and name them.

inference/partial_leverage.py defines the effective number.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from endocf.diagnostics import thresholds
from endocf.engine.cells import Cells
from endocf.engine.method import two_valued
from endocf.findings import Finding
from endocf.fixed_effects.panel import INDEPENDENT_FROM
from endocf.formula.design import Design
from endocf.inference.fitted import FittedModel
from endocf.inference.partial_leverage import (
    by_group,
    effective_number,
    leverage_of_the_mean,
    partial_leverage,
    shares_of_correlated_clusters,
)
from endocf.kernels.arrays import Array

_VERY_FEW = 10  # with fewer clusters, the warning is stronger
_NAMED = 4  # the most terms, or groups of observations, that a warning names
_EQUAL = 0.8  # groups count as equal if their effective number is this share of their number
_ENTRIES = 2**22  # the most partial leverages that are in memory at a time


class IndependentGroups(NamedTuple):
    """What a covariance takes as independent."""

    plural: str
    code: str  # of the warning
    position: int  # in each triple of thresholds


_OBSERVATIONS = IndependentGroups("observations", "few_observations", 0)
_CLUSTERS = IndependentGroups("clusters", "few_clusters", 1)
_BLOCKS = IndependentGroups("blocks of periods", "short_series", 2)


def groups_of(cells: Cells) -> IndependentGroups:
    if cells.windows is not None:
        return _BLOCKS
    return _CLUSTERS if cells.ways else _OBSERVATIONS


class EffectiveSizes:
    """The effective number for each endogenous regressor's effect, and for the other coefficients.

    A coefficient is left out if it has no standard error, or if it changes when a variable is
    centred. So the intercept is left out, and so is w in a model that has z:w.
    """

    def __init__(self, fitted: FittedModel) -> None:
        self._estimate = fitted.estimate
        design = fitted.design
        layout = design.sample.layout
        cells = design.sample.cells
        without_variance = design.sample.terms_without_variance
        identity = layout.as_written(np.eye(layout.n_regressors)).T
        self._weights: dict[str, Array] = {}
        self._columns: dict[str, int] = {}
        for column, name, effect in zip(
            layout.endogenous, layout.endogenous_names, fitted.effects, strict=True
        ):
            if len(without_variance) and effect.weights[without_variance].any():
                continue
            self._weights[name] = effect.weights
            self._columns[name] = column
        for column in _invariant_columns(design):
            name = layout.names[column]
            if column not in without_variance and name not in self._weights:
                self._weights[name] = identity[column]
                self._columns[name] = column

        effects = np.array(list(self._weights.values()))
        numbers = []
        step = max(_ENTRIES // cells.n, 1)
        for start in range(0, len(effects), step):
            leverage = partial_leverage(self._estimate, effects[start : start + step])
            numbers += effective_number(cells, leverage).tolist()
        #: By term. For an endogenous regressor with interactions, that of its average effect.
        self.numbers: dict[str, float] = dict(zip(self._weights, numbers, strict=True))

    def needed(self, term: str) -> float:
        """The effective number that a term should have."""
        sample = self._estimate.sample
        position = groups_of(sample.cells).position
        if two_valued(sample.basis.raw[self._columns[term]]):
            return thresholds.EFFECTIVE_FOR_DUMMY[position]
        return thresholds.EFFECTIVE_FOR_TERM[position]

    @cached_property
    def too_few(self) -> list[str]:
        """The terms that few groups carry, beginning with the worst."""
        highest = max(thresholds.EFFECTIVE_FOR_DUMMY)
        terms = [
            term
            for term, number in self.numbers.items()
            if number < highest and number < self.needed(term)
        ]
        return sorted(terms, key=lambda term: round(self.numbers[term], 6))

    def leverage(self, term: str) -> Array:
        return partial_leverage(self._estimate, self._weights[term][None])


def _invariant_columns(design: Design) -> list[int]:
    """The regressors whose variables do not all enter a term of higher order too."""
    sources = design.sources[: design.sample.layout.n_regressors]
    products = {frozenset(each) for each in sources if len(each) > 1}
    columns = []
    for column, variables in enumerate(sources):
        is_in_higher_term = any(variables < product for product in products)
        if variables and not is_in_higher_term:
            columns.append(column)
    return columns


def _shares_by_way(cells: Cells, leverage: Array) -> list[Array]:
    """The partial leverage of each period, of each cluster in each way, or of each row."""
    if cells.windows is not None:
        return [by_group(cells, leverage, cells.windows.rank)[0]]
    if cells.ways:
        return [by_group(cells, leverage, way)[0] for way in cells.ways]
    return [cells.unsort(cells.expand(leverage[0]))]


def _dominant_groups(design: Design, shares_by_way: list[Array]) -> str:
    """A sentence that names the clusters, periods or rows with the largest shares."""
    cells = design.sample.cells
    # With two-way clusters, describe the way whose effective number is smaller.
    way = int(np.argmax([each @ each for each in shares_by_way]))
    shares = shares_by_way[way]
    if cells.windows is not None:
        assert design.timeline is not None
        subject = f"periods of {design.timeline.name!r}"
        _, first_rows = np.unique(cells.windows.rank, return_index=True)
        labels = design.timeline.labels(first_rows)
    elif cells.ways:
        subject = f"clusters of {design.clusters[way].name!r}"
        labels = design.clusters[way].labels
    else:
        subject = "rows"
        labels = design.index
    order = np.argsort(-shares.round(12), kind="stable")
    count = int(np.searchsorted(shares[order].cumsum(), thresholds.DOMINANT_SHARE)) + 1
    if cells.windows is not None and count > _NAMED:
        first, last = labels[order[:count].min()], labels[order[:count].max()]
        share = shares[order[:count]].sum()
        span = f"from {first} to {last}"
        return f"{share:.0%} of the partial leverage is in {count:,} {subject}, {span}."
    chosen = order[: min(count, _NAMED)]
    named = ", ".join(str(labels[position]) for position in chosen)
    return f"{shares[chosen].sum():.0%} of the partial leverage is in these {subject}: {named}."


def _few_carry(design: Design, sizes: EffectiveSizes) -> str:
    groups = groups_of(design.sample.cells)
    terms = sizes.too_few
    worst = terms[0]
    shares_by_way = _shares_by_way(design.sample.cells, sizes.leverage(worst))
    text = (
        f"Few {groups.plural} carry the estimate for {worst!r}: their effective number is "
        f"{sizes.numbers[worst]:.1f}, and should be at least {sizes.needed(worst):g}. "
        f"{_dominant_groups(design, shares_by_way)}"
    )
    if len(terms) > 1:
        others = ", ".join(map(repr, terms[1:_NAMED]))
        if len(terms) > _NAMED:
            others += f" and {len(terms) - _NAMED:,} more"
        text += f" The number is also too small for {others}."
    return (
        f"{text} Such a term's standard error is unreliable, and is usually too small. Do not rely "
        f"on its interval, and check how much its estimate changes without those {groups.plural}."
    )


def _has_equal_sizes(clusters: Array) -> bool:
    sizes = np.bincount(clusters)
    return bool(sizes.min() == sizes.max())


def _unequal_groups(fitted: FittedModel) -> str:
    """The warning that the groups are very unequal in size or weight; empty if they are not."""
    estimate = fitted.estimate
    cells = fitted.design.sample.cells
    if cells.row_weight is None and not cells.dependent:
        return ""
    if cells.ways:
        if cells.row_weight is None and all(_has_equal_sizes(way) for way in cells.ways):
            return ""
        shares_by_way = [shares_of_correlated_clusters(estimate, way) for way in cells.ways]
        number = min(1 / (shares @ shares) for shares in shares_by_way)
    else:
        leverage = leverage_of_the_mean(estimate)
        number = effective_number(cells, leverage)[0]
    groups = groups_of(cells)
    needed = thresholds.EFFECTIVE_IN_SAMPLE[groups.position]
    n_groups = cells.n_independent or cells.n
    if number >= min(needed, _EQUAL * n_groups):
        return ""
    if not cells.ways:
        shares_by_way = _shares_by_way(cells, leverage)
    dominant = _dominant_groups(fitted.design, shares_by_way)
    feature = "size or weight" if cells.dependent else "weight"
    return (
        f"The {groups.plural} are so unequal in {feature} that their effective number is only "
        f"{number:.1f}. Below {needed}, the standard errors of all terms tend to be too small. "
        f"{dominant}"
    )


def _about_default_clusters(fitted: FittedModel) -> str:
    """Two sentences, if `absorb` has made clusters of levels that are not known to be units."""
    design = fitted.design
    panel = design.sample.panel
    if panel is None or "cluster" in fitted.call or panel.sizes.mean() < INDEPENDENT_FROM:
        return ""
    if design.timeline is not None and design.timeline.unit_name is not None:
        return ""
    return (
        f" The clusters are the levels of {design.clusters[0].name!r}, because that effect is "
        "absorbed. If the observations within a level are independent, use cluster=[]."
    )


def _too_few_in_all(fitted: FittedModel) -> str:
    """The warning about the plain number of clusters or blocks; empty if there are enough."""
    cells = fitted.design.sample.cells
    if cells.windows is not None and cells.windows.n_blocks < thresholds.FEW_BLOCKS:
        return (
            f"There are few periods: the series is only {cells.windows.n_blocks} times as long as "
            f"the bandwidth. If that ratio is below {thresholds.FEW_BLOCKS}, the standard errors "
            "are imprecise, and they are too small if the serial correlation is strong."
        )
    if cells.n_clusters is not None and cells.n_clusters < thresholds.FEW_CLUSTERS:
        harm = f"With fewer than {thresholds.FEW_CLUSTERS}, standard errors tend to be too small."
        if cells.n_clusters < _VERY_FEW:
            harm = "With so few, a standard error can be many times too small or too large."
        return (
            f"There are only {cells.n_clusters} clusters. {harm}{_about_default_clusters(fitted)}"
        )
    return ""


def effective_size_findings(
    fitted: FittedModel, sizes: EffectiveSizes | None, *, details: bool
) -> Iterator[Finding]:
    """One finding at most. `sizes` is None if the covariance does not depend on them."""
    cells = fitted.design.sample.cells
    groups = groups_of(cells)
    sentences = [_too_few_in_all(fitted)]
    if sizes is not None:
        sentences.append(_unequal_groups(fitted))
        if sizes.too_few:
            sentences.append(_few_carry(fitted.design, sizes))
    sentences = [sentence for sentence in sentences if sentence]
    if sentences:
        yield Finding(groups.code, " ".join(sentences))
    elif details and sizes is not None and sizes.numbers:
        term = min(sizes.numbers, key=lambda name: sizes.numbers[name])
        text = (
            f"The effective number of {groups.plural} is smallest for {term!r}, where it is "
            f"{sizes.numbers[term]:,.1f}. It should be at least {sizes.needed(term):g}."
        )
        yield Finding(groups.code, text, "ok")
