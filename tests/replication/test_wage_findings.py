"""Table 3 under both tie rules, and the findings of the wage regression in each sample."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from made_up_morg import write_made_up_morg
from paths import ROOT

import endocf
from replication import files, reference, samples
from replication.analysis import analyse
from replication.paper import overview, summary, verdicts, wage_fits, wage_samples
from replication.paper.ties import columns_under
from replication.paper.wage_findings import FINDINGS, wage_findings

PUBLISHED = {f"published_{path.stem}": files.read(path) for path in ROOT.glob("data/published/*")}
KEPT = files.read(ROOT / "data/kept/morg8385.csv")
FORMULA = samples.SOURCES["authors"].formula


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    write_made_up_morg(folder / "morg88.dta")
    return folder


@pytest.fixture(scope="module")
def extract(raw):
    """Made-up workers, whose wages depend on a confounder of their schooling."""
    data = samples.load("morg1988", {}, raw).frame
    confounder = reference.normal_scores(data["educ"].to_numpy(), "average")
    return data.assign(lwage=data["lwage"] + 0.2 * confounder)


def table_3_by_the_reference(data, ties):
    """The paper's Table 3 for these data, computed without the library and rounded as printed."""
    x = sm.add_constant(data[["exper", "married", "parttime", "union", "smsa", "nonwhite"]])
    x = x.rename(columns={"const": "Intercept"}).assign(**{"I(exper ** 2)": data["exper"] ** 2})
    arrays = data["lwage"].to_numpy(), x.to_numpy(), data["educ"].to_numpy()
    estimators = {
        "npcf": lambda y, x, z: reference.npcf(y, x, z, ties),
        "2scope": lambda y, x, z: reference.two_scope(y, x, z, ties),
    }
    rows = []
    for method, estimator in estimators.items():
        estimates = estimator(*arrays)
        errors = reference.bootstrap_std_errors(estimator, *arrays, draws=100, seed=1)
        for term, estimate, error in zip([*x, "educ", "rho[educ]"], estimates, errors, strict=True):
            rows.append([method, term, "estimate", round(estimate, 3)])
            rows.append([method, term, "std_error", round(error, 3)])
            rows.append([method, term, "statistic", round(estimate / error, 2)])
    table = pd.DataFrame(rows, columns=["method", "term", "statistic", "value"])
    return table.assign(relation="equals")


@pytest.fixture(scope="module")
def results_with_the_extract(extract):
    model = {"formula": FORMULA, "endogenous": "educ", "n_boot": 199, "seed": 2}
    simulated = PUBLISHED["published_simulations"].assign(mc_se=0.001, mc_se_as_printed=0.001)
    return {
        **PUBLISHED,
        **analyse(extract, {"sample": "authors"}, **model),
        "simulations": simulated.assign(value_as_printed=simulated["value"]),
        "simulations_run": {"repetitions": 1000},
        "constants": pd.DataFrame([{"law": "N(0,1)", "c1": 1, "c2": 1, "c3": 0.5}]),
        "lemma_b": pd.DataFrame(
            {"identity": ["variance_h", "lemma"], "case": ["H", "N(0,1)"], "left": [1, 0.5]}
        ),
    }


@pytest.mark.filterwarnings("ignore:The design matrix is rank")
@pytest.mark.parametrize(("ties", "other"), [("average", "max"), ("max", "average")])
def test_a_table_is_reproduced_under_its_own_tie_rule_and_differs_under_the_other(
    extract, results_with_the_extract, ties, other
):
    published = table_3_by_the_reference(extract, ties)
    results = results_with_the_extract | {"published_table3": published}
    judged = verdicts.verdicts(results)
    table3 = files.pick(judged, source="Table 3")
    assert set(columns_under(table3, ties)["verdict"]) == {"reproduced"}
    return_by_2scope = {"estimator": "2scope", "parameter": "educ", "statistic": "estimate"}
    assert files.one(columns_under(table3, other), **return_by_2scope)["verdict"] == "differs"

    highest, average = (judged[["verdict", "verdict_average_ranks"]] == "reproduced").sum()
    assert f"{highest} after one change" in summary.headline(judged)
    assert f"average rank, we reproduce {average}." in summary.headline(judged)
    claims = files.read(ROOT / "docs/measured/claims.csv")
    results |= PUBLISHED | {"verdicts": judged, "claims": claims}
    row = overview.table(results).as_frame().loc["Table 3", "Verdict"]
    assert row == {"max": "Reproduced", "average": "Reproduced with average ranks"}[ties]


def test_every_row_has_a_verdict_for_average_ranks_and_only_wage_rows_change(
    results_with_the_extract,
):
    judged = verdicts.verdicts(results_with_the_extract)
    assert judged[["ours_average_ranks", "verdict_average_ranks"]].notna().all(axis=None)
    changed = judged[judged["ours"] != judged["ours_average_ranks"]]
    assert set(changed["estimator"].dropna()) == {"npcf", "2scope"}
    assert set(changed["source"]) == {"Table 3", "Text"}
    assert {"correlation", "rho_p", "gamma_ratio"} < set(changed["statistic"])
    assert len(files.pick(changed, parameter="R-squared")) == 2


