"""What share of a covariate's bias the correction would remove, had that covariate been omitted.

Omitting w adds its coefficient times the estimator's effect of z on w, since each estimator is
linear in the outcome. So w is made the outcome. If it comes before z the true effect is zero, and

    removed = 1 - (corrected effect of z on w) / (OLS effect of z on w).

The idea of a benchmark on observed covariates is Cinelli and Hazlett's (2020); this use is ours.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from endocf.core.estimate import Estimate
from endocf.core.sample import Sample, assemble
from endocf.design.variables import Setting
from endocf.effects.marginal import Change
from endocf.effects.paired import Paired, pair
from endocf.errors import InputError
from endocf.inference.fitted import Fitted


class Benchmark(NamedTuple):
    """The two estimates of the effect of z on one hidden covariate."""

    term: str
    paired: Paired

    @property
    def removed(self) -> float:
        uncorrected, corrected = self.paired.values
        return float(1 - corrected / uncorrected)

    @property
    def std_error(self) -> float:
        """The standard error of `removed`, by the delta method."""
        return self._gap(self.removed)[1] / abs(self.paired.values[0])

    def differs(self, share: float, critical: float) -> bool:
        """Whether there is a bias to remove, and Fieller's test rejects that this share of it is.

        Unlike the delta method, the test keeps its size where that bias is imprecise.
        """
        (bias, std_error), (gap, gap_std_error) = self.paired.combination(0.0), self._gap(share)
        return bool(abs(bias) > critical * std_error and abs(gap) > critical * gap_std_error)

    def _gap(self, share: float) -> tuple[float, float]:
        """The gap (1 - share)·OLS - corrected, zero at the true share, and its standard error."""
        weights = np.array([1 - share, -1])
        return weights @ self.paired.values, np.sqrt(weights @ self.paired.covariance @ weights)


def benchmarks(fitted: Fitted, change: Change, names: Sequence[str]) -> Iterator[Benchmark]:
    """Yield a benchmark for each column of the named terms, hidden with its variables."""
    design, layout = fitted.design, fitted.design.sample.layout
    columns = [j for name in names for j in design.covariates_named("benchmark", [name])]
    for column in dict.fromkeys(columns):
        name, variables = layout.names[column], design.sources[column]
        kept = [j for j, sources in enumerate(design.sources) if not sources & variables]
        if not variables:
            raise InputError("The intercept cannot be a benchmark.")
        try:
            sample = _hiding(design.sample, column, kept)
            options = dict(fitted.estimate.options)
            if (drivers := options.get("heteroscedastic")) is not None:
                options["heteroscedastic"] = [kept.index(j) for j in drivers if j in kept]
            estimate = Estimate(sample, fitted.estimate.method, fitted.estimate.scoring, **options)
            found = pair(estimate, _moved(change, kept, sample), fitted.inference, None)
        except InputError as exception:
            raise InputError(
                f"The model cannot be fitted with {name!r} hidden. {exception}"
            ) from None
        yield Benchmark(name, found)


def _hiding(sample: Sample, column: int, kept: list[int]) -> Sample:
    """The linear model of one column on the `kept` ones, with the sample's design."""
    cells, panel = sample.cells, sample.panel
    return assemble(
        replace(sample.layout.keeping(kept), outcome=sample.layout.names[column]),
        cells.expand(sample.basis.raw[column]),
        cells.expand(sample.basis.raw[kept]),
        cells.ways,
        None if cells.row_weight is None else cells.expand(cells.row_weight),
        () if panel is None else panel.effects,
        None if panel is None else panel.time,
    )


def _moved(change: Change, kept: list[int], sample: Sample) -> Change:
    """The same change of the regressors, in the columns and the row order of the new `sample`."""
    regressors = np.array(kept[: sample.layout.n_regressors])

    def moved(setting: Setting) -> Setting:
        used = np.isin(setting.columns, regressors)
        values = setting.values[used]
        by_row = values if values.shape[1] == 1 else values.take(sample.cells.rows, axis=1)
        return Setting(np.searchsorted(regressors, setting.columns[used]), by_row)

    columns = np.flatnonzero(np.isin(regressors, change.columns))
    slope = change.slope and moved(change.slope)
    return Change(change.terms, columns, slope, [*map(moved, change.levels)])
