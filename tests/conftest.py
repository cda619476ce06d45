import gc
import os

import pytensor
import pytest
from hypothesis import Phase, settings

# Compiling makes millions of small objects, which the default would search for cycles too often.
gc.set_threshold(100_000, 20, 100)
os.environ.setdefault("MPLBACKEND", "Agg")
_PHASES = [Phase.explicit, Phase.generate]  # shrinking a sampler run takes minutes
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, phases=_PHASES)
settings.load_profile("seeded")


def _interpreted():
    """PyTensor takes far longer to compile small models than to interpret them."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


no_compiler = pytest.fixture(_interpreted, name="no_compiler")
# For a `pytestmark`, where the module's own fixtures fit models too.
no_compiler_in_module = pytest.fixture(_interpreted, scope="module", name="no_compiler_in_module")
