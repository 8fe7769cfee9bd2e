"""What the bounds allow a researcher to claim, in plain words."""

from endocf.bounds.analysis import DEFAULT_RANGE, Analysis
from endocf.bounds.benchmarks import Benchmark
from endocf.display.table import number
from endocf.methods import DEFAULT, METHODS


def paragraphs(analysis: Analysis) -> list[str]:
    """The claim, what it assumes, the benchmarks if there are any, and the bend."""
    texts = claim(analysis), _assumptions(analysis), _benchmarks(analysis), _bend(analysis)
    return [text for text in texts if text]


def claim(analysis: Analysis) -> str:
    estimate, effect = analysis.fitted.estimate, analysis.effect
    (least, most), (low, high) = analysis.removed, analysis.limits
    share = f"{least:.3g}" if least == most else f"between {least:.3g} and {most:.3g}"
    plain, corrected = map(number, analysis.paired.values)
    return (
        f"If the correction removes {share} times the bias of {estimate.uncorrected}, the "
        f"{effect.measure} of {effect.term} lies between {number(low)} and {number(high)}, with "
        f"{100 * (1 - analysis.alpha):g}% confidence. The estimate is {plain} without the "
        f"correction and {corrected} with it. {_sign(analysis)}"
    )


def _sign(analysis: Analysis) -> str:
    (low, high), breakdown = analysis.limits, analysis.breakdown
    if low <= 0 <= high:
        where = "So does the fit's own interval."
        if breakdown is not None and breakdown != 1:
            where = f"The interval first holds zero at a share of {breakdown:.3g}."
        return f"The bounds hold zero, so not even the effect's sign may be claimed. {where}"
    start = (
        f"On that condition the effect may be claimed to be {'positive' if low > 0 else 'negative'}"
    )
    if breakdown is None:
        return f"{start}, and no share of the bias would bring the interval to zero."
    return f"{start}; it would take a share of {breakdown:.3g} for the interval to hold zero."


def _assumptions(analysis: Analysis) -> str:
    estimate, (plain, corrected) = analysis.fitted.estimate, analysis.paired.values
    text = (
        f"This assumes that the correction's direction is right: that {estimate.uncorrected} is "
        f"too {'high' if corrected < plain else 'low'}."
    )
    if not analysis.direction_is_clear:
        text = (
            "This assumes that the correction's direction is right. Here the correction is not "
            "significant, so the bounds reach to both sides."
        )
    judged = METHODS[DEFAULT]
    text += (
        f" The default range, {DEFAULT_RANGE[0]:.3g} to {DEFAULT_RANGE[1]}, was judged on "
        f"{judged.label} alone, with real confounders, and it missed some of those."
    )
    if estimate.method is not judged:
        text += f" It has no such support for {estimate.label}: benchmark it on your own data."
    return text


def benchmark_warning(analysis: Analysis, mark: Benchmark) -> str:
    """The warning on a benchmark that lies significantly outside the range; otherwise empty."""
    (least, most), removed = analysis.removed, mark.removed
    nearest = min(max(removed, least), most)
    if removed == nearest or not mark.differs(nearest, analysis.critical):
        return ""
    found = f"a share of {removed:.2f} (s.e. {mark.std_error:.2f})"
    if removed < 0:
        return (
            f"With {mark.term!r} hidden the correction has the wrong sign: it removes {found} of "
            "the bias, which is to add to it. If the unseen confounder is like this one, the "
            "bounds lie on the wrong side, and no range mends that."
        )
    return (
        f"With {mark.term!r} hidden the correction removes {found} of the bias, outside the range "
        f"of {least:.3g} to {most:.3g}. Widen removed= to include it."
    )


def _benchmarks(analysis: Analysis) -> str:
    if not analysis.benchmarks:
        return ""
    marks = sorted(analysis.benchmarks, key=lambda mark: mark.removed >= 0)
    warned = [text for mark in marks if (text := benchmark_warning(analysis, mark))]
    return " ".join(warned or ["No benchmark lies significantly outside the range."]) + (
        f" A benchmark counts only if it comes before {analysis.effect.term}, and one with a large "
        "standard error says little."
    )


def _bend(analysis: Analysis) -> str:
    bend, design = analysis.bend, analysis.fitted.design
    name = design.sample.layout.names[analysis.effect.column]
    if bend is None:
        return f"No missing square of {name} can explain the correction, as the model spans it."
    points = bend.quantiles[1:3]
    low, high = (
        f"{number(slope)} at {name} = {at:.4g}"
        for at, slope in zip(points, bend.slope_at(points), strict=True)
    )
    scale = "" if design.sample.family.linear else ", roughly and on the scale of the index"
    return (
        f"A curved effect would produce the whole correction with no endogeneity at all{scale}: "
        f"one whose slope runs from {low} to {high}, the 10th and 90th percentiles. Its square has "
        f"the coefficient {number(bend.curvature)}. If that is plausible, add the square and refit."
    )
