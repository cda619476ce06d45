"""After any run of moves the marks are monotone, and every cache equals a recomputation."""

from itertools import pairwise, product

import numpy as np
import pymc as pm
import pytest
from harness import started_step
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pymc_bsmmr as bs
from pymc_bsmmr.paper.kernel.chain import Chain

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_compiler_in_module")]

BOUNDS = (-1.0, 2.0)


def level_by_definition(points, unit):
    below = (points[1 : 1 + unit.shape[1]].T[None] <= unit[:, None]).all(-1)
    return np.where(below, points[0], BOUNDS[0]).max(1, initial=BOUNDS[0])


def points_of(chain):
    return [points[:, :n] for points, n in zip(chain.state.points, chain.state.count, strict=True)]


def run_field(m, rng, **options):
    X = rng.integers(0, 7, (60, m)) / 6  # ties, and rows on the domain's edges
    region = rng.integers(0, 3, 60)
    y = X.sum(1) / m + rng.normal(0, 0.2, 60)
    W = np.zeros((5, 5))  # region 3 has no rows, and region 4 is an island too
    for (k, j), weight in zip(pairwise(range(4)), (1.0, 0.5, 2.0), strict=True):
        W[k, j] = W[j, k] = weight
    with pm.Model() as model:
        graph = bs.RegionGraph.from_adjacency(W)
        lam = bs.MonotoneSpatialField(
            "lam", X, region, graph, bounds=BOUNDS, domain=[(0, 1)] * m, **options
        )
        pm.Normal("y", lam, 0.2, observed=y)
    return started_step(model, 0.1)[0].fields[0], X, region, y, W


@settings(max_examples=12)
@given(
    m=st.integers(1, 5),
    seed=st.integers(0, 1000),
    omega=st.sampled_from([0.0, 3.0, 100.0]),
    p=st.sampled_from([1.0, -0.5, 2.0]),
    support=st.sampled_from(["common", "overlap", "union"]),
    max_points=st.sampled_from([2, 40]),
)
def test_marks_stay_monotone_and_caches_true(m, seed, **options):
    rng = np.random.default_rng(seed)
    field, X, region, y, _ = run_field(m, rng, intensity=60 / 2**m, **options)
    chain = field.chain
    for k in (None, 0, 3):
        log_ratio, undo = chain.warp(k, rng.normal(0, 0.1), (0.2, 0.2))
        if log_ratio == -np.inf or rng.random() < 0.5:
            undo()
    chain.run(3)

    expected = np.empty(len(X))
    for k, points in enumerate(points_of(chain)):
        below = (points[1:, :, None] <= points[1:, None]).all(0)
        assert not (below & (points[0, :, None] > points[0])).any()
        assert ((BOUNDS[0] < points[0]) & (points[0] < BOUNDS[1])).all()
        assert points.shape[1] <= options["max_points"]
        expected[region == k] = level_by_definition(points, X[region == k])
    assert np.array_equal(field.lam_at({field.key: chain.dump()}), expected)
    assert chain.state.loglik.sum() == pytest.approx(stats.norm.logpdf(y, expected, 0.2).sum())

    fresh = Chain(chain.space, chain.links, rng, chain.sites)
    fresh.load(chain.dump())
    assert np.array_equal(fresh.state.lam, chain.state.lam)
    assert np.array_equal(fresh.state.node_lam[:4], chain.state.node_lam[:4])  # islands keep none
    assert fresh.discrepancy() == pytest.approx(chain.discrepancy())


@pytest.mark.parametrize("m", [1, 2, 3, 4, 5])
def test_discrepancy_against_cell_by_cell_integration(m):
    options = {"omega": 1.0, "intensity": 12 / 2**m, "p": 2.0, "q": 0.5}
    field, *_, W = run_field(m, np.random.default_rng(0), **options)
    points, exact = points_of(field.chain), 0.0
    for k, j in zip(*np.nonzero(np.triu(W)), strict=True):
        cuts = [np.unique(np.r_[0, 1, points[k][1 + i], points[j][1 + i]]) for i in range(m)]
        corners = np.array(list(product(*(cut[:-1] for cut in cuts))))
        volumes = np.prod(list(product(*map(np.diff, cuts))), axis=1)
        a, b = (level_by_definition(points[i], corners) - BOUNDS[0] for i in (k, j))
        exact += W[k, j] * volumes @ (np.abs((1 + a) ** 2 - (1 + b) ** 2) * np.abs(a - b) ** 0.5)
    # Beyond two covariates: the quadrature's documented error.
    assert field.chain.discrepancy() == pytest.approx(exact, rel=1e-9 if m <= 2 else 0.02)
