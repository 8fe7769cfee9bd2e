"""Cleaning and download of the outgoing rotation groups. Only a loopback server is contacted."""

import hashlib
import socket
import time
from email.utils import formatdate

import numpy as np
import pandas as pd
import pytest
import rdata
from loopback import serving
from made_up_morg import write_made_up_morg, write_stata

import endocf
from endocf.errors import InputError
from replication import samples
from replication.paper import cleaning_rules
from replication.samples import morg1988, morg8385

WORKER = {
    "year": 1988, "age": 40, "eligible": 1, "classer": 1, "uhourse": 40, "earnwke": 400,
    "I25a": 0, "I25c": np.nan, "I25d": 0, "earnwt": 1500.5,
    "gradeat": 12, "gradecp": 1, "marital": 7, "ftpt79": 1, "unionmme": 2, "smsastat": 2, "race": 1,
}  # fmt: skip
CLEANED = {
    "lwage": np.log(10), "educ": 12, "exper": 22, "married": 0, "parttime": 0, "union": 0,
    "smsa": 0, "nonwhite": 0, "earnwt": 1500.5,
}  # fmt: skip
KEPT = [
    ({}, {}),
    ({"classer": 2}, {}),
    ({"gradecp": 2}, {"educ": 11, "exper": 23}),
    ({"gradeat": 0, "gradecp": 2}, {"educ": 0, "exper": 34}),
    ({"age": 16, "gradeat": 11}, {"educ": 11, "exper": 0}),
    ({"age": 64}, {"exper": 46}),
    ({"marital": 3}, {"married": 1}),
    ({"marital": 4}, {}),
    ({"ftpt79": 2}, {"parttime": 1}),
    ({"ftpt79": 3}, {}),
    ({"ftpt79": 4}, {"parttime": 1}),
    ({"unionmme": 1}, {"union": 1}),
    ({"smsastat": 1}, {"smsa": 1}),
    ({"race": 3}, {"nonwhite": 1}),
    ({"earnwke": 64}, {"lwage": np.log(1.6)}),  # 1.009 dollars of 1979
    ({"earnwke": 999, "uhourse": 7}, {"lwage": np.log(999 / 7)}),  # 90.0
]
DROPPED = {
    "No unexpected code": [{"gradeat": 39}, {"race": 0}],
    "Aged 16 to 64": [{"age": 15}, {"age": 65}],
    "Eligible for the earnings questions": [{"eligible": 2}],
    "Private or government employee": [{"classer": 3}, {"classer": None}],
    "Positive usual hours": [{"uhourse": 0}, {"uhourse": None}],
    "Positive weekly earnings": [{"earnwke": 0}, {"earnwke": None}],
    "Hours and earnings not imputed": [{"I25a": 1}, {"I25c": 4}, {"I25d": 1}],
    # 0.994 and 105.0 dollars of 1979
    "Hourly wage of 1 to 100 dollars of 1979": [{"earnwke": 63}, {"earnwke": 999, "uhourse": 6}],
    "No missing regressor": [{"unionmme": None}, {"race": None}, {"gradeat": None}],
    "Metropolitan status identified": [{"smsastat": None}],
}


@pytest.fixture(autouse=True)
def stay_on_this_machine(monkeypatch):
    monkeypatch.setitem(morg1988.DEFAULTS, "url", "no-address")
    monkeypatch.setitem(morg8385.DEFAULTS, "url", "no-address")
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def write(folder, changes):
    codes = pd.DataFrame([{**WORKER, **change} for change in changes])
    return write_stata(codes, folder / "morg88.dta")


def test_each_rule_on_rows_worked_by_hand(tmp_path):
    dropped = [row for rows in DROPPED.values() for row in rows]
    path = write(tmp_path, dropped + [codes for codes, _ in KEPT])
    sample = samples.load("morg1988", {}, tmp_path)
    expected = pd.DataFrame([{**CLEANED, **values} for _, values in KEPT], dtype=float)
    pd.testing.assert_frame_equal(sample.frame, expected)
    lost = sample.steps.set_index("step")["lost"].iloc[1:]
    assert lost.to_dict() == {step: len(rows) for step, rows in DROPPED.items()}
    assert sample.steps["rows"].iloc[[0, -1]].tolist() == [len(dropped) + len(KEPT), len(KEPT)]
    assert sample.checksums == {"morg88.dta": hashlib.sha256(path.read_bytes()).hexdigest()}
    assert samples.input_files("morg1988", {}, tmp_path) == [path]
    assert len(samples.load("morg1988", {"ages": [16, 65]}, tmp_path).frame) == len(KEPT) + 1
    assert len(samples.load("morg1988", {"keep_imputed": True}, tmp_path).frame) == len(KEPT) + 3


