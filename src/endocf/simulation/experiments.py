"""`simulate`: a Monte Carlo experiment with the user's own designs and methods."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from endocf.arguments.fit_arguments import FitArguments
from endocf.arguments.validation import ValidatedCall, validate
from endocf.arguments.values import checked_jobs, checked_seed, takes_arguments, whole_number
from endocf.errors import EndocfWarning, InputError, filtered_warnings
from endocf.estimation import estimate_model
from endocf.formula.frame import as_frame
from endocf.formula.shared_designs import SharedData, Templates
from endocf.inference.fitted import FittedModel
from endocf.methods import DEFAULT, OLS, function_name
from endocf.simulation.outcome import Simulation, warn_of_failures
from endocf.simulation.records import Record, UnusableResultError, from_fit, from_other_result
from endocf.simulation.runner import Estimator, Experiment, run

Draw = Callable[[np.random.Generator], Any]
Methods = str | Sequence[str] | Mapping[str, str | Mapping[str, Any] | Callable[[Any], Any]]
Truth = Mapping[str, float] | Mapping[str, Mapping[str, float]]

DEFAULT_METHODS = OLS, DEFAULT


def simulate(
    formula: str,
    draw: Draw | Mapping[str, Draw],
    endogenous: str | Sequence[str] | None = None,
    *,
    truth: Truth,
    methods: Methods = DEFAULT_METHODS,
    repetitions: int = 1000,
    seed: int | None = None,
    jobs: int | None = None,
    **options: Any,
) -> Simulation:
    """Compare estimators in a Monte Carlo experiment.

    Parameters
    ----------
    formula, endogenous
        As for `fit`.
    draw : function, or dict of functions by the name of their design
        Takes a NumPy ``Generator`` and returns one sample: a data frame, or a dict of arrays. It
        must take all its random numbers from that generator. `endocf.designs` has the paper's two.
    truth : dict
        The true value of each term to report. If these differ by design, a dict of such dicts.
    methods : list of str, or dict
        Names of methods; or a dict from a label to a name, to a dict of `fit`'s options, or to a
        function of the data that returns anything with ``params`` and ``bse`` by term, such as a
        statsmodels result. Your own control function is ``{"method": function}``. All methods see
        the same samples.
    repetitions : int
    seed : int, optional
        If none is given, one is drawn and kept as ``Simulation.seed``.
    jobs : int, optional
        The number of processes, or -1 for all cores. By default one, or what a surrounding
        ``joblib.parallel_config`` says. No result depends on it.
    **options
        Options of `fit` for all methods, such as ``n_boot=99``. A method's own options come first.
        ``progress=False`` hides the progress bar.

    Returns
    -------
    Simulation

    Raises
    ------
    InputError
        For an option that a method refuses, for an exception in `draw`, and if no method can
        estimate a term in the first ten samples.

    Warns
    -----
    EndocfWarning
        If some fits fail. The table counts them.

    Notes
    -----
    Repetition r of every design uses ``numpy.random.default_rng([seed, r])``. So more repetitions
    extend the earlier ones, and another design or method changes no other result. The designs share
    their random numbers, which makes their simulation errors correlated.

    Examples
    --------
    >>> import endocf
    >>> def draw(rng):
    ...     x, w, noise = rng.normal(size=(3, 500))
    ...     z = x + 0.5 * w + rng.exponential(size=500)
    ...     return {"y": x + z + w + noise, "z": z, "x": x}
    >>> found = endocf.simulate(
    ...     "y ~ z + x", draw, "z", truth={"z": 1}, methods=["ols", "npcf", "additive"],
    ...     repetitions=200, seed=1, cov="analytic",
    ... )
    >>> found.table["bias"].round(1).tolist()
    [0.4, -0.7, 0.0]
    """
    repetitions = whole_number("repetitions", repetitions, 1)
    jobs = checked_jobs(jobs)
    experiment = make_experiment(formula, draw, endogenous, truth, methods, seed, options)
    estimates = run(experiment, repetitions, jobs, options.get("progress", True))
    warn_of_failures(estimates)
    return Simulation(estimates, experiment.seed)


def make_experiment(
    formula: str,
    draw: Draw | Mapping[str, Draw],
    endogenous: str | Sequence[str] | None,
    truth: Truth,
    methods: Methods,
    seed: int | None,
    options: Mapping[str, Any],
) -> Experiment:
    """Check the arguments of `simulate`. This refuses all that can be refused without data."""
    if "method" in options:
        raise InputError("simulate takes methods=[...], and not method=.")
    shared = {"formula": formula, "endogenous": endogenous, "threads": 1, **options}
    estimators = {
        label: _estimator(label, method, shared) for label, method in _by_label(methods).items()
    }
    designs = _designs(draw)
    true_values = _truth_by_design(truth, list(designs))
    reported = {}
    for design in designs:
        for label, estimator in estimators.items():
            terms = true_values[design]
            if isinstance(estimator, _OwnMethod):
                terms = {term: value for term, value in terms.items() if not estimator.lacks(term)}
            if not terms:
                raise InputError(f"The method {label!r} estimates none of the terms in truth.")
            reported[design, label] = terms
    return Experiment(designs, estimators, reported, checked_seed(seed))


@dataclass(frozen=True)
class _Sampler:
    """A user's design. The methods share the evaluation of their formulas on its samples."""

    draw: Draw
    templates: Templates = field(default_factory=dict)

    def __call__(self, rng: np.random.Generator) -> SharedData:
        data = self.draw(rng)
        if not isinstance(data, Mapping) and not hasattr(data, "columns"):
            raise TypeError(
                f"it must return a data frame or a dict of arrays, not {type(data).__name__}."
            )
        return SharedData(data, self.templates)


