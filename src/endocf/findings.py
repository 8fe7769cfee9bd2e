"""The findings of a fit or a check, each with a code that programs can rely on."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from endocf.errors import EndocfWarning, ModelWarning, WeakIdentificationWarning

Status = Literal["concern", "note", "ok"]


class Topic(NamedTuple):
    """What a code stands for."""

    check: str  # its name in a table of diagnostics
    category: type[EndocfWarning]
    meaning: str


#: The topic of each code. A code keeps its meaning in later releases, but its text may change.
TOPICS = {
    "weak_identification": Topic(
        "Identification", WeakIdentificationWarning, "The effect is weakly identified"
    ),
    "coarseness": Topic("Coarseness", ModelWarning, "The endogenous regressor has too many ties"),
    "mean": Topic("Mean", ModelWarning, "The first-stage error's mean depends on the covariates"),
    "spread": Topic(
        "Spread", ModelWarning, "The first-stage error's spread depends on the covariates"
    ),
    "shape": Topic(
        "Shape", ModelWarning, "The first-stage error's shape depends on the covariates"
    ),
    "many_values": Topic(
        "Discrete first stage",
        ModelWarning,
        "The discrete first stage is used for a regressor with many values",
    ),
    "functional_form": Topic(
        "Functional form",
        ModelWarning,
        "Only the functional form of the covariates identifies the effect",
    ),
    "group_rho": Topic(
        "Endogeneity by group",
        ModelWarning,
        "The endogeneity differs between the groups that have slopes",
    ),
    "specification": Topic("Specification", ModelWarning, "A specification test rejects the model"),
    "story": Topic(
        "Story",
        ModelWarning,
        "The data reject the method's model of the confounder, but not the other model",
    ),
    "both_stories": Topic("Story", ModelWarning, "The data reject both models of the confounder"),
    "serial_correlation": Topic(
        "Serial correlation", ModelWarning, "A panel's first-stage errors are serially correlated"
    ),
    "serial_unmeasured": Topic(
        "Serial correlation",
        ModelWarning,
        "There are too few consecutive periods to measure serial correlation",
    ),
    "lag_not_predetermined": Topic(
        "Lags",
        ModelWarning,
        "Serial correlation may make a lagged regressor or instrument endogenous",
    ),
    "carry_over": Topic(
        "Lags", ModelWarning, "The endogenous regressor's lag belongs among the covariates"
    ),
    "short_panel": Topic(
        "Lags", ModelWarning, "Lags and unit effects cause a bias in a short panel"
    ),
    "unit_spread": Topic(
        "Units' spread", ModelWarning, "First-stage errors differ in spread by unit"
    ),
    "effect_spread": Topic(
        "Effects' spread",
        ModelWarning,
        "First-stage errors differ in spread by period, or by another absorbed effect",
    ),
    "short_levels": Topic(
        "Short levels", ModelWarning, "A category or effect has too few observations per level"
    ),
    "noisy_effects": Topic(
        "Estimated effects", ModelWarning, "The noise in estimated effects may bias the estimate"
    ),
    "smoothing_bias": Topic(
        "Smoothing", ModelWarning, "The kernel of 2sCOPE-np may bias the estimates"
    ),
    "derived_covariate": Topic(
        "Controls", ModelWarning, "A covariate looks computed from an endogenous regressor"
    ),
    "overidentification": Topic("Over-identification", ModelWarning, "The instruments disagree"),
    "benchmark": Topic(
        "Benchmark", ModelWarning, "A benchmark lies outside the range of the bounds"
    ),
    "non_normality": Topic("Non-normality", EndocfWarning, "The shape of the first-stage residual"),
    "precision": Topic(
        "Precision", EndocfWarning, "The standard error, relative to the uncorrected one"
    ),
    "ties": Topic("Ties", EndocfWarning, "The rule for tied ranks changes the estimate"),
    "exogeneity": Topic("Exogeneity", EndocfWarning, "The test that no correction is needed"),
    "dropped_rows": Topic("Rows", EndocfWarning, "Rows were dropped"),
    "missing_code": Topic(
        "Rows", EndocfWarning, "A variable seems to contain a code for missing values"
    ),
    "redundant_columns": Topic(
        "Columns", EndocfWarning, "Columns that the formula generated were dropped"
    ),
    "labels": Topic(
        "Labels", EndocfWarning, "Labels may have merged, or may not be what was meant"
    ),
    "row_order": Topic(
        "Order", EndocfWarning, "A term follows the order of the rows, and not time"
    ),
    "ambiguous_unit": Topic(
        "Unit", EndocfWarning, "Several columns could be the unit that lags follow"
    ),
    "irregular_periods": Topic(
        "Periods", EndocfWarning, "Most periods have no neighbour, or one lies far away"
    ),
    "ignored_option": Topic("Options", EndocfWarning, "An option has no effect on the method"),
    "few_clusters": Topic(
        "Clusters",
        EndocfWarning,
        "There are fewer than 50 clusters, or few of them determine an estimate",
    ),
    "few_observations": Topic(
        "Observations", EndocfWarning, "Few observations determine an estimate"
    ),
    "autocorrelation": Topic(
        "Autocorrelation", EndocfWarning, "Serial correlation distorts the standard errors"
    ),
    "cross_dependence": Topic(
        "Common shocks", EndocfWarning, "Dependence within periods distorts the standard errors"
    ),
    "short_series": Topic(
        "Periods",
        EndocfWarning,
        "The series is short, or few periods determine an estimate",
    ),
    "unreliable_covariance": Topic(
        "Periods", EndocfWarning, "Newey-West is unreliable for this method"
    ),
    "repaired_covariance": Topic(
        "Clusters", EndocfWarning, "The two-way covariance was not positive definite"
    ),
    "failed_draws": Topic("Draws", EndocfWarning, "Some bootstrap draws could not be fitted"),
    "no_standard_error": Topic("Terms", EndocfWarning, "Some terms have no standard error"),
    "exact_fit": Topic("Terms", EndocfWarning, "Some observations are fitted exactly"),
    "unstable_function": Topic(
        "Function",
        EndocfWarning,
        "The user's control function depends on the order of the observations",
    ),
    "unstable_ratio": Topic("Ratio", EndocfWarning, "In `nlcom`, a denominator is close to zero"),
    "flat_function": Topic("Function", EndocfWarning, "In `nlcom`, the delta method misses a step"),
    "uncorrected_groups": Topic("Groups", EndocfWarning, "JAMS leaves some groups uncorrected"),
}


#: How reports print the checks whose released names are not the usual terms.
PRINTED_AS = {"Story": "Confounder model", "Controls": "Covariates", "Coarseness": "Discreteness"}


@dataclass(frozen=True)
class Finding:
    """One thing that `fit` warns of, or that `Result.diagnose` reports.

    Attributes
    ----------
    code : str
        What it is about, such as ``"weak_identification"``. Test for this and not for the text:
        codes stay the same in later releases. docs/api.md lists them.
    text : str
        The finding in words, with the next step.
    status : {"concern", "note", "ok"}
        Every finding that `fit` warns of is a concern.
    term : str
        The regressor that it is about, or empty.
    """

    code: str
    text: str
    status: Status = "concern"
    term: str = ""

    @property
    def check(self) -> str:
        """The name of the check, for a table."""
        return TOPICS[self.code].check

    def warning(self) -> EndocfWarning:
        """The warning to raise, which has this finding's `code`."""
        warning = TOPICS[self.code].category(self.text)
        warning.code = self.code
        return warning

    def __str__(self) -> str:
        return self.text
