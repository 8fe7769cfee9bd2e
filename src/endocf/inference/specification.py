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
_LEADING = 3  # the number of covariates that get added terms of their own
# The error of a control function, in standard deviations, that halves an observation's weight.
_SHAKY = 0.08


class AddedTerm(NamedTuple):
    """What an added term tests."""

    which: int  # the endogenous regressor
    direction: str  # one of DIRECTIONS, or OTHER_MODEL
    variable: str  # the covariate in the term; empty unless there is exactly one


def added_terms(
    estimate: PointEstimate, which: int, latent: Array, step: float = 0.0
) -> list[tuple[AddedTerm, Array]]:
    """The added terms for one endogenous regressor, by cell. `latent` represents its latent error.

    No term grows faster than linearly, because a few extreme observations would otherwise distort
    the size of the test. With a `step`, the terms are evaluated as if the regressor and `latent`
    were both higher by that amount.
    """
    basis = estimate.sample.basis
    fit = basis.first_stage_fit(which)
    if basis.panel is None:
        regressor = basis.endogenous[which]
    else:  # omit z's fixed effects, which are informative about the units' mean errors
        regressor = fit + basis.residuals[which]
    regressor = basis.standardised(regressor, step)
    fit = basis.standardised(fit)
    control = basis.standardised(latent, step)
    bounded_control = odd(control)
    covariates = leading_covariates(basis, which, _LEADING + 1)
    leading = covariates[:_LEADING]

    terms = []

    def add(direction: str, values: Array, variable: str = "") -> None:
        terms.append((AddedTerm(which, direction, variable), values))

    add("regressor", even(regressor))
    add("regressor", odd(regressor))
    for covariate in leading:
        if covariate.continuous:
            add("controls", even(covariate.values), covariate.name)
    for covariate in leading:
        add("interaction", odd(covariate.values) * bounded_control, covariate.name)
    # The first stage's fit represents all covariates together.
    if len(covariates) > 1:
        add("controls", even(fit))
    if len(covariates) > _LEADING:
        add("interaction", odd(fit) * bounded_control)
    if isinstance(estimate.control_functions, HasFirstStages):
        curves = estimate.control_functions.curves(which)
        if len(curves):
            add("controls", basis.mean(curves * regressor) @ curves)
    add("latent", even(control))
    add("latent", bounded_control)
    return terms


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

    # Describe the control function as a curve, by its mean and the error's mean in narrow bands.
    scores = basis.standardised(control)
    band = (5 * (scores.clip(-6, 6) + 6.03)).astype(np.intp)
    counts = np.bincount(band, basis.weight)
    filled = np.flatnonzero(counts)

    def band_means(values: Array) -> Array:
        return np.bincount(band, values * basis.weight)[filled] / counts[filled]

    band_errors = band_means(basis.standardised(error.values))
    band_scores = band_means(scores)

    # How far does the curve move if the noise shifts the error up or down?
    rise = np.interp(band_errors + noise, band_errors, band_scores) - band_scores
    fall = band_scores - np.interp(band_errors - noise, band_errors, band_scores)
    band_weights = np.zeros(len(counts))
    band_weights[filled] = 1 / (1 + (np.maximum(rise, fall) / _SHAKY) ** 4)
    return band_weights[band] / band_weights.max()


_DRAWS = 64  # for each endogenous regressor, if the first stage's variance has no formula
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


class _ScoreTest(NamedTuple):
    """The score test of some added terms."""

    statistic: float
    kept: Array  # the terms that are not redundant
    pvalue: float


