import gc

import pytest
from hypothesis import settings
from paths import HAS_LATEX
from plain import made_up

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


def pytest_runtest_setup(item):
    if item.get_closest_marker("tex") and not HAS_LATEX:
        pytest.skip("needs latexmk and pdflatex")


def pytest_collection_finish():
    gc.freeze()  # the collector need not search the imported modules again and again
    gc.set_threshold(50_000, 20, 100)  # nor the many short-lived objects of pandas


@pytest.fixture
def data():
    return made_up()
