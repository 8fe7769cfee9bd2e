"""The report's table of an effect at several values of each of its moderators."""

from collections.abc import Sequence
from contextlib import suppress

from endocf.display.table import Table, rounded
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.formula.focal_effect import moderators_of, variable_named
from endocf.inference.fitted import FittedModel
from endocf.margins.marginal_effects import average_effects
from endocf.margins.moderators import is_continuous, value_labels, values_to_show

_MOST_ROWS = 12  # for one moderator


def _rows(fitted: FittedModel, term: str, moderator: str) -> list[list[str]]:
    values = values_to_show(variable_named(fitted.design, moderator))
    if len(values) > _MOST_ROWS:
        return []
    rows = [[f"{moderator} = {label}"] for label in value_labels(values)]
    for each in (fitted.uncorrected_alike, fitted):
        effects = average_effects(each, [term], {moderator: values})
        if effects.left_out:
            return []
        for row, value, std_error in zip(rows, effects.values, effects.std_errors, strict=True):
            row += [rounded(value, std_error), rounded(std_error, std_error)]
    return rows


def moderation_table(fitted: FittedModel, which: int, findings: Sequence[Finding]) -> Table | None:
    """None if the regressor has no moderator whose effects can be listed."""
    term = fitted.design.sample.layout.endogenous_names[which]
    blocks = {}
    for moderator in moderators_of(fitted.design, which):
        with suppress(InputError):
            rows = _rows(fitted, term, moderator)
            if rows:
                blocks[moderator] = rows
    if not blocks:
        return None
    uncorrected = fitted.uncorrected_alike.estimate.label
    corrected = fitted.estimate.label
    header = ["Moderator", uncorrected, "Std. error", corrected, "Std. error"]
    notes = []
    if any(is_continuous(variable_named(fitted.design, name)) for name in blocks):
        notes.append(
            "A continuous moderator is set to typical values, from its 10th to its 90th percentile."
        )
    if any(each.code == "group_rho" and each.term == term for each in findings):
        notes.append(
            f"The differences between the {corrected} estimates are biased, because the "
            "endogeneity differs between the groups. Only separate fits of the groups allow for "
            "that."
        )
    title = f"The effect of {term} at values of its moderators"
    return Table(title, [header], list(blocks.values()), notes)