class _EffectOfTerms(NamedTuple):
    """What adding some terms would change. `Direction` explains the fields."""

    share: float
    shift: float
    variable: str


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
        estimate = estimate.for_checks()
        self.estimate = estimate
        self.cells = estimate.sample.cells
        basis = estimate.sample.basis

        added = self._model_terms()
        self._n_joint = len(added)  # the terms of the joint test come first
        if other is not None:
            for which, control in enumerate(other):
                added.append((AddedTerm(which, OTHER_MODEL, ""), control))
        self.terms = [term for term, _ in added]
        self._added = [values for _, values in added]

        # T̃: the residuals of the terms, in a weighted regression on the effects and regressors.
        vectors = np.array(self._added)
        discount = self._reliability()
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

        # The sum of the squared residuals, of which the terms explain a share.
        squares = self.cells.weighted(estimate.residuals**2)
        self._total = float(np.add.reduceat(squares, self.cells.bounds[:-1]) @ discount)
        if not estimate.family.linear:  # so that it is n times the dispersion
            self._total *= (basis.weight @ discount) / weight.sum()
        self._fits_exactly = self._total <= _EXACT * float(self.cells.y @ self.cells.y)

        inflation = 1 / np.sqrt(np.maximum(1 - leverage(estimate), 1e-6))
        self._sums, outcome_variance = self._sums_and_variance(inflation)
        #: The part of V that is due to the outcome's error, with the sums m as a further row. The
        #: squares in the last row of its Cholesky factor then add up to m'V⁻¹m.
        self._outcome_variance = np.zeros((len(vectors) + 1, len(vectors) + 1))
        self._outcome_variance[:-1, :-1] = outcome_variance
        self._outcome_variance[-1, :-1] = self._sums
        self._tested: dict[tuple[int, str], Direction] = {}  # by regressor and direction

    def _model_terms(self) -> list[tuple[AddedTerm, Array]]:
        """The terms of the joint test, with their values by cell."""
        estimate = self.estimate
        terms = []
        for which in range(len(estimate.sample.layout.endogenous)):
            terms += added_terms(estimate, which, estimate.control(which))
        return terms

    def _reliability(self) -> Array:
        """The weight of each cell in the tests: the product of the regressors' `reliability`."""
        weights = reliability(self.estimate, 0)
        for which in range(1, len(self.estimate.sample.layout.endogenous)):
            weights *= reliability(self.estimate, which)
        return weights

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
            contributions = cells.expand(vectors)
            if by_row is not None:
                contributions *= by_row
            covariance, _ = variance(cells, contributions)
            return covariance
        squares = cells.sizes if by_row is None else np.add.reduceat(by_row**2, cells.bounds[:-1])
        return (vectors * squares) @ vectors.T

    @cached_property
    def _whole_variance(self) -> Array:
        """V with the first stage's part, in the layout of `_outcome_variance`."""
        whole = self._outcome_variance.copy()
        whole[:-1, :-1] += self._first_stage_variance()
        return whole

    def _first_stage_variance(self) -> Array:
        """The variance that the first stage adds to the sums: by formula, or else from draws."""
        estimate = self.estimate
        vectors = self._vectors * estimate.curvature
        # For a panel's deconvolution the formula is an approximation, so draws are used if they
        # can imitate the dependence.
        approximate = estimate.sample.panel is not None and estimate.method.deconvolves
        if not estimate.has_analytic or (approximate and not self.cells.two_dimensional):
            n_draws = _DRAWS * len(estimate.sample.layout.endogenous)
            sums = first_stage_noise(estimate, vectors, n_draws)
            sums -= sums.mean(axis=0)
            return sums.T @ sums / (n_draws - self._n_joint - 2)  # so that its inverse is unbiased
        return self._variance(reduce(np.add, through_controls(estimate, vectors)))

    def _test(self, chosen: Array, variance_and_sums: Array) -> _ScoreTest:
        """Test the `chosen` terms, with `_outcome_variance` or `_whole_variance`."""
        kept = chosen[factor(self._products, chosen, self._sizes).diagonal() > 0]
        df = len(kept)
        n_psus = self.cells.n_independent or self.estimate.df_resid
        if not 0 < df < n_psus or self._fits_exactly:
            return _ScoreTest(np.nan, kept, np.nan)
        kept_and_sums = np.concatenate([kept, [len(self.terms)]])
        standardised_sums = factor(variance_and_sums, kept_and_sums)[-1, :-1]
        statistic = float(standardised_sums @ standardised_sums)
        if self.cells.crossed is not None:
            # Use Hotelling's distribution, because this variance is as noisy as a sample variance.
            pvalue = fdtrc(df, n_psus - df, statistic * (n_psus - df) / (df * n_psus))
        else:
            # The variance is not centred, so the statistic cannot exceed the number of PSUs.
            pvalue = betaincc(df / 2, (n_psus - df) / 2, min(statistic / n_psus, 1))
        return _ScoreTest(statistic, kept, float(pvalue))

    def directions(self, levels: Mapping[str, float] | None = None) -> list[Direction]:
        """Test each direction that is not redundant. With `levels`, return those that reject."""
        directions = []
        for which in range(len(self.estimate.sample.layout.endogenous)):
            for kind in DIRECTIONS:
                level = levels[kind] if levels else None
                direction = self._direction(which, kind, level)
                if direction is not None:
                    directions.append(direction)
        return directions

    def _direction(self, which: int, kind: str, level: float | None) -> Direction | None:
        """Test one direction. None means that it is redundant, or does not reject at `level`."""

        def is_wanted(pvalue: float) -> bool:
            return level is None or pvalue < level

        positions = [
            j for j, term in enumerate(self.terms) if term.which == which and term.direction == kind
        ]
        if not positions:
            return None
        chosen = np.array(positions)
        # The first stage's part of the variance is costly, and can only raise the p-value.
        if level is not None and not is_wanted(self._test(chosen, self._outcome_variance).pvalue):
            return None
        if (which, kind) not in self._tested:
            statistic, kept, pvalue = self._test(chosen, self._whole_variance)
            if not len(kept) or not is_wanted(pvalue):
                return None
            name = self.estimate.sample.layout.endogenous_names[which]
            share, shift, variable = self._effects(which, kept)
            self._tested[which, kind] = Direction(
                name, kind, statistic, len(kept), pvalue, share, shift, variable
            )
        direction = self._tested[which, kind]
        return direction if is_wanted(direction.pvalue) else None

    def confounder_model(self, which: int, level: float | None = None) -> ConfounderTest:
        """Test the other confounder model's control function for regressor `which`.

        A p-value above `level` may be too small, because the costly part of the variance is then
        not computed.
        """
        position = self._n_joint + which
        chosen = np.array([position])
        _, kept, pvalue = self._test(chosen, self._outcome_variance)
        if len(kept) and (level is None or pvalue < level):
            pvalue = self._test(chosen, self._whole_variance).pvalue
        if np.isnan(pvalue):
            return ConfounderTest(np.nan, expected_sign=False, shift=0.0)
        expected_sign = bool(self._sums[position] * self.estimate.rho[which] > 0)
        if level is not None and pvalue >= level:
            return ConfounderTest(pvalue, expected_sign, shift=0.0)
        return ConfounderTest(pvalue, expected_sign, self._effects(which, kept).shift)

    @cached_property
    def effect_noise(self) -> EffectNoise | None:
        """The noise of estimated effects, if it is enough to make these tests reject."""
        return harmful_effect_noise(self.estimate)

    def together(self, directions: list[Direction]) -> tuple[float, float]:
        """The share that these directions explain together, and the shift of the estimate."""
        names = self.estimate.sample.layout.endogenous_names
        wanted = {(each.term, each.direction) for each in directions}
        is_chosen = [(names[term.which], term.direction) in wanted for term in self.terms]
        kept = self._test(np.flatnonzero(is_chosen), self._outcome_variance).kept
        effects = [self._effects(which, kept) for which in range(len(names))]
        # The share is the same for every regressor.
        return effects[0].share, max(abs(effect.shift) for effect in effects)

    def _effects(self, which: int, chosen: Array) -> _EffectOfTerms:
        if self._fits_exactly:
            return _EffectOfTerms(share=0.0, shift=0.0, variable="")
        sums = self._sums[chosen]
        slopes = np.linalg.solve(self._products[chosen[:, None], chosen], sums)
        share_by_chance = len(chosen) / self.estimate.df_resid
        share = max(slopes @ sums / self._total - share_by_chance, 0)
        shift = self._shift(which, chosen, slopes) / self._spread
        explained_alone = sums**2 / self._products.diagonal()[chosen]
        strongest = self.terms[chosen[explained_alone.argmax()]]
        return _EffectOfTerms(float(share), shift, strongest.variable)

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
        n_regressors = basis.layout.n_regressors
        change = -(slopes @ self._slopes[chosen, :n_regressors]) @ basis.vectors[:n_regressors]
        for j, slope in zip(chosen, slopes, strict=True):
            if self.terms[j].direction == "regressor" and self.terms[j].which == which:
                change += slope * self._added[j]
        return float(basis.mean(change * basis.standardised(basis.residuals[which])))

    def result(self) -> SpecificationTest:
        """The joint test and the tests of all directions, as users see them."""
        statistic, kept, pvalue = self._test(np.arange(self._n_joint), self._whole_variance)
        directions = self.directions()
        failed = None
        if np.isnan(pvalue):
            finding = (
                "There are too few observations or clusters, or the model leaves nothing to test."
            )
        elif pvalue >= 0.05:
            finding = "The model is not rejected at 5%."
        else:
            worst = most_likely([each for each in directions if each.pvalue < 0.05])
            if worst is None:
                finding = "The model is rejected at 5%: no single kind of term stands out."
            else:
                finding = f"The model is rejected at 5%: most likely {worst}."
                failed = worst.direction
        table = pd.DataFrame(directions, columns=Direction._fields)
        return SpecificationTest(
            self._name(), statistic, pvalue, len(kept), "chi2", table, failed, finding
        )

    def _name(self) -> str:
        """The name of the joint test, with any reason to distrust it."""
        name = "Specification"
        if self.estimate.smoothed:
            return f"{name} (unreliable, as the smoothing of the control function makes it reject)"
        if self.effect_noise is not None:
            effect = self.effect_noise.name
            return f"{name} (unreliable, as the noise in the effects of {effect!r} makes it reject)"
        shortage = too_little(self.estimate.sample, SPECIFICATION)
        if shortage:
            return f"{name} (unreliable with {shortage}, where it may reject too seldom)"
        return name


