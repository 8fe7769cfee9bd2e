"""What a release computes, through its public names alone.

`python tests/support/release.py COMMIT`, run with that release installed, prints the file that
`test_released_numbers.py` compares later versions with.
"""

import contextlib
import io
import json
import sys
import tempfile
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import endocf
from endocf.cli import main

FORMULA = "y ~ z + z2 + x + g"
ROUNDED = "y ~ coarse + k + I(k**2) + g"
OPTIONS = {
    "default": {},
    "two": {"endogenous": ["z", "z2"]},
    "cluster": {"cluster": "state"},
    "derived": {"formula": "y ~ z + x + z:x + I(z**2)"},
    "alone": {"formula": "y ~ z"},
    "rare": {"formula": "y ~ z + x + rare"},
    "outlier": {"formula": "y ~ z + outlier"},
    "nested": {"formula": "y ~ z + x + C(block)", "cluster": "block"},
    "missing": {"formula": "y ~ z + holes"},
    "long": {"rows": 70_000},
    **{
        f"{ties}, {cdf}": {"formula": ROUNDED, "endogenous": "coarse", "ties": ties, "cdf": cdf}
        for ties, cdf in product(("max", "average"), ("rank/(n+1)", "rank/n", "legacy"))
    },
}
FITS = {
    f"{method}, {name}": {"method": method, "cov": "bootstrap"} | options
    for method, (name, options) in product(("npcf", "2scope", "gp", "ols"), OPTIONS.items())
} | {
    "npcf, analytic": {"cov": "analytic", "endogenous": ["z", "z2"]},
    "npcf, analytic clusters": {"cov": "analytic", "cluster": "state", "ties": "average"},
    "npcf, instruments": {"instruments": ["w", "k"]},
    "npcf, analytic instruments": {"instruments": "w", "cov": "analytic"},
    "npcf, latent": {"latent": stats.t(5)},
    "npcf, no draws": {"n_boot": 0},
    "ols, classical": {"method": "ols"},
    "ols, analytic": {"method": "ols", "cov": "analytic"},
    "ols, analytic clusters": {"method": "ols", "cluster": "state"},
}
COMMANDS = [
    "--method ols",
    "--endogenous z --method 2scope --ties average --cdf rank/n --diagnose",
    "--endogenous z z2 --method gp --cluster state --threads 1",
    "--endogenous z --instruments w --latent t:5 --cov analytic --diagnose --sensitivity",
]

# What 55b543e added.
PANEL = {"formula": "y ~ z + x", "absorb": "state"}
LATER_FITS = {
    **{
        f"{method}, {name}": {"method": method} | options
        for method in ("ima", "jams", "2scope-np", "lewbel")
        for name, options in (("default", {}), ("cluster", {"cluster": "state"}))
    },
    **{
        f"{method}, {cov}, {name}": {"method": method, "cov": cov, "instruments": "w"} | options
        for method, cov in product(("2sls", "lewbel"), ("analytic", "bootstrap"))
        for name, options in (("plain", {}), ("weights", {"weights": "z2", "cluster": "state"}))
    },
    **{
        f"{stage}, {cov}": {"first_stage": stage, "cov": cov, "formula": "y ~ coarse + x + w"}
        | {"endogenous": "coarse"}
        for stage, cov in product(("flexible", "discrete"), ("analytic", "bootstrap"))
    },
    **{
        f"{family}, {cov}": {"family": family, "cov": cov, "formula": f"{outcome} ~ z + x"}
        for family, outcome in (("probit", "I(y > 3)"), ("logit", "I(y > 3)"), ("poisson", "k"))
        for cov in ("analytic", "bootstrap")
    },
    **{f"npcf, {cdf}": {"cdf": cdf} for cdf in ("adjusted", "kernel")},
    "npcf, weights": {"weights": "z2", "formula": "y ~ z + x"},
    "npcf, two ways": {"cluster": ["state", "k"]},
    "npcf, absorb": PANEL,
    "npcf, two effects": PANEL | {"absorb": ["state", "k"], "weights": "z2"},
    "ols, absorb": PANEL | {"method": "ols"},
    "2sls, absorb": PANEL | {"method": "2sls", "instruments": ["w", "k"]},
}

