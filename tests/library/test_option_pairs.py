"""Every method with every pair of its options, and everything that can be called on the result.

A combination is refused with an InputError, or else it keeps every invariance and gives the same
number wherever a quantity appears. The options of a case are chosen greedily, so that few cases
cover every pair that `fit` accepts.
"""

import pickle
import re
from contextlib import suppress
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import endocf
from endocf import InputError
from endocf.arguments.fit_arguments import FitArguments
from endocf.methods import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")

OUTCOMES = {"gaussian": "y", "probit": "b", "logit": "share", "poisson": "n"}
#: The values of each option, beside its default. "terms" are further terms of the formula.
OPTIONS = {
    "cov": ["bootstrap", "analytic", "classical", "hac", "block"],
    "bandwidth": [5],
    "family": ["probit", "logit", "poisson"],
    "offset": ["log(w)"],
    "first_stage": ["flexible", "discrete"],
    "cluster": [("unit",), ("unit", "period")],
    "absorb": [("unit",), ("unit", "period")],
    "time": ["period"],
    "unit": ["unit"],
    "weights": ["w"],
    "instruments": [("iv", "iv2")],
    "heteroscedastic": ["x"],
    "latent": ["t"],
    "ties": ["average"],
    "cdf": ["adjusted", "kernel"],
    "endogenous": [("z", "z2")],
    "terms": ["z:x"],
}
_NEEDS = {"offset": {"family": "poisson"}, "time": {"absorb": ("unit", "period")}}
_NEEDS |= {"hac": {"time": "week"}, "block": {"time": "week"}, "unit": {"time": "period"}}


