"""Delimited text as people save it."""

import bz2
import csv
import gzip
import lzma
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from endocf.errors import EndocfWarning, InputError
from endocf.readers import read_data

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "wage,educ,city\n"
ROWS = "1234.5,12,Köln\n8.25,16,New York\n0.1,9,Köln\n"
CLEAN = HEADER + ROWS
VALUES = {"wage": [1234.5, 8.25, 0.1], "educ": [12, 16, 9], "city": ["Köln", "New York", "Köln"]}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "w.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(path, **options)

    return read


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    **{module.__name__: module.compress(CLEAN.encode()) for module in [gzip, bz2, lzma]},
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "separator line": "sep=;\n" + GERMAN,
    "title": "Wages,,\n,,\n" + CLEAN,
    "titles with commas": "Wages, men\nBonn, 1988\n" + GERMAN,
    "details": "Year:,1988\n# made by a, b, c\n" + CLEAN,
    "title with a year": "Year,1988\n\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in the rows": HEADER + ROWS.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", " , "),
    "separated by spaces": CLEAN.replace("New York", '"New York"').replace(",", "  "),
    "look-alikes": CLEAN.replace("ö", "o\u0308", 1).replace(" ", "\xa0").replace("16", "１６"),
}


@pytest.mark.parametrize("name", SAME)
def test_same_as_the_clean_file(read, name):
    frame = read(SAME[name])
    assert frame.to_dict("list") == VALUES
    assert frame.attrs == {"unreadable": {}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "line 2: 'Köln' was read as Windows-1252.*--encoding"),
        (CLEAN + "\nSource: BLS, 1988\nAll men\n", "line 6: left out the note"),
        (CLEAN + "Provisional,,\n", "line 5: left out the note"),
        (CLEAN.replace("8.25", "\ufeff" + HEADER + "8.25"), "line 3: left out a repeated header"),
    ],
)
def test_same_with_a_warning(read, content, message):
    with pytest.warns(EndocfWarning, match=message):
        assert read(content).to_dict("list") == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n,,\n", "is empty"),
        (HEADER, "no rows of data"),
        (ROWS, "line 1: .*no row above it names the columns"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3: 2 fields where the header has 3"),
        (CLEAN + "1,5,12,Bonn\n", "line 5: 4 fields"),
        (HEADER + ROWS * 100 + "1,5,12,\n", "line 302: 4 fields"),
        ("a,b\n1,5,2\n2,5,3\n", "line 2: 3 fields"),
        (CLEAN + "7.5,1", "line 5: 2 fields.*cut short"),
        (CLEAN.replace("New", '"New'), "line 3: a quotation mark"),
        (CLEAN.replace("Köln", '"'), "line 2: .*closes only on line 4"),
        (HEADER + "USD,years,\n" + ROWS, "line 2: 'USD, years' is not data"),
        (CLEAN + "educ,wage,city\n" + ROWS, "line 5: .*another order"),
        (CLEAN + "1242.85,37,Total\n", "line 5: .*sums up"),
        (CLEAN + "414.28,12.33,Mean\n", "line 5: .*sums up"),
        (HEADER + ROWS * 4 + "4971.4,148,\n", "line 14: .*sums up"),
        (
            (HEADER + "1,2,Mië Fîfô\n" * 9).encode() + b"1,2,F\xc3\xaef\xf4\n",
            "encoding=.*mixes encodings",
        ),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        ("<!DOCTYPE html><html></html>", "web page"),
        ('[{"wage": 1, "educ": 2}]', "JSON"),
        (bytes(range(256)), "known format"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "option", [{"decimal": ";"}, {"delimiter": "::"}, {"encoding": "nope"}, {"sheet": "a"}]
)
def test_bad_option(read, option):
    with pytest.raises(InputError, match=f"--{next(iter(option))}"):
        read(CLEAN, **option)


def test_mixed_encodings_that_pass_for_windows_1252_show_a_garbled_value(read):
    with pytest.warns(EndocfWarning, match="line 2: 'KÃ¶ln' was read as .*mixes encodings"):
        read(CLEAN.encode() + b"1,2,K\xf6ln\n")


@pytest.fixture
def small_field_size_limit():
    previous_limit = csv.field_size_limit(100)
    yield 100
    csv.field_size_limit(previous_limit)


def test_reading_leaves_the_field_size_limit_of_the_csv_module(read, small_field_size_limit):
    long_text = "a" * 200_000
    assert read(f"x,note\n1,{long_text}\n2,b\n")["note"].tolist() == [long_text, "b"]
    assert csv.field_size_limit() == small_field_size_limit
    with pytest.raises(InputError, match="quotation mark"):
        read(CLEAN.replace("New", '"New'))
    assert csv.field_size_limit() == small_field_size_limit


def test_threads_read_long_fields_at_the_same_time(tmp_path, small_field_size_limit):
    path = tmp_path / "w.csv"
    path.write_text("x,note\n" + f"1,{'a' * 200}\n" * 900)
    with ThreadPoolExecutor(4) as pool:
        frames = list(pool.map(read_data, [path] * 12))
    assert [frame.shape for frame in frames] == [(900, 2)] * 12
    assert csv.field_size_limit() == small_field_size_limit


def test_bad_path(tmp_path):
    with pytest.raises(InputError, match="no file"):
        read_data(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_data(tmp_path)


def test_options(read):
    frame = read("a:b\n1:Омск\n".encode("cp1251"), encoding="cp1251", delimiter=":")
    assert frame.to_dict("list") == {"a": [1], "b": ["Омск"]}


@pytest.mark.parametrize("token", ["", ".", "NA", "#N/A", "NaN", ".b"])
def test_missing_values(read, token):
    np.testing.assert_array_equal(read(CLEAN.replace("1234.5", token))["wage"], [np.nan, 8.25, 0.1])


@pytest.mark.parametrize("value", ["refused", "#DIV/0!", "$8", "8%", "-", "8,25"])
def test_stray_value_spoils_only_its_column(read, value):
    frame = read(CLEAN.replace("8.25", f'"{value}"'))
    assert frame["wage"].tolist() == ["1234.5", value, "0.1"]
    assert frame["educ"].tolist() == VALUES["educ"]
    assert list(frame.attrs["unreadable"]) == ["wage"]
    assert f"w.csv, line 3: column 'wage' has {value!r}" in frame.attrs["unreadable"]["wage"]


def test_amounts_do_not_pass_for_categories(read):
    assert "'$5'" in read("a,b\n$5,1\n$6,2\n").attrs["unreadable"]["a"]


@pytest.mark.parametrize(("mark", "other"), [".,", ",."])
def test_three_digits_after_the_mark(read, mark, other):
    text = f"a;b\n1{mark}234;1\n12{mark}500;2\n"
    assert "--decimal" in read(text).attrs["unreadable"]["a"]
    assert read(text, decimal=mark)["a"].tolist() == [1.234, 12.5]
    assert read(text, decimal=other)["a"].tolist() == [1234, 12500]
    assert read(f"{text}3;0{mark}5")["a"].tolist() == [1.234, 12.5, 3]
    with pytest.warns(EndocfWarning, match="read as thousands"):
        assert read(f"{text}3;0{other}5")["a"].tolist() == [1234, 12500, 3]


def test_a_point_between_commas_is_never_taken_for_thousands(read):
    assert read("a,b\n1.234,1\n")["a"].tolist() == [1.234]
    assert "a" in read('a,b\n1.234,"1,2"\n').attrs["unreadable"]


def test_names(read):
    assert list(read(",a,b\n0,1,2\n")) == ["column_1", "a", "b"]
    assert read("a,,c\n1,,3\n4,5,6\n7,8,9\n")["a"].tolist() == [1, 4, 7]
    assert read("a,,c\nNA,NA,NA\n4,5,6\n7,8,9\n").shape == (3, 3)
    assert list(read("id,2019,2020\nx,1,2\ny,3,4\n")) == ["id", "2019", "2020"]
    with pytest.warns(EndocfWarning, match="2 columns named 'a'"):
        assert read("a,b,a\n1,2,3\n").to_dict("list") == {"a_1": [1], "b": [2], "a_3": [3]}


def test_words_truth_values_and_long_ids(read):
    frame = read(f"a,b,c\nNone,TRUE,{2**60 + 1}\nSome,false,\nNA,True,5\n")
    assert frame["a"].dropna().tolist() == ["None", "Some"]
    assert frame["b"].tolist() == [True, False, True]
    assert frame["c"][0] == 2**60 + 1


def test_doubtful_rows_are_pointed_out(read):
    with pytest.warns(EndocfWarning, match="line 3.*Namibia"):
        read("country,x\nDE,1\nNA,2\n")
    with pytest.warns(EndocfWarning, match="line 3.*'Subtotal'"):
        assert len(read(CLEAN.replace("New York", "Subtotal"))) == 3


@given(
    rows=st.lists(
        st.tuples(
            st.floats(allow_nan=False),
            st.integers(-(2**63), 2**63 - 1),
            st.text('xyé ,;\t"|', max_size=6).map(lambda text: f"<{text}>"),
        ),
        min_size=1,
        max_size=8,
    ),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    end=st.sampled_from(["\n", "\r\n"]),
    title=st.sampled_from(["", "Wages in 1988\n\n"]),
)
def test_round_trip_is_exact(read, rows, style, encoding, end, title):
    frame = pd.DataFrame([*rows, (0.5, 1, "z")], columns=["a", "b", "c"])
    text = frame.to_csv(index=False, sep=style[0], decimal=style[1], lineterminator=end)
    assert read((title + text).encode(encoding)).to_dict("list") == frame.to_dict("list")


@given(st.binary(max_size=60) | st.text('a1.,;" \t\n#-', max_size=40))
def test_any_content_gives_a_frame_or_a_message(read, content):
    try:
        with warnings.catch_warnings(action="ignore", category=EndocfWarning):
            frame = read(content)
    except InputError:
        return
    assert len(frame)
    assert frame.columns.is_unique
