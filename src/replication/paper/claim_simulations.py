"""The simulations behind the verdicts on the paper's claims.

Each design is the paper's DGP1 with z as printed. Its result is a few named measurements, which
`claims.py` compares with the claims.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from endocf.engine.estimate import PointEstimate, estimate_of
from endocf.engine.sample import Sample
from endocf.inference.analytic import classical_covariance
from endocf.inference.bootstrap import bootstrap
from endocf.inference.hypotheses import exogeneity_test
from endocf.kernels.arrays import Array
from endocf.methods import METHODS
from replication.montecarlo import Settings
from replication.paper import claim_rule as rule
from replication.paper import designs as paper
from replication.paper.claim_rule import Measurement
from replication.paper.designs import TRUTH, Dgp, Repetition, shape_and_rate
from replication.paper.theory import TERMS, limit_covariance
from replication.performance import CRITICAL, PARAMETERS, Record

PAPER_DRAWS = 99
SOME_DRAWS = 199
MANY_DRAWS = 999
#: Lemma A's remainder is compared between a sample and this fraction of it.
SUBSAMPLE = 1 / 16
#: A Pareto covariate of this shape has the two moments that Assumption A requires, but no third.
PARETO_SHAPE = 2.5


@dataclass(frozen=True)
class Check:
    """A design, what each repetition records, and how the records become measurements."""

    name: str
    dgp: Dgp
    trial: Callable[[Dgp, Repetition], Record]
    measure: Callable[[Dgp, pd.DataFrame], dict[str, Measurement]]


def npcf(sample: Sample) -> PointEstimate:
    return estimate_of(sample, METHODS["npcf"])


def _truth(dgp: Dgp) -> Array:
    """The true coefficients of the constant, x and the endogenous regressors."""
    coefficients = list(TRUTH.values())
    if dgp.second_z:
        coefficients.append(1.0)
    return np.array(coefficients)


def _errors(label: str, dgp: Dgp, params: Array) -> Record:
    """The estimation error of each coefficient in `_truth`, under keys such as "npcf.gamma"."""
    truth = _truth(dgp)
    errors = params[: len(truth)] - truth
    names = ["intercept", *_slopes(dgp)]
    return {f"{label}.{name}": error for name, error in zip(names, errors, strict=True)}


def _bias_left(runs: pd.DataFrame, label: str, names: tuple[str, ...]) -> dict[str, Measurement]:
    """An estimator's bias as a share of that of OLS."""
    return {
        f"{label}.bias.{name}": rule.ratio_of_means(runs[f"{label}.{name}"], runs[f"ols.{name}"])
        for name in names
    }


# Theorem 2.1 and Remark 2


def internal_instrument(z: Array, control: Array) -> Array:
    """Remark 2's instrument: the residual of z on the control function."""
    return z - control * (control @ z) / (control @ control)


def _identification(dgp: Dgp, data: Repetition) -> Record:
    sample = data.sample()
    fit = npcf(sample)
    control = sample.cells.unsort(sample.cells.expand(fit.control(0)))
    regressors = data.values
    z = data.values[2]
    instrument = internal_instrument(z, control)
    instruments = np.vstack([regressors[:2], instrument])
    by_iv = np.linalg.solve(instruments @ regressors.T, instruments @ data.y)
    without_x = np.linalg.lstsq(np.column_stack([z, control]), data.y, rcond=None)[0][0]
    return {
        **_errors("npcf", dgp, fit.params),
        **_errors("ols", dgp, fit.without_correction.params),
        **_errors("iv", dgp, by_iv),
        "rho": fit.rho[0],
        "identity": instrument @ data.y / (instrument @ z) - without_x,
    }


