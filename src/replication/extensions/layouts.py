"""A generator of data layouts in which the method's model is true.

A layout fixes all that a researcher knows before seeing the outcome: the kind of data, their size,
which observations exist, the weights, the terms and the method. `draw_layout` draws one from its
number. `layout_samples.py` then draws samples for it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from endocf.diagnostics.thresholds import SHORT_LEVELS, SHORT_PANEL
from endocf.engine.families import FAMILY_OF
from endocf.engine.method import Method, UsesSmoothing
from endocf.fixed_effects.panel import LONG_PANEL
from endocf.methods import DEFAULT, METHODS
from replication.extensions.scenarios import stream

CROSS_SECTION = "cross-section"
CLUSTERS = "clusters"
SERIES = "series"
PANEL = "panel"
COMMON_SHOCKS = "panel with common shocks"
KINDS = (CROSS_SECTION, CLUSTERS, SERIES, PANEL, COMMON_SHOCKS)
_SMALL_SIZES = {
    CROSS_SECTION: (400, 1),
    CLUSTERS: (60, 8),
    SERIES: (1, 400),
    PANEL: (50, 10),
    COMMON_SHOCKS: (5, 120),
}
_PERIODS_FOR_BLOCKS = 120  # which the manual asks of a panel with common shocks
#: The ways to write the column of time.
TIME_FORMATS = ("number", "year", "weekly date", "month text", "month code", "clock time")
#: A tidy layout has none of these, and at least 50 equal clusters or 400 observations.
IRREGULARITIES = ("holes", "late entry", "unequal clusters", "unequal weights", "rare dummy")


@dataclass(frozen=True)
class DataLayout:
    """One layout. A cross-section has one period, and a series has one unit.

    For clustered data, the units are the clusters and the periods count their members.
    """

    number: int
    kind: str
    method: str
    family: str
    units: int
    periods: int
    cov: str | None  # None is the method's default
    irregularities: tuple[str, ...]
    dependence: float  # the share of the variance that a cluster or a period has in common
    persistence: float  # the autocorrelation over time
    skewed_by: str  # the distribution of the regressor's non-normal part
    mild_weights: bool
    heteroscedastic: bool
    period_effects: bool
    time_format: str
    moderator: str  # "", "continuous" or "dummy"
    lag: str  # "", "lag", "diff" or "reference"

    @property
    def has_time(self) -> bool:
        return self.kind not in (CROSS_SECTION, CLUSTERS)

    @property
    def is_panel(self) -> bool:
        return self.kind in (PANEL, COMMON_SHOCKS)

    @property
    def absorbs(self) -> bool:
        return self.is_panel and _can_absorb(METHODS[self.method], self.family)

    @property
    def has_weights(self) -> bool:
        return self.mild_weights or "unequal weights" in self.irregularities

    @property
    def is_regular_and_large(self) -> bool:
        """Whether it has no irregularity, and at least 50 equal clusters or 400 observations."""
        if self.irregularities:
            return False
        if self.kind in (CLUSTERS, PANEL):
            return self.units >= 50
        if self.kind == COMMON_SHOCKS:
            return self.periods >= _PERIODS_FOR_BLOCKS
        return self.units * self.periods >= 400

    @property
    def breaks_a_limit(self) -> bool:
        """Whether the manual says that such a panel is too small, so that every fit should warn."""
        if not self.is_panel:
            return False
        fitted_periods = self.periods - 1 if self.lag else self.periods
        if self.kind == COMMON_SHOCKS and fitted_periods < _PERIODS_FOR_BLOCKS:
            return True
        if not self.absorbs:
            return False
        if self.lag and fitted_periods < SHORT_PANEL:
            return True
        return self.period_effects and self.units < SHORT_LEVELS

    @property
    def is_tidy(self) -> bool:
        """Whether hardly any fit should warn."""
        return self.is_regular_and_large and not self.breaks_a_limit

    @property
    def formula(self) -> str:
        terms = ["z * w" if self.moderator else "z", "x"]
        if self.lag:
            terms.append(LAG_TERMS[self.lag])
        if "rare dummy" in self.irregularities:
            terms.append("rare")
        return "y ~ " + " + ".join(terms)

    def arguments(self) -> dict[str, Any]:
        """The arguments of `fit` that the manual recommends for this layout."""
        options: dict[str, Any] = {
            "formula": self.formula,
            "endogenous": "z",
            "method": self.method,
            "family": self.family,
            "cov": self.cov,
        }
        if METHODS[self.method].needs_instruments:
            options["instruments"] = ["instrument"]
            if self.moderator:
                options["instruments"].append("instrument:w")
        if self.has_weights:
            options["weights"] = "weight"
        if self.kind in (CLUSTERS, PANEL):
            options["cluster"] = "unit"
        if self.has_time:
            options["time"] = "time"
        if self.is_panel:
            options["unit"] = "unit"
        if self.absorbs:
            options["absorb"] = ["unit", "time"] if self.period_effects else "unit"
        return options


#: The ways to put the regressor's lag into the formula.
LAG_TERMS = {"lag": "lag(z)", "diff": "diff(z)", "reference": "I(lag(z) - z)"}


def _can_absorb(method: Method, family: str) -> bool:
    return "absorb" in method.options and not FAMILY_OF[family].binary


def _one_of(rng: np.random.Generator, *values: Any) -> Any:
    return values[rng.integers(len(values))]


def _is_slow(kind: str, method: Method, family: str) -> bool:
    """Whether each bootstrap draw is costly. Such layouts get a small size."""
    if issubclass(method.control_functions, UsesSmoothing):
        return True
    return kind in (PANEL, COMMON_SHOCKS) and method.deconvolves and family == "poisson"


def _size(rng: np.random.Generator, kind: str, *, small: bool) -> tuple[int, int]:
    """The numbers of units and of periods."""
    if small:
        return _SMALL_SIZES[kind]
    if kind == CROSS_SECTION:
        return _one_of(rng, 150, 400, 400, 800, 2000), 1
    if kind == CLUSTERS:
        return _one_of(rng, 30, 50, 60, 100, 200), _one_of(rng, 4, 8, 15)
    if kind == SERIES:
        return 1, _one_of(rng, 120, 250, 400, 600, 1200)
    if kind == PANEL:
        return _one_of(rng, (30, 40), (50, 35), (60, 10), (100, 6), (100, 20), (200, 5))
    return _one_of(rng, (8, 250), (12, 150), (20, 120), (25, 60), (40, 120))


def _covariance(
    rng: np.random.Generator, kind: str, method: Method, family: str, periods: int
) -> str | None:
    """A covariance that the manual recommends, and that allows for the layout's dependence."""
    has_analytic = "analytic" in method.covariances
    if method.deconvolves and kind in (PANEL, COMMON_SHOCKS) and _can_absorb(method, family):
        # Holes and late entry remove up to two thirds of the observations.
        has_analytic = family == "gaussian" and periods >= 3 * LONG_PANEL
    wants_analytic = has_analytic and rng.random() < 0.6
    if kind in (SERIES, COMMON_SHOCKS):
        generates_instruments = method.instrumental and not method.needs_instruments
        if wants_analytic and not generates_instruments:
            return "hac"
        return "block"
    if wants_analytic or method.covariances[0] == "classical":
        return "analytic"
    return None


