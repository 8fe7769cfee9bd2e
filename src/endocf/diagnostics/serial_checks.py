"""Checks for serial correlation, in a single time series or within the units of a panel.

Serial correlation does harm in two ways. It distorts standard errors that ignore it. And it makes a
lagged regressor or instrument endogenous, which biases the estimate itself.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from endocf.diagnostics import thresholds
from endocf.diagnostics.cross_dependence import checked_effects, serial_covariance_advice
from endocf.diagnostics.nickell_bias import has_few_periods
from endocf.engine.cells import Cells
from endocf.engine.estimate import PointEstimate
from endocf.engine.timeline import Timeline
from endocf.findings import Finding
from endocf.fixed_effects.panel import nested
from endocf.formula.design import Design
from endocf.inference.analytic import one_way, scores_by_row, variance
from endocf.inference.fitted import FittedModel
from endocf.inference.iv import TwoStage
from endocf.inference.wald import sample_degrees, two_sided
from endocf.kernels.arrays import Array

_FEWEST_PAIRS = 20


def _p_value(contributions: Array, cells: Cells) -> float:
    """Test that a sum of terms has a mean of zero. In one series they must be uncorrelated."""
    if cells.two_dimensional:
        sum_variance = variance(cells, contributions[None])[0].item()
        degrees = sample_degrees(cells)
    else:
        sum_variance = one_way(contributions[None], cells.clusters).item()
        degrees = np.inf
    if not sum_variance > 0:
        return np.nan
    return float(two_sided(contributions.sum() / np.sqrt(sum_variance), np.array(degrees)))


def _influence_by_row(estimate: PointEstimate) -> Array:
    """The influence of each observation on each coefficient, as (coefficients, rows)."""
    if estimate.method.instrumental:
        return TwoStage(estimate, robust=True).influence_by_row()
    scores = scores_by_row(estimate, generated=estimate.has_analytic)
    return estimate.regression.to_terms @ estimate.bread @ estimate.sample.cells.weighted(scores)


def autocorrelation_findings(fitted: FittedModel) -> Iterator[Finding]:
    """Warn if serial correlation distorts a standard error that does not allow for it.

    The variance of a coefficient is that of the sum of its influences ψ_t. The check tests whether
    the autocovariances in the Newey-West formula with three lags sum to zero, and it measures how
    much they change the standard error. Serially correlated errors alone do not trigger it, because
    they do no harm to the slope of a regressor that is not serially correlated. The check is ours.
    """
    timeline = fitted.design.timeline
    cells = fitted.design.sample.cells
    if timeline is None or cells.windows is not None or fitted.inference.estimates_only:
        return
    if any(nested(timeline.unit, way) for way in cells.ways) or timeline.has_duplicates:
        return
    effects = checked_effects(fitted)
    if not effects:
        return
    weights = np.array(list(effects.values()))
    influence = weights @ _influence_by_row(fitted.estimate)[: weights.shape[1]]
    products = _lagged_products(influence, timeline, cells)
    variances = np.square(cells.by_cluster(influence)).sum(axis=1) + 1e-300
    ratios = np.sqrt(np.maximum(1 + 2 * products.sum(axis=1) / variances, 1e-6))

    low, high = thresholds.AUTOCORRELATION_RATIOS
    level = thresholds.AUTOCORRELATION_LEVEL / len(effects)
    distorted = []
    for name, ratio, own_products in zip(effects, ratios, products, strict=True):
        is_harmless = low < ratio < high
        if not is_harmless and _p_value(own_products, cells) < level:
            distorted.append((ratio, name))
    if not distorted:
        return
    ratio, name = max(distorted)
    direction = "small" if ratio > 1 else "large"
    yield Finding(
        "autocorrelation",
        "The data are serially correlated, and the standard errors ignore that. For example, "
        f"that of {name!r} is too {direction}: Newey-West with "
        f"{thresholds.AUTOCORRELATION_LAGS} lags is {ratio:.2f} times as large. "
        "Serial correlation can also cause false warnings about the model. "
        f"{_better_covariance(fitted, timeline)}",
        term=name,
    )


def _lagged_products(influence: Array, timeline: Timeline, cells: Cells) -> Array:
    """Σ_l w_l ψ_t ψ_{t-l} with Bartlett's weights w. Like `influence`, it is (effects, rows)."""
    n_lags = thresholds.AUTOCORRELATION_LAGS
    products = np.zeros_like(influence)
    for lag in range(1, n_lags + 1):
        later, earlier = timeline.pairs(lag * timeline.spacing)
        for way in cells.ways:  # the covariance already includes the pairs within a cluster
            apart = way[later] != way[earlier]
            later, earlier = later[apart], earlier[apart]
        bartlett_weight = 1 - lag / (n_lags + 1)
        products[:, later] += bartlett_weight * influence[:, later] * influence[:, earlier]
    return products


