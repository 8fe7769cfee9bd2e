"""For each claim of the paper: our measurements, and the range in which each of them must lie."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from endocf.display.table import fixed
from replication.files import one, pick
from replication.formatting import Results, count, hundredths, listed, percent, span, whole
from replication.paper import claim_rule as rule
from replication.paper import theory
from replication.paper.claim_rule import EXACT, ONE, SAME_SIZE, SIZE, ZERO, Measurement, Range
from replication.paper.claim_simulations import BASE
from replication.paper.designs import Dgp

Requirements = list[tuple[Measurement, Range]]

_LIMITS = "limit", "limit, heteroscedastic"
_HETEROSCEDASTIC = "exogeneity, heteroscedastic", "exogeneity, heteroscedastic, small"
_TABLE_1 = "table 1, first", "table 1, last"
#: We call a size distortion severe if a 5% test rejects at least twice as often as it should.
_SEVERE: Range = 0.10, 1.0
#: We call a bias slightly smaller than another if it is at least three quarters of it.
_SLIGHTLY_SMALLER: Range = 0.75, 1.0
#: The factor by which a quantity changes if it falls.
_FALLS: Range = 0.0, 1.0
#: The one kind of design in Table 2 in which z is both endogenous and related to the covariate.
DGP2 = Dgp("dgp2", "gamma_1_1", dependence=0.5, rho=0.5)
#: Assumption A5 needs an exponent below 1. The margin allows for numerical error.
_A5: Range = 0.0, 0.99


class Evidence(NamedTuple):
    result: str
    requirements: Requirements
    corrected: Requirements | None = None  # those of our correction of the claim


def _measured(results: Results, designs: str | Sequence[str], pattern: str) -> list[Measurement]:
    """The simulated measurements of these designs whose names match a regular expression."""
    frame = results["claim_simulations"]
    if isinstance(designs, str):
        designs = [designs]
    chosen = frame["design"].isin(designs)
    rows = frame[chosen & frame["measure"].str.fullmatch(pattern)]
    if rows.empty:
        raise LookupError(f"The design {designs} has no measurement {pattern}.")
    return [Measurement(*row) for row in rows[[*Measurement._fields]].to_numpy()]


def _within(allowed: Range, found: Sequence[Measurement]) -> Requirements:
    """Require each measurement to lie in the allowed range."""
    return [(each, allowed) for each in found]


def _values(found: Sequence[Measurement], form: Callable[[float], str] = percent) -> str:
    """The range of the measured values, in words."""
    return span([each.value for each in found], form)


def _share(found: Sequence[Measurement]) -> str:
    """The range of some measured shares, in whole percent."""
    return _values(found, whole)


def _agreement(gap: float) -> str:
    """How closely two values with this gap agree, as the end of a sentence."""
    decimals = int(-np.log10(max(gap, 1e-12)))
    if decimals < 3:
        return f"differ by up to {fixed(gap)}"
    return f"agree to {decimals} decimals"


def identification(results: Results) -> Evidence:
    skewed = _measured(results, "skewed", "npcf.bias.*")
    normal = _measured(results, "normal", "npcf.bias.*")
    return Evidence(
        f"npCF leaves {_share(skewed)}% of the bias of OLS with the skewed error, and "
        f"{_share(normal)}% with the normal one.",
        _within(ZERO, skewed) + _within(ONE, normal),
    )


def sign_of_rho(results: Results) -> Evidence:
    ratio = _measured(results, "skewed", "rho")
    return Evidence(
        f"The mean estimate is {hundredths(BASE.rho * ratio[0].value)}. The theorem also allows a "
        "decreasing f, but the same data then have the opposite ρ. So the sign of ρ is a "
        "normalisation, which the paper's proof makes without saying so.",
        _within(ONE, ratio),
    )


def limit_of_gamma(results: Results) -> Evidence:
    std = _measured(results, _LIMITS, "printed.std.(gamma|rho)")
    size = _measured(results, _LIMITS, "printed.size.(gamma|rho)")
    return Evidence(
        f"The standard deviations are {_values(std, hundredths)} times the formula. 5% tests based "
        f"on it reject {_values(size)}%.",
        _within(ONE, std) + _within(SIZE, size),
    )


def limit_covariance(results: Results) -> Evidence:
    def requirements(version: str) -> Requirements:
        std = _measured(results, _LIMITS, f"{version}.(std.*|level)")
        return _within(ONE, std) + _within(ZERO, _measured(results, _LIMITS, f"{version}.corr.*"))

    printed = _values(_measured(results, "limit", "printed.level"), hundredths)
    corrected = _values(_measured(results, "limit", "corrected.level"), hundredths)
    beta = _values(_measured(results, _LIMITS, "printed.std.beta"), hundredths)
    ratios = [theory.printed_over_corrected_std(replace(BASE, rho=rho)) for rho in (0.5, 0.9)]
    uncentred = listed([f"{whole(ratio - 1)}%" for ratio, _ in ratios])
    centred = listed([f"{whole(ratio - 1)}%" for _, ratio in ratios])
    return Evidence(
        f"With centred regressors and ρ = 3, the intercept's standard deviation is {printed} times "
        f"the printed formula, and {corrected} times ours. At the paper's ρ = 0.5 and 0.9, the "
        f"printed formula is too large by only {uncentred}, or by {centred} with centred "
        f"regressors. For β, the simulated value is {beta} times the printed one.",
        requirements("printed"),
        requirements("corrected"),
    )


def bootstrap(results: Results) -> Evidence:
    se = _measured(results, "bootstrap", "se_over_std.*")
    t = _measured(results, "bootstrap", "size.t.*")
    percentile = _measured(results, "bootstrap", "size.percentile.*")
    highest = min(max(each.high for each in t + percentile), 1)
    return Evidence(
        f"Our standard errors are {_values(se, hundredths)} times the true ones. 5% tests reject "
        f"{_values(t + percentile)}%, and we cannot exclude a rate of {percent(highest)}%.",
        _within(ONE, se) + _within(SIZE, t + percentile),
    )


def exogeneity(results: Results) -> Evidence:
    constant = _measured(results, "exogeneity", "classical")
    classical = _measured(results, _HETEROSCEDASTIC, "classical")
    robust = _measured(results, _HETEROSCEDASTIC, "robust")
    classical_large, classical_small = classical
    robust_large, robust_small = robust
    return Evidence(
        f"With a constant variance, the 5% test rejects {_values(constant)}%. Under "
        f"heteroscedasticity it rejects {percent(classical_large.value)}% at n = {count(BASE.n)}, "
        f"and {percent(classical_small.value)}% at the paper's n = 250. Our robust test rejects "
        f"{percent(robust_large.value)}% and {percent(robust_small.value)}%.",
        _within(SIZE, constant + classical),
        _within(SIZE, robust),
    )


def lemma_a(results: Results) -> Evidence:
    growth = {}
    requirements = {}
    for version in ("printed", "corrected"):
        growth[version] = _measured(results, "lemma A", f"{version}.growth")
        slope = _measured(results, "lemma A", f"{version}.slope")
        requirements[version] = _within(_FALLS, growth[version]) + _within(ONE, slope)
    return Evidence(
        f"That product changes by a factor of {_values(growth['printed'], hundredths)} as printed, "
        f"and of {_values(growth['corrected'], hundredths)} without the √n in the leading term.",
        requirements["printed"],
        requirements["corrected"],
    )


def lemma_b(results: Results) -> Evidence:
    rows = results["lemma_b"].query("identity != 'variance_h'")
    gaps = rows["left"] - rows["right"]
    return Evidence(
        f"In {len(rows)} cases, the two sides {_agreement(gaps.abs().max())}.",
        _within(EXACT, [*map(rule.exact, gaps)]),
    )


def two_regressors(results: Results) -> Evidence:
    bias = _measured(results, "two regressors", "npcf.bias.*")
    size = _measured(results, "two regressors", "size.t.*")
    return Evidence(
        f"npCF leaves {_share(bias)}% of the bias of OLS. 5% tests reject {_values(size)}%.",
        _within(ZERO, bias) + _within(SIZE, size),
    )


def instrument(results: Results) -> Evidence:
    gap = _measured(results, "skewed", "identity")
    bias = _measured(results, "skewed", "iv.bias.*")
    std = _measured(results, "skewed", "iv.std")
    return Evidence(
        f"Without covariates they {_agreement(gap[0].value)}. With them, IV "
        f"leaves {_share(bias)}% of the bias of OLS, but its standard deviation is "
        f"{_values(std, hundredths)} times that of npCF.",
        _within(EXACT, gap) + _within(ZERO, bias),
    )


def assumption_a5(results: Results) -> Evidence:
    examples = [rule.exact(theory.tail_exponent(each)) for each in theory.A5_EXAMPLES]
    violating = rule.exact(theory.tail_exponent(theory.A5_COUNTEREXAMPLE))
    return Evidence(
        f"p is {_values(examples, hundredths)} for {len(examples)} such distributions, and "
        f"{hundredths(violating.value)} for Γ(1,1).",
        [*_within(_A5, examples), (violating, (_A5[1], np.inf))],
    )


def percentile_tests(results: Results) -> Evidence:
    gaps = _measured(results, _TABLE_1, "percentile_minus_t.*")
    largest = percent(max(abs(each.value) for each in gaps))
    return Evidence(
        f"The rejection rates differ by at most {largest} points.", _within(SAME_SIZE, gaps)
    )


def few_draws(results: Results) -> Evidence:
    gaps = _measured(results, _TABLE_1, "few_minus_many.*")
    noise = _measured(results, _TABLE_1, "few_over_many.*")
    return Evidence(
        f"The standard errors differ by {_share(noise)}% (root mean square), and the rejection "
        f"rates by at most {percent(max(abs(each.value) for each in gaps))} points.",
        _within(SAME_SIZE, gaps) + _within((0, ONE[1] - 1), noise),
    )


def classical_errors(results: Results) -> Evidence:
    sizes = _measured(results, _TABLE_1[0], "size.classical.*")
    beta, gamma = sizes
    return Evidence(
        f"5% tests reject {percent(beta.value)}% for β and {percent(gamma.value)}% for γ.",
        _within(_SEVERE, sizes),
        _within(_SEVERE, [beta]),
    )


def classical_in_the_application(results: Results) -> Evidence:
    facts = results["facts"]
    ratios = facts["classical_over_own_se"]
    result = f"the classical ones are {span(ratios, hundredths)} times the bootstrap's"
    if facts["sample"] != "authors":
        return Evidence(f"Only the authors' extract can settle this. In our sample, {result}.", [])
    noise = np.sqrt(0.5 / (facts["n_boot"] - 1))  # the relative error of a bootstrap's std
    return Evidence(
        f"In the supplied extract, {result}.",
        [(rule.with_se(ratio, ratio * noise), ONE) for ratio in ratios],
    )


def dgp2_bias(results: Results) -> Evidence:
    limit = theory.dgp2_limit_bias(DGP2)
    shares_of_ols_bias = limit.loc["npcf"] / limit.loc["ols"]
    left = {name: rule.exact(share) for name, share in shares_of_ols_bias.items()}
    return Evidence(
        f"In the limit, npCF's bias for γ is {fixed(limit['gamma']['npcf'])}, against "
        f"{fixed(limit['gamma']['ols'])} for OLS. For β it is {fixed(limit['beta']['npcf'])}, "
        f"against {fixed(limit['beta']['ols'])}.",
        _within(ZERO, [left["beta"], left["gamma"]]),
        _within(ZERO, [left["gamma"]]),
    )


def bias_of_gp(results: Results) -> Evidence:
    design = {"dgp": "dgp1", "error": "gamma_1_1", "dependence": 1}
    entries = pick(results["verdicts"], **design, parameter="gamma", statistic="bias")
    repetitions = results["simulations_run"]["repetitions"]
    shares = []
    published = []
    for _, rows in entries.groupby("rho"):
        gp = one(rows, estimator="gp")
        ols = one(rows, estimator="ols")
        share = gp["ours"] / ols["ours"]
        # The sum of both errors is a bound, whatever the correlation of the two estimates.
        error = (gp["combined_se"] + abs(share) * ols["combined_se"]) / abs(ols["ours"])
        shares.append(rule.with_se(share, error, repetitions))
        published.append(gp["published"] / ols["published"])
    return Evidence(
        f"GP leaves {_share(shares)}% of the bias of OLS in our run, and {span(published, whole)}% "
        "in the paper's own Table 1.",
        _within(_SLIGHTLY_SMALLER, shares),
    )


def lemma_a_moments(results: Results) -> Evidence:
    pareto = _measured(results, "lemma A, heavy tails", "growth.pareto")
    exponential = _measured(results, "lemma A, heavy tails", "growth.exponential")
    return Evidence(
        f"That product changes by a factor of {_values(pareto, hundredths)} with a Pareto(2.5) "
        f"covariate, and of {_values(exponential, hundredths)} with an exponential one. We do not "
        "know whether this affects Proposition 3.1.",
        _within(_FALLS, pareto),
        _within(_FALLS, exponential),
    )


def lemma_b_step(results: Results) -> Evidence:
    sides = [theory.missing_step_of_lemma_b(u) for u in (0.001, 0.1, 0.5, 0.75, 0.99)]
    gaps = [rule.exact(left - right) for left, right in sides]
    largest = max(abs(gap.value) for gap in gaps)
    return Evidence(
        f"At {len(gaps)} values of u, the two sides {_agreement(largest)}. The proof cites only "
        "that the double integral is 1, which does not imply this step.",
        _within(EXACT, gaps),
    )