# What ed31c76 added.
ADDITIVE_FITS = {
    **{
        f"{method}, {cov}, {name}": {"method": method, "cov": cov} | options
        for method, cov in product(("additive", "moments"), ("analytic", "bootstrap"))
        for name, options in (
            ("plain", {}),
            ("two", {"endogenous": ["z", "z2"]}),
            ("instrument", {"instruments": "w"}),
            ("weights", {"formula": "y ~ z + x", "weights": "z2", "cluster": "state"}),
        )
    },
    **{f"{method}, absorb": PANEL | {"method": method} for method in ("additive", "moments")},
    "poisson, absorb": PANEL | {"formula": "k ~ z + x", "family": "poisson"},
    "poisson, offset": {"formula": "k ~ z + x", "family": "poisson", "offset": "log(z2)"},
    "logit, share": {"formula": "I(k / 8) ~ z + x", "family": "logit"},
    "combined effects": PANEL | {"absorb": "block^g", "cluster": "state"},
    "weights as an expression": {"formula": "y ~ z + x", "weights": "1 / (1 + z2)"},
    "lag of a covariate": {"formula": "y ~ z + lag(x)", "absorb": "unit", "time": "period"},
    "slopes by group": {"formula": "y ~ g * z + x"},
}

# What 572863b added.
SERIES = {"formula": "y ~ z + x", "time": "week"}
TIME_SERIES_FITS = {
    **{
        f"{method}, {cov}, {name}": SERIES | {"method": method, "cov": cov} | options
        for method, cov in product(("npcf", "ols", "additive"), ("hac", "block"))
        for name, options in (
            ("default", {}),
            ("bandwidth", {"bandwidth": 3}),
            ("gaps", {"time": "week_with_gaps"}),
            ("dates", {"time": "date"}),
        )
    },
    "2scope, block": SERIES | {"method": "2scope", "cov": "block"},
    "2sls, hac": SERIES | {"method": "2sls", "cov": "hac", "instruments": "w"},
    "probit, hac": SERIES | {"formula": "I(y > 3) ~ z + x", "family": "probit", "cov": "hac"},
    "lag of the regressor": SERIES | {"formula": "y ~ z + lag(z) + x"},
    "lag of the outcome": SERIES | {"formula": "y ~ z + lag(y, 2) + x", "time": "week_with_gaps"},
    "trend in days": SERIES | {"formula": "y ~ z + x + days(date)", "time": "date"},
    "lag within clusters": {"formula": "y ~ z + lag(x)", "cluster": "unit", "time": "period"},
}

# What 508c928 added.
LONG_PANEL = {"formula": "y ~ z + x", "rows": 1200, "absorb": "store", "time": "store_week"}


def squared_residual(z, x):
    return (z - x @ np.linalg.lstsq(x, z, rcond=None)[0]) ** 2


PANEL_FITS = {
    **{
        f"{method}, panel, {cov}": LONG_PANEL | {"method": method, "cov": cov}
        for method, cov in product(("npcf", "ols"), ("analytic", "hac", "block"))
    },
    "npcf, panel, two ways": LONG_PANEL | {"cluster": ["store", "store_week"]},
    **{f"{method}, absorb": LONG_PANEL | {"method": method} for method in ("2scope", "gp")},
    "declared unit": {"formula": "y ~ z + lag(x)", "unit": "unit", "time": "period"},
    "month codes": SERIES | {"formula": "y ~ z + lag(x)", "time": "month_code", "cov": "hac"},
    "trading days": SERIES | {"formula": "y ~ z + lag(x)", "time": "trading_day", "cov": "hac"},
    "own function": {"method": squared_residual},
}


def sample(rows=300):
    rng = np.random.default_rng(61)
    x, e, w, noise = *rng.exponential(size=(2, rows)), *rng.normal(size=(2, rows))
    z, row = 1 + x + 0.5 * w + e, np.arange(rows)
    columns = {
        "y": 1 - x + z + 0.5 * stats.norm.isf(np.exp(-e)) + noise,
        "z": z,
        "z2": x + rng.chisquare(2, rows),
        "coarse": z.round(),
        "x": x,
        "w": w,
        "k": rng.integers(0, 9, rows),
        "g": rng.choice(["north", "south", "west"], rows),
        "state": rng.integers(0, 60, rows),
        "block": row % 6,
        "rare": row < 2,
        "outlier": np.where(row == 0, 1e8, x),
        "holes": np.where(row % 50 == 0, np.nan, x),
    }
    return pd.DataFrame(columns)


