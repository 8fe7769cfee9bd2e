"""Everything that one call of `fit` estimated."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from endocf.choices import SERIAL_FORM, Covariance
from endocf.engine.estimate import PointEstimate
from endocf.errors import InputError
from endocf.formula.design import Design
from endocf.formula.focal_effect import AVERAGE, IndexEffect, coefficient
from endocf.formula.roles import find_term
from endocf.inference import hypotheses
from endocf.inference.analytic import influence, sandwich
from endocf.inference.bootstrap import usable
from endocf.inference.confounder_tests import other_model, refit_under
from endocf.inference.covariance import Inference
from endocf.inference.identification import first_stage_f
from endocf.inference.iv import TwoStage
from endocf.inference.wald import HypothesisTest, sample_degrees, satterthwaite
from endocf.kernels.arrays import Array
from endocf.methods import name_of


@dataclass(frozen=True)
class FittedModel:
    """An estimate with its design and its covariance. `Result` is the user's view of it."""

    formula: str
    method: str
    named: list[str]  # the endogenous regressors as the user spelt them
    design: Design
    #: The effect of each endogenous regressor on the index, to which its F refers.
    effects: list[IndexEffect]
    estimate: PointEstimate
    inference: Inference
    covariance: Array
    draws: Array  # including the singular draws
    call: Mapping[str, str] = field(default_factory=dict)  # the arguments of `fit`, as code
    checked: bool = True  # whether `fit` ran the checks of the model

    def refit(self, inference: Inference, estimate: PointEstimate | None = None) -> "FittedModel":
        """Copy this fit with another `inference`, and optionally a new `estimate` of its sample."""
        estimate = estimate or self.estimate
        covariance, draws = inference.run(estimate)
        return replace(
            self,
            method=name_of(estimate.method),
            estimate=estimate,
            inference=inference,
            covariance=covariance,
            draws=draws,
        )

    @property
    def cov_type(self) -> Covariance:
        """The covariance by the name that `fit` has for it."""
        if self.design.sample.cells.windows is None:
            return self.inference.cov
        return SERIAL_FORM[self.inference.cov]

    @property
    def bandwidth(self) -> int | None:
        """The number of lags of the Newey-West covariance, or the length of a bootstrap block."""
        windows = self.design.sample.cells.windows
        if windows is None:
            return None
        if self.cov_type == "hac":
            return windows.length - 1
        return windows.length

    @property
    def draws_blocks(self) -> bool:
        """Whether the standard errors come from a block bootstrap, which refits should use too."""
        return self.cov_type == "block" and not self.inference.estimates_only

    @cached_property
    def uncorrected(self) -> "FittedModel":
        """The same model without the correction, and with robust standard errors."""
        inference = self.inference if self.draws_blocks else Inference("analytic")
        return self.refit(inference, self.estimate.without_correction)

    @cached_property
    def uncorrected_alike(self) -> "FittedModel":
        """The same model without the correction, and with this fit's kind of standard errors."""
        return self.refit(self.inference, self.estimate.without_correction)

    @property
    def n_singular(self) -> int:
        """The number of bootstrap draws that failed."""
        return int((~usable(self.draws)).sum())

    @cached_property
    def under_other_model(self) -> PointEstimate | None:
        """The estimate under the other model of the confounder, or None if that does not apply."""
        confounder_model = other_model(self.estimate)
        if confounder_model is None:
            return None
        try:
            return refit_under(self.estimate, confounder_model)
        except InputError:
            return None

    def position(self, name: str | None) -> int:
        """The number of an endogenous regressor, by its term or the user's name; 0 for None."""
        if name is None:
            return 0
        terms = self.design.sample.layout.endogenous_names
        if name in terms:
            return terms.index(name)
        if name in self.named:
            return self.named.index(name)
        raise InputError(f"Name one of {', '.join(map(repr, terms))}; got {name!r}.")

    @property
    def focus(self) -> str:
        """The variable in the first endogenous regressor, or else in the first regressor."""
        coding = self.design.coding
        if not coding.variables:
            raise InputError("The formula has no regressors but the intercept.")
        aliases = coding.aliases
        endogenous = [find_term(name, coding.spec, aliases, aliases.of) for name in self.named]
        # Search the terms, because `coding.variables` may start with a lagged outcome.
        for term in endogenous or coding.spec.terms:
            columns = aliases.columns_in(str(term))
            if columns:
                return next(name for name in coding.variables if name in columns)
        return coding.variables[0]

    def degrees(self, gradient: Array) -> Array:
        """The degrees of freedom of functions whose `gradient` is (functions, coefficients)."""
        family = self.estimate.family
        if family.linear and self.inference.cov == "classical":
            return np.full(len(gradient), self.estimate.df_resid)
        of_sample = sample_degrees(self.design.sample.cells)
        is_count_model = not family.linear and not family.binary
        if is_count_model and not self.inference.estimates_only:
            return np.minimum(satterthwaite(self.estimate, gradient), of_sample)
        return np.full(len(gradient), of_sample)

    @cached_property
    def term_degrees(self) -> Array:
        """The degrees of freedom of each coefficient."""
        if self.estimate.family.linear:  # they are all the same, so no gradient is needed
            return self.degrees(np.empty((len(self.covariance), 0)))
        return self.degrees(np.eye(len(self.covariance)))

    @cached_property
    def rsquared(self) -> float:
        """R², which is centred if the model has an intercept. Absorbed effects count as fitted."""
        sample, cells = self.design.sample, self.design.sample.cells
        y = cells.y if sample.panel is None else sample.panel.y
        if sample.basis.spans_constant:
            y = y - cells.weighted(y).mean()
        total = cells.weighted(np.square(y)).sum()
        unexplained = cells.weighted(np.square(self.estimate.reported_residuals)).sum()
        return float(1 - unexplained / total)

    @property
    def repaired(self) -> bool:
        """Whether the two-way covariance was not positive definite."""
        if self.design.sample.cells.crossed is None:
            return False
        if self.estimate.method.instrumental:
            _, repaired = self.two_stage.covariance()
        else:
            _, repaired = sandwich(self.design.sample, influence(self.estimate, generated=True))
        return repaired

    @property
    def instrumented(self) -> bool:
        return self.estimate.method.instrumental or self.design.sample.layout.n_instruments > 0

    @property
    def overidentified(self) -> bool:
        if self.estimate.method.instrumental:
            return len(self.two_stage.excluded) > len(self.two_stage.loadings)
        return self.instrumented

    @cached_property
    def two_stage(self) -> TwoStage:
        return TwoStage(self.estimate, robust=self.inference.cov != "classical")

    @property
    def _effect_weights(self) -> Array:
        weights = [effect.weights for effect in self.effects]
        return np.reshape(weights, (-1, self.design.sample.layout.n_regressors))

    @cached_property
    def strength(self) -> dict[str, float]:
        """The F statistic for the identification of each corrected term, by name."""
        layout = self.design.sample.layout
        if not self.estimate.method.instrumental:
            statistics = first_stage_f(self.estimate, self._effect_weights).tolist()
            return dict(zip(layout.endogenous_names, statistics, strict=True))
        return {
            name: self.two_stage.conditional_f(effect.weights)
            for name, effect in self.instrumented_effects.items()
        }

    @cached_property
    def instrumented_effects(self) -> dict[str, IndexEffect]:
        """Each endogenous regressor's effect, and the coefficients of its other terms, by name."""
        layout = self.design.sample.layout
        effects = {}
        for column in layout.regressors[len(layout.exogenous) :]:
            if column in layout.endogenous:
                which = layout.endogenous.index(column)
                effects[layout.endogenous_names[which]] = self.effects[which]
            else:
                effects[layout.names[column]] = coefficient(self.design, column)
        return effects

    def is_average(self, name: str) -> bool:
        """Whether the F of a term in `strength` refers to its average effect."""
        names = self.design.sample.layout.endogenous_names
        return name in names and self.effects[names.index(name)].measure == AVERAGE

    def strength_of(self, other: PointEstimate) -> Array:
        """F for the same effects, under another control function on the same sample."""
        return first_stage_f(other, self._effect_weights)

    @property
    def exogeneity(self) -> HypothesisTest:
        """The exogeneity test to report: the paper's classical test, or its robust form.

        The robust form is used with clusters, weights or a covariance for time series, and for 2SLS
        unless its covariance is classical.
        """
        robust_2sls = self.estimate.method.instrumental and self.inference.cov != "classical"
        cells = self.design.sample.cells
        robust = robust_2sls or cells.dependent or cells.row_weight is not None
        return hypotheses.exogeneity_test(self.estimate, robust)

    def instrument_f(self, which: int) -> float:
        """The instruments' F in an endogenous regressor's first stage; NaN without instruments."""
        if self.estimate.method.instrumental:
            return self.two_stage.instrument_f(which)
        if not self.instrumented:
            return np.nan
        return hypotheses.instrument_f(self.design.sample, which)

    @cached_property
    def overidentification(self) -> HypothesisTest:
        """The over-identification test. It is cached, because it may need its own bootstrap."""
        if not self.instrumented:
            raise InputError("An over-identification test needs instruments=[...].")
        if self.estimate.method.instrumental:
            return self.two_stage.overidentification()
        return hypotheses.overidentification_test(
            self.estimate, self.inference, self._effect_weights
        )
