"""The list of all that the workflow computes and shows.

The rules, the config's schema, the report, the supplement and the manual's list of exhibits
are all made from `ENTRIES`. The Snakefile imports this module, so it imports no numerical library.

Each entry names its code: a module, or a class in a module. That may define:

- `tables(results)`, which returns a `Table` for each name in the entry's `tables`;
- `FIGURES`, which maps each name in the entry's `figures` to a function of `results`;
- `wording(results)`, which returns numbers and sentences for the documents, by name. A figure needs
  one that is named "caption.NAME".

`results` maps each name in the entry's `results` to the content of that file.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

#: The tables that `analysis.analyse` makes of a data set, and its dictionary of facts.
FIT_RESULTS = (
    "estimates",
    "bounds",
    "first_stages",
    "histograms",
    "diagnostics",
    "diagnostic_plots",
    "sensitivity",
    "facts",
)


@cache
def load(code: str) -> Any:
    """The module that an entry's `code` names, or an instance of the class."""
    module_name, _, class_name = code.partition(":")
    module = import_module(f"replication.{module_name}")
    if class_name:
        return getattr(module, class_name)()
    return module


@dataclass(frozen=True)
class Entry:
    """A study, or a part of the paper, that shows results in tables and figures."""

    code: str  # "module" or "module:Class", within this package
    title: str
    results: tuple[str, ...] = ()  # by default the file that has the entry's name
    tables: tuple[str, ...] = ()  # by default, without figures, one that has the entry's name
    figures: tuple[str, ...] = ()
    #: "replication" is part of "all". "precise" repeats a simulation with more repetitions.
    targets: tuple[str, ...] = ("all",)
    has_exhibits: bool = True  # False if another entry shows its results
    name: str = ""  # also that of its settings in the config; by default the module's

    def __post_init__(self) -> None:
        if not self.name:
            object.__setattr__(self, "name", Path(self.file).stem)
        if not self.results:
            object.__setattr__(self, "results", (self.name,))
        if self.has_exhibits and not self.tables and not self.figures:
            object.__setattr__(self, "tables", (self.name,))

    @property
    def file(self) -> str:
        """The path of the code, within this package."""
        module_name, _, _ = self.code.partition(":")
        return module_name.replace(".", "/") + ".py"

    def load(self) -> Any:
        return load(self.code)


@dataclass(frozen=True)
class Simulation(Entry):
    """A Monte Carlo experiment. `montecarlo.py` lists the functions that its code needs.

    Its settings are under `experiments` in the config, or under `precise_only` if "precise" is its
    only target.
    """

    targets: tuple[str, ...] = ("all", "precise")


@dataclass(frozen=True)
class DataStudy(Entry):
    """A study of real data. Its `run(draws, seed, **lists)` returns its result table."""

    draws_from: str = "application"  # the section of the config that has its number of draws
    draws_key: str = "n_boot"  # the key of that number
    lists: dict[str, str] = field(default_factory=dict)  # CSV files in data/, by argument of `run`


_PAPER = ("replication", "all")
_ONLY_PRECISE = ("precise",)

