"""Check whether ρ differs between the groups that have their own slopes. This check is ours.

A model with group slopes still has one control function for each regressor. If the confounder
matters more in one group, the model takes that difference for a difference in the slopes. The check
is a score test of the products of the control function with the groups' dummies.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from endocf.diagnostics import thresholds
from endocf.diagnostics.cross_dependence import score_contributions
from endocf.display.table import p_in_words
from endocf.engine.estimate import PointEstimate
from endocf.engine.method import two_valued
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.formula.design import Design
from endocf.formula.focal_effect import moderators_of, variable_named
from endocf.inference.analytic import variance
from endocf.inference.fitted import FittedModel
from endocf.inference.wald import as_f, sample_degrees, wald
from endocf.kernels.arrays import Array

_MOST_GROUPS = 50
#: The share of a product's sum of squares that the regressors must leave unexplained.
_SMALLEST_NEW_SHARE = 1e-8


class GroupTest(NamedTuple):
    p_value: float
    spread: float  # the range of ρ over the groups, in standard deviations of the residual


def groups_with_slopes(design: Design, which: int) -> Iterator[tuple[str, Array]]:
    """Each category or two-valued variable that moderates a regressor, with its code by cell."""
    cells = design.sample.cells
    for name in moderators_of(design, which):
        with suppress(InputError):  # a lag, for example, is no column of the data
            variable = variable_named(design, name)
            if variable.is_category or two_valued(variable.values.to_numpy()):
                codes_by_row, _ = pd.factorize(variable.values)
                yield name, codes_by_row[cells.bounds[:-1]]


def equal_rho_test(estimate: PointEstimate, which: int, groups: Array) -> GroupTest:
    """Test that the control function has the same coefficient in all `groups`."""
    sample = estimate.sample
    cells = sample.cells
    control = estimate.control(which)
    dummies = groups == np.arange(1, groups.max() + 1)[:, None]  # for all groups but the first
    products = control * dummies
    weight = sample.basis.weight * estimate.curvature
    added = products if sample.panel is None else sample.panel.demean(products, weight)
    added = added - (added * weight) @ estimate.regressors.T @ estimate.bread @ estimate.regressors
    is_new = added**2 @ weight > _SMALLEST_NEW_SHARE * (products**2 @ weight)
    added = added[is_new]
    if not len(added):
        return GroupTest(np.nan, np.nan)

    sums = cells.weighted(cells.expand(added)) @ estimate.residuals
    covariance = variance(cells, score_contributions(estimate, added, estimate.residuals))[0]
    test = as_f(wald("", sums, covariance, cells.n_independent), sample_degrees(cells))
    differences = np.linalg.lstsq((added * weight) @ added.T, sums)[0]
    residual_std = np.sqrt(cells.weighted(estimate.residuals**2).mean()) / (weight.sum() / cells.n)
    control_std = np.sqrt(sample.basis.mean(control**2))
    spread = np.ptp(np.append(differences, 0)) * control_std / residual_std
    return GroupTest(test.pvalue, float(spread))


def group_rho_findings(fitted: FittedModel) -> Iterator[Finding]:
    estimate = fitted.estimate
    layout = fitted.design.sample.layout
    if not estimate.method.scored or len(estimate.controls) > len(layout.endogenous):
        return  # such a method has no ρ, or it has one for each group
    tested = []
    for which in range(len(layout.endogenous)):
        for moderator, groups in groups_with_slopes(fitted.design, which):
            tested.append((which, moderator, groups))
    for which, moderator, groups in tested:
        name = layout.endogenous_names[which]
        found = GroupTest(np.nan, np.nan)
        if groups.max() < _MOST_GROUPS:
            found = equal_rho_test(estimate, which, groups)
        subject = (
            f"the coefficient of the control function differs between the levels of {moderator!r}"
        )
        is_significant = found.p_value < thresholds.GROUP_LEVEL / len(tested)
        if np.isnan(found.p_value):
            text = f"There are too many groups, or too few observations, to test whether {subject}."
            yield Finding("group_rho", text, "note", name)
        elif is_significant and found.spread > thresholds.GROUP_SPREAD:
            text = (
                f"The endogeneity of {name!r} is not the same in all groups: {subject} "
                f"({p_in_words(found.p_value)}). The model has one coefficient for all groups, so "
                f"the differences between their slopes are biased. Fit each level of {moderator!r} "
                "separately."
            )
            yield Finding("group_rho", text, term=name)
        else:
            text = f"The test of whether {subject} gives {p_in_words(found.p_value)}."
            yield Finding("group_rho", text, "ok", name)
