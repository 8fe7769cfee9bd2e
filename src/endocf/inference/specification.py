"""The specification test: its added terms, its statistic, and its form for the additive method.

The model determines the whole regression of y on the regressors, so no added term should explain
its residuals. This test is ours. `added_terms` chooses the terms, `reliability` weights the
observations, and `Specification` computes the statistic. `diagnostics/specification_check.py`
decides when the result calls for a warning.

`SteinSpecification` tests a fit whose control functions are based on Stein's lemma. Those control
functions only approximate E[u | e], and in a large sample a test of the residuals would detect the
approximation error. So each added term t is tested by the lemma itself, which is exact:

    Σ t u - Σ_z ρ_z Σ ∂t/∂s_z = 0,

where u is the structural error, and s_z the standardised first-stage error of regressor z.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincc, fdtrc

from endocf.engine.estimate import PointEstimate
from endocf.engine.method import HasFirstStages
from endocf.inference.analytic import leverage, through_controls, variance
from endocf.inference.bootstrap import first_stage_noise
from endocf.inference.effect_noise import EffectNoise, harmful_effect_noise
from endocf.inference.wald import SPECIFICATION, HypothesisTest, too_little
from endocf.kernels.arrays import Array
from endocf.methods.covariates import even, factor, leading_covariates, odd
from endocf.methods.hinges import FINE_KNOTS, Hinges, UsesSteinsLemma

DIRECTIONS = ("regressor", "controls", "interaction", "latent")
#: The direction of the control function of the other model of the confounder. It is not part of the
#: joint test.
OTHER_MODEL = "story"
_LEADING = 3
# The error of a control function, in standard deviations, that halves an observation's weight.
_SHAKY = 0.08


class AddedTerm(NamedTuple):
    which: int
    direction: str
    variable: str


def added_terms(
    estimate: PointEstimate, which: int, latent: Array, step: float = 0.0
) -> list[tuple[AddedTerm, Array]]:
    """The added terms for one endogenous regressor, by cell. `latent` represents its latent error.

    No term grows faster than linearly, because a few extreme observations would otherwise distort
    the size of the test. With a `step`, the terms are evaluated as if the regressor and `latent`
    were both higher by that amount.
    """
    basis = estimate.sample.basis
    # In a panel this omits z's fixed effects, which are informative about the units' mean errors.
    fit, control = basis.first_stage_fit(which), basis.standardised(latent, step)
    own = basis.standardised(
        basis.endogenous[which] if basis.panel is None else fit + basis.residuals[which], step
    )
    fit = basis.standardised(fit)
    chosen, bounded = leading_covariates(basis, which, _LEADING + 1), odd(control)
    terms = [("regressor", "", even(own)), ("regressor", "", odd(own))]
    terms += [("controls", x.name, even(x.values)) for x in chosen[:_LEADING] if x.continuous]
    terms += [("interaction", x.name, odd(x.values) * bounded) for x in chosen[:_LEADING]]
    if len(chosen) > 1:
        terms.append(("controls", "", even(fit)))
    if len(chosen) > _LEADING:
        terms.append(("interaction", "", odd(fit) * bounded))
    method = estimate.control_functions
    if isinstance(method, HasFirstStages) and len(curves := method.curves(which)):
        terms.append(("controls", "", basis.mean(curves * own) @ curves))
    terms += [("latent", "", even(control)), ("latent", "", bounded)]
    return [
        (AddedTerm(which, direction, variable), values) for direction, variable, values in terms
    ]


def reliability(estimate: PointEstimate, which: int) -> Array:
    """Weights that discount cells whose control function is sensitive to first-stage noise.

    Near a sharp edge of the error's density, that noise moves the control function by more than a
    first-order approximation allows for.
    """
    basis, control = estimate.sample.basis, estimate.control(which)
    error = estimate.stage_error(which)
    if error is None or len(error.mean_vectors) < 2 or basis.panel is not None:
        return np.ones_like(control)
    noise = np.sqrt((len(error.mean_vectors) - 1) / basis.effective_n)
    scores = basis.standardised(control)
    band = (5 * (scores.clip(-6, 6) + 6.03)).astype(np.intp)
    counts = np.bincount(band, basis.weight)
    filled = np.flatnonzero(counts)
    errors, scores = (
        np.bincount(band, values * basis.weight)[filled] / counts[filled]
        for values in (basis.standardised(error.values), scores)
    )
    up, down = (np.interp(errors + step, errors, scores) - scores for step in (noise, -noise))
    counts[filled] = 1 / (1 + (np.maximum(up, -down) / _SHAKY) ** 4)
    return counts[band] / counts.max()


_DRAWS = 64
_EXACT = 1e-20  # a smaller share of the outcome's sum of squares is only rounding error


class Direction(NamedTuple):
    """The test of one kind of term, for one endogenous regressor."""

    term: str
    direction: str
    statistic: float
    df: int
    pvalue: float
    share: float  # of the residuals' sum of squares that these terms explain, beyond chance
    shift: float  # the change in the regressor's standardised average effect if they are added
    variable: str  # the covariate that matters most in them, if one does

    def __str__(self) -> str:
        other = repr(self.variable) if self.variable else "the covariates"
        return {
            "regressor": f"the outcome is not linear in {self.term!r}",
            "controls": f"the outcome is not linear in {other}",
            "interaction": f"the effect of {self.term!r}, or its endogeneity, varies with {other}",
            "latent": f"the latent error behind {self.term!r} does not have the assumed "
            "distribution",
        }[self.direction]


class ConfounderTest(NamedTuple):
    """The test of the other confounder model's control function, for one endogenous regressor."""

    pvalue: float  # two-sided
    expected_sign: bool  # its coefficient has the sign of ρ, as it does if the other model is true
    shift: float  # the change in the regressor's standardised average effect if it is added


