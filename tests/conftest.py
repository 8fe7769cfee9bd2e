import pytest
from hypothesis import settings
from plain import made_up

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def data():
    return made_up()
