"""A few layouts of the generator. The target `precise` runs 300, with more repetitions."""

import pandas as pd
import pytest
from scipy import stats

from endocf.engine.families import FAMILY_OF
from endocf.methods import METHODS
from replication.extensions import layouts
from replication.extensions.layout_coverage import MOST_MISSES, assess, overview, rates
from replication.extensions.layout_samples import draw_sample

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")
DRAWN = [layouts.draw_layout(number) for number in range(300)]
REPETITIONS = 40


def test_the_generator_reaches_every_method_family_and_kind_of_data():
    assert {layout.method for layout in DRAWN} == set(METHODS)
    assert {layout.family for layout in DRAWN} == set(FAMILY_OF)
    assert {layout.kind for layout in DRAWN} == set(layouts.KINDS)
    assert {layout.time_format for layout in DRAWN} == set(layouts.TIME_FORMATS)
    assert {each for layout in DRAWN for each in layout.irregularities} == set(
        layouts.IRREGULARITIES
    )


def test_a_layout_and_its_samples_depend_only_on_their_numbers():
    first, again = (draw_sample(layouts.draw_layout(7), 1, 3).data for _ in range(2))
    pd.testing.assert_frame_equal(first, again)
    assert not first["y"].equals(draw_sample(DRAWN[7], 1, 4).data["y"])


@pytest.mark.parametrize("kind", layouts.KINDS)
def test_an_interval_without_a_warning_covers(kind):
    """The first irregular layout of each kind that needs no bootstrap."""
    layout = next(
        each
        for each in DRAWN
        if each.kind == kind and each.irregularities and each.cov in ("analytic", "hac")
    )
    runs = [assess(layout, draw_sample(layout, 1, r), 99) for r in range(REPETITIONS)]
    found = rates(layout, pd.DataFrame(runs, dtype=float))
    assert found["refusal_rate"] == 0
    assert found["silent_miss"] <= stats.binom.ppf(0.99, REPETITIONS, MOST_MISSES) / REPETITIONS


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_poisson_draws_that_a_rare_dummy_separates_fail_without_a_warning_from_numpy():
    result = draw_sample(layouts.draw_layout(1122), 2024, 112).fit(n_boot=10)
    assert 0 < result.n_singular < 10


def test_only_a_miss_without_a_warning_counts_against_a_layout():
    runs = pd.DataFrame(
        {
            "refused": [0, 0, 0, 0, 1],
            "warned": [1, 0, 0, 0, None],
            "misses.z": [1, 1, 0, 0, None],
            "misses.x": [0, 1, 1, None, None],
        }
    )
    found = rates(DRAWN[0], runs)
    assert (found["worst_term"], found["silent_miss"]) == ("x", 0.4)
    assert (found["coverage_of_effect"], found["warned"], found["refusal_rate"]) == (0.5, 0.25, 0.2)
    assert overview(pd.DataFrame([found]))["failing"] == 1
