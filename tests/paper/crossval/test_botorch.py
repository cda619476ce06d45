"""The `tune` extra."""

import sys

import numpy as np
import pymc as pm
import pytest
from paper.crossval.cases import QUICK, plain

import pymc_bsmmr as bs


def test_without_it_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "pymc_bsmmr.paper.crossval.surrogate", raising=False)
    with pytest.raises(ImportError, match=r'pip install "pymc-bsmmr\[tune\]"'):
        bs.ego_cv(plain(), "lam", **QUICK)


def search(second, score):
    """Two regions with 60 and 8 rows. The first has steps; `second` is the other's function."""
    rng, region = np.random.default_rng(0), np.repeat([0, 1], [60, 8])
    x = np.r_[rng.random(60), (np.arange(8) + 0.5) / 8]
    y = rng.normal(np.where(region == 0, stairs(x), second(x)), 0.03)
    graph = bs.RegionGraph.from_adjacency(1 - np.eye(2))
    with pm.Model() as model:
        lam = bs.MonotoneSpatialField("lam", x[:, None], region, graph, bounds=(0, 1), intensity=2)
        pm.Normal("y", lam, 0.03, observed=y)
    options = {"folds": 3, "repeats": 2, "draws": 20, "tune": 6, "max_candidates": 8}
    return bs.ego_cv(model, "lam", score=score, cores=1, random_seed=0, **options)


def stairs(x):
    return 0.1 + 0.4 * (x > 0.25) + 0.4 * (x > 0.75)


@pytest.mark.tune
@pytest.mark.filterwarnings("ignore:The (folds' chains|best omega)")
def test_a_real_search_pools_like_regions_and_not_unlike_ones():
    alike, unlike = search(stairs, "mse"), search(lambda x: 0.5 + 0 * x, "nlpd")
    assert alike.history.score.min() < 0.9 * alike.history.score[0]
    assert alike.omega > 5 * unlike.omega
