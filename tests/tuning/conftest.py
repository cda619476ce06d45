import pytest
from tuning.cases import PlainProcess

from pymc_bsmmr.tuning import ego


@pytest.fixture(scope="module")
def without_torch():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ego, "load_surrogate", lambda: PlainProcess)
        yield
