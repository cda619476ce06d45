import pytest


@pytest.fixture(autouse=True)
def _interpreted(no_compiler):
    """For every test of this folder."""