def _better_covariance(fitted: FittedModel, timeline: Timeline) -> str:
    by_period = any(nested(timeline.rank, way) for way in fitted.design.sample.cells.ways)
    if timeline.unit_name is None or by_period:
        return serial_covariance_advice(fitted)
    if fitted.inference.cov == "classical":
        return f"Use cluster={timeline.unit_name!r} and the default cov."
    return f"Use cluster={timeline.unit_name!r}."


def series_covariance_findings(fitted: FittedModel) -> Iterator[Finding]:
    """Warn if a covariance for time series does not suit the method."""
    method = fitted.estimate.method
    if fitted.cov_type == "hac" and method.instrumental and not method.needs_instruments:
        yield Finding(
            "unreliable_covariance",
            f"{method.label} generates its own instruments. In simulations its Newey-West "
            "intervals were too short: the 95% interval covered less than 90% of the time. Use "
            "cov='block'.",
        )


class Autocorrelation(NamedTuple):
    """The first-order autocorrelation of a residual, with the p-value of a test that it is zero."""

    value: float
    p_value: float

    @property
    def matters(self) -> bool:
        return self.p_value < thresholds.LAG_LEVEL and abs(self.value) > thresholds.LAG_CORRELATION


def residual_autocorrelation(
    design: Design, residual: Array, regressors: Array, influence: Array
) -> Autocorrelation:
    """A heteroscedasticity-robust form of the test of Breusch (1978) and Godfrey (1978).

    The statistic is Σ r_t r_{t-1}. Lagged regressors make it depend on the estimated coefficients,
    so its variance includes their `influence`. `regressors` are minus the derivatives of r in those
    coefficients. Both are (coefficients, rows). Removing a unit's mean over T periods gives its
    residuals a correlation of -1/(T - 1), which is added back as in Born and Breitung (2016).
    """
    cells = design.sample.cells
    panel = design.sample.panel
    timeline = design.timeline
    if timeline is None:  # the rows are then one series, in the order of the data
        timeline = Timeline("row", cells.rows, np.zeros(cells.n, np.int64))
    if timeline.has_duplicates:
        return Autocorrelation(np.nan, np.nan)
    later, earlier = timeline.pairs(1)
    if len(later) < _FEWEST_PAIRS:
        return Autocorrelation(np.nan, np.nan)

    weight = cells.weighted(np.ones(cells.n))
    lagged = np.zeros(cells.n)
    lagged[later] = residual[earlier]
    if panel is not None and panel.has_units:
        lagged[later] += residual[later] / (panel.sizes[panel.units.codes[later]] - 1)
    products = weight * residual * lagged
    through_coefficients = (regressors @ (weight * lagged)) @ influence
    p_value = _p_value(products - through_coefficients, cells)
    squares = weight[later] @ (residual[later] ** 2 + residual[earlier] ** 2) / 2
    correlation = float(products.sum() / squares) if squares else np.nan
    return Autocorrelation(correlation, p_value)


def _of_first_stage(fitted: FittedModel, which: int) -> Autocorrelation:
    """The autocorrelation of a first-stage residual, which contains the confounder."""
    basis = fitted.design.sample.basis
    cells = fitted.design.sample.cells
    residual = cells.expand(basis.residuals[which])
    vectors = cells.expand(basis.first_stage_vectors)
    influence = vectors * cells.weighted(residual) / cells.n
    return residual_autocorrelation(fitted.design, residual, vectors, influence)


def _of_outcome(fitted: FittedModel) -> Autocorrelation:
    """The autocorrelation of the outcome's residual: for 2SLS, of the structural residual."""
    estimate = fitted.estimate
    cells = fitted.design.sample.cells
    if estimate.method.instrumental:
        layout = estimate.sample.layout
        regressors = cells.expand(layout.as_written(cells.values[: layout.n_regressors]))
        residual = estimate.reported_residuals
        influence = _influence_by_row(estimate)
    else:
        regressors = cells.expand(estimate.regressors * estimate.curvature)
        residual = estimate.residuals
        influence = estimate.bread @ cells.expand(estimate.regressors) * cells.weighted(residual)
    return residual_autocorrelation(fitted.design, residual, regressors, influence)


def lag_findings(fitted: FittedModel) -> Iterator[Finding]:
    """Warn if the lags in the model do not seem to be predetermined."""
    lags = fitted.design.lags
    method = fitted.estimate.method
    if not lags.names or has_few_periods(fitted.design):  # that bias would trigger the tests
        return
    tested = {}
    if method.corrects and not method.instrumental:
        for which, name in enumerate(fitted.design.sample.layout.endogenous_names):
            tested[f"first-stage residual of {name!r}"] = _of_first_stage(fitted, which)
    if lags.of_outcome or method.instrumental:
        tested[f"residual of {fitted.design.outcome!r}"] = _of_outcome(fitted)
    for residual, found in tested.items():
        if found.matters:
            yield Finding(
                "lag_not_predetermined",
                f"The {residual} is serially correlated (autocorrelation {found.value:.2f}). Then "
                f"{_listed(lags.names)} may be correlated with the error, which biases the "
                "estimates. The model may lack further lags or seasonal terms. A robust covariance "
                "does not remove the bias.",
            )


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names))