@dataclass(frozen=True)
class _OwnMethod:
    """A method that `fit` estimates."""

    call: ValidatedCall

    def lacks(self, term: str) -> bool:
        """Whether the term is a control function, and this method reports none."""
        return term.startswith("rho[") and not self.call.method.scored

    def __call__(self, sample: SharedData, seed: int, terms: Sequence[str]) -> list[Record]:
        try:
            fitted, findings = estimate_model(self.call, sample.design(self.call.model), seed)
            return from_fit(fitted, findings, terms)
        except InputError as exception:
            return [Record(failure=str(exception))] * len(terms)


@dataclass(frozen=True)
class _OtherMethod:
    """A user's function of the data. It gets a copy, so that it cannot affect another method."""

    label: str
    function: Callable[[Any], Any]

    def __call__(self, sample: SharedData, seed: int, terms: Sequence[str]) -> list[Record]:
        try:
            with filtered_warnings("ignore", EndocfWarning):
                data = deepcopy(sample.data)
                if isinstance(data, Mapping):
                    data = as_frame(data)
                result = self.function(data)
            fitted = getattr(result, "_fitted", None)
            if isinstance(fitted, FittedModel):  # the function returned a result of `fit`
                return from_fit(fitted, result.findings, terms)
            return from_other_result(result, terms, f"The method {self.label!r}")
        except UnusableResultError:
            raise
        except Exception as exception:
            return [Record(failure=f"{type(exception).__name__}: {exception}")] * len(terms)


def _by_label(methods: Methods) -> dict[str, Any]:
    """The methods as a dict. The label of a method in a list is its name."""
    if isinstance(methods, Mapping):
        labels = [str(label) for label in methods]
        given = list(methods.values())
    else:
        labels = _method_names(methods)
        given = list(labels)
    if not labels or len(set(labels)) < len(labels):
        raise InputError("methods must name at least one method, and none twice.")
    return dict(zip(labels, given, strict=True))


def _method_names(methods: str | Sequence[str]) -> list[str]:
    given: list[object]
    if isinstance(methods, str) or callable(methods):
        given = [methods]
    elif np.iterable(methods):
        given = list(methods)
    else:
        raise InputError(
            "methods must be a name, a list of names or a dict, as in "
            f"methods=['ols', 'npcf']; got {methods!r}."
        )
    if not all(isinstance(method, str) for method in given):
        raise InputError(
            "A list of methods takes only names. For anything else give a dict with labels, as "
            "in methods={'npCF': 'npcf', 'mine': {'method': function}}."
        )
    return [str(method) for method in given]


def _estimator(label: str, method: Any, shared: Mapping[str, Any]) -> Estimator:
    if callable(method):
        if not takes_arguments(method, 1):
            raise InputError(
                f"The method {label!r} must be a function of one argument, the data. For a control "
                f"function of z and x, write {{{label!r}: {{'method': {function_name(method)}}}}}."
            )
        return _OtherMethod(label, method)
    own = method if isinstance(method, Mapping) else {"method": method}
    if not all(isinstance(option, str) for option in own):
        raise InputError(f"The options of the method {label!r} must have names, such as 'n_boot'.")
    if "seed" in own:
        raise InputError(f"The method {label!r} takes no seed: each repetition has its own.")
    try:
        options = {**shared, **own, "progress": False}
        return _OwnMethod(validate(FitArguments.from_options(**options)))
    except InputError as exception:
        raise InputError(f"The method {label!r}: {exception}") from None


def _designs(draw: Draw | Mapping[str, Draw]) -> dict[str, _Sampler]:
    given = draw if isinstance(draw, Mapping) else {function_name(draw): draw}
    if not given or not all(callable(each) and takes_arguments(each, 1) for each in given.values()):
        raise InputError(
            "draw must be a function that takes a NumPy generator and returns data, or a dict of "
            "such functions by name."
        )
    designs = {str(name): _Sampler(each) for name, each in given.items()}
    if len(designs) < len(given):
        raise InputError("Two designs in draw have the same name.")
    return designs


def _truth_by_design(truth: Any, designs: list[str]) -> dict[str, dict[str, float]]:
    example = "as in truth={'z': 1}"
    if not isinstance(truth, Mapping | pd.Series) or len(truth) == 0:
        raise InputError(f"truth must map at least one term to its true value, {example}.")
    truth = dict(truth)
    differs_by_design = all(isinstance(values, Mapping) for values in truth.values())
    if differs_by_design:
        given = {str(design): values for design, values in truth.items()}
        if set(given) != set(designs):
            listed = ", ".join(map(repr, designs))
            raise InputError(f"truth must have the true values of exactly these designs: {listed}.")
    else:
        given = dict.fromkeys(designs, truth)

    by_design: dict[str, dict[str, float]] = {}
    for design, values in given.items():
        by_design[design] = {}
        for term, value in values.items():
            if not (isinstance(term, str) and isinstance(value, Real) and math.isfinite(value)):
                raise InputError(f"The true value of {term!r} must be a finite number, {example}.")
            by_design[design][term] = float(value)
    return by_design