def most_likely(directions: list[Direction]) -> Direction | None:
    """The direction that explains the largest share of the residual variance.

    One misspecification shows in several directions, but most strongly in its own.
    """
    return max(directions, key=lambda direction: round(direction.share, 12), default=None)


_STEP = 1e-7  # of the forward difference, in standard deviations


def specification_of(estimate: PointEstimate) -> Specification:
    """The specification tests that suit the fit's method."""
    if isinstance(estimate.control_functions, UsesSteinsLemma):
        return SteinSpecification(estimate)
    return Specification(estimate)


class SteinSpecification(Specification):
    """The specification tests by Stein's lemma. The first-stage error replaces the latent error.

    The derivative of a normal score is not available, so the transform model's control function is
    replaced by its fit on a fine grid of hinge functions.
    """

    def __init__(self, estimate: PointEstimate, other: Array | None = None) -> None:
        control_functions = estimate.for_checks().control_functions
        assert isinstance(control_functions, UsesSteinsLemma)
        self._hinges = control_functions.hinges
        if other is not None:
            self._fine = Hinges(self._hinges.basis, FINE_KNOTS)
            other = self._fine.project(other)
        super().__init__(estimate, other)

    def _model_terms(self, step: float = 0.0) -> list[tuple[AddedTerm, Array]]:
        """The terms of the joint test, with each standardised error s raised by `step`."""
        terms = []
        for which, error in enumerate(self._hinges.basis.residuals):
            terms += added_terms(self.estimate, which, error, step * self._hinges.scales[which])
        return terms

    def _reliability(self) -> Array:
        """Weights of 1, because a smooth control function needs no observations discounted."""
        return np.ones(len(self.cells.sizes))

    @cached_property
    def _derivatives(self) -> Array:
        """The derivatives ∂t/∂s times the retained variance, as (regressors, terms, cells)."""
        n_endogenous = len(self.estimate.rho)
        derivatives = np.zeros((n_endogenous, len(self.terms), len(self.cells.sizes)))
        for j, (term, after_step) in enumerate(self._model_terms(_STEP)):
            derivatives[term.which, j] = (after_step - self._added[j]) / _STEP
        for j in range(self._n_joint, len(self.terms)):  # the other model's control functions
            for which in range(n_endogenous):
                derivatives[which, j] = self._fine.slopes(self._added[j], which)
        return derivatives * self._hinges.retained

    def _cross_products(self, regressors: Array, weighted_terms: Array) -> Array:
        products = super()._cross_products(regressors, weighted_terms)
        products[-len(self.estimate.rho) :] = self._derivatives @ self._hinges.basis.weight
        return products

    def _sums_and_variance(self, inflation: Array) -> tuple[Array, Array]:
        """The lemma's moment for each term, less the part that the fitted coefficients absorb."""
        estimate, cells = self.estimate, self.cells
        regressors = estimate.regressors
        # With u = ρ'ψ̂ + ε̂, the moment has one part from the first-stage error and one from ε̂.
        terms = self._vectors + self._slopes @ regressors
        by_cell = terms * (estimate.rho @ estimate.controls)
        by_cell -= np.tensordot(estimate.rho, self._derivatives, 1)
        by_cell += self._slopes @ sum(through_controls(estimate, regressors))
        first_stage_part = cells.expand(by_cell)
        outcome_part = cells.expand(self._vectors) * estimate.residuals
        sums = cells.weighted(outcome_part + first_stage_part).sum(axis=1)
        contributions = outcome_part * cells.expand(inflation) + first_stage_part
        covariance, _ = variance(cells, cells.weighted(contributions))
        return sums, covariance

    def _first_stage_variance(self) -> Array:
        """Zero, because the variance of the moments already allows for the first stage."""
        return np.zeros((len(self.terms), len(self.terms)))
