"""Rows that describe the columns, as in Qualtrics' and FRED's files, and multiple answers."""

import csv
import json

import numpy as np
import pytest
from made_up_workbook import workbook
from numpy.testing import assert_allclose

import endocf
from endocf import EndocfWarning, InputError, read_data
from endocf.readers import read_columns

pytestmark = pytest.mark.filterwarnings("error::endocf.errors.EndocfWarning")
LENGTHS = [60, 3000]  # the longer files are offered to the fast path


def write(folder, rows, delimiter=",", encoding="utf-8", **options):
    with open(folder / "w.csv", "w", newline="", encoding=encoding) as file:
        csv.writer(file, delimiter=delimiter, **options).writerows(rows)
    return folder / "w.csv"


def table(frame):
    return [list(frame), *frame.to_numpy().tolist()]


NAMES = ["EndDate", "Q1", "Q2"]
IDS = [
    json.dumps({"ImportId": "endDate", "timeZone": "Europe/Paris"}, separators=",:"),
    json.dumps({"ImportId": "QID1"}, separators=",:"),
    json.dumps({"ImportId": "QID2"}, separators=",:"),
]
QUESTIONS = [
    "How satisfied are you?",
    "Think of your last visit.\nHow satisfied are you?",
    "Think back, please.\nHow was it, overall?",  # as many commas as two rows would have
    'Read "this".\n\n1\nThen answer:',
    "2019",
    "",
]


def answers(n):
    return [[f"2023-05-02 09:{i % 60:02d}:00", 1 + i % 7, 1 + i % 5] for i in range(n)]


@pytest.mark.parametrize("n", [1, *LENGTHS])
@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("form", [(",", "utf-8"), (";", "utf-8-sig"), ("\t", "utf-16")])
def test_qualtrics_text(tmp_path, n, question, form):
    rows = [NAMES, ["End Date", question, "Would you return?"], IDS, *answers(n)]
    assert table(read_data(write(tmp_path, rows, *form))) == [NAMES, *answers(n)]


@pytest.mark.parametrize("title", [[], [["Our survey"], []]])
@pytest.mark.parametrize("kept", [[0, 1], [0], [1]], ids=["both", "questions", "ImportIds"])
def test_qualtrics_with_either_row_in_a_workbook_or_text(tmp_path, title, kept):
    below = [["End Date", QUESTIONS[1], "Would you return?"], IDS]
    rows = [*title, NAMES, *(below[i] for i in kept), *answers(20)]
    for path in (workbook(tmp_path, data=rows), write(tmp_path, rows)):
        assert table(read_data(path)) == [NAMES, *answers(20)]


def test_a_line_break_does_not_make_the_next_row_the_header(tmp_path):
    rows = [["date", "Price\nper pack", "Sales"], ["day", "USD", "packs"], *answers(20)]
    with pytest.raises(InputError, match=r"line 3: .* units or a second header"):
        read_data(write(tmp_path, rows))


def test_lines_are_counted_rightly_far_below_a_line_break(tmp_path):
    rows = [NAMES, ["End Date", QUESTIONS[1], "Again?"], IDS, *answers(4000), ["x", "refused", 1]]
    assert "line 4005" in read_data(write(tmp_path, rows)).attrs["unreadable"]["Q1"]


COLUMNS = ["sasdate", "output", "income"]
PERIODS = {
    "dates": lambda i: f"{1 + i % 12}/1/{1700 + i // 12}",
    "quarters": lambda i: f"{1200 + i // 4}Q{1 + i % 4}",
    "counted": lambda i: 1 + i,
    "names": lambda i: f"firm {i}",
}


def months(n, period=PERIODS["dates"]):
    rng = np.random.default_rng(1)
    output = rng.normal(100, 5, n).round(2)
    income = (9000 + 20 * output + rng.normal(0, 50, n)).round(1)
    return [[period(i), float(output[i]), float(income[i])] for i in range(n)]


@pytest.mark.parametrize("n", LENGTHS)
@pytest.mark.parametrize("period", PERIODS)
@pytest.mark.parametrize(
    "codes",
    [[["Transform:", 5, 5]], [["factors", 1, 0], ["transform", 5, 2]], [["Units", "USD", 1]]],
    ids=["FRED-MD", "FRED-QD", "units"],
)
def test_a_labelled_row_of_codes_is_left_out(tmp_path, n, period, codes):
    body = months(n, PERIODS[period])
    with pytest.warns(EndocfWarning, match="left out .* describes the columns") as caught:
        frame = read_data(write(tmp_path, [COLUMNS, *codes, *body]))
    assert len(caught) == len(codes)
    assert table(frame) == [COLUMNS, *body]


