"""The figure, tables and sentences on the two stories of the endogeneity."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from endocf.display.figures import BLUE, GREY, ORANGE, label, legend, panels
from endocf.display.table import Table, fixed
from endocf.study.exhibits.common import (
    Column,
    Results,
    count,
    from_frame,
    hundredths,
    percent,
    simulated,
    span,
    whole,
)
from endocf.study.exhibits.theory import largest_n
from endocf.study.files import one, pick

_MODEL = (
    "z = x + 0.5w + √0.75 v and y = x + z + w + ε, with standard normal x, w and ε and a "
    "standardised v, unless the design changes them"
)
_RATES = (
    "Covers is for the default 95% interval of z's coefficient, and silent is a miss with no "
    "warning; rates are in percent."
)
_CORRECTIONS = ("npCF", "2sCOPE", "GP", "Additive", "Moments")
_DESIGN: Column = ("", "Design", "design", str)


def _by_design(frame: pd.DataFrame) -> pd.DataFrame:
    """A row for each design, with columns such as "npCF.bias"."""
    rows = frame[["design", "story"]].drop_duplicates()
    for name, part in frame.groupby("estimator"):
        rows = rows.join(part.set_index("design").add_prefix(f"{name}."), on="design")
    return rows


def _descriptions(frame: pd.DataFrame) -> str:
    designs = frame[["design", "description"]].drop_duplicates("description")
    names = designs["design"].str.replace(r"blend .*", "blend λ", regex=True)
    pairs = zip(names, designs["description"], strict=True)
    return " ".join(f"{name[0].upper()}{name[1:]}: {text}." for name, text in pairs)


def _design_note(frame: pd.DataFrame, *, rates: bool = True) -> str:
    return simulated(frame, f"{count(frame['n'].iloc[0])} rows of {_MODEL}", rates=rates)


def _identified(frame: pd.DataFrame) -> pd.DataFrame:
    """Blank the bias of fits that are mostly weak, whose mean may not exist."""
    return frame.assign(bias=frame["bias"].where(frame["weak"] <= 0.5))


def _bias(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [_DESIGN, ("", "Story", "story", str), ("", "OLS", "OLS.bias", fixed)]
    columns += [("npCF", head, f"npCF.{head}", fixed) for head in ("bias", "limit")]
    columns += [("", name, f"{name}.bias", fixed) for name in _CORRECTIONS[1:]]
    shown = _identified(frame)
    notes = [
        _design_note(frame, rates=False),
        _descriptions(frame),
        "The limit is npCF's asymptotic bias, by quadrature. A blank stands where most samples are "
        "weakly identified. The Monte Carlo errors are "
        f"{span(shown.dropna(subset='bias')['mc_se'], fixed)}.",
    ]
    title = "Extension: the bias under each story of the endogeneity"
    return from_frame(title, _by_design(shown), columns, notes, blocks=["story"], align="ll")


def _warnings(frame: pd.DataFrame) -> Table:
    rates = {"covers": "coverage", "warns": "warned", "silent": "silent_miss"}
    columns: list[Column] = [_DESIGN, ("OLS", "covers", "OLS.coverage", whole)]
    for name in _CORRECTIONS:
        columns += [(name, head, f"{name}.{key}", whole) for head, key in rates.items()]
    notes = [_design_note(frame), _RATES]
    title = "Extension: coverage and warnings under each story"
    return from_frame(title, _by_design(frame), columns, notes, blocks=["story"])


def tables(results: Results) -> dict[str, Table]:
    frame = largest_n(results["stories"])
    return {"stories": _bias(frame), "story_warnings": _warnings(frame)}


def in_detail(title: str, frame: pd.DataFrame) -> Table:
    """Every row of a result file of these experiments."""
    columns: list[Column] = [_DESIGN, ("", "Estimator", "estimator", str), ("", "n", "n", count)]
    columns += [("", key, key, fixed) for key in ("bias", "mc_se", "limit", "std")]
    rates = "coverage analytic_coverage warned weak try_other neither silent_miss"
    columns += [("", key.replace("_", " "), key, percent) for key in rates.split()]
    columns.append(("", "F, 95th percentile", "strength_95", lambda value: fixed(value, 0)))
    notes = [simulated(frame, _MODEL), _descriptions(frame), _RATES]
    return from_frame(f"Extension: {title}", frame, columns, notes, blocks=["design"], align="ll")


def alarms(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [_DESIGN, ("", "n", "n", count), ("", "Any check", "warned", percent)]
    columns.append(("", "The story's", "of_story", percent))
    notes = [simulated(frame, "the paper's story"), _descriptions(frame), "Percent that warn."]
    return from_frame("Extension: false alarms in the paper's story", frame, columns, notes)


def figure(results: Results) -> Figure:
    """Draw the two stories and the blend between them.

    The first two panels share one law of the first-stage error, that of the design "gamma".
    """
    picture, (transform, added, blend) = panels(1, 3, 2.9, width_ratios=[1, 1, 1.15])
    rng, own = np.random.default_rng(0), stats.gamma(3, loc=-1.5, scale=0.5)
    grid, parts = np.linspace(-2.6, 4.4, 200), own.ppf((np.arange(4000) + 0.5) / 4000)
    confounder = (grid[:, None] - parts) / 0.5
    density = stats.norm.pdf(confounder)
    mean = (confounder * density).sum(axis=1) / density.sum(axis=1)
    score = stats.norm.ppf(stats.norm.cdf(confounder).mean(axis=1))
    w = rng.standard_normal(700)
    errors = 0.5 * w + own.rvs(len(w), random_state=rng)
    dots = {"marker": ".", "ms": 2.5, "color": GREY, "linestyle": "", "alpha": 0.6}
    transform.plot(errors, np.interp(errors, grid, score, np.nan, np.nan), **dots | {"ms": 7})
    added.plot(errors, w, **dots)
    transform.plot(grid, score, color=ORANGE, label="normal score: npCF")
    added.plot(grid, mean, color=BLUE, label="−f′/f: additive")
    added.plot(grid, 0.5 * score, color=ORANGE, label="normal score, scaled")
    for ax, title in ((transform, "A transform (the paper)"), (added, "A sum (the textbook)")):
        ax.set(xlim=grid[[0, -1]], ylim=(-4.4, 3.4), yticks=[-2, 0, 2])
        label(ax, title, "first-stage error", "confounder" if ax is transform else "")
        legend(ax, loc="lower right", borderaxespad=0, handlelength=1)

    rows = largest_n(results["stories"]).dropna(subset="blend").sort_values("blend")
    blend.axhline(0, color="black", linewidth=0.6)
    styles = {"OLS": (GREY, ":"), "Additive": (BLUE, "o-"), "Moments": (BLUE, "--")}
    for name, (color, style) in (styles | {"npCF": (ORANGE, "s-")}).items():
        part = pick(rows, estimator=name)
        blend.plot(part["blend"], part["bias"], style, color=color, ms=3.5, label=name)
    blend.set_xticks([0, 0.5, 1], ["transform", "half", "sum"])
    label(blend, "From one to the other", "source of OLS's bias", "bias")
    legend(blend, loc="lower left", borderaxespad=0, handlelength=1.6, labelspacing=0.2)
    return picture


def wording(results: Results) -> dict[str, str]:
    frame = largest_n(results["stories"])
    sums, n = pick(frame, story="sum"), count(frame["n"].iloc[0])
    npcf, ols, additive = (pick(sums, estimator=name) for name in ("npCF", "OLS", "Additive"))
    moments = _identified(pick(sums, estimator="Moments")).dropna(subset="bias")
    ratios = np.abs(npcf["bias"].to_numpy() / ols["bias"].to_numpy())
    repetitions = count(frame["repetitions"].iloc[0])
    out = {
        "stories.n": n,
        "stories.repetitions": repetitions,
        "stories.designs": count(len(npcf)),
        "stories.further": count((ratios > 1).sum()),
        "stories.ratio": span(ratios, lambda ratio: fixed(ratio, 1)),
        "stories.limit_gap": hundredths((npcf["bias"] - npcf["limit"]).abs().max()),
        "stories.npcf.coverage": span(npcf["coverage"], whole),
        "stories.npcf.silent": span(npcf["silent_miss"], whole),
        "stories.additive.bias": fixed(additive["bias"].abs().max()),
        "stories.additive.coverage": span(additive["coverage"], whole),
        "stories.moments.bias": fixed(moments["bias"].abs().max()),
        "caption.stories": (
            "Two stories for one first-stage error. On the left the confounder is a function of "
            "that error. In the middle it is added to a skewed part, so large errors say little "
            "of it, and its mean bends far more than the normal score does. On the right, the bias "
            f"on a true effect of 1. Simulated data; on the right, {repetitions} samples of {n} "
            "rows."
        ),
    }
    for key, design in (("paper", "the paper's"), ("sum", "gamma"), ("half", "blend 0.5")):
        for name in ("OLS", "npCF", "Additive"):
            row = one(frame, design=design, estimator=name)
            out[f"stories.{key}.{name.lower()}"] = hundredths(row["bias"])
    return out