def _irregularities(rng: np.random.Generator, kind: str, method: Method) -> tuple[str, ...]:
    if rng.random() < 0.3:
        return ()
    possible = {
        "holes": kind not in (CROSS_SECTION, CLUSTERS),
        "late entry": kind in (PANEL, COMMON_SHOCKS),
        "unequal clusters": kind == CLUSTERS,
        "unequal weights": "weights" in method.options,
        "rare dummy": True,
    }
    return tuple(name for name in IRREGULARITIES if possible[name] and rng.random() < 0.5)


def draw_layout(number: int) -> DataLayout:
    """The layout with this number. The methods and the families come from the library's tables."""
    rng = stream("layout", number)
    kind = _one_of(rng, *KINDS)
    name = DEFAULT if rng.random() < 0.3 else _one_of(rng, *METHODS)
    method = METHODS[name]
    family = "gaussian"
    if "family" in method.options and rng.random() < 0.3:
        family = _one_of(rng, *(other for other in FAMILY_OF if other != family))
    units, periods = _size(rng, kind, small=_is_slow(kind, method, family))
    has_time = kind not in (CROSS_SECTION, CLUSTERS)
    has_lag = has_time and rng.random() < 0.3
    # The moments method generates only one instrument, which cannot also serve an interaction.
    takes_moderator = not (method.instrumental and method.confounder_model)
    return DataLayout(
        number=number,
        kind=kind,
        method=name,
        family=family,
        units=units,
        periods=periods,
        cov=_covariance(rng, kind, method, family, periods),
        irregularities=_irregularities(rng, kind, method),
        dependence=_one_of(rng, 0.1, 0.3, 0.5),
        persistence=_one_of(rng, 0.0, 0.3, 0.6),
        skewed_by=_one_of(rng, "exponential", "gamma", "lognormal"),
        mild_weights="weights" in method.options and rng.random() < 0.2,
        heteroscedastic=not FAMILY_OF[family].binary and rng.random() < 0.4,
        period_effects=kind in (PANEL, COMMON_SHOCKS) and rng.random() < 0.4,
        time_format=_one_of(rng, *TIME_FORMATS),
        moderator=_one_of(rng, "", "", "", "continuous", "dummy") if takes_moderator else "",
        lag=_one_of(rng, *LAG_TERMS) if has_lag else "",
    )