@cache
def sample():
    rng, row = np.random.default_rng(5), np.arange(360)
    eta, x, iv, iv2, noise = rng.normal(size=(5, len(row)))
    z = 0.5 * (x + iv + iv * x) + np.exp(0.2 * x) * stats.expon.isf(stats.norm.sf(eta))
    z2 = 0.5 * iv2 + np.exp(0.3 * x) * rng.gamma(2, size=len(row))
    y = 0.5 * (z - z2 + x + eta) + noise
    columns = {"y": y, "z": z, "z2": z2, "x": x, "iv": iv, "iv2": iv2, "b": 1 * (y > 0)}
    columns |= {"share": stats.norm.cdf(y / 3), "n": rng.poisson(np.exp(1 + 0.3 * y))}
    columns |= {"unit": row // 12, "period": row % 12, "w": rng.uniform(1, 3, len(row))}
    return pd.DataFrame(columns | {"week": row, "g": rng.choice(["north", "south"], len(row))})


def fit(case, data=None, reverse=False, **more):
    options = dict(case)
    terms = ["z", "z2", "x", "g", *filter(None, [options.pop("terms", None)])]
    formula = f"{OUTCOMES[options.get('family', 'gaussian')]} ~ "
    formula += " + ".join(terms[::-1] if reverse else terms)
    if "latent" in options:
        options["latent"] = stats.t(7)
    shared = {"endogenous": "z", "n_boot": 6, "seed": 1, "threads": 1, "progress": False}
    return endocf.fit(formula, sample() if data is None else data, **shared | options | more)


def is_accepted(case):
    try:
        return bool(fit(case, n_boot=0, checks=False))
    except InputError:
        return False


@cache
def cases(method):
    """Few cases that cover every accepted pair. An option brings along any that it needs."""
    start = {"method": method} | ({"instruments": ("iv", "iv2")} if method == "2sls" else {})
    accepted = cache(lambda items: is_accepted(items))

    def joined(case, choices):
        wanted = [
            item
            for key, value in choices
            for item in [(key, value), *_NEEDS.get(value if key == "cov" else key, {}).items()]
        ]
        merged = case | dict(wanted)
        clash = any(merged[key] != value for key, value in [*case.items(), *wanted])
        return None if clash or not accepted(frozenset(merged.items())) else merged

    taken = [key for key in OPTIONS if key not in METHODS[method].ignored]
    single = [(k, v) for k in taken for v in OPTIONS[k] if joined(start, [(k, v)])]
    single.append(("bandwidth", 5))  # it is accepted only together with a covariance
    found = []
    for pair in [*combinations(single, 2), *zip(single)]:
        if any(set(pair) <= set(case.items()) for case in found) or not joined(start, pair):
            continue
        for number, case in enumerate(found):
            if merged := joined(case, pair):
                found[number] = merged
                break
        else:
            found.append(joined(start, pair))
    return found


def same(found, expected, rtol=1e-6):
    assert_allclose(np.asarray(found, float), np.asarray(expected, float), rtol, 1e-9)


def effect(result):
    return result.marginal_effects("z").iloc[0]


def check_what_must_not_matter(case, result):
    frame, quick, expected = sample(), {"checks": False}, effect(result)
    shuffled = fit(case, pl.from_pandas(frame.sample(frac=1, random_state=0)), **quick)
    same(shuffled.tidy().iloc[:, 1:], result.tidy().iloc[:, 1:])

    # Another order of the terms, units and coding of the labels may draw other rows.
    recoded = frame.assign(
        z=frame["z"] * 1e3,
        x=frame["x"] * 1e-3 + (case.get("method") != "ima") * 0.5 * ("terms" not in case),
        unit="u" + (frame["unit"] * 7 % 31).astype(str),
        period=frame["period"] + 1990,
        g=frame["g"].map({"north": "b", "south": "c" if case["method"] == "ima" else "a"}),
    )
    other = effect(fit(case, recoded.to_dict("list"), reverse=True, **quick))
    loose = 1e-3 if "absorb" in case and case["method"] == "npcf" else 1e-5
    same(other["estimate"] * 1e3, expected["estimate"], loose)
    if result.cov_type != "bootstrap":
        # npCF's analytic errors use finite differences along the covariates in their order.
        same(
            other["std_error"] * 1e3,
            expected["std_error"],
            0.01 if case["method"] == "npcf" else loose,
        )


def check_that_quantities_agree(case, result):
    frame, tidy = sample(), result.tidy().set_index("term")
    same(tidy[["conf_low", "conf_high"]], result.conf_int())
    same(np.diag(result.cov_params()) ** 0.5, result.bse)
    same(result.wald_test({"z": 0}).pvalue, result.pvalues["z"])
    same(result.predict(frame), result.predict())
    same(result.fittedvalues + result.resid, frame[OUTCOMES[result.family]])
    same(pickle.loads(pickle.dumps(result.tidy())).iloc[:, 1:], tidy)
    keys = ["estimate", "std_error", "conf_low", "conf_high"]
    average = effect(result)[keys]
    if result.family == "gaussian" and "terms" not in case:
        same(average, tidy.loc["z", keys])
    same(result.marginal_effects("z", at={})[keys].iloc[0], average)
    if "absorb" in case:
        assert set(result.fixef()) == set(case["absorb"])
    if case["method"] != "ols" and result.cov_type != "classical":
        same(result.bounds((1, 1)).table[keys].iloc[0], average)
    return average, tidy.loc["z", keys]


def everything(case, result, average, coefficient, folder, in_full):
    """What each call prints. The slow calls are made only `in_full`."""
    said = [result.summary(), result.summary().as_latex(), endocf.compare(result, result)]
    calls = [result.exogeneity_test, result.specification_test, result.overidentification_test]
    calls += [
        result.diagnose,
        lambda: result.omitted_variable(benchmark="g"),
        lambda: result.bounds(benchmark="g"),
        lambda: result.first_stage and "",
    ]
    calls += [lambda: result.marginal_effects(at="mean").to_string(), result.plot_effect]
    for call in calls:
        with suppress(InputError):
            said.append(call())
    if "latent" in METHODS[case["method"]].options:
        distribution = stats.t(7) if "latent" in case else stats.norm()
        said.append(traced := result.sensitivity(latents={"own": distribution}))
        expected = coefficient if traced.measure == "coefficient" else average
        same(traced.table[expected.index].iloc[0], expected, 1e-4)
    if in_full and case["method"] != "ols":
        varied = result.robustness(n_boot=2)
        expected = coefficient if varied.measure == "coefficient" else average
        same(varied.table[expected.index].iloc[0], expected)
        page = result.report(folder / "fit.html", repetitions=2, n_boot=2).read_text("utf-8")
        said += [varied, re.sub(r'src="[^"]*"', "", page)]
    return "\n".join(map(str, said))


# The tests of one method run in one worker, so that its cases are found only once.
each_method = pytest.mark.parametrize(
    "method", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in METHODS]
)


@each_method
def test_options_in_pairs(method, tmp_path):
    for number, case in enumerate(cases(method)):
        try:
            result = fit(case)
            check_what_must_not_matter(case, result)
            found = check_that_quantities_agree(case, result)
            text = everything(case, result, *found, tmp_path, in_full=number % 6 == 0)
            assert not re.findall(r".{0,60}\bnan\b.{0,30}", text, re.IGNORECASE)
        except Exception as error:
            error.add_note(f"The case: {case}")
            raise


@each_method
def test_the_cases_cover_every_option_of_the_method(method):
    assert set(METHODS[method].options) <= {key for case in cases(method) for key in case}


def test_simulate_takes_the_same_defaults_as_fit():
    defaults = vars(FitArguments(formula="y ~ z"))
    del defaults["formula"], defaults["endogenous"]
    assert defaults == endocf.fit.__kwdefaults__
