"""Correct a regression for endogenous regressors without instruments.

The method is that of Breitung, Mayer and Wied (2024). Start with `endocf.fit`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from endocf.errors import EndocfWarning, InputError, ModelWarning, WeakIdentificationWarning
from endocf.findings import Finding

if TYPE_CHECKING:
    from endocf import designs, theory
    from endocf.diagnostics.checklist import Checklist
    from endocf.diagnostics.diagnose import Diagnostics
    from endocf.display.table import Table
    from endocf.fitting import fit
    from endocf.inference.specification import SpecificationTest
    from endocf.inference.wald import HypothesisTest
    from endocf.readers import read_data
    from endocf.results import Result
    from endocf.results.comparison import compare
    from endocf.results.first_stage import FirstStage
    from endocf.results.manuscript_table import save_table
    from endocf.sensitivity.bounds import Bounds
    from endocf.sensitivity.latent import Sensitivity
    from endocf.sensitivity.omitted_variable import OmittedVariable
    from endocf.sensitivity.robustness import Robustness
    from endocf.simulation.experiments import simulate
    from endocf.simulation.outcome import Simulation

__version__ = "0.5.0"
__all__ = [
    "Bounds",
    "Checklist",
    "Diagnostics",
    "EndocfWarning",
    "Finding",
    "FirstStage",
    "HypothesisTest",
    "InputError",
    "ModelWarning",
    "OmittedVariable",
    "Result",
    "Robustness",
    "Sensitivity",
    "Simulation",
    "SpecificationTest",
    "Table",
    "WeakIdentificationWarning",
    "compare",
    "designs",
    "fit",
    "read_data",
    "save_table",
    "simulate",
    "theory",
]

# Loaded on first use, so that `endocf --help` does not wait for pandas and numba.
_HOMES = {
    "Bounds": "endocf.sensitivity.bounds",
    "Checklist": "endocf.diagnostics.checklist",
    "Diagnostics": "endocf.diagnostics.diagnose",
    "FirstStage": "endocf.results.first_stage",
    "HypothesisTest": "endocf.inference.wald",
    "OmittedVariable": "endocf.sensitivity.omitted_variable",
    "Result": "endocf.results",
    "Robustness": "endocf.sensitivity.robustness",
    "Sensitivity": "endocf.sensitivity.latent",
    "Simulation": "endocf.simulation.outcome",
    "SpecificationTest": "endocf.inference.specification",
    "Table": "endocf.display.table",
    "compare": "endocf.results.comparison",
    "fit": "endocf.fitting",
    "read_data": "endocf.readers",
    "save_table": "endocf.results.manuscript_table",
    "simulate": "endocf.simulation.experiments",
}


def __getattr__(name: str) -> Any:
    if name in ("designs", "theory"):
        return import_module(f"endocf.{name}")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'endocf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