def _measure_identification(dgp: Dgp, runs: pd.DataFrame) -> dict[str, Measurement]:
    squares = (runs - runs.mean()) ** 2
    return {
        **_bias_left(runs, "npcf", PARAMETERS),
        **_bias_left(runs, "iv", PARAMETERS),
        "rho": rule.mean(runs["rho"] / dgp.rho),
        # No verdict uses this one. It stays because result files only gain rows.
        "rho.mirrored": rule.mean(runs["rho"] / -dgp.rho),
        "identity": rule.exact(runs["identity"].abs().max()),
        "iv.std": rule.root(rule.ratio_of_means(squares["iv.gamma"], squares["npcf.gamma"])),
    }


# Proposition 3.1


def _limit(dgp: Dgp, data: Repetition) -> Record:
    errors = npcf(data.sample()).params - [*TRUTH.values(), dgp.rho]
    return dict(zip(TERMS, np.sqrt(dgp.n) * errors, strict=True))


def _measure_limit(dgp: Dgp, runs: pd.DataFrame) -> dict[str, Measurement]:
    errors = runs[list(TERMS)]
    centred = errors - errors.mean()
    correlations = errors.corr()
    found = {}
    for version in ("printed", "corrected"):
        limit = pd.DataFrame(limit_covariance(dgp, version), TERMS, TERMS)
        std = pd.Series(np.sqrt(np.diag(limit)), TERMS)

        # x and z have the mean 1, so this sum is the intercept if the regressors are centred.
        summed = ["intercept", "beta", "gamma"]
        limit_variance = limit.loc[summed, summed].sum().sum()
        relative_squares = centred[summed].sum(axis=1) ** 2 / limit_variance
        found[f"{version}.level"] = rule.root(rule.mean(relative_squares))

        for name in TERMS:
            variance_ratio = rule.mean((centred[name] / std[name]) ** 2)
            found[f"{version}.std.{name}"] = rule.root(variance_ratio)
            found[f"{version}.size.{name}"] = rule.rate(errors[name].abs() > CRITICAL * std[name])
        for first, second in combinations(TERMS, 2):
            correlation = correlations.loc[first, second]
            gap = correlation - limit.loc[first, second] / (std[first] * std[second])
            se = (1 - correlation**2) / np.sqrt(len(runs))
            found[f"{version}.correlation.{first}.{second}"] = rule.with_se(gap, se, len(runs))
    return found


# Corollary 3.1, Remark 1, and the results on the bootstrap that the paper does not show


def percentile_interval(draws: Array) -> Array:
    """The order statistics (B + 1)·0.025 and (B + 1)·0.975 of B draws, as (2, terms).

    This is the method "weibull" of `np.quantile`, but several times faster.
    """
    ordered = np.sort(draws, axis=0)
    rank, remainder = divmod(len(draws) + 1, 40)  # 0.025 is 1/40
    outer = ordered[[rank - 1, -rank]]
    inner = ordered[[rank, -rank - 1]]
    return outer + remainder / 40 * (inner - outer)


def _bootstrapped(n_boot: int) -> Callable[[Dgp, Repetition], Record]:
    def trial(dgp: Dgp, data: Repetition) -> Record:
        fit = npcf(data.sample())
        truth = _truth(dgp)
        draws = bootstrap(fit, n_boot, data.seed)[:, : len(truth)]
        out = _errors("npcf", dgp, fit.params) | _errors("ols", dgp, fit.without_correction.params)
        found = {"classical_se": np.sqrt(np.diag(classical_covariance(fit)))}
        for suffix, used in (("", draws), ("_99", draws[:PAPER_DRAWS])):
            low, high = percentile_interval(used)
            found[f"se{suffix}"] = used.std(axis=0, ddof=1)
            found[f"percentile{suffix}"] = (truth < low) | (truth > high)
        for j, name in enumerate(_slopes(dgp), 1):
            out |= {f"{key}.{name}": values[j] for key, values in found.items()}
        return out

    return trial


def _slopes(dgp: Dgp) -> tuple[str, ...]:
    return (*PARAMETERS, "gamma2") if dgp.second_z else PARAMETERS


