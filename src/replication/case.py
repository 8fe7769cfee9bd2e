"""A data set with its model, as the studies fit it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from endocf.arguments.fit_arguments import FitArguments
from endocf.arguments.validation import validate
from endocf.estimation import estimate_model
from endocf.formula.shared_designs import SharedData, Templates
from endocf.inference.fitted import FittedModel
from endocf.inference.threads import serial_blas
from endocf.results import Result

_TEMPLATES: Templates = {}  # a simulation fits one formula many times


@dataclass(frozen=True)
class Case:
    """One data set with its model. Its fits share the evaluation of their formula."""

    data: pd.DataFrame
    model: dict[str, Any]  # the arguments of `fit`
    repetition: int = 0

    @cached_property
    def _shared(self) -> SharedData:
        return SharedData(self.data, _TEMPLATES)

    def estimate(self, **options: Any) -> tuple[FittedModel, Result]:
        """The result of `fit` for a study that also needs the intermediate results of the fit."""
        quiet: dict[str, Any] = {"threads": 1, "progress": False}
        arguments = quiet | self.model | options
        call = validate(FitArguments.from_options(**arguments))
        with serial_blas():
            fitted, findings = estimate_model(call, self._shared.design(call.model))
        return fitted, Result(fitted, findings)

    def fit(self, **options: Any) -> Result:
        """The result of `fit`. The warnings are in the result, and are not raised."""
        _, result = self.estimate(**options)
        return result
