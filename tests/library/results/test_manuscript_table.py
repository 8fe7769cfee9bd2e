"""The rows, the numbers and the notes of `save_table`."""

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import endocf
from endocf import EndocfWarning, InputError
from endocf.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


@pytest.fixture(scope="module")
def shops():
    rng, n = np.random.default_rng(1), 400
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.exponential(size=n)})
    data["income"], data["z2"] = rng.normal(50_000, 15_000, n), data["z"] + rng.exponential(size=n)
    data["y"] = 1 + data["x"] + data["z"] - 4e-5 * data["income"] + rng.normal(size=n)
    return data


def read(path):
    """The rows of a Word table, with each cell's text on one line."""
    rows = docx.Document(path).tables[0].rows
    return [[" ".join(cell.text.split()) for cell in row.cells] for row in rows]


@pytest.fixture
def table(tmp_path):
    return lambda fits, **options: read(endocf.save_table(fits, tmp_path / "t.docx", **options))


def by_name(rows):
    return {name: cells for name, *cells in rows[2:-1]}


def ols(formula, data):
    return endocf.fit(formula, data, method="ols")


def npcf(formula, data):
    return endocf.fit(formula, data, "z", cov="analytic")


def test_each_row_has_the_decimals_of_its_standard_errors(shops, table):
    formula = "y ~ x + z + income"
    result = ols(formula, shops)
    rows = by_name(table([result, smf.ols(formula, shops).fit()]))
    for term, decimals in (("income", 7), ("x", 3)):
        expected = f"{result.params[term]:.{decimals}f}*** ({result.bse[term]:.{decimals}f})"
        assert rows[term] == [expected] * 2


def test_digits_and_a_format_are_obeyed(shops, table):
    result = ols("y ~ x", shops)
    value, std_error = result.params["x"], result.bse["x"]
    assert by_name(table([result], digits=5))["x"] == [f"{value:.5f}*** ({std_error:.5f})"]
    assert by_name(table([result], coef_fmt="b [se]", digits=1))["x"] == [f"{value:.1f} [0.1]"]
    assert by_name(table([result], coef_fmt="b:.4f"))["x"] == [f"{value:.4f}"]


def test_the_statistics_of_a_correction(shops, table):
    result = npcf("y ~ x + z", shops)
    rows, criteria = by_name(table([result])), result.checklist().table.set_index("item")["value"]
    assert rows["Exogeneity test, p"] == [f"{result.exogeneity_test(robust=True).pvalue:.3f}"]
    assert rows["ICON"] == [f"{criteria['icon']:.1f}"]
    assert rows["R²"] == [f"{result.rsquared:.3f}"]
    assert (rows["Normality test, p"], criteria["ks_p"] < 0.001) == (["<0.001"], True)


def test_r_squared_keeps_its_zeros(table):
    data = pd.DataFrame({"x": np.tile([1.0, 1, -1, -1], 25), "e": np.tile([1.0, -1], 50)})
    data["y"] = data["x"] + data["e"]
    fits = [ols("y ~ x", data), smf.ols("y ~ x", data).fit()]
    assert by_name(table(fits, model_stats=["r2"]))["R²"] == ["0.500"] * 2


def names(rows):
    return [row[0] for row in rows[2:-1]]


def test_terms_with_one_label_share_a_row_unless_a_column_has_both(shops, table):
    fits = [ols(f"y ~ {terms}", shops) for terms in ("z", "z2", "z + z2")]
    labels = {"z": "Spend", "z2": "Spend"}
    shared = table(fits[:2], labels=labels)
    assert names(shared).count("Spend") == 1
    assert all(by_name(shared)["Spend"])
    assert names(table(fits, labels=labels)).count("Spend") == 2


def test_an_interaction_has_one_row_and_can_have_a_label(shops, table):
    fits = [ols("y ~ z*x", shops), smf.ols("y ~ x*z", shops).fit()]
    assert names(table(fits, model_stats=[])) == ["z", "x", "z × x", "Intercept"]
    rows = by_name(table(fits, labels={"x:z": "Moderation: [1]"}))
    assert rows["Moderation: [1]"][0] == rows["Moderation: [1]"][1] != ""


def test_a_polynomial_is_no_category(shops, table):
    rows = table([ols("y ~ poly(income, 2) * x", shops)], labels={"income": "Income"})
    assert {"Income, polynomial term 2", "Income, polynomial term 1 × x"} <= set(names(rows))


def test_terms_are_chosen_by_their_names_in_params(shops, table):
    fits, options = [npcf("y ~ x + z", shops)], {"model_stats": [], "labels": {"z": "Price"}}
    both = ["Price", "Control function (Price)"]
    assert names(table(fits, keep=["z", "rho[z]"], exact_match=True, **options)) == both
    assert names(table(fits, keep="z", **options)) == both
    assert names(table(fits, drop=["rho[z]", "Inter"], order=["z"], **options)) == ["Price", "x"]
    with pytest.warns(EndocfWarning, match="no term of the table matches 'price'"):
        table(fits, drop="price")


def test_the_keys_of_a_dict_are_the_heads(shops, table):
    rows = table({"Short": ols("y ~ x", shops), "Long": ols("y ~ x + z", shops)}, notes=None)
    assert ["", "Short", "Long"] in rows


def test_the_note_states_each_concern_once(shops, table):
    data = shops.assign(x=shops["x"].mask(shops.index < 3), z=shops["z"].round())
    fits = [fit(formula, data) for fit in (ols, npcf) for formula in ("y ~ x + z", "y ~ x * z")]
    note = table(fits)[-1][0]
    assert note.count("dropped") == note.count("ties (z)") == 1
    assert "All columns: 3 of 400 rows have missing values and were dropped." in note
    assert "Columns (3) and (4): The endogenous regressor has too many ties (z)." in note


def test_the_command_notes_the_concerns_about_its_ols_column(tmp_path):
    rng, row = np.random.default_rng(0), np.arange(1500)
    common = rng.normal(size=(2, 50))[:, row % 50]
    z = common[0] + rng.exponential(size=1500)
    data = pd.DataFrame({"z": z, "y": z + 3 * common[1], "store": row // 50, "week": row % 50})
    data.to_csv(tmp_path / "d.csv", index=False)
    flags = "--endogenous z --cluster store --time week --n-boot 9 --table"
    assert (
        main(["fit", str(tmp_path / "d.csv"), "y ~ z", *flags.split(), f"{tmp_path}/t.docx"]) == 0
    )
    shared_concerns = read(tmp_path / "t.docx")[-1][0].partition("All columns:")[2]
    assert "Dependence within periods" in shared_concerns.partition("Column")[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lables": {}}, "Did you mean 'labels'"),
        ({"model_stats": ["icon"]}, "'icon' is not a statistic.*ICON"),
        ({"model_stats": "N"}, "must be a list"),
        ({"labels": ["Price"]}, "labels must be a dict"),
        ({"notes": ["a", "b"]}, "notes must be one text"),
        ({"model_heads": ["a", "b"]}, "one head for each of 1 fits"),
        ({"keep": "price"}, "keep matches no term"),
        ({"keep": 3}, "keep must be"),
        ({"digits": -1}, "digits must be"),
        ({"head_order": "x"}, "head_order must be"),
    ],
)
def test_a_wrong_option_is_refused(shops, table, options, message):
    with pytest.raises(InputError, match=message):
        table([ols("y ~ x", shops)], **options)


def test_a_checklist_is_no_fit(shops, table):
    with pytest.raises(InputError, match=r"takes fitted models.*but got Checklist"):
        table([npcf("y ~ x + z", shops).checklist()])