def _fit(formula=FORMULA, rows=300, **options):
    options = {"endogenous": "z", "n_boot": 20, "seed": 7} | options
    row = np.arange(rows)
    data = sample(rows).assign(
        unit=row // 10,
        period=row % 10,
        week=row,
        week_with_gaps=row + row // 40,
        date=pd.Timestamp("2001-01-05") + pd.to_timedelta(7 * (row % 5000), "D"),
        store=row // 60,
        store_week=row % 60,
        month_code=199001 + 100 * (row // 12) + row % 12,
        trading_day=pd.bdate_range("2001-01-05", periods=5000)[row % 5000],
    )
    return endocf.fit(formula, data, **options)


def numbers(options):
    result = _fit(**options)
    counts = "nobs n_dropped n_clusters n_boot n_singular seed method cov_type endogenous"
    return {
        "params": result.params.to_dict(),
        "bse": result.bse.tolist(),
        "draws": {str(b): row.tolist() for b, row in result.draws[:2].iterrows()},
        **{name: getattr(result, name) for name in counts.split()},
    }


def methods_of_a_result():
    result = _fit(instruments="w")
    stage = result.first_stage["z"]
    return {
        "tidy": result.tidy(0.1).to_dict("list"),
        "percentile": result.conf_int(0.1, "percentile").to_numpy().tolist(),
        "cov_params": result.cov_params().to_numpy().tolist(),
        "resid": result.resid[:3].tolist(),
        "rsquared": result.rsquared,
        "predict": [result.predict()[:3].tolist(), result.predict(sample(40))[:3].tolist()],
        "first_stage": {
            name: value[:5].tolist() if isinstance(value, pd.Series) else value
            for name, value in vars(stage).items()
        },
        "exogeneity": [vars(result.exogeneity_test(robust)) for robust in (False, True)],
        "overidentification": vars(result.overidentification_test()),
        "diagnose": result.diagnose().table.to_dict("list"),
        "sensitivity": result.sensitivity(latents={"t": stats.t(5)}).table.to_dict("list"),
        "summary": result.summary().as_text().splitlines()[:12],
        "compare": endocf.compare(result, _fit(method="ols")).as_latex().splitlines()[:21],
    }


def later_methods_of_a_result(options):
    result = _fit(**options)
    test, rows = result.specification_test(), result.robustness(n_boot=5).table
    rows = rows.dropna(subset="estimate").set_index("variant")[["estimate", "std_error"]]
    return {
        "specification": [test.statistic, test.df, test.directions.to_dict("list")],
        "diagnose": result.diagnose().table.to_dict("list"),
        "effects": result.marginal_effects().iloc[:, :3].to_dict("list"),
        "wald": result.wald_test("z = 1").statistic,
        "robustness": rows.to_dict("index"),
    }


def bounds_and_tests(options):
    result = _fit(**options)
    bounds = result.bounds(benchmark="x")
    names = "uncorrected estimate conf_low conf_high breakdown bend"
    return {
        "bounds": {name: getattr(bounds, name) for name in names.split()},
        "benchmarks": bounds.benchmarks.select_dtypes("number").to_dict("list"),
        "tidy": result.tidy().to_dict("list"),
        "wald": result.wald_test({"z": 1, "x": -1}).pvalue,
        "effects": result.marginal_effects("z", at={"x": 1})
        .select_dtypes("number")
        .to_dict("list"),
        "findings": [finding.code for finding in result.findings],
    }


def omitted_variable_and_checklist(options):
    result = _fit(**options)
    found = result.omitted_variable(benchmark="z2")
    names = "estimate std_error partial_r2 robustness_value robustness_value_alpha"
    return {
        "omitted": {name: getattr(found, name) for name in names.split()},
        "benchmarks": found.benchmarks.select_dtypes("number").to_dict("list"),
        "checklist": result.checklist().table.select_dtypes("number").to_dict("list"),
        "findings": [finding.code for finding in result.findings],
    }


def functions_of_the_coefficients(options):
    result = _fit(**options)
    return result.nlcom(ratio=lambda b: b["z"] / b["x"]).select_dtypes("number").to_dict("list")


def simulation_of_a_design(design):
    found = endocf.simulate(
        "y ~ x + z",
        getattr(endocf.designs, design),
        "z",
        truth=endocf.designs.TRUTH,
        methods=["ols", "npcf", "2scope"],
        repetitions=12,
        n_boot=19,
        seed=7,
        jobs=1,
    )
    return found.table.select_dtypes("number").to_dict("list")


def simulation_on_the_data(options):
    found = _fit(**options).simulate(repetitions=12, seed=7, jobs=1)
    return found.table.select_dtypes("number").to_dict("list")


def command(flags):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as out:
        sample().to_csv(path := Path(folder, "d.csv"), index=False)
        common = ["--n-boot", "20", "--seed", "7", "--format", "json"]
        assert main(["fit", str(path), FORMULA, *common, *flags.split()]) == 0
    found = json.loads(out.getvalue())
    # Sentences may be reworded, and checks added; their keys may not change.
    found["warnings"] = type(found["warnings"]).__name__
    for finding in found.get("findings", []):
        finding["text"] = type(finding["text"]).__name__
    for bounds in found.get("bounds", {}).values():
        bounds["verdict"] = type(bounds["verdict"]).__name__
    if diagnostics := found.get("diagnostics"):
        diagnostics["verdict"] = type(diagnostics["verdict"]).__name__
        diagnostics["findings"] = {row["check"]: [*row][:4] for row in diagnostics["findings"]}
    return found


CASES = {
    "61c869e": {
        **{f"fit: {name}": partial(numbers, options) for name, options in FITS.items()},
        "result": methods_of_a_result,
        **{f"command: {flags}": partial(command, flags) for flags in COMMANDS},
    },
    "55b543e": {
        **{f"fit: {name}": partial(numbers, options) for name, options in LATER_FITS.items()},
        "result": partial(later_methods_of_a_result, {}),
        "result of a panel": partial(later_methods_of_a_result, PANEL),
        "result of a rival": partial(later_methods_of_a_result, {"method": "2scope"}),
        "command": partial(command, "--endogenous z --weights z2 --marginal-effects --diagnose"),
    },
    "ed31c76": {
        **{f"fit: {name}": partial(numbers, options) for name, options in ADDITIVE_FITS.items()},
        "bounds": partial(bounds_and_tests, {}),
        "bounds, clustered": partial(bounds_and_tests, {"cluster": "state", "cov": "analytic"}),
        "bounds, additive": partial(bounds_and_tests, {"method": "additive"}),
        "result, additive": partial(later_methods_of_a_result, {"method": "additive"}),
        "command, bounds": partial(
            command, "--endogenous z --cluster state --bounds --benchmark x"
        ),
    },
    "572863b": {
        **{f"fit: {name}": partial(numbers, options) for name, options in TIME_SERIES_FITS.items()},
        "omitted variable": partial(omitted_variable_and_checklist, {}),
        "omitted variable, 2sCOPE": partial(omitted_variable_and_checklist, {"method": "2scope"}),
        "command, omitted variable": partial(
            command, "--endogenous z --omitted-variable --benchmark z2"
        ),
    },
    "508c928": {
        **{f"fit: {name}": partial(numbers, options) for name, options in PANEL_FITS.items()},
        "nlcom, bootstrap": partial(functions_of_the_coefficients, {}),
        "nlcom, delta method": partial(functions_of_the_coefficients, {"cov": "analytic"}),
        "simulate, dgp1": partial(simulation_of_a_design, "dgp1"),
        "simulate, dgp2": partial(simulation_of_a_design, "dgp2"),
        "simulate the data": partial(simulation_on_the_data, {}),
        "simulate clustered data": partial(simulation_on_the_data, {"cluster": "state"}),
        "simulate a series": partial(simulation_on_the_data, SERIES | {"cov": "hac"}),
    },
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases = CASES[sys.argv[1]]
    lines = (f"{json.dumps(name)}: {json.dumps(case())}" for name, case in cases.items())
    print("{\n" + ",\n".join(lines) + "\n}")
