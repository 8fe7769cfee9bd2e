"""The parts of the choice of a covariance that depend on the data."""

from dataclasses import replace

from endocf.arguments.validation import ValidatedCall
from endocf.engine.sample import Sample
from endocf.engine.timeline import Timeline, Windows
from endocf.errors import InputError
from endocf.fixed_effects.panel import INDEPENDENT_FROM, is_short, nested
from endocf.formula.design import Design
from endocf.inference.covariance import Inference
from endocf.methods.rules import check_and_choose_covariance

MAX_DRAWS = 5_000_000
MAX_DRAWN = 25_000_000  # draws times terms


def with_windows(call: ValidatedCall, design: Design) -> Design:
    """The design with the windows of "hac" or the blocks of "block"; otherwise as it is."""
    if design.timeline is None or not call.combination.serial:
        return design
    windows = _windows(call, design.timeline, design.dropped.singletons)
    return replace(design, sample=design.sample.with_windows(windows))


def _windows(call: ValidatedCall, timeline: Timeline, singletons: int) -> Windows:
    cov, bandwidth = call.given.cov, call.given.bandwidth
    # With L lags, a Newey-West window has L + 1 periods.
    extra_periods = 1 if cov == "hac" else 0
    if bandwidth is None:
        windows = Windows.automatic(timeline.period)
    else:
        windows = Windows(timeline.period, int(bandwidth) + extra_periods)
    if windows.n_blocks >= 2:
        return windows

    single = Windows(timeline.period, 1)
    counted = "periods" if single.pools_units else "observations"
    length = f"{single.n_periods:,} {counted}"
    period = f"A period of {timeline.name!r} was read as {timeline.length}."
    if singletons:
        period += (
            " The rows that are alone in a level of an absorbed effect were dropped "
            f"({singletons:,} in all). That can remove whole periods."
        )
    if bandwidth is None:
        raise InputError(f"{length} are too few for cov={cov!r}. {period} Use the default cov.")
    largest = single.n_periods // 2 * windows.spacing - extra_periods
    raise InputError(
        f"bandwidth={bandwidth:,} is too large for {length}. The series must be long enough for "
        f"two blocks, so the largest possible value is {largest:,}. Leave it out for an automatic "
        f"one. {period}"
    )


def inference_for(call: ValidatedCall, sample: Sample) -> Inference:
    """How to get standard errors for this sample."""
    inference = call.inference
    # Only the data show whether the outcome is a share, and whether a panel is short.
    short_panel = is_short(sample.panel)
    if short_panel or sample.family is not call.model.family:
        combination = replace(call.combination, family=sample.family, short_panel=short_panel)
        cov, _ = check_and_choose_covariance(combination)
        inference = replace(inference, cov=cov)
    if inference.cov == "bootstrap" and inference.n_boot:
        check_draws(sample, inference.n_boot)
        check_whole_units(sample, "The bootstrap must redraw")
    elif inference.cov == "analytic" and call.method.confounder_model:
        check_whole_units(sample, "The standard errors must allow for")
    return inference


def check_draws(sample: Sample, n_boot: int) -> None:
    """Refuse more draws than the limit."""
    terms = sample.layout.n_regressors + len(sample.layout.endogenous)
    most = min(MAX_DRAWS, MAX_DRAWN // terms)
    if n_boot > most:
        raise InputError(
            f"n_boot={n_boot:,} is over the limit of {most:,} draws for {terms:,} terms. A few "
            "thousand are enough for a standard error or an interval."
        )


def check_whole_units(sample: Sample, subject: str) -> None:
    """Refuse to take the rows of a short unit as independent: removing its mean ties them together.

    `subject` starts the message.
    """
    panel = sample.panel
    if panel is None or panel.sizes.mean() >= INDEPENDENT_FROM:
        return
    if not any(nested(panel.units.codes, clusters) for clusters in sample.cells.ways):
        covariance = "" if sample.cells.windows is None else " with the default cov"
        raise InputError(
            f"{subject} whole levels of {panel.units.name!r}, because they have so few "
            f"observations. Use cluster={panel.units.name!r}{covariance}, or cluster by larger "
            "groups that contain its levels."
        )