ENTRIES = [
    # The paper. Its results come from rules of their own, in workflow/rules/paper.smk.
    Entry(
        "paper.simulations",
        "Tables 1 and 2",
        ("verdicts", "simulations_run"),
        ("table1", "table1_as_printed", "table2"),
        targets=_PAPER,
    ),
    Entry(
        "paper.application",
        "Table 3, the cleaning of its sample, and the effect of ties",
        ("estimates", "facts", "cleaning"),
        ("table3", "table3_average_ranks", "cleaning", "ties"),
        targets=_PAPER,
    ),
    Entry(
        "paper.figures",
        "Figures 1 and 2, and our simulations against the published ones",
        ("histograms", "verdicts", "facts"),
        figures=("figure1", "figure2", "agreement", "standardised_differences"),
        targets=_PAPER,
    ),
    Entry(
        "paper.theory",
        "The constants c₁ to c₃, and Lemma B",
        ("constants", "lemma_b"),
        ("constants", "lemma_b"),
        targets=(*_PAPER, "precise"),
    ),
    Entry(
        "paper.comparison",
        "The verdicts",
        ("verdicts", "facts", "simulations_run"),
        ("verdicts", "differences", "side_by_side", "quoted"),
        targets=_PAPER,
    ),
    Simulation(
        "paper.claim_simulations",
        "The simulations behind the claims",
        targets=(*_PAPER, "precise"),
        has_exhibits=False,
    ),
    Entry(
        "paper.claims",
        "The verdicts on the paper's claims",
        ("claims", "claim_simulations", "kept_claim_simulations"),
        ("claims", "claim_checks"),
        targets=_PAPER,
    ),
    Entry(
        "paper.wage_samples",
        "The paper's wage regression beside all our samples",
        ("wage_fits", "wage_samples", "wage_findings"),
        ("wage_findings", "wage_samples"),
        ("wage_findings",),
        targets=_PAPER,
    ),
    # Our checks of the fit in Table 3, which the rule `application` computes with that fit.
    Entry(
        "extensions.fit_checks",
        "Other first stages, bounds, diagnostics and sensitivity for the wage sample",
        FIT_RESULTS,
        ("first_stages", "bounds", "diagnostics"),
        ("diagnostics", "sensitivity", "first_stages"),
        targets=_PAPER,
    ),
    # Further evidence on the paper's simulations and theory.
    Simulation(
        "extensions.published_tables:Conventions",
        "The conventions that Tables 1 and 2 need",
        name="conventions",
        results=("conventions", "convention_distances"),
        targets=("all",),
    ),
    Simulation(
        "extensions.published_tables:LongerRuns",
        "Five rejection rates with more repetitions",
        name="rejection",
        results=("longer_runs",),
        tables=("longer_runs",),
        targets=("all",),
    ),
    Simulation(
        "extensions.asymptotic_theory:LimitCovariance",
        "Proposition 3.1: the covariance",
        name="covariance",
    ),
    Simulation(
        "extensions.asymptotic_theory:Identification",
        "Theorem 2.1: identification",
        name="identification",
        tables=("identification",),
        figures=("bend",),
    ),
    Simulation(
        "extensions.asymptotic_theory:BootstrapIntervals",
        "Corollary 3.1: bootstrap intervals",
        name="intervals",
    ),
    Simulation(
        "extensions.asymptotic_theory:ExogeneityTest",
        "Corollary 3.2: the exogeneity test",
        name="exogeneity",
    ),
    # Simulations of the library's additions to the method.
    Simulation(
        "extensions.standard_errors:AnalyticCovariance", "The analytic covariance", name="analytic"
    ),
    Simulation("extensions.standard_errors:Clusters", "Clustered standard errors", name="clusters"),
    Simulation(
        "extensions.misspecification:SkewedLatentError", "A skewed latent error", name="latent"
    ),
    Simulation(
        "extensions.external_instruments:CombinedInstruments",
        "An external instrument",
        name="instruments",
    ),
    Simulation(
        "extensions.misspecification:HeteroscedasticFirstStage",
        "A heteroscedastic first stage",
        name="dependence",
    ),
    Simulation(
        "extensions.misspecification:ViolatedAssumptions",
        "Violated assumptions",
        name="trust",
        tables=("trust",),
        figures=("trust",),
    ),
    Simulation(
        "extensions.warning_rates:FalseWarnings",
        "False warnings where the model is true",
        name="alarms",
    ),
    Simulation(
        "extensions.confounder_models:ConfounderModels",
        "The two models of the confounder",
        name="stories",
        tables=("stories", "story_designs", "story_warnings"),
        figures=("stories",),
        targets=("all",),
    ),
    Simulation(
        "extensions.confounder_models:SkewedConfounder",
        "A confounder that is not normal",
        name="skewed_confounder",
        targets=("all",),
    ),
    Simulation("extensions.panels:ShortPanels", "Short panels", name="panels"),
    Simulation(
        "extensions.standard_errors:Surveys",
        "Sampling weights and two-way clusters",
        name="surveys",
    ),
    Simulation(
        "extensions.nonlinear_outcomes:NonlinearOutcomes",
        "Binary and count outcomes",
        name="outcomes",
    ),
    # Real data.
    DataStudy(
        "extensions.external_instruments:CollegeProximity",
        "College proximity as an instrument",
        name="card",
        targets=("all", "precise"),
    ),
    DataStudy(
        "extensions.external_instruments:InstrumentBenchmarks",
        "Every estimator beside 2SLS, in textbook models",
        name="scoreboard",
        results=("instrument_benchmarks",),
        tables=("scoreboard",),
        figures=("scoreboard",),
        draws_from="scoreboard",
    ),
    DataStudy(
        "extensions.real_confounders:HiddenConfounders",
        "Real confounders, in model-labelled pairs",
        name="confounders",
        results=("hidden_confounders", "baseline"),
        tables=("confounders", "held_out"),
        figures=("confounders",),
        draws_from="confounders",
        lists={"pairs": "hidden_confounders.csv", "held_out": "hidden_confounders_held_out.csv"},
    ),
    DataStudy(
        "extensions.real_confounders:Baseline",
        "The bounds beside a baseline, in model-labelled pairs",
        name="baseline",
        tables=("baseline", "direction"),
        figures=("baseline",),
        draws_from="confounders",
        draws_key="noise_draws",
        lists={
            "first": "hidden_confounders.csv",
            "second": "hidden_confounders_held_out.csv",
            "third": "hidden_confounders_third.csv",
        },
    ),
    DataStudy(
        "extensions.real_confounders:RandomisedRegressors",
        "Randomised regressors",
        name="randomised",
        results=("randomised_regressors",),
        draws_from="confounders",
        lists={"cases": "randomised_regressors.csv"},
    ),
    DataStudy(
        "extensions.advice:Advice",
        "Our own advice, in the same pairs and experiments",
        tables=("switching", "report_rule"),
        draws_from="confounders",
        lists={
            "first": "hidden_confounders.csv",
            "second": "hidden_confounders_held_out.csv",
            "third": "hidden_confounders_third.csv",
            "randomised": "randomised_regressors.csv",
        },
    ),
    # The longest simulations. Their tables are in results/precise/tables.txt.
    Simulation(
        "extensions.warning_rates:FalseWarningsInLargeSamples",
        "False warnings in very large samples",
        name="alarms_large",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.warning_rates:Calibration",
        "The checks as a violation grows",
        name="calibration",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.panels:PanelBootstrap",
        "The bootstrap over the units of a panel",
        name="panel_coverage",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.warning_rates:ConfounderCheckSize",
        "False warnings in the paper's model",
        name="story_alarms",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.warning_rates:ConfounderCheckPower",
        "Warnings in the additive model",
        name="story_power",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.confounder_models:AdditiveWithOptions",
        "The methods for the additive model, with each option",
        name="story_options",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.confounder_models:AdditiveIdentification",
        "The additive method under weak identification",
        name="additive_strength",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.sensitivity_analysis:BoundsCoverage",
        "Coverage of the bounds",
        name="bounds",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.standard_errors:SizeOfTests",
        "Tests under weights and clusters",
        name="sizes",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.panels:CountPanels",
        "Poisson regression with fixed effects",
        name="count_panels",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.time_series:SerialCorrelation",
        "Serial correlation in one time series",
        name="time_series",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.sensitivity_analysis:OmittedVariableCoverage",
        "Coverage of the omitted-variable analysis",
        name="omitted_coverage",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.warning_rates:Checklists",
        "How often the published checklists pass",
        name="checklist_rates",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.time_series:DependentIdentification",
        "Weak identification with dependent observations",
        name="dependent_identification",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.time_series:LaggedRegressors",
        "Lags of the price and of the outcome",
        name="lagged_regressors",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.own_data_simulation:OwnDataSimulation",
        "What a simulation on one sample predicts",
        name="own_data_simulation",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.scanner_panels:CommonShocks",
        "Common shocks in a panel",
        name="common_shocks",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.scanner_panels:LongPanels",
        "The analytic covariance by a panel's length",
        name="long_panels",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.scanner_panels:CopulaPanels",
        "GP and 2sCOPE in panels",
        name="copula_panels",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.scanner_panels:CarryOver",
        "The check for carry-over",
        name="carry_over",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.time_series:LongRunEffects",
        "Long-run effects",
        name="long_run_effects",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.layout_coverage:LayoutCoverage",
        "Coverage in random layouts",
        name="layouts",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.tied_regressors:TiedRegressors",
        "The two tie rules",
        name="tied_regressors",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.applied_simulation:AppliedSimulation",
        "What a simulation on one sample predicts in applied models",
        name="applied_simulation",
        targets=_ONLY_PRECISE,
    ),
    Simulation(
        "extensions.group_endogeneity:GroupEndogeneity",
        "Endogeneity that differs between groups",
        name="group_endogeneity",
        targets=_ONLY_PRECISE,
    ),
]

