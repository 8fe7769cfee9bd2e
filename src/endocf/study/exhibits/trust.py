"""The tables and sentences on where the method fails, and whether `fit` says so."""

import pandas as pd
from matplotlib.figure import Figure

from endocf.display.figures import BLUE, GREY, ORANGE, label, legend, panels
from endocf.display.table import Table, fixed
from endocf.study.exhibits.common import (
    Column,
    Results,
    count,
    from_frame,
    percent,
    simulated,
    span,
    whole,
)
from endocf.study.exhibits.theory import largest_n
from endocf.study.files import one, pick

_DEFAULT = "npCF, linear"
_MODEL = (
    "y = 1 + x - w + z + 0.7η + 0.7ε and z = 0.7x + 0.5w + e, with e a standardised Γ(2) of normal "
    "score η, unless the design changes them"
)
_COLUMNS = (
    "Covers is for the 95% interval of z's coefficient; silent is a miss with no warning; these "
    "and warns are in percent. A blank means that fit refuses the data."
)


def _performance(head: str, prefix: str) -> list[Column]:
    rates = {"covers": "coverage", "warns": "warned", "silent": "silent_miss"}
    columns: list[Column] = [(head, "bias", f"{prefix}bias", fixed)]
    return columns + [(head, name, prefix + key, percent) for name, key in rates.items()]


def _descriptions(frame: pd.DataFrame) -> str:
    designs = frame[["design", "description"]].drop_duplicates().itertuples(index=False)
    return " ".join(f"{name.capitalize()}: {text}." for name, text in designs)


def _remedies(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame["fits_design"] & (frame["estimator"] != _DEFAULT)]


def _trust(results: Results) -> Table:
    frame = largest_n(results["trust"])
    remedies = _remedies(frame).set_index("design").add_prefix("remedy_")
    rows = pick(frame, estimator=_DEFAULT).join(remedies, on="design")
    rows["stage"] = rows["remedy_estimator"].fillna("").str.removeprefix("npCF, ")
    mended = "With the first stage that fits"
    columns: list[Column] = [("", "Design", "design", str), *_performance("The default fit", "")]
    columns += [(mended, "which", "stage", str), *_performance(mended, "remedy_")]
    design = f"{count(frame['n'].iloc[0])} rows of {_MODEL}"
    notes = [simulated(frame, design), _descriptions(frame), _COLUMNS]
    return from_frame("Extension: where npCF fails, and what mends it", rows, columns, notes)


def estimators(results: Results) -> Table:
    frame, keys = results["trust"], ["design", "estimator"]
    columns: list[Column] = [("", key.capitalize(), key, str) for key in keys]
    rows = frame[keys].drop_duplicates()
    for n, part in frame.groupby("n"):
        rows = rows.join(part.set_index(keys).add_prefix(f"{n}_"), on=keys)
        columns += _performance(f"n = {count(n)}", f"{n}_")
    notes = [
        simulated(frame, _MODEL),
        f"2sCOPE-np has {span(pick(frame, estimator='2sCOPE-np')['repetitions'], count)} "
        "repetitions. The flexible and discrete first stages have analytic errors, and the rest "
        "their default kind.",
        _COLUMNS,
    ]
    title = "Extension: every estimator in the same designs"
    return from_frame(title, rows, columns, notes, blocks=["design"], align="ll")


def alarms(frame: pd.DataFrame) -> Table:
    rows = frame[["design"]].drop_duplicates()
    for n, part in frame.groupby("n"):
        rows = rows.join(part.set_index("design").add_prefix(f"{n}_"), on="design")
    columns: list[Column] = [("", "Design", "design", str)]
    for head, key in (("Warns, by n", "warned"), ("5% test rejects, by n", "rejected")):
        columns += [(head, count(n), f"{n}_{key}", percent) for n in sorted(set(frame["n"]))]
    notes = [
        simulated(frame, _MODEL),
        _descriptions(frame),
        "Percent of samples with a warning about the model, and with a rejection by the "
        "specification test.",
    ]
    return from_frame("Extension: false alarms where the model holds", rows, columns, notes)


def calibration(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [("", "Fault and size", "design", str), ("", "n", "n", count)]
    columns += _performance("The default fit", "")
    columns += [("", "Test rejects", "rejected", percent), ("", "Hidden", "hidden_share", percent)]
    columns += [
        ("Explained", feature, f"{feature}_check_share", percent)
        for feature in ("mean", "spread", "shape")
    ]
    notes = [simulated(frame, "the designs that the thresholds were set on"), _COLUMNS]
    return from_frame("Extension: the checks as a fault grows", frame, columns, notes)


def tables(results: Results) -> dict[str, Table]:
    return {"trust": _trust(results), "alarms": alarms(results["alarms"])}


def figure(results: Results) -> Figure:
    frame = largest_n(results["trust"]).dropna(subset="bias")
    default, remedies = pick(frame, estimator=_DEFAULT), _remedies(frame)
    row = {design: y for y, design in enumerate(default["design"])}
    remedies = remedies[remedies["design"].isin(row)]
    picture, (ax,) = panels(1, 1, 3.4)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(range(len(row)), 0, default["bias"], color=GREY, linewidth=0.8)
    for warned, part in default.groupby(default["warned"] > 0.5):
        name, face = (
            ("default fit, warned of", "white") if warned else ("default fit, silent", ORANGE)
        )
        ax.plot(part["bias"], part["design"].map(row), "o", color=ORANGE, mfc=face, label=name)
    y = remedies["design"].map(row)
    ax.plot(remedies["bias"], y, "s", color=BLUE, ms=4, label="with the first stage that fits")
    ax.set_yticks(range(len(row)), [*row])
    ax.invert_yaxis()
    label(ax, x="bias, where the true effect is 1")
    legend(ax, loc="upper right")
    return picture


def wording(results: Results) -> dict[str, str]:
    frame = largest_n(results["trust"])
    remedies = _remedies(frame).dropna(subset="bias")
    default = pick(frame, estimator=_DEFAULT).dropna(subset="bias")
    mendable = default[default["design"].isin(remedies["design"])]
    remedies = remedies[remedies["design"].isin(mendable["design"])]
    hidden, valid = one(default, design="skewed latent"), results["alarms"]
    return {
        "trust.n": count(frame["n"].iloc[0]),
        "trust.repetitions": count(frame["repetitions"].iloc[0]),
        "trust.default_coverage": span(mendable["coverage"], whole),
        "trust.default_warned": span(mendable["warned"], whole),
        "trust.remedy_coverage": span(remedies["coverage"], whole),
        "trust.hidden_bias": fixed(hidden["bias"], 2),
        "trust.hidden_silent": whole(hidden["silent_miss"]),
        "trust.default_bias": fixed(mendable["bias"].abs().max(), 2),
        "trust.remedy_bias": fixed(remedies["bias"].abs().max(), 2),
        "trust.bent_bias": fixed(one(default, design="bent")["bias"], 2),
        "trust.bent_warned": whole(one(default, design="bent")["warned"]),
        "trust.reading": (
            "The checks catch most of what goes wrong with the first stage"
            if mendable["warned"].mean() > 0.5
            else "In samples this small the checks miss most of what goes wrong"
        ),
        "caption.trust": (
            "The bias of npCF when one assumption fails. A hollow dot means that most samples drew "
            f"a warning. Simulated data, {count(frame['repetitions'].iloc[0])} samples of "
            f"{count(frame['n'].iloc[0])} rows."
        ),
        "alarms.warned": percent(valid["warned"].mean()),
        "alarms.size": percent(largest_n(valid)["rejected"].mean()),
    }
