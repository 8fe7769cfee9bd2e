"""Each release's numbers and keys are unchanged. Later versions may only add."""

import json

import pytest
import release
from paths import ROOT
from pinned import assert_contains

STORED = ROOT / "tests/data"
NUMBERS = {
    commit: json.loads((STORED / commit / "numbers.json").read_text("utf-8"))
    for commit in release.CASES
}


# Results that were wrong in a release, by case. Clustered tests took the normal and chi-squared
# distributions, and a test did not say that it was unreliable. test_degrees_of_freedom.py has the
# right values.
CORRECTED = {
    "command: --endogenous z z2 --method gp --cluster state --threads 1": (
        r"/coefficients/\d/(p_value|conf_\w+)|/exogeneity_test/(statistic|pvalue|distribution)"
        r"|/first_stage/\w+/strength"
    ),
    "command, bounds": "/first_stage/z/strength",  # with clusters
    "result of a panel": "/diagnose/exogeneity_robust_p/0",
    "command": "/specification_test/name",
    # The sentences now round each number according to its standard error.
    "command, omitted variable": "/omitted_variable/z/verdict",
    # These rates now include the warning that few observations carry an estimate.
    "simulate the data": r"/warned(_se)?/\d",
    "simulate clustered data": r"/warned(_se)?/\d",
    "simulate a series": r"/warned(_se)?/\d",
}
# The additive method's specification test takes a forward difference with a step of 1e-7, which
# magnifies rounding error. ed31c76 itself gives values that differ by 2e-8 between processors.
SIX_DIGITS = {"result, additive": "/specification/.*|/diagnose/specification_p/0"}


@pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")
@pytest.mark.parametrize(("commit", "name"), [(c, name) for c in NUMBERS for name in NUMBERS[c]])
def test_the_numbers(commit, name):
    found, pinned = release.CASES[commit][name](), NUMBERS[commit][name]
    assert_contains(found, pinned, "", CORRECTED.get(name), SIX_DIGITS.get(name))
