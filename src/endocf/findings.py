"""The findings of a fit or a check, each with a code that programs can rely on."""

from dataclasses import dataclass
from typing import NamedTuple

from endocf.errors import EndocfWarning, ModelWarning, WeakIdentificationWarning


class Topic(NamedTuple):
    """What a code stands for."""

    check: str  # its name in a table of diagnostics
    category: type[EndocfWarning]
    meaning: str


_MODEL, _OTHER = ModelWarning, EndocfWarning
#: By code. A code keeps its meaning in later releases, though the wording of its text may change.
TOPICS = {
    "weak_identification": Topic(
        "Identification", WeakIdentificationWarning, "The effect is weakly identified"
    ),
    "coarseness": Topic("Coarseness", _MODEL, "The endogenous regressor has too many ties"),
    "mean": Topic("Mean", _MODEL, "The first-stage error's mean depends on the covariates"),
    "spread": Topic("Spread", _MODEL, "The first-stage error's spread depends on the covariates"),
    "shape": Topic("Shape", _MODEL, "The first-stage error's shape depends on the covariates"),
    "many_values": Topic(
        "Discrete first stage",
        _MODEL,
        "The discrete first stage is used for a regressor with many values",
    ),
    "functional_form": Topic(
        "Functional form",
        _MODEL,
        "Only the functional form of the covariates identifies the effect",
    ),
    "group_rho": Topic(
        "Endogeneity by group",
        _MODEL,
        "The endogeneity differs between the groups that have slopes",
    ),
    "specification": Topic("Specification", _MODEL, "A specification test rejects the model"),
    "story": Topic(
        "Story",
        _MODEL,
        "The data reject the method's model of the confounder, but not the other model",
    ),
    "both_stories": Topic("Story", _MODEL, "The data reject both models of the confounder"),
    "serial_correlation": Topic(
        "Serial correlation", _MODEL, "A panel's first-stage errors are serially correlated"
    ),
    "serial_unmeasured": Topic(
        "Serial correlation",
        _MODEL,
        "There are too few consecutive periods to measure serial correlation",
    ),
    "lag_not_predetermined": Topic(
        "Lags", _MODEL, "Serial correlation may make a lagged regressor or instrument endogenous"
    ),
    "carry_over": Topic(
        "Lags", _MODEL, "The endogenous regressor's lag belongs among the covariates"
    ),
    "short_panel": Topic("Lags", _MODEL, "Lags and unit effects cause a bias in a short panel"),
    "unit_spread": Topic("Units' spread", _MODEL, "First-stage errors differ in spread by unit"),
    "effect_spread": Topic(
        "Effects' spread",
        _MODEL,
        "First-stage errors differ in spread by period, or by another absorbed effect",
    ),
    "short_levels": Topic(
        "Short levels", _MODEL, "A category or effect has too few observations per level"
    ),
    "noisy_effects": Topic(
        "Estimated effects", _MODEL, "The noise in estimated effects may bias the estimate"
    ),
    "smoothing_bias": Topic("Smoothing", _MODEL, "The kernel of 2sCOPE-np may bias the estimates"),
    "derived_covariate": Topic(
        "Controls", _MODEL, "A covariate looks computed from an endogenous regressor"
    ),
    "overidentification": Topic("Over-identification", _MODEL, "The instruments disagree"),
    "benchmark": Topic("Benchmark", _MODEL, "A benchmark lies outside the range of the bounds"),
    "non_normality": Topic("Non-normality", _OTHER, "The shape of the first-stage residual"),
    "precision": Topic("Precision", _OTHER, "The standard error, relative to the uncorrected one"),
    "ties": Topic("Ties", _OTHER, "The rule for tied ranks changes the estimate"),
    "exogeneity": Topic("Exogeneity", _OTHER, "The test that no correction is needed"),
    "dropped_rows": Topic("Rows", _OTHER, "Rows were dropped"),
    "missing_code": Topic("Rows", _OTHER, "A variable seems to contain a code for missing values"),
    "redundant_columns": Topic(
        "Columns", _OTHER, "Columns that the formula generated were dropped"
    ),
    "labels": Topic("Labels", _OTHER, "Labels may have merged, or may not be what was meant"),
    "row_order": Topic("Order", _OTHER, "A term follows the order of the rows, and not time"),
    "ambiguous_unit": Topic("Unit", _OTHER, "Several columns could be the unit that lags follow"),
    "irregular_periods": Topic(
        "Periods", _OTHER, "Most periods have no neighbour, or one lies far away"
    ),
    "ignored_option": Topic("Options", _OTHER, "An option has no effect on the method"),
    "few_clusters": Topic(
        "Clusters", _OTHER, "There are fewer than 50 clusters, or few of them carry an estimate"
    ),
    "few_observations": Topic("Observations", _OTHER, "Few observations carry an estimate"),
    "autocorrelation": Topic(
        "Autocorrelation", _OTHER, "Serial correlation distorts the standard errors"
    ),
    "cross_dependence": Topic(
        "Common shocks", _OTHER, "Dependence within periods distorts the standard errors"
    ),
    "short_series": Topic(
        "Periods",
        _OTHER,
        "The series is short, or few periods carry an estimate",
    ),
    "unreliable_covariance": Topic("Periods", _OTHER, "Newey-West is unreliable for this method"),
    "repaired_covariance": Topic(
        "Clusters", _OTHER, "The two-way covariance was not positive definite"
    ),
    "failed_draws": Topic("Draws", _OTHER, "Some bootstrap draws could not be fitted"),
    "no_standard_error": Topic("Terms", _OTHER, "Some terms have no standard error"),
    "exact_fit": Topic("Terms", _OTHER, "Some observations are fitted exactly"),
    "unstable_function": Topic(
        "Function", _OTHER, "The user's control function depends on the order of the observations"
    ),
    "unstable_ratio": Topic("Ratio", _OTHER, "In `nlcom`, a denominator is close to zero"),
    "flat_function": Topic("Function", _OTHER, "In `nlcom`, the delta method misses a step"),
    "uncorrected_groups": Topic("Groups", _OTHER, "JAMS leaves some groups uncorrected"),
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
    status: str = "concern"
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
