"""Files as R, SPSS, SAS, Stata, spreadsheets and statistics offices write them."""

import datetime
import re
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from made_up_workbook import workbook
from numpy.testing import assert_allclose
from paths import DATA

import endocf
from endocf import EndocfWarning, InputError, read_data
from endocf.cli import main

pytestmark = pytest.mark.filterwarnings("error::endocf.errors.EndocfWarning")
R = DATA / "r"
_ = None


def values(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def saved(folder, content, name="w.txt"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def test_columns_of_every_ordinary_class_in_r():
    frame = read_data(R / "classes.rds")
    assert_allclose(frame.pop("scaled"), (frame["x"] - 3) / 2.5**0.5)
    assert values(frame) == {
        "x": [1, 2, 3, 4, 5],
        "yearly": [10, 20, 30, 40, 50],
        "monthly": [10, 20, 30, 40, 50],
        "pair.a": [1, 2, 3, 4, 5],
        "pair.b": [-1, -2, -3, -4, -5],
        "inner.k": [5, 4, 3, 2, 1],
        "long": [2**53 + 1, 2**53, _, -1, 0],
        "level": ["u", "NA", "v", "u", "NA"],
        "factor": ["u", _, "v", "u", _],
        "listed": [_, 1, 2, 1, 2],
        "ranged": [1, _, _, _, 2],
        "worded": ["a", _, "b", "a", "b"],
        "tagged": [1, _, 3, _, _],
        "whole": [1, _, 3, 4, 5],
        "truth": [True, _, False, True, False],
        "unknown": [_] * 5,
        "sorted": [1, 2, 3, 4, 5],
        "date": [0, _, 2, 3, 4],
        "deferred": ["1", _, "3", "4", "5"],
        "city": ["Köln", "北京", _, "NA", "Bonn"],
    }
    assert list(frame["factor"].cat.categories) == ["v", "u"]


def test_a_workspace_with_a_model_a_function_and_hundreds_of_other_objects():
    with pytest.warns(EndocfWarning, match="left out the column 'parts'"):
        assert values(read_data(R / "workspace.RData")) == {"x": [1, 2, 3, 4, 5]}


@pytest.mark.parametrize(
    "text",
    [
        '"y" "g"\n"1" 2.5 "a b"\n"2" NA "c,\\"d\\""\n',
        '"y"\t"g"\n"Mazda RX4"\t2,5\t"a b"\n"Valiant"\tNA\t"c,\\"d\\""\n',
        '"y","g"\n"7",2.5,"a b"\n"3",NA,"c,\\"d\\""\n',
        'y\tg\n1\t2.5\ta b\n2\tNA\tc,"d"\n',
    ],
)
def test_write_table_with_row_names(tmp_path, text):
    assert values(read_data(saved(tmp_path, text))) == {"y": [2.5, _], "g": ["a b", 'c,"d"']}


@pytest.mark.parametrize("years", [("2019", "2020"), ("2021", "2020"), ("2020-Q1", "2020-Q2")])
@pytest.mark.parametrize("first", ["unit,geo\\time", "freq,unit,geo"])
def test_a_statistics_offices_table(tmp_path, years, first):
    commas = "A," * first.count(",")
    text = f"{first}\t{years[0]} \t{years[1]} \n{commas}DE\t1.5 \t: \n{commas}FR\t2 \t4\n"
    expected = {first: [f"{commas}DE", f"{commas}FR"], years[0]: [1.5, 2], years[1]: [_, 4]}
    assert values(read_data(saved(tmp_path, text))) == expected
    if "\\" in first:
        flagged = text.replace("1.5 ", "1.5 ep").replace(": ", ": c")
        with pytest.warns(EndocfWarning, match="flags.* of 2 values"):
            assert values(read_data(saved(tmp_path, flagged))) == expected


@pytest.mark.parametrize(
    "preamble",
    [
        [["Quarterly observations"], [], ["GDP", "Gross product"], [], ["Frequency: quarterly"]],
        [[f"Key {i}", f"Value {i}"] for i in range(300)] + [[]],
        [["Rows", 30], ["Source", "An office"], []],
        [["Title:", "Output"], ["Unit:", "dollars"]],
    ],
    ids=["sparse", "long", "with a number", "keys"],
)
def test_a_preamble_as_wide_as_the_table(tmp_path, preamble):
    rows = [*preamble, ["date", "GDP"], *([f"{1990 + i}-01-01", 100.5 + i] for i in range(30))]
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    for path in (workbook(tmp_path, data=rows), saved(tmp_path, text)):
        frame = read_data(path)
        assert (list(frame), frame["GDP"].tolist()) == (["date", "GDP"], [*np.arange(30) + 100.5])


def edited(path, old, new):
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    assert any(re.search(old, part) for part in parts.values())
    with zipfile.ZipFile(path, "w") as book:
        for name, part in parts.items():
            book.writestr(name, re.sub(old, new, part))
    return path


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"<sheetPr>", b'<sheetPr synchVertical="1">'),
        (b'patternType="gray125"', b'patternType="x"'),
    ],
)
def test_a_workbook_with_a_detail_that_openpyxl_refuses(tmp_path, old, new):
    rows = [[], ["y", "x"], [2.5, 1], [1.5, 2]]
    found = read_data(edited(workbook(tmp_path, data=rows), old, new))
    assert values(found) == {"y": [2.5, 1.5], "x": [1, 2]}
    for cell in ("#DIV/0!", "=A3*2"):
        with pytest.warns(EndocfWarning, match="count as missing"):
            read_data(edited(workbook(tmp_path, data=[*rows, [cell, 3]]), old, new))