@dataclass(frozen=True)
class SpecificationTest(HypothesisTest):
    """What `Result.specification_test` returns: the joint test, and the test of each direction.

    Attributes
    ----------
    directions : DataFrame
        A row for each ``term`` and ``direction``. ``"regressor"`` and ``"controls"`` make the
        outcome nonlinear in those variables, ``"interaction"`` lets the effect vary, and
        ``"latent"`` adds nonlinear functions of the control function. The other columns are
        ``statistic``, ``df``, ``pvalue``, the ``share`` of the residual variance that the added
        terms explain, the ``shift`` that they cause in the standardised effect, and the
        ``variable`` that matters most in them.
    failed : str or None
        The direction that fits best among those that reject at 5%, if the joint test does too.
    finding : str
        The conclusion in words.
    """

    directions: pd.DataFrame = field(compare=False)
    failed: str | None
    finding: str

    def __str__(self) -> str:
        return f"{super().__str__()}. {self.finding}"

    def __repr__(self) -> str:
        return f"{self}\n\n{self.directions.to_string(index=False, float_format='{:.3g}'.format)}"


class Specification:
    """Score tests of added terms, robust to heteroscedasticity and to the sample's clusters.

    Let T̃ be the residuals of q added terms on the model's regressors, and m = T̃'ε̂. The statistic
    is m'V⁻¹m, where V = Σ t̃t̃'ε̂²/(1 - h), summed by cluster, plus the variance that the first
    stage adds. V is not centred, so the statistic divided by the number N of PSUs is compared with
    the beta distribution with parameters q/2 and (N - q)/2. This form is ours.

    `other` contains the control functions of the other model of the confounder, as (endogenous
    regressors, cells) of `estimate.for_checks()`. Each is one more term, which only
    `confounder_model` tests.
    """

    def __init__(self, estimate: PointEstimate, other: Array | None = None) -> None:
        self.estimate = estimate = estimate.for_checks()
        self.cells, basis = estimate.sample.cells, estimate.sample.basis
        added = self._model_terms()
        self._joint = len(added)  # the terms of the joint test come first
        if other is not None:
            added += [
                (AddedTerm(which, OTHER_MODEL, ""), control) for which, control in enumerate(other)
            ]
        self.terms, self._added = zip(*added, strict=True)
        vectors, discount = np.array(self._added), self._reliability()
        weight = basis.weight * discount * estimate.curvature
        self._sizes = np.einsum("jc,jc,c->j", vectors, vectors, weight)
        if basis.panel is not None:
            vectors = basis.panel.demean(vectors, weight)
        regressors = estimate.regressors
        gram = (regressors * weight) @ regressors.T
        self._slopes = np.linalg.solve(gram, self._cross_products(regressors, vectors * weight)).T
        vectors -= self._slopes @ regressors
        self._products = (vectors * weight) @ vectors.T
        vectors *= discount
        self._vectors = vectors
        residuals, starts = estimate.residuals, self.cells.bounds[:-1]
        self._total = float(np.add.reduceat(self.cells.weighted(residuals**2), starts) @ discount)
        if not estimate.family.linear:  # so that it is n times the dispersion
            self._total *= (basis.weight @ discount) / weight.sum()
        self._exact = self._total <= _EXACT * float(self.cells.y @ self.cells.y)
        inflation = 1 / np.sqrt(np.maximum(1 - leverage(estimate), 1e-6))
        #: The variance of the sums that is due to the outcome's error. The last row has the sums.
        self._noise = np.zeros((len(vectors) + 1, len(vectors) + 1))
        self._sums, self._noise[:-1, :-1] = self._sums_and_variance(inflation)
        self._noise[-1, :-1] = self._sums
        self._found: dict[tuple[int, str], Direction] = {}  # by regressor and direction

    def _model_terms(self) -> list[tuple[AddedTerm, Array]]:
        estimate, count = self.estimate, len(self.estimate.sample.layout.endogenous)
        return [
            term
            for which in range(count)
            for term in added_terms(estimate, which, estimate.control(which))
        ]

    def _reliability(self) -> Array:
        count = len(self.estimate.sample.layout.endogenous)
        return reduce(np.multiply, (reliability(self.estimate, which) for which in range(count)))

    def _cross_products(self, regressors: Array, weighted_terms: Array) -> Array:
        """How fast each term's sum declines in each coefficient, as (regressors, terms)."""
        return regressors @ weighted_terms.T

    def _sums_and_variance(self, inflation: Array) -> tuple[Array, Array]:
        """The sums m, and their variance from the outcome's error with `inflation` by cell."""
        residuals = self.estimate.residuals
        sums = np.add.reduceat(self.cells.weighted(residuals), self.cells.bounds[:-1])
        return self._vectors @ sums, self._variance(self._vectors * inflation, residuals)

    def _variance(self, vectors: Array, by_row: Array | None = None) -> Array:
        """The variance of the sum over all rows of their cell's `vectors` times `by_row`."""
        cells = self.cells
        if cells.row_weight is not None:
            vectors = vectors * cells.row_weight
        if cells.dependent:
            return variance(cells, cells.expand(vectors) * (1 if by_row is None else by_row))[0]
        squares = cells.sizes if by_row is None else np.add.reduceat(by_row**2, cells.bounds[:-1])
        return (vectors * squares) @ vectors.T

    @cached_property
    def _whole(self) -> Array:
        whole = self._noise.copy()
        whole[:-1, :-1] += self._generated()
        return whole

    def _generated(self) -> Array:
        """The variance that the first stage adds to the sums: by formula, or else from draws."""
        estimate, vectors = self.estimate, self._vectors * self.estimate.curvature
        # For a panel's deconvolution the formula is an approximation, so draws are used if they
        # can imitate the dependence.
        approximate = estimate.sample.panel is not None and estimate.method.deconvolves
        if not estimate.has_analytic or (approximate and not self.cells.two_dimensional):
            size = _DRAWS * len(estimate.sample.layout.endogenous)
            sums = first_stage_noise(estimate, vectors, size)
            sums -= sums.mean(axis=0)
            return sums.T @ sums / (size - self._joint - 2)  # so that its inverse is unbiased
        return self._variance(reduce(np.add, through_controls(estimate, vectors)))

    def _test(self, chosen: Array, matrix: Array) -> tuple[float, Array, float]:
        """The statistic, the terms that are not redundant, and the p-value."""
        kept = chosen[factor(self._products, chosen, self._sizes).diagonal() > 0]
        df, psus = len(kept), self.cells.n_independent or self.estimate.df_resid
        if not 0 < df < psus or self._exact:
            return np.nan, kept, np.nan
        totals = factor(matrix, np.concatenate([kept, [len(self.terms)]]))[-1, :-1]
        statistic = float(totals @ totals)
        # Use Hotelling's distribution, because this variance is as noisy as a sample variance.
        if self.cells.crossed is not None:
            return (
                statistic,
                kept,
                float(fdtrc(df, psus - df, statistic * (psus - df) / (df * psus))),
            )
        # The variance is not centred, so the statistic cannot exceed the number of PSUs.
        return statistic, kept, float(betaincc(df / 2, (psus - df) / 2, min(statistic / psus, 1)))

    def directions(self, levels: Mapping[str, float] | None = None) -> list[Direction]:
        """Test each direction that is not redundant. With `levels`, return those that reject."""
        found = []
        for which, name in enumerate(self.estimate.sample.layout.endogenous_names):
            for kind in DIRECTIONS:
                chosen = np.array(
                    [j for j, term in enumerate(self.terms) if term[:2] == (which, kind)], int
                )
                # The first stage's part of the variance is costly, and can only raise the p-value.
                if levels and not self._test(chosen, self._noise)[2] < levels[kind]:
                    continue
                if (known := self._found.get((which, kind))) is None:
                    statistic, kept, p = self._test(chosen, self._whole)
                    if not len(kept) or (levels and not p < levels[kind]):
                        continue
                    numbers = statistic, len(kept), p, *self._effects(which, kept)
                    known = self._found[which, kind] = Direction(name, kind, *numbers)
                if not levels or known.pvalue < levels[kind]:
                    found.append(known)
        return found

    def confounder_model(self, which: int, level: float | None = None) -> ConfounderTest:
        """Test the other confounder model's control function for regressor `which`.

        A p-value above `level` may be too small, because the costly part of the variance is then
        not computed.
        """
        chosen = np.array([self._joint + which])
        _, kept, p = self._test(chosen, self._noise)
        if len(kept) and (level is None or p < level):
            p = self._test(chosen, self._whole)[2]
        if np.isnan(p):
            return ConfounderTest(np.nan, False, 0.0)
        agrees = self._sums[chosen[0]] * self.estimate.rho[which] > 0
        spared = level is not None and p >= level
        return ConfounderTest(p, bool(agrees), 0.0 if spared else self._effects(which, kept)[1])

    @cached_property
    def effect_noise(self) -> EffectNoise | None:
        """The noise of estimated effects, if it is enough to make these tests reject."""
        return harmful_effect_noise(self.estimate)

    def together(self, directions: list[Direction]) -> tuple[float, float]:
        """The share that these directions explain together, and the shift of the estimate."""
        names = self.estimate.sample.layout.endogenous_names
        wanted = {(found.term, found.direction) for found in directions}
        chosen = np.flatnonzero([(names[t.which], t.direction) in wanted for t in self.terms])
        kept = self._test(chosen, self._noise)[1]
        shares, shifts, _ = zip(
            *(self._effects(which, kept) for which in range(len(names))), strict=True
        )
        return shares[0], max(map(abs, shifts))

    def _effects(self, which: int, chosen: Array) -> tuple[float, float, str]:
        if self._exact:
            return 0.0, 0.0, ""
        totals = self._sums[chosen]
        slopes = np.linalg.solve(self._products[np.ix_(chosen, chosen)], totals)
        share = max(slopes @ totals / self._total - len(chosen) / self.estimate.df_resid, 0)
        best = self.terms[chosen[int((totals**2 / self._products.diagonal()[chosen]).argmax())]]
        return float(share), self._shift(which, chosen, slopes) / self._spread, best.variable

    @cached_property
    def _spread(self) -> float:
        """The spread of the outcome's error, by which a shift is standardised."""
        if not self.estimate.family.linear:
            return self.estimate.family.scale
        return float(np.sqrt(self.cells.weighted(self.estimate.sample.ols_residuals**2).mean()))

    def _shift(self, which: int, chosen: Array, slopes: Array) -> float:
        """The change in the regressor's standardised average effect if `chosen` terms are added.

        A function's slope on the first-stage residual is its average derivative in z.
        """
        basis = self.estimate.sample.basis
        p = basis.layout.n_regressors
        change = -(slopes @ self._slopes[chosen, :p]) @ basis.vectors[:p]
        for j, slope in zip(chosen, slopes, strict=True):
            if self.terms[j].direction == "regressor" and self.terms[j].which == which:
                change += slope * self._added[j]
        return float(basis.mean(change * basis.standardised(basis.residuals[which])))

    def result(self) -> SpecificationTest:
        statistic, kept, p = self._test(np.arange(self._joint), self._whole)
        directions = self.directions()
        worst = most_likely([d for d in directions if d.pvalue < 0.05]) if p < 0.05 else None
        finding = "The model is not rejected at 5%."
        if np.isnan(p):
            finding = (
                "There are too few observations or clusters, or the model leaves nothing to test."
            )
        elif p < 0.05:
            cause = f"most likely {worst}" if worst else "no single kind of term stands out"
            finding = f"The model is rejected at 5%: {cause}."
        table = pd.DataFrame(directions, columns=Direction._fields)
        failed = worst and worst.direction
        name = "Specification"
        if self.estimate.smoothed:
            name += " (unreliable, as the smoothing of the control function makes it reject)"
        elif self.effect_noise is not None:
            name += (
                f" (unreliable, as the noise in the effects of {self.effect_noise.name!r} makes it "
                "reject)"
            )
        elif few := too_little(self.estimate.sample, SPECIFICATION):
            name += f" (unreliable with {few}, where it may reject too seldom)"
        return SpecificationTest(name, statistic, p, len(kept), "chi2", table, failed, finding)


