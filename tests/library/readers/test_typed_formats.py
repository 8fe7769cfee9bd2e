"""Workbooks, Stata, Parquet and R data."""

import datetime
import decimal
import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata
from made_up_workbook import workbook

from endocf.errors import InputError
from endocf.readers import read_data

pytestmark = pytest.mark.filterwarnings("error::endocf.errors.EndocfWarning")

VALUES = {"wage": [1.234, 8.125, 1 / 3], "educ": [12, 16, 9], "city": ["Köln", "Bonn", "Köln"]}
TABLE = [list(VALUES), *zip(*VALUES.values(), strict=True)]
WRITERS = {
    "w.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "w.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "w.parquet": lambda frame, path: frame.to_parquet(path),
    "w.rds": lambda frame, path: rdata.write_rds(path, frame),
    "w.RData": lambda frame, path: rdata.write_rda(path, {"w": frame, "n": np.arange(3)}),
}


def wages():
    return pd.DataFrame(VALUES).astype({"city": object})


@pytest.mark.parametrize("name", WRITERS)
def test_whole_renamed_and_cut(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](wages(), path)
    encoding = "cp1252" if name == "old.dta" else None  # an old Stata file declares none
    assert read_data(path, encoding=encoding).to_dict("list") == VALUES
    content = path.read_bytes()
    (tmp_path / "download").write_bytes(gzip.compress(content))
    assert read_data(tmp_path / "download", encoding=encoding).to_dict("list") == VALUES
    path.write_bytes(content[:-20] if name == "old.dta" else content[: len(content) // 2])
    with pytest.raises(InputError, match="cut short"):
        read_data(path)


def test_labelled_stata_column_stays_numeric_and_can_be_squared(tmp_path):
    frame = pd.DataFrame({"educ": np.int8([0, 12, 18]), "town": ["a", "", "b"]})
    frame.to_stata(tmp_path / "w.dta", value_labels={"educ": {0: "None", 18: "18 or more"}})
    read = read_data(tmp_path / "w.dta")
    assert (read["educ"] ** 2).tolist() == [0, 144, 324]
    assert read["town"].isna().tolist() == [False, True, False]


def test_parquet_types(tmp_path):
    columns = {
        "id": [7, 9, 8],
        "price": [decimal.Decimal("1.10"), None, decimal.Decimal("2.25")],
        "kids": pd.array([1, None, 2], dtype="Int8"),
        "zip": ["01067", "50667", None],
        "wage": ["1.5", "x", "2"],
        "group": pd.Categorical(["1", "2", "1"]),
    }
    pd.DataFrame(columns).set_index("id").to_parquet(tmp_path / "w.parquet")
    frame = read_data(tmp_path / "w.parquet")
    expected = [[7, 1.1, 1], [9, np.nan, np.nan], [8, 2.25, 2]]
    np.testing.assert_array_equal(frame[["id", "price", "kids"]], expected)
    assert list(frame.attrs["unreadable"]) == ["zip", "wage"]
    assert "as text" in frame.attrs["unreadable"]["zip"]
    assert "row 2: column 'wage' has 'x'" in frame.attrs["unreadable"]["wage"]


def test_r_workspace(tmp_path):
    path = tmp_path / "w.RData"
    rdata.write_rda(path, {"men": wages(), "women": wages().head(2)})
    with pytest.raises(InputError, match=r"'men', 'women'.*--sheet"):
        read_data(path)
    assert read_data(path, sheet="women")["educ"].tolist() == [12, 16]
    rdata.write_rda(path, {"n": np.arange(3)})
    with pytest.raises(InputError, match="no data frame"):
        read_data(path)


def test_table_among_notes_titles_and_margins(tmp_path):
    shifted = [[], [None, "Wages"], [], *([None, *row] for row in TABLE)]
    path = workbook(tmp_path, notes=[["Made in"], [1988]], data=shifted, empty=[])
    assert read_data(path).to_dict("list") == VALUES


def test_several_sheets(tmp_path):
    path = workbook(tmp_path, men=TABLE, women=TABLE[:3])
    with pytest.raises(InputError, match=r"'men', 'women'.*--sheet"):
        read_data(path)
    with pytest.raises(InputError, match="no sheet 'man'"):
        read_data(path, sheet="man")
    assert read_data(path, sheet="women")["educ"].tolist() == [12, 16]


def test_cells_of_number_type_do_not_depend_on_the_decimal_mark(tmp_path):
    rows = [["a", "b", "day"], [1.234, "1.234", datetime.date(1988, 3, 1)], ["2,5", 7, None]]
    frame = read_data(workbook(tmp_path, data=rows), decimal=",")
    assert frame[["a", "b"]].to_dict("list") == {"a": [1.234, 2.5], "b": [1234, 7]}
    assert frame["day"][0] == "1988-03-01"


def test_formula_without_a_result_is_not_a_missing_value(tmp_path):
    path = workbook(tmp_path, data=[["a", "b"], [1, "=A2*2"], [2, "=A3*2"]])
    assert "row 2: column 'b' has '=A2*2'" in read_data(path).attrs["unreadable"]["b"]


def test_zip_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "w.zip", "w") as archive:
        archive.writestr("w.csv", "a,b\n1,2\n")
    with pytest.raises(InputError, match="Unpack"):
        read_data(tmp_path / "w.zip")