SURVEY = pd.DataFrame({"Y": [2.5, 1.5, 5.0], "K": [-99.0, 1, 98], "G": ["a", "b", "?"]})


@pytest.mark.parametrize("options", [{}, {"compress": True}, {"row_compress": True}])
def test_spss_honours_declared_missing_values(tmp_path, options):
    missing = {"K": [-99, {"lo": 97, "hi": 99}], "G": ["?"]}
    labels = {"variable_value_labels": {"K": {1: "yes"}}}
    pyreadstat.write_sav(SURVEY, tmp_path / "w", missing_ranges=missing, **labels, **options)
    expected = {"Y": [2.5, 1.5, 5], "K": [_, 1, _], "G": ["a", "b", _]}
    assert values(read_data(tmp_path / "w")) == expected


@pytest.mark.parametrize(
    "write",
    [
        pyreadstat.write_sav,
        pyreadstat.write_por,
        pyreadstat.write_xport,
        lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    ],
)
def test_spss_and_sas_whole_and_cut(tmp_path, write):
    write(frame := pd.concat([SURVEY] * 50, ignore_index=True), path := tmp_path / "w")
    assert values(read_data(path)) == values(frame)
    with pytest.raises(InputError, match="cut short"):
        read_data(saved(tmp_path, path.read_bytes()[:-333]))


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_two_data_sets(tmp_path, version):
    for name, frame in (("ONE", SURVEY), ("TWO", SURVEY[["Y"]])):
        pyreadstat.write_xport(frame, tmp_path / name, table_name=name, file_format_version=version)
    path = saved(tmp_path, (tmp_path / "ONE").read_bytes() + (tmp_path / "TWO").read_bytes()[240:])
    with pytest.raises(InputError, match="'ONE', 'TWO'"):
        read_data(path)
    assert values(read_data(path, sheet="ONE")) == values(SURVEY)
    assert values(read_data(path, sheet="TWO")) == {"Y": [2.5, 1.5, 5]}


@pytest.mark.parametrize(
    ("unit", "first"),
    [("ty", 2000), ("th", 80), ("tq", 160), ("tm", 480), ("tw", 2080), ("td", 14610)],
)
def test_stata_dates_stay_dates_and_enter_a_model_as_statas_numbers(tmp_path, unit, first):
    step = {"ty": "YS", "th": "6MS", "tq": "QS", "tm": "MS", "tw": "7D", "td": "D"}[unit]
    frame = pd.DataFrame(
        {"t": pd.date_range("2000", periods=8, freq=step), "y": np.arange(8.0) ** 2}
    )
    frame.to_stata(tmp_path / "w.dta", convert_dates={"t": unit}, write_index=False)
    data = read_data(tmp_path / "w.dta")
    assert data["t"].dt.year[0] == 2000
    result = endocf.fit("y ~ t", data, method="ols")
    assert_allclose(result.params[::-1], np.polyfit(first + np.arange(8), frame["y"], 1))
    assert_allclose(result.predict(data), result.predict())


def test_an_old_stata_file_takes_an_encoding_and_other_options_are_not_ignored(tmp_path):
    pd.DataFrame({"g": ["北京".encode("gbk").decode("latin-1")]}).to_stata(
        path := tmp_path / "w.dta"
    )
    assert read_data(path, encoding="gbk")["g"][0] == "北京"
    with pytest.warns(EndocfWarning, match="--delimiter has no effect"):
        read_data(path, encoding="gbk", delimiter=";")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("gb18030", ["北部地区", "南部地区", "联通"]),
        ("cp932", ["東京", "大阪", "ポンプ"]),
        ("cp949", ["서울", "부산", "치킨"]),
        ("big5", ["台北", "高雄", "新竹市"]),
    ],
)
def test_east_asian_text_is_told_to_name_its_encoding(tmp_path, encoding, words):
    path = saved(tmp_path, ("x,g\n" + "".join(f"1,{word}\n" for word in words)).encode(encoding))
    with pytest.raises(InputError, match=f"not recognised.*encoding=.*{encoding}"):
        read_data(path)
    assert read_data(path, encoding=encoding)["g"].tolist() == words


