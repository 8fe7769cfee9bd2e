"""The thresholds of the warnings. The simulations behind them are in docs/validation.md."""

FEW_CLUSTERS = 50

# The effective numbers of inference/partial_leverage.py. They were set on the layouts below 2,000
# of the study `layouts`. Each triple is for observations, clusters and blocks of periods.

#: For the whole sample, given the groups' sizes and weights.
EFFECTIVE_IN_SAMPLE = 30, 30, 6
#: For a dummy. Its number is the same in every sample of a design, so every interval is too short.
EFFECTIVE_FOR_DUMMY = 10, 10, 5
#: For another term. In a good design its number is sometimes small by chance, which does less harm.
EFFECTIVE_FOR_TERM = 4, 4, 2.5
#: A warning names the clusters, periods or rows that have this share of the partial leverage.
DOMINANT_SHARE = 0.75

#: With fewer observations per level, a category's dummies bias the estimate; see docs/panels.md.
SHORT_LEVELS = 25

# In a large sample every test rejects, and in a small one every estimated violation is large. So a
# check warns only if the p-value is small and the violation is also large. The significance levels
# add up to 3.3%, and are divided among the endogenous regressors. The thresholds for the violations
# are about the values at which the standardised bias reaches 0.02 in the `calibration` study, whose
# designs differ from those that the manual reports.

#: For each of the mean, the spread and the shape of the first-stage error: the significance level,
#: and the share of the feature's variance that the covariates explain.
DEPENDENCE_LEVEL = 0.002
DEPENDENCE_SHARE = 0.003

#: The share of the latent variance that ties hide, and that share times the number of observations.
#: At the threshold the bias is about 0.6 standard errors, and coverage falls to 90%.
HIDDEN_SHARE = 0.003
HIDDEN_ROWS = 12

#: A regressor is discrete if it has at most so many values, in all and per observation.
DISCRETE_VALUES = 100
DISCRETE_SHARE = 0.25

#: The level of the test that ρ is the same in all groups with a slope of their own; and the range
#: of ρ over those groups, in standard deviations of the residual.
GROUP_LEVEL = 0.01
GROUP_SPREAD = 0.02

#: The shift in standard errors under the other tie rule. Such a bias lowers coverage to 92%.
TIE_SHIFT = 0.5

#: The difference in standard errors between a coefficient of 2sCOPE-np and that of 2sCOPE.
#: A smaller difference often arises by chance.
SMOOTHING_SHIFT = 1.0

#: The specification test ignores a sum of squares that the noise of estimated effects can explain:
#: this multiple of its approximate noncentrality, plus a margin for chance.
NOISE_FACTOR = 10
NOISE_MARGIN = 25

#: The level for each direction of the specification test. Curvature in the regressor causes the
#: most bias relative to how easily it is detected.
DIRECTION_LEVELS = {"regressor": 0.01, "controls": 0.002, "interaction": 0.002, "latent": 0.002}
#: For that test's added terms: the shift in the standardised effect, and the share of the residual
#: variance that they explain. Either is enough.
SHIFT = 0.02
EXPLAINED = 0.01

#: One-sided levels for the control function of the other model of the confounder: if its
#: coefficient has the sign that this model predicts, and if it has the opposite sign. The control
#: function must also move the effect by `SHIFT`.
MODEL_LEVEL = 0.01
MODEL_LEVEL_AGAINST = 0.001
#: Replaces `MODEL_LEVEL` if the outcome's variance has the pattern of the additive model.
MODEL_LEVEL_WITH_PATTERN = 0.2
#: That pattern must be significant at this level, have its predicted size to within this factor,
#: and leave no trend in the normal score that is significant at the last level.
PATTERN_LEVEL = 0.001
PATTERN_FACTOR = 2.0
TREND_LEVEL = 0.025

#: In a panel: the error's serial correlation φ; φ/(1 - φ) divided by the observations per unit; and
#: the spread of the scales of the units, or of the periods. These checks use `DEPENDENCE_LEVEL`.
SERIAL = 0.25
SERIAL_BY_ROWS = 0.02
UNIT_SPREAD = 0.2

#: For instrumental methods: the level, and the over-identification statistic per observation.
DISAGREEMENT_LEVEL = 0.01
DISAGREEMENT_SHARE = 0.001

# The simulations behind the following thresholds are in docs/validation.md.

#: The level of the check of the standard errors, which is divided among the slopes; and the range
#: of harmless ratios of a Newey-West standard error to the fit's own.
AUTOCORRELATION_LEVEL = 0.05
AUTOCORRELATION_RATIOS = (0.8, 1.1)
#: The number of autocovariances in that check.
AUTOCORRELATION_LAGS = 3
#: The share of observations that should follow the previous one by exactly one period.
ADJACENT_SHARE = 0.25
#: A series should be this many times as long as the bandwidth.
FEW_BLOCKS = 8
#: In a model with lags: the level of the test, and the autocorrelation of a residual.
LAG_LEVEL = 0.01
LAG_CORRELATION = 0.05
#: With fewer periods per unit, lags and unit effects cause a bias (Judson and Owen, 1999).
SHORT_PANEL = 30
#: With more periods: that bias in standard errors. A bias of this size lowers coverage to 92%.
NICKELL_SHIFT = 0.5
#: The level of the test of the regressor's lag, and the lag's partial R².
CARRY_OVER_LEVEL = 0.01
CARRY_OVER_SHARE = 0.002
#: The level of the check of dependence within periods, which is divided among the slopes; and the
#: factor by which that dependence must raise a standard error.
CROSS_LEVEL = 0.01
CROSS_RATIO = 1.2