def _measure_bootstrap(dgp: Dgp, runs: pd.DataFrame) -> dict[str, Measurement]:
    found = _bias_left(runs, "npcf", _slopes(dgp)[1:])
    for name in _slopes(dgp):
        error = runs[f"npcf.{name}"]
        se = runs[f"se.{name}"]
        se_99 = runs[f"se_99.{name}"]  # from the first 99 draws, as many as the paper uses
        rejects = error.abs() > CRITICAL * se
        rejects_99 = error.abs() > CRITICAL * se_99
        found |= {
            f"size.t.{name}": rule.rate(rejects),
            f"size.percentile.{name}": rule.rate(runs[f"percentile.{name}"]),
            f"size.classical.{name}": rule.rate(
                error.abs() > CRITICAL * runs[f"classical_se.{name}"]
            ),
            f"se_over_std.{name}": rule.root(
                rule.ratio_of_means(se**2, (error - error.mean()) ** 2)
            ),
            f"percentile_minus_t.{name}": rule.difference_of_rates(
                runs[f"percentile_99.{name}"], rejects_99
            ),
            f"few_minus_many.{name}": rule.difference_of_rates(rejects_99, rejects),
            f"few_over_many.{name}": rule.root(rule.mean((se_99 / se - 1) ** 2)),
        }
    return found


# Corollary 3.2


def _exogeneity(dgp: Dgp, data: Repetition) -> Record:
    fit = npcf(data.sample())
    rejects = {}
    for kind in ("classical", "robust"):
        is_robust = kind == "robust"
        rejects[kind] = exogeneity_test(fit, is_robust).pvalue < 0.05
    return rejects


def _heteroscedastic_exogeneity(dgp: Dgp, data: Repetition) -> Record:
    """Make the standard deviation of ε proportional to the gamma variable behind e."""
    shape, rate = shape_and_rate(dgp.error)
    _, x, z = data.values
    mean = _truth(dgp) @ data.values
    scale = z - dgp.dependence * x + shape / rate
    return _exogeneity(dgp, data._replace(y=mean + scale * (data.y - mean)))


def _measure_exogeneity(dgp: Dgp, runs: pd.DataFrame) -> dict[str, Measurement]:
    return {kind: rule.rate(runs[kind]) for kind in ("classical", "robust")}


# Lemma A


def rank_expansion(slope_error: float, centred_x: Array, density: Array) -> Array:
    """Lemma A's leading term without its √n: −(δ̂ − δ)(x − μ) f(e)."""
    return -slope_error * centred_x * density


def _lemma_a(dgp: Dgp, data: Repetition, mean_of_x: float = 1.0) -> Record:
    """Compare the change in the ranks from e to the residuals with Lemma A's leading term."""
    shape, rate = shape_and_rate(dgp.error)
    out = {}
    for size, n in (("small", round(SUBSAMPLE * dgp.n)), ("large", dgp.n)):
        _, x, z = data.values[:, :n]
        e = z - dgp.dependence * x
        slope = np.cov(x, z)[0, 1] / x.var(ddof=1)
        residual_ranks = (z - slope * x).argsort().argsort()
        error_ranks = e.argsort().argsort()
        change = (residual_ranks - error_ranks) / (n + 1)
        unit_gamma = rate * e + shape  # e without its centring, and with the rate 1
        density = rate * unit_gamma ** (shape - 1) * np.exp(-unit_gamma) / math.gamma(shape)
        leading = rank_expansion(slope - dgp.dependence, x - mean_of_x, density)
        for version, term in (("printed", np.sqrt(n) * leading), ("corrected", leading)):
            out[f"{version}.remainder.{size}"] = np.sqrt(n) * np.abs(change - term).max()
            out[f"{version}.cross.{size}"] = change @ term
            out[f"{version}.square.{size}"] = term @ term
    return out