@pytest.mark.parametrize("pair", [("1.1", "1.10"), ("01", "1")])
def test_codes_that_differ_only_as_text(tmp_path, data, pair, capsys):
    codes = data["state"].map(lambda state: pair[state] if state < 2 else str(state))
    data.assign(state=codes).to_csv(path := tmp_path / "w.csv", index=False)
    with pytest.warns(EndocfWarning, match=r"are one number.*text=\['state'\]"):
        endocf.fit("y ~ x", read_data(path), method="ols", cluster="state")
    kept = endocf.fit("y ~ x", read_data(path, text="state"), method="ols", cluster="state")
    assert kept.n_clusters == codes.nunique()
    flags = "--method ols --cluster state --text state"
    assert main(["fit", str(path), "y ~ x", *flags.split()]) == 0
    assert f"{codes.nunique()} clusters" in capsys.readouterr().out


def test_a_column_that_was_corrected_fits(tmp_path, data):
    data.assign(x=data["x"].astype(str).mask(data.index == 5, "refused")).to_csv(tmp_path / "w.csv")
    frame = read_data(tmp_path / "w.csv")
    with pytest.raises(InputError, match="line 7: column 'x' has 'refused'"):
        endocf.fit("y ~ x", frame, method="ols")
    frame = frame.drop(5)
    with pytest.raises(InputError, match="numbers stored as text"):
        endocf.fit("y ~ x", frame, method="ols")
    for corrected in (pd.to_numeric(frame["x"]), np.where(frame["w"] > 0, "high", "low")):
        assert endocf.fit("y ~ x", frame.assign(x=corrected), method="ols").nobs == 299


def test_a_stata_column_that_only_has_the_format_of_a_date(tmp_path):
    pd.DataFrame({"t": [2.93e11]}).to_stata(path := tmp_path / "w.dta", write_index=False)
    path.write_bytes(path.read_bytes().replace(b"%10.0g", b"%ty\0\0\0"))
    assert values(read_data(path)) == {"t": [2.93e11]}


def test_durations_of_spss_and_sas_stay_durations(tmp_path):
    expected = pd.to_timedelta([1, 25, 49], "h").tolist()
    assert endocf.read_data(DATA / "durations.sav")["k"].tolist() == expected
    frame = pd.DataFrame({"k": [3600.0, 90000, 176400], "day": [0.0, 366, np.nan]})
    formats = {"k": "TIME8.", "day": "YYMMDD10."}
    pyreadstat.write_xport(frame, tmp_path / "d.xpt", variable_format=formats)
    found = endocf.read_data(tmp_path / "d.xpt")
    assert found["k"].tolist() == expected
    assert found["day"].tolist() == [pd.Timestamp("1960"), pd.Timestamp("1961"), pd.NaT]


def test_one_impossible_date_is_named_and_the_last_possible_one_reads(tmp_path):
    with pytest.warns(endocf.EndocfWarning, match=r"row 2: 'k' contains 9e\+11"):
        found = endocf.read_data(DATA / "far_date.sav")
    assert (found["k"].dt.year[0], pd.isna(found["k"][1]), found["x"][1]) == (1994, True, 2)
    last = (datetime.date(9999, 12, 31) - datetime.date(1582, 10, 14)).total_seconds()
    frame = pd.DataFrame({"k": [last]})
    pyreadstat.write_sav(frame, tmp_path / "d.sav", variable_format={"k": "DATE11"})
    assert str(endocf.read_data(tmp_path / "d.sav")["k"][0]) == "9999-12-31 00:00:00"


@pytest.mark.parametrize("delimiter", [None, ",", ";", "\t", " "])
def test_unquoted_row_names_of_a_subset(tmp_path, delimiter):
    frame, path = pd.DataFrame({"y": [1.5, 2.5, 1], "x": [2, 3, 7]}, [4, 9, 12]), tmp_path / "d.txt"
    frame.to_csv(path, sep=delimiter or ",", index_label=False)
    found = endocf.read_data(path if delimiter else DATA / "row_names.txt")
    pd.testing.assert_frame_equal(found, frame.reset_index(drop=True))
    if delimiter == "\t":
        path.write_text(path.read_text().replace("\n", "\t\n"))
        pd.testing.assert_frame_equal(endocf.read_data(path), found)