def test_fred_md_as_a_workbook_gives_the_right_fit(tmp_path):
    body = months(240)
    with pytest.warns(EndocfWarning, match="row 2: left out 'Transform:, 5, 5'"):
        frame = read_data(workbook(tmp_path, data=[COLUMNS, ["Transform:", 5, 5], *body]))
    result = endocf.fit("income ~ output", frame, method="ols")
    _, output, income = zip(*body, strict=True)
    assert result.nobs == 240
    assert_allclose(result.params[::-1], np.polyfit(output, income, 1))


@pytest.mark.parametrize("n", LENGTHS)
@pytest.mark.parametrize("row", [["Gruppe", 5, 5], ["", 5, 5], ["", "USD", 1000]])
def test_a_doubtful_first_row_is_kept_with_a_warning(tmp_path, n, row):
    with pytest.warns(EndocfWarning, match="line 2: .* was kept as an observation"):
        assert len(read_data(write(tmp_path, [COLUMNS, row, *months(n)]))) == n + 1


def test_a_row_of_codes_without_a_label_is_kept_with_a_warning(tmp_path):
    body = [[100.5 + i, 9000 + 20 * i] for i in range(20)]
    with pytest.warns(EndocfWarning, match="line 2: '5, 2' .* was kept as an observation"):
        assert len(read_data(write(tmp_path, [["output", "income"], [5, 2], *body]))) == 21


@pytest.mark.parametrize(
    ("period", "row"),
    [("names", ["Andorra", 5, 5]), ("dates", ["12/1/1699", 0, 0]), ("dates", ["", 99.5, 11000.5])],
)
def test_an_unusual_first_observation_is_kept_without_a_warning(tmp_path, period, row):
    assert len(read_data(write(tmp_path, [COLUMNS, row, *months(60, PERIODS[period])]))) == 61


TICKS = ["1", "2", "10", "1,2", "1,10"]


def ticked(n, ticks=TICKS, score="{:.2f}"):
    scores = np.random.default_rng(1).uniform(1, 9, n)
    body = [[score.format(scores[i]), ticks[i % len(ticks)], i % 3] for i in range(n)]
    return [["score", "channels", "k"], *body]


@pytest.mark.parametrize("n", LENGTHS)
@pytest.mark.parametrize(
    ("ticks", "score", "delimiter"),
    [
        (TICKS, "{:.2f}", ","),
        (TICKS, "{:.3f}", ","),
        (TICKS, "{:.6f}", "\t"),
        (["2,1", "3,1"], "{:.2f}", ";"),
        (["1", "2", "1,2", "1,2,3"], "{:.2f}", ","),
    ],
)
def test_multiple_answers_stay_text(tmp_path, n, ticks, score, delimiter):
    frame = read_data(write(tmp_path, ticked(n, ticks, score), delimiter))
    assert frame["channels"][: len(ticks)].tolist() == ticks
    with pytest.raises(InputError, match=r"column 'channels' has .* several answers"):
        endocf.fit("score ~ channels", frame, method="ols")
    assert len(endocf.fit("score ~ C(channels)", frame, method="ols").params) == len(ticks)


def test_multiple_answers_if_the_decimal_points_are_in_a_column_that_is_not_needed(tmp_path):
    path = write(tmp_path, ticked(3000, ["2,1", "3"]))
    frame = read_columns(path, lambda name: name != "score", None, None, None, None, None, None)
    assert frame["channels"][:2].tolist() == ["2,1", "3"]


def test_multiple_answers_in_a_workbook(tmp_path):
    rows = [["score", "channels"], [0.25, 1], [1.5, "1,2"], [2.75, 10], [3.5, "1,10"]]
    frame = read_data(workbook(tmp_path, data=rows))
    assert frame["channels"].tolist() == ["1", "1,2", "10", "1,10"]


@pytest.mark.parametrize("n", LENGTHS)
def test_multiple_answers_beside_whole_numbers_give_a_warning(tmp_path, n):
    path = write(tmp_path, ticked(n, score="{:.0f}"))
    with pytest.warns(EndocfWarning, match="line 5: .*several answers, give --text 'channels'"):
        read_data(path)
    assert read_data(path, text="channels")["channels"][:5].tolist() == TICKS
    assert read_data(path, decimal=",")["channels"][3] == 1.2


@pytest.mark.parametrize(
    ("values", "score"),
    [(["1,5", "2", "2,5"], "{:.0f}"), (["1,2", "2", "2,1"], "{:.0f}"), (["1,2", "0,05"], "{:.2f}")],
)
def test_decimal_commas_are_still_numbers(tmp_path, values, score):
    frame = read_data(write(tmp_path, ticked(60, values, score)))
    expected = [float(value.replace(",", ".")) for value in values]
    assert frame["channels"][: len(values)].tolist() == expected