def _lemma_a_with_heavy_tails(dgp: Dgp, data: Repetition) -> Record:
    """The growth of the remainder with the exponential covariate, and with a Pareto one."""
    constant, x, z = data.values
    pareto = np.exp(x / PARETO_SHAPE)
    values = np.array([constant, pareto, z + dgp.dependence * (pareto - x)])
    remainders = {
        "exponential": _lemma_a(dgp, data),
        "pareto": _lemma_a(dgp, data._replace(values=values), PARETO_SHAPE / (PARETO_SHAPE - 1)),
    }
    return {
        name: np.log(found["corrected.remainder.large"] / found["corrected.remainder.small"])
        for name, found in remainders.items()
    }


def _measure_heavy_tails(dgp: Dgp, runs: pd.DataFrame) -> dict[str, Measurement]:
    """Geometric means, because a few samples with a huge covariate would decide a plain mean."""
    return {
        f"growth.{name}": Measurement(*np.exp(rule.mean(runs[name])))
        for name in ("exponential", "pareto")
    }


def _measure_lemma_a(dgp: Dgp, runs: pd.DataFrame) -> dict[str, Measurement]:
    found = {}
    for version in ("printed", "corrected"):
        found[f"{version}.growth"] = rule.ratio_of_means(
            runs[f"{version}.remainder.large"], runs[f"{version}.remainder.small"]
        )
        found[f"{version}.slope"] = rule.ratio_of_means(
            runs[f"{version}.cross.large"], runs[f"{version}.square.large"]
        )
    return found


#: Γ(3,2) is the one error of the paper's simulations that satisfies its assumptions.
BASE = Dgp("dgp1", "gamma_3_2", 1.0, 0.9, 1000, scale_z=False)
_LARGE = replace(BASE, n=4000)
_NULL = replace(BASE, rho=0.0)
_AS_IN_TABLE_1 = replace(BASE, n=250)
CHECKS = [
    Check("skewed", BASE, _identification, _measure_identification),
    Check("normal", replace(BASE, error="normal"), _identification, _measure_identification),
    # A large ρ gives weight to the terms that come from estimating the control function. A small
    # one lets those that come from heteroscedasticity show.
    Check("limit", replace(_LARGE, rho=3.0), _limit, _measure_limit),
    Check(
        "limit, heteroscedastic", replace(_LARGE, rho=0.5, noise="falling"), _limit, _measure_limit
    ),
    Check("bootstrap", BASE, _bootstrapped(SOME_DRAWS), _measure_bootstrap),
    Check("exogeneity", _NULL, _exogeneity, _measure_exogeneity),
    Check(
        "exogeneity, heteroscedastic",
        _NULL,
        _heteroscedastic_exogeneity,
        _measure_exogeneity,
    ),
    Check("lemma A", _LARGE, _lemma_a, _measure_lemma_a),
    Check(
        "two regressors",
        replace(BASE, second_z=True),
        _bootstrapped(PAPER_DRAWS),
        _measure_bootstrap,
    ),
    Check(
        "table 1, first",
        replace(_AS_IN_TABLE_1, error="gamma_1_1", dependence=0.0),
        _bootstrapped(MANY_DRAWS),
        _measure_bootstrap,
    ),
    Check("table 1, last", _AS_IN_TABLE_1, _bootstrapped(MANY_DRAWS), _measure_bootstrap),
    Check(
        "exogeneity, heteroscedastic, small",
        replace(_AS_IN_TABLE_1, rho=0.0),
        _heteroscedastic_exogeneity,
        _measure_exogeneity,
    ),
    Check("lemma A, heavy tails", _LARGE, _lemma_a_with_heavy_tails, _measure_heavy_tails),
]


def designs(settings: Settings) -> list[Check]:
    return CHECKS


def draw(check: Check, seed: int, repetition: int) -> Repetition:
    return paper.draw(check.dgp, seed, repetition)


def trial(check: Check, data: Repetition, settings: Settings) -> Record:
    return check.trial(check.dgp, data)


def summarise(check: Check, runs: pd.DataFrame) -> list[Record]:
    labels = {"design": check.name, **check.dgp.labels, "n": check.dgp.n, "repetitions": len(runs)}
    measured = check.measure(check.dgp, runs)
    return [labels | {"measure": name, **found._asdict()} for name, found in measured.items()]