#: Only the sample morg1988 has this exhibit.
CLEANING_RULES = Entry(
    "paper.cleaning_rules",
    "Table 3 under other cleaning rules, for the sample morg1988",
    ("cleaning_rules", "facts", "published_table3", "published_text"),
    targets=_PAPER,
)
SIMULATIONS = {entry.name: entry for entry in ENTRIES if isinstance(entry, Simulation)}
DATA_STUDIES = {entry.name: entry for entry in ENTRIES if isinstance(entry, DataStudy)}


def entries_of(target: str, sample: str = "") -> list[Entry]:
    """The entries that a target builds with this wage sample."""
    entries = [*ENTRIES, CLEANING_RULES] if sample == "morg1988" else ENTRIES
    return [entry for entry in entries if target in entry.targets]


def fit_files(folder: str) -> dict[str, str]:
    """The paths of the results of one fitted data set."""
    paths = {name: f"{folder}/{name}.csv" for name in FIT_RESULTS}
    paths["facts"] = f"{folder}/facts.json"
    return paths


def result_files(names: Sequence[str], sample: str) -> dict[str, str]:
    """The paths of result files, by name. The published and the kept tables are not results."""
    elsewhere = fit_files("results/application") | {
        "cleaning": f"results/data/{sample}/cleaning.csv",
        "simulations_run": "results/runs/simulations.json",
        "wage_samples": "results/wage_samples.json",
    }
    return {
        name: elsewhere.get(name, f"results/{name}.csv")
        for name in names
        if not name.startswith(("published_", "kept_"))
    }


def all_tables(entries: Sequence[Entry], results: Mapping[str, Any]) -> dict[str, Any]:
    """The tables that the registry lists for these entries."""
    found: dict[str, Any] = {}
    for entry in entries:
        if not entry.tables:
            continue
        tables = entry.load().tables(results)
        found |= {name: tables[name] for name in entry.tables}
    return found
