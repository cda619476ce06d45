import pytest
from paper.crossval.cases import PlainProcess

from pymc_bsmmr.paper.crossval import ego


@pytest.fixture(scope="module")
def without_torch():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ego, "load_surrogate", lambda: PlainProcess)
        yield