def test_class_stands_in_for_classer_and_absent_flags_are_noted(tmp_path):
    codes = pd.DataFrame([WORKER] * 6).drop(columns=["classer", "I25a", "I25c", "I25d", "earnwt"])
    write_stata(codes.assign(klass=range(1, 7)), path := tmp_path / "morg88.dta")
    path.write_bytes(path.read_bytes().replace(b"klass", b"class"))  # pandas would rename it
    sample = samples.load("morg1988", {}, tmp_path)
    assert len(sample.frame) == 4
    assert "some imputed values remain" in sample.notes[0]


def test_made_up_rows_meet_every_rule(tmp_path):
    write_made_up_morg(tmp_path / "morg88.dta")
    sample = samples.load("morg1988", {}, tmp_path)
    assert (sample.steps["lost"].iloc[1:] > 0).all()
    assert len(sample.frame) > 2500


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({"gradeat": 39}, {}, "row 2: gradeat is 39, outside the expected 0 to 18"),
        ({"year": 1987}, {}, "years other than 1988"),
        ({}, {"sha256": "0" * 64}, "has the checksum"),
    ],
)
def test_another_file_is_refused_and_left_in_place(tmp_path, change, settings, message):
    path = write(tmp_path, [{}, change])
    with pytest.raises(InputError, match=message):
        samples.load("morg1988", settings, tmp_path)
    assert path.exists()


def test_each_open_rule_is_a_setting(tmp_path):
    changes = [{"earnwke": 999, "uearnwke": 1600}, {"earnwke": 999, "uearnwke": 800}, {}]
    changes += [{"I25a": 1}, {"I25c": 1}, {"I25d": 1}, {"smsastat": None}, {"smsastat": 3}]
    write(tmp_path, [{"uearnwke": 1200} | change for change in changes])

    def frame(**settings):
        return samples.load("morg1988", settings, tmp_path).frame

    assert (40 * np.exp(frame()["lwage"])).round().tolist() == [999, 999, 400]
    assert (40 * np.exp(frame(extend_top_code=True)["lwage"])).round().tolist() == [1600, 999, 400]
    assert len(frame(imputation_flags=["I25d"])) == 5
    assert frame(keep_unknown_smsa=True)["smsa"].tolist() == [0] * 5
    with pytest.raises(InputError, match="only one of the two"):
        frame(keep_imputed=True, imputation_flags=["I25d"])


def test_the_table_of_cleaning_rules_has_the_fit_under_each_alternative(tmp_path):
    write_made_up_morg(tmp_path / "morg88.dta")
    found = cleaning_rules.run({}, tmp_path, None).set_index("rule")
    settings = {
        "The rules of this run": {},
        "Only imputed weekly earnings dropped (I25d)": {"imputation_flags": ["I25d"]},
        "Imputed values kept": {"keep_imputed": True},
        "Unknown metropolitan status kept": {"keep_unknown_smsa": True},
        "Oldest age 65": {"ages": [16, 65]},
        "Experience is age − education − 5": {"experience_offset": 5},
    }
    assert [*found.dropna(subset="nobs").index] == [*settings]
    assert "no column uearnwke" in found["refused"]["Earnings above 999 taken from uearnwke"]
    for rule, changed in settings.items():
        data = samples.load("morg1988", changed, tmp_path).frame
        npcf = endocf.fit(morg1988.SOURCE.formula, data, "educ", n_boot=0).params["educ"]
        assert found.loc[rule, ["nobs", "npcf"]].tolist() == pytest.approx([len(data), npcf])
    assert "Oldest age 64" in morg1988.variants({"ages": [16, 65]})


def test_the_offset_of_experience_changes_that_variable_alone(tmp_path):
    write_made_up_morg(tmp_path / "morg88.dta")
    six, five = (
        samples.load("morg1988", given, tmp_path).frame for given in ({}, {"experience_offset": 5})
    )
    assert five.drop(columns="exper").equals(six.drop(columns="exper"))
    assert six["exper"].equals((five["exper"] - 1).clip(lower=0))
    assert "Experience is age − education − 6" in morg1988.variants({"experience_offset": 5})


def test_the_sample_records_whether_the_file_is_the_known_copy(tmp_path, monkeypatch):
    (tmp_path / "hello").write_text("hello\n")
    assert morg1988.git_blob_id(tmp_path / "hello") == "ce013625030ba8dba906f756967f9e9ca394464a"
    path = write(tmp_path, [{}])
    assert samples.load("morg1988", {}, tmp_path).facts["matches_known_copy"] is False
    monkeypatch.setattr(morg1988, "KNOWN_COPY", morg1988.git_blob_id(path))
    sample = samples.load("morg1988", {}, tmp_path)
    assert (sample.facts["matches_known_copy"], "is identical" in sample.notes[0]) == (True, True)


def test_missing_column(tmp_path):
    pd.DataFrame([WORKER]).drop(columns="unionmme").to_stata(tmp_path / "morg88.dta")
    with pytest.raises(InputError, match="no column unionmme"):
        samples.load("morg1988", {}, tmp_path)


@pytest.fixture
def server(tmp_path):
    with serving(write(tmp_path / "served", [{}] * 1000).read_bytes()) as server:
        yield server


def test_download_is_retried_and_then_reused(server, tmp_path):
    server.answers = ["cut", 503, "whole"]
    settings = {"url": server.url, "sha256": hashlib.sha256(server.body).hexdigest()}
    for _ in range(2):  # the server has no answer left for a second download
        assert len(samples.load("morg1988", settings, tmp_path / "raw").frame) == 1000
    assert [path.read_bytes() for path in (tmp_path / "raw").iterdir()] == [server.body]
    (tmp_path / "usual").touch()
    assert (tmp_path / "raw/morg88.dta").stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_morg8385_is_downloaded_checked_and_cleaned(server, tmp_path):
    words = {"union": "yes no no", "married": "no yes no", "nonwhite": "no no yes"}
    words["year"] = "1983-1985 1983-1985 2003-2005"
    made_up = pd.DataFrame({name: pd.Categorical(text.split()) for name, text in words.items()})
    made_up = made_up.assign(wage=[10.0, 5, 8], age=[40.0, 17, 30], weights=2.0)
    rdata.write_rda(tmp_path / "m.rda", {"men8305": made_up.assign(education_in_years=12.0)})
    server.body, server.answers = (tmp_path / "m.rda").read_bytes(), ["whole", "whole"]
    with pytest.raises(InputError, match="does not match"):  # the real file's checksum is pinned
        samples.load("morg8385", {"url": server.url}, tmp_path / "raw")
    settings = {"url": server.url, "sha256": hashlib.sha256(server.body).hexdigest()}
    assert samples.load("morg8385", settings, tmp_path / "raw").frame.to_dict("list") == {
        "lwage": [np.log(10), np.log(5)],
        "educ": [12, 12],
        "exper": [22, 0],
        "married": [0, 1],
        "union": [1, 0],
        "nonwhite": [0, 0],
        "weights": [2, 2],
    }
    assert (tmp_path / "raw/men8305.rda").read_bytes() == server.body


def test_a_request_to_wait_is_honoured(server, tmp_path, monkeypatch):
    waits = []
    monkeypatch.setattr(time, "sleep", waits.append)
    server.answers = [408, (429, "7"), (503, formatdate(time.time() + 100, usegmt=True)), "whole"]
    samples.load("morg1988", {"url": server.url}, tmp_path / "raw")
    assert waits == [0.25, 7, pytest.approx(100, abs=30)]


@pytest.mark.parametrize(
    ("answers", "settings", "message"),
    [
        (["cut", "cut"], {}, "transfer was cut short"),
        (["cut, no length"] * 2, {}, "arrived is cut short"),
        ([404], {}, "answered 404"),
        ([403], {}, "answered 403.*in a browser"),
        ([(429, "7200")], {}, "asks to wait 120 minutes"),
        (["page"], {}, "web page"),
        (["stall", "stall"], {"timeout": 0.2}, "stopped answering"),
        (["whole"], {"sha256": "0" * 64}, "does not match"),
    ],
)
def test_failed_download_leaves_nothing(server, tmp_path, answers, settings, message):
    server.answers = list(answers)
    with pytest.raises(InputError, match=rf"{message}.*save it as .*raw.morg88\.dta"):
        samples.load("morg1988", {"url": server.url, "retries": 1, **settings}, tmp_path / "raw")
    assert server.answers == []
    assert list((tmp_path / "raw").iterdir()) == []


def test_no_connection_is_not_retried(tmp_path, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("waited for a retry"))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/morg88.dta"
        with pytest.raises(InputError, match=r"no connection.*save it as .*morg88\.dta"):
            samples.load("morg1988", {"url": url}, tmp_path)