def most_likely(directions: list[Direction]) -> Direction | None:
    """The direction that explains the largest share of the residual variance.

    One misspecification shows in several directions, but most strongly in its own.
    """
    return max(directions, key=lambda found: round(found.share, 12), default=None)


_STEP = 1e-7  # of the forward difference, in standard deviations


def specification_of(estimate: PointEstimate) -> Specification:
    """The specification tests that suit the fit's method."""
    by_lemma = isinstance(estimate.control_functions, UsesSteinsLemma)
    return (SteinSpecification if by_lemma else Specification)(estimate)


class SteinSpecification(Specification):
    """The specification tests by Stein's lemma. The first-stage error replaces the latent error.

    The derivative of a normal score is not available, so the transform model's control function is
    replaced by its fit on a fine grid of hinge functions.
    """

    def __init__(self, estimate: PointEstimate, other: Array | None = None) -> None:
        own = estimate.for_checks().control_functions
        assert isinstance(own, UsesSteinsLemma)
        self._hinges = hinges = own.hinges
        if other is not None:
            self._fine = Hinges(hinges.basis, FINE_KNOTS)
            other = self._fine.project(other)
        super().__init__(estimate, other)

    def _model_terms(self, step: float = 0.0) -> list[tuple[AddedTerm, Array]]:
        pairs = enumerate(zip(self._hinges.basis.residuals, self._hinges.scales, strict=True))
        return [
            t
            for which, (e, scale) in pairs
            for t in added_terms(self.estimate, which, e, step * scale)
        ]

    def _reliability(self) -> Array:
        """Weights of 1, because a smooth control function needs no observations discounted."""
        return np.ones(len(self.cells.sizes))

    @cached_property
    def _derivatives(self) -> Array:
        """The derivatives ∂t/∂s times the retained variance, as (regressors, terms, cells)."""
        found = np.zeros((len(self.estimate.rho), len(self.terms), len(self.cells.sizes)))
        for j, (term, moved) in enumerate(self._model_terms(_STEP)):
            found[term.which, j] = (moved - self._added[j]) / _STEP
        for j in (j for j, term in enumerate(self.terms) if term.direction == OTHER_MODEL):
            found[:, j] = [self._fine.slopes(self._added[j], which) for which in range(len(found))]
        return found * self._hinges.retained

    def _cross_products(self, regressors: Array, weighted_terms: Array) -> Array:
        found = super()._cross_products(regressors, weighted_terms)
        found[-len(self.estimate.rho) :] = self._derivatives @ self._hinges.basis.weight
        return found

    def _sums_and_variance(self, inflation: Array) -> tuple[Array, Array]:
        """The lemma's moment for each term, less the part that the fitted coefficients absorb."""
        estimate, cells, regressors = self.estimate, self.cells, self.estimate.regressors
        terms = self._vectors + self._slopes @ regressors
        by_cell = terms * (estimate.rho @ estimate.controls)
        by_cell -= np.tensordot(estimate.rho, self._derivatives, 1)
        by_cell += self._slopes @ sum(through_controls(estimate, regressors))
        noise, by_row = cells.expand(self._vectors) * estimate.residuals, cells.expand(by_cell)
        totals = cells.weighted(noise + by_row).sum(axis=1)
        return totals, variance(cells, cells.weighted(noise * cells.expand(inflation) + by_row))[0]

    def _generated(self) -> Array:
        """Zero, because the variance of the moments already allows for the first stage."""
        return np.zeros((len(self.terms), len(self.terms)))
