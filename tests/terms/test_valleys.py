"""A valley learns the form of its bottom, on which a total from the turning point rests."""

import numpy as np
import pymc as pm
import pytest

import pymc_bsmmr as bs


@pytest.mark.slow
def test_a_flat_bottom_gets_no_dip_where_the_turn_moves():
    """Under a bottom that could only be round, this total is 8% too high."""
    rng, graph = np.random.default_rng(0), bs.RegionGraph.from_edges([(0, 1), (1, 2), (2, 3)])
    region, x = rng.integers(4, size=2000), rng.normal(size=2000)
    gap = x - 0.25 * region
    effect = np.maximum(np.abs(gap) - 0.3, 0)
    model = bs.regression(
        "y ~ valley(x)", {"x": x, "y": rng.normal(effect, 0.03), "k": region}, "k", graph
    )
    idata = pm.sample(200, chains=1, model=model, random_seed=0, quiet=True)
    total = bs.attributable(idata, "eta", "x", "turn", side="above")
    assert total.mean() == pytest.approx(effect[gap > 0].sum(), rel=0.03)
