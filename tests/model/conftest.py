import pytensor
import pytest


@pytest.fixture
def no_compiler():
    """PyTensor takes far longer to compile these models than to interpret them."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield
