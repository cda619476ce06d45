import os

import pytensor
import pytest
from hypothesis import Phase, settings

os.environ.setdefault("MPLBACKEND", "Agg")
_PHASES = [Phase.explicit, Phase.generate]  # shrinking a sampler run takes minutes
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, phases=_PHASES)
settings.load_profile("seeded")


@pytest.fixture
def no_compiler():
    """PyTensor takes far longer to compile small models than to interpret them."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield
