"""Which options of `fit` can be combined. The errors and the manual's tables come from here.

Each method lists the options and covariances that it accepts. `RULES` lists the restrictions that
apply to all methods.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from endocf.choices import (
    CDFS,
    FIRST_STAGES,
    SERIAL_FORM,
    TIES,
    Cdf,
    Covariance,
    CovarianceKind,
    FirstStageName,
    Ties,
)
from endocf.engine.families import Family
from endocf.engine.method import Method
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.fixed_effects.panel import LONG_PANEL
from endocf.methods import CUSTOM, METHODS, method_named


@dataclass(frozen=True)
class OptionCombination:
    """The options of one fit, as far as the rules need to know them."""

    method: str
    family: Family
    cov: CovarianceKind | None = None  # None if the user leaves the choice to us
    serial: bool = False  # whether `cov` takes its form for time series
    time: bool = False
    unit: bool = False
    bandwidth: bool = False
    first_stages: tuple[FirstStageName, ...] = ()  # one for each endogenous regressor
    ties: Ties = TIES[0]
    cdf: Cdf = CDFS[0]
    cluster_ways: int = 0
    absorb: bool = False
    weights: bool = False
    offset: bool = False
    instruments: bool = False
    heteroscedastic: bool = False
    latent: bool = False
    short_panel: bool = False  # known only from the data

    @property
    def deconvolved_analytic(self) -> bool:
        """Whether this asks for the analytic covariance of npCF with absorbed effects."""
        return self.cov == "analytic" and self.absorb and method_named(self.method).deconvolves

    @property
    def given(self) -> list[str]:
        """The options that a method may refuse and that are not at their default."""
        is_given = {
            "family": not self.family.linear,
            "instruments": self.instruments,
            "heteroscedastic": self.heteroscedastic,
            "absorb": self.absorb,
            "weights": self.weights,
            "latent": self.latent,
            "first_stage": any(stage != FIRST_STAGES[0] for stage in self.first_stages),
            "ties": self.ties != TIES[0],
            "cdf": self.cdf != CDFS[0],
        }
        return [name for name in is_given if is_given[name]]

    @property
    def sets_ranks(self) -> bool:
        """Whether `ties` or `cdf` is given to a method that has a choice of first stage."""
        chosen = (self.ties, self.cdf) != (TIES[0], CDFS[0])
        return chosen and "first_stage" in method_named(self.method).options


class Rule(NamedTuple):
    """Two things that cannot be combined, as the manual names them, and the error message."""

    first: str
    second: str
    broken: Callable[[OptionCombination], bool]
    message: str  # may contain {method} and {family}


_CLASSICAL = '`cov="classical"`'
_SERIAL = '`cov="hac"` or `"block"`'
_ANALYTIC = '`cov="analytic"` or `"hac"`'
RULES = [
    Rule(
        "`unit`",
        "no `time`",
        lambda options: options.unit and not options.time,
        "unit= declares a panel together with its periods. Name those too, as in time='year'.",
    ),
    Rule(
        _SERIAL,
        "no `time`",
        lambda options: options.serial and not options.time,
        "cov='hac' and cov='block' need the order of the observations. Name the column of periods "
        "or dates, as in time='week'.",
    ),
    Rule(
        _SERIAL,
        "`cluster`",
        lambda options: options.serial and options.cluster_ways > 0,
        "cov='hac' and cov='block' cannot be combined with cluster=. They already allow for "
        "dependence between all observations that are close in time. Leave out cluster=, and in a "
        "panel name its unit in unit= or absorb=.",
    ),
    Rule(
        "`bandwidth`",
        'any `cov` but `"hac"` and `"block"`',
        lambda options: options.bandwidth and not options.serial,
        "bandwidth= needs cov='hac' or cov='block'.",
    ),
    Rule(
        "`absorb`",
        "probit or logit",
        lambda options: options.absorb and options.family.binary,
        "family={family} takes no absorb=. With few observations per level, estimated effects "
        "bias every coefficient of a binary model. With many, write them as C(name); or fit a "
        "linear probability model, with family='gaussian'.",
    ),
    Rule(
        "`offset`",
        "any family but Poisson",
        lambda options: options.offset and (options.family.linear or options.family.binary),
        "offset= needs family='poisson'.",
    ),
    Rule(
        '`cdf="kernel"`',
        "`ties`",
        lambda options: options.cdf == "kernel" and options.ties != TIES[0],
        "cdf='kernel' uses no ranks, so it has no tie rule. Leave out ties=.",
    ),
    Rule(
        '`cdf="kernel"`',
        "`weights`",
        lambda options: options.cdf == "kernel" and options.weights,
        "cdf='kernel' takes no weights. Use one of the other rules.",
    ),
    Rule(
        "`absorb`",
        "`first_stage`",
        lambda options: options.absorb and "first_stage" in options.given,
        "absorb= takes only first_stage='linear'. With many observations per level, write the "
        "effects as C(name) in the formula.",
    ),
    Rule(
        "npCF with `absorb`",
        "`ties` or `cdf`",
        lambda options: options.absorb and options.sets_ranks,
        "With absorb= npCF uses no ranks. Leave out ties= and cdf=.",
    ),
    Rule(
        '`first_stage="discrete"` for every regressor',
        "`ties` or `cdf`",
        lambda options: set(options.first_stages) == {"discrete"} and options.sets_ranks,
        "With first_stage='discrete' npCF uses no ranks. Leave out ties= and cdf=.",
    ),
    Rule(
        _CLASSICAL,
        "`cluster`",
        lambda options: options.cov == "classical" and options.cluster_ways > 0,
        "cov='classical' ignores clusters. Use 'analytic' or 'bootstrap'.",
    ),
    Rule(
        _CLASSICAL,
        "`weights`",
        lambda options: options.cov == "classical" and options.weights,
        "cov='classical' is wrong under sampling weights. Use 'analytic'.",
    ),
    Rule(
        _CLASSICAL,
        "Poisson",
        lambda options: (
            options.cov == "classical" and options.family.quasi and not options.family.binary
        ),
        "cov='classical' is wrong if counts are overdispersed. Use 'analytic'.",
    ),
    Rule(
        _CLASSICAL,
        "a share as the outcome",
        lambda options: (
            options.cov == "classical" and options.family.quasi and options.family.binary
        ),
        "cov='classical' is wrong for an outcome that is a share. Use 'analytic'.",
    ),
    Rule(
        '`cov="bootstrap"`',
        "two-way clusters",
        lambda options: options.cov == "bootstrap" and options.cluster_ways == 2,
        "The bootstrap takes one cluster column. For two-way clusters, use cov='analytic'.",
    ),
    Rule(
        _ANALYTIC,
        f"npCF with `absorb`, and fewer than {LONG_PANEL} observations per unit",
        lambda options: options.deconvolved_analytic and options.short_panel,
        "With absorb=, {method} has cov='analytic', cov='hac' and two-way clusters only if the "
        f"units have at least {LONG_PANEL} observations on average. In shorter panels that "
        "covariance is not accurate.",
    ),
    Rule(
        _ANALYTIC,
        "npCF with `absorb` and Poisson",
        lambda options: options.deconvolved_analytic and not options.family.linear,
        "With absorb= and family={family}, {method} has no cov='analytic' or cov='hac'.",
    ),
]


def _refusals(options: OptionCombination) -> list[str]:
    """The messages of all rules that these options break."""
    messages = []
    for rule in RULES:
        if rule.broken(options):
            label = method_named(options.method).label
            messages.append(rule.message.format(method=label, family=repr(options.family.name)))
    return messages


def check_and_choose_covariance(
    options: OptionCombination, preferred: CovarianceKind | None = None
) -> tuple[CovarianceKind, list[Finding]]:
    """Refuse options that do not go together, and choose the covariance if none is set.

    The choice is `preferred`, or else the method's first covariance that breaks no rule. The
    findings report options that have no effect. An earlier release accepted them, so they cannot be
    refused.
    """
    method = method_named(options.method)
    findings = []
    for option in options.given:
        if option in method.ignored:
            text = f"{option}= has no effect on {method.label}."
            findings.append(Finding("ignored_option", text))
        else:
            require_option(options.method, option)
    refusals = _refusals(replace(options, cov=None))
    if refusals:
        raise InputError(refusals[0])

    candidates = list(method.covariances)
    if preferred is not None and preferred in candidates:
        candidates.remove(preferred)
        candidates.insert(0, preferred)
    possible: list[CovarianceKind] = []
    for cov in candidates:
        if _refusals(replace(options, cov=cov)):
            continue
        if options.cov in (None, cov):
            return cov, findings
        possible.append(cov)
    raise _covariance_error(options, possible)


def _covariance_error(options: OptionCombination, possible: list[CovarianceKind]) -> InputError:
    """Why a fit cannot have its covariance, and what it can have. `possible` may be empty."""
    if not possible:  # only two-way clusters exclude the bootstrap, and they need this covariance
        options = replace(options, cov="analytic")
    if options.cov in method_named(options.method).covariances:
        reason = _refusals(options)[0]
    else:
        asked: Covariance | None = options.cov
        if options.serial and options.cov is not None:
            asked = SERIAL_FORM[options.cov]
        error = unsupported(
            options.method, f"cov={asked!r}", lambda method: options.cov in method.covariances
        )
        reason = str(error)
    if not possible:
        advice = "Two-way clusters need that covariance, so cluster by one column."
    elif options.cov != "analytic":
        advice = ""
    elif options.serial:
        advice = "Use cov='block'."
    else:
        advice = "Use cov='bootstrap'."
    return InputError(f"{reason} {advice}".strip())


def unsupported(name: str, wanted: str, supports: Callable[[Method], bool]) -> InputError:
    """The error for a `wanted` feature that method `name` lacks. It lists those that have it."""
    others = ", ".join(repr(other) for other, method in METHODS.items() if supports(method))
    subject = "A function as the method" if name == CUSTOM else f"method={name!r}"
    return InputError(f"{subject} does not support {wanted}. The methods that do: {others}.")


def require_option(name: str, option: str, wanted: str | None = None) -> None:
    """Refuse an option that method `name` lacks. `wanted` names the feature that needs it."""
    if option not in method_named(name).options:
        raise unsupported(name, wanted or f"{option}=", lambda method: option in method.options)
