import numpy as np
import pytest
from scipy import linalg

from pymc_bsmmr.graph import RegionGraph


@pytest.fixture
def graph():
    """Weighted components of 6 and 3 regions and two islands, shuffled, with string ids."""
    rng = np.random.default_rng(0)
    blocks = [np.diag(rng.uniform(0.5, 2, n - 1), 1) for n in (6, 3, 1, 1)]
    blocks[0][0, 3] = blocks[0][1, 5] = 1
    W = linalg.block_diag(*blocks)
    order = rng.permutation(len(W))
    return RegionGraph.from_adjacency((W + W.T)[order][:, order], ids=list("kajbichdgef"))