def test_the_fits_of_a_sample_are_the_librarys_and_have_the_layout_of_the_kept_table(extract):
    found = wage_fits.fit_sample(extract, FORMULA, 19, 1)
    assert ([*found], [*found["fit"]]) == ([*KEPT], [*KEPT["fit"]])
    ols = endocf.fit(FORMULA, extract, method="ols").params.drop(["Intercept", "educ"])
    for ties in ("max", "average"):
        fit = endocf.fit(FORMULA, extract, "educ", method="2scope", ties=ties, n_boot=19, seed=1)
        row = files.one(columns_under(found, ties), fit="2scope")
        expected = {
            "estimate": fit.params["educ"],
            "std_error": fit.bse["educ"],
            "rho": fit.params["rho[educ]"],
            "intercept": fit.params["Intercept"],
            "largest_change": max(abs(fit.params[term] / ols[term] - 1) for term in ols.index),
        }
        assert row[[*expected]].to_dict() == pytest.approx(expected)


def test_every_sample_with_a_file_is_fitted_and_an_unusable_file_is_reported(raw):
    (raw / "extract.csv").write_text("a,b\n1,2\n")
    settings = {"authors": {"files": ["extract.csv"]}}
    with pytest.warns(endocf.EndocfWarning, match="sample authors cannot be used.*no column wage"):
        fits, records = wage_fits.fit_available_samples(settings, raw, KEPT, 5, 1)
    is_kept = fits.groupby("sample")["kept"].all().to_dict()
    assert is_kept == {"march1988": False, "morg1988": False, "morg8385": True}
    assert (
        records["morg1988"]["steps"][-1]["rows"]
        == files.pick(fits, sample="morg1988")["nobs"].max()
    )
    results = {**PUBLISHED, "wage_fits": fits, "wage_samples": records}
    results["wage_findings"] = wage_findings(results)
    assert len(results["wage_findings"]) == len(FINDINGS) * 3 * 2
    assert "could not be used" in wage_samples.tables(results)["wage_findings"].as_html()


def findings_of(fits):
    rows = wage_findings({**PUBLISHED, "wage_fits": fits.assign(sample="morg8385")})
    return rows.set_index(["ties", "finding"])


def test_the_published_values_of_the_findings():
    assert findings_of(KEPT).loc["max", "published"].to_dict() == pytest.approx(
        {
            "npcf_lowers_return": -0.011,
            "npcf_rho_sign": 0.026,
            "npcf_rho_size": 0.026,
            "npcf_rho_significant": 3.78,
            "other_coefficients": 0.124 / 0.119 - 1,
            "correlation": 0.91,
            "first_stage_r2": 0.1132,
            "2scope_over_npcf": 0.032 / 0.072,
            "std_error_ratio": (0.032 / 11.14) / (0.072 / 25.02),
            "2scope_rho_sign": 0.143,
            "2scope_rho_size": 0.143,
            "2scope_intercept": 1.236 - 0.559,
            "2scope_r2": 0.002,
        }
    )


@pytest.mark.parametrize(
    ("finding", "fit", "column", "holds", "fails"),
    [
        ("npcf_lowers_return", "npcf", "estimate", 0.077, 0.078),
        ("npcf_rho_sign", "npcf", "rho", 0.001, -0.001),
        ("npcf_rho_size", "npcf", "rho", 0.051, 0.053),
        ("npcf_rho_size", "npcf", "rho", 0.0131, 0.0129),
        ("npcf_rho_size", "npcf", "rho", 0.026, -0.026),
        ("npcf_rho_significant", "npcf", "rho_std_error", 0.0068, 0.007),
        ("other_coefficients", "npcf", "largest_change", 0.099, 0.101),
        ("correlation", "npcf", "correlation", 0.861, 0.859),
        ("first_stage_r2", "npcf", "first_stage_r2", 0.163, 0.164),
        ("2scope_over_npcf", "2scope", "estimate", 0.036, 0.037),
        ("std_error_ratio", "2scope", "std_error", 0.00161, 0.00159),
        ("2scope_rho_sign", "2scope", "rho", 0.001, -0.001),
        ("2scope_rho_size", "2scope", "rho", 0.072, 0.071),
        ("2scope_intercept", "2scope", "intercept", 0.57, 0.56),
        ("2scope_r2", "2scope", "rsquared", 0.4198, 0.42),
        ("correlation", "npcf", "correlation", 0.91, np.nan),
    ],
)
def test_each_finding_holds_on_one_side_of_its_limit(finding, fit, column, holds, fails):
    for value, expected in ((holds, True), (fails, False)):
        fits = KEPT.copy()
        fits.loc[fits["fit"] == fit, column] = value
        assert findings_of(fits).loc[("max", finding), "holds"] == expected


def test_the_conclusion_on_ties_follows_the_evidence():
    rows = findings_of(KEPT).reset_index()
    assert "probably computed with average" in wage_samples.evidence_on_ties(
        {"wage_findings": rows}
    )
    rows["ties"] = rows["ties"].map({"max": "average", "average": "max"})
    assert "probably" not in wage_samples.evidence_on_ties({"wage_findings": rows})
