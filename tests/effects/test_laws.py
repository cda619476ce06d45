"""Given its hyperparameters, each effect's density and draws must give a known covariance."""

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.replace import graph_replace
from scipy import linalg, sparse, special, stats
from scipy.spatial.distance import cdist

from pymc_bsmmr.effects import ar1, bym2, exchangeable, icar, matern, random_walk
from pymc_bsmmr.effects.bases import icar_basis
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.priors.laplacian import ScaledLaplacian

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_compiler")]
N_DRAWS = 400


def check_law(build, covariance, atol=1e-9, **fixed):
    """Hold the effect "f", with `fixed` hyperparameters, against N(0, covariance)."""
    with pm.Model() as model:
        build()
    model = cloudpickle.loads(cloudpickle.dumps(model))
    if fixed:
        model = pm.do(model, {f"f_{key}": np.float64(value) for key, value in fixed.items()})
    sizes = [rv.type.shape[0] for rv in model.free_RVs]
    flat, direction = pt.dvector(), pt.dvector()
    ends = np.cumsum(sizes)
    pieces = {
        value: pt.specify_shape(flat[end - size : end], size)
        for value, end, size in zip(model.value_vars, ends, sizes, strict=True)
    }
    logp, effect = graph_replace([model.logp(), *model.replace_rvs_by_values([model["f"]])], pieces)
    curvature = pt.grad(pt.grad(logp, flat) @ direction, flat)
    function = pytensor.function([flat, direction], [logp, effect, curvature])

    # A linear effect and a quadratic density are known from their action on the unit vectors.
    point = np.random.default_rng(0).normal(size=sum(sizes))
    columns = [function(unit, unit) for unit in np.eye(len(point))]
    design = np.column_stack([column[1] for column in columns])
    precision = -np.column_stack([column[2] for column in columns])
    density, value, _ = function(point, point)
    np.testing.assert_allclose(value, design @ point, atol=1e-9)
    np.testing.assert_allclose(design @ np.linalg.solve(precision, design.T), covariance, atol=atol)
    gaussian = stats.multivariate_normal(cov=np.linalg.inv(precision))
    assert density == pytest.approx(gaussian.logpdf(point))

    # Draws whitened by the density's precision have a Wishart scatter. Test its likelihood ratio.
    white = np.hstack(pm.draw(model.free_RVs, N_DRAWS, random_seed=0)) @ np.linalg.cholesky(
        precision
    )
    spectrum, m = np.linalg.eigvalsh(white.T @ white / N_DRAWS), len(point)
    ratio = N_DRAWS * (spectrum - 1 - np.log(spectrum)).sum()
    assert stats.chi2.sf(ratio, m * (m + 1) / 2) > 1e-4
    assert 1e-4 < stats.chi2.cdf((white**2).sum(), white.size) < 1 - 1e-4


def unit_inverse(precision, rank=None):
    values, vectors = np.linalg.eigh(precision)
    keep = np.flatnonzero(values > 1e-10 * values.max())[:rank]
    inverse = vectors[:, keep] / values[keep] @ vectors[:, keep].T
    return inverse / stats.gmean(np.diag(inverse))


def icar_covariance(graph, ranks=None):
    covariance, penalty = np.eye(len(graph)), graph.penalty.toarray()
    for component in range(graph.n_components):
        rows = np.flatnonzero(graph.components == component)
        if len(rows) > 1:
            block = np.ix_(rows, rows)
            covariance[block] = unit_inverse(penalty[block], ranks and ranks[len(rows)])
    return covariance


def test_the_check_notices_draws_from_another_law(graph, monkeypatch):
    solve = ScaledLaplacian.solve
    monkeypatch.setattr("pymc_bsmmr.effects.areal.DENSE_LIMIT", 0)
    monkeypatch.setattr(ScaledLaplacian, "solve", lambda self, b: solve(self, b * self.scale))
    with pytest.raises(AssertionError, match="chi2"):
        check_law(lambda: icar("f", graph), icar_covariance(graph), sigma=1)


@pytest.mark.parametrize(
    ("centered", "dense_limit"), [(None, 600), (None, 0), (True, 0), (False, 0)]
)
def test_icar(graph, centered, dense_limit, monkeypatch):
    monkeypatch.setattr("pymc_bsmmr.effects.areal.DENSE_LIMIT", dense_limit)
    check_law(lambda: icar("f", graph, centered=centered), 0.49 * icar_covariance(graph), sigma=0.7)


@pytest.mark.parametrize("W", [1 - np.eye(2), np.zeros((3, 3))], ids=["pair", "islands"])
def test_icar_on_the_smallest_graphs(W):
    graph = RegionGraph.from_adjacency(W)
    check_law(lambda: icar("f", graph), 4 * icar_covariance(graph), sigma=2)


@pytest.mark.parametrize("ranks", [{6: 1, 3: 1}, {6: 5, 3: 2}])
def test_low_rank_icar(graph, ranks):
    rank = sum(ranks.values())
    check_law(lambda: icar("f", graph, rank=rank), 4 * icar_covariance(graph, ranks), sigma=2)


@pytest.mark.parametrize(("centered", "dense_limit"), [(None, 600), (None, 0), (True, 0)])
def test_bym2(graph, centered, dense_limit, monkeypatch):
    monkeypatch.setattr("pymc_bsmmr.effects.areal.DENSE_LIMIT", dense_limit)
    expected = 0.25 * (0.8 * icar_covariance(graph) + 0.2 * np.eye(len(graph)))
    check_law(lambda: bym2("f", graph, centered=centered), expected, sigma=0.5, phi=0.8)


def test_a_large_lattice_has_its_known_spectrum():
    rows, columns = 50, 60
    paths = [sparse.eye_array(n, k=1) + sparse.eye_array(n, k=-1) for n in (rows, columns)]
    laplacian = ScaledLaplacian(RegionGraph.from_adjacency(sparse.kronsum(*paths[::-1])))
    frequencies = [np.pi * np.arange(n) / n for n in (rows, columns)]
    values = np.add.outer(*(2 - 2 * np.cos(w) for w in frequencies))
    values[0, 0] = np.inf
    waves = [np.cos(np.outer(np.arange(len(w)) + 0.5, w)) ** 2 for w in frequencies]
    waves = [wave / wave.sum(axis=0) for wave in waves]
    scale = stats.gmean(waves[0] @ (1 / values) @ waves[1].T, axis=None)
    np.testing.assert_allclose(laplacian.scale, scale)
    assert laplacian.log_determinant == pytest.approx(np.log(scale * values.ravel()[1:]).sum())
    variances = (icar_basis(laplacian, 12) ** 2).sum(axis=0)
    lowest = np.sort(values, axis=None)[:12]
    np.testing.assert_allclose(variances / variances[0], lowest[0] / lowest)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("cyclic", [False, True])
def test_random_walk(order, cyclic):
    stencil = [1, -1] if order == 1 else [1, -2, 1]
    D = linalg.circulant(np.pad(stencil, (0, 8 - len(stencil))))[0 if cyclic else order :]
    expected = 0.09 * unit_inverse(D.T @ D)
    check_law(lambda: random_walk("f", 8, order=order, cyclic=cyclic), expected, sigma=0.3)


def test_an_uneven_walk_is_brownian_motion_less_its_mean():
    days = np.array([0, 1, 5, 6, 20, 23])
    centring = np.eye(6) - 1 / 6
    expected = centring @ np.minimum.outer(days, days) @ centring
    dates = pd.Timestamp("2020-02-20") + pd.to_timedelta(days, "D")
    check_law(lambda: random_walk("f", dates), expected / stats.gmean(np.diag(expected)), sigma=1)


@pytest.mark.parametrize("cyclic", [False, True])
def test_an_uneven_second_order_walk_penalises_the_squared_second_derivative(cyclic):
    times = np.array([0, 0.5, 2, 2.25, 4, 7])
    wrapped = np.r_[times[-1] - 9, times, 9]
    precision = np.zeros((6, 6))
    for i in range(6) if cyclic else range(1, 5):
        near = wrapped[i : i + 3]
        second = np.zeros(6)
        second[np.arange(i - 1, i + 2) % 6] = 2 * np.polyfit(near, np.eye(3), 2)[0]
        precision += np.outer(second, second) * (near[2] - near[0]) / 2
    options = {"order": 2, "cyclic": cyclic, "period": 9 if cyclic else None, "rank": 3}
    check_law(lambda: random_walk("f", times, **options), unit_inverse(precision, 3), sigma=1)


@pytest.mark.parametrize(
    ("n", "rho", "centered"), [(7, 0.97, None), (6, -0.6, True), (2, 0.3, False)]
)
def test_ar1(n, rho, centered):
    expected = 2.25 * linalg.toeplitz(rho ** np.arange(n))
    check_law(lambda: ar1("f", n, centered=centered), expected, sigma=1.5, rho=rho)


def test_exchangeable():
    expected = 2.25 * (0.6 + 0.4 * np.eye(5))
    check_law(lambda: exchangeable("f", 5), expected, sigma=1.5, rho=0.6)


@pytest.mark.parametrize(("nu", "dimension"), [(0.5, 1), (1.5, 2), (2.5, 3)])
def test_matern(nu, dimension):
    points = np.random.default_rng(0).uniform(0, 100, (6, dimension))[[0, 1, 2, 1, 3, 4, 5]]
    h = np.sqrt(8 * nu) * cdist(points, points) / 70 + 1e-12
    expected = 0.25 * 2 ** (1 - nu) / special.gamma(nu) * h**nu * special.kv(nu, h)
    check_law(lambda: matern("f", points, nu=nu), expected, atol=1e-8, sigma=0.5, range=70)


def test_low_rank_matern_is_the_conditional_mean_given_spread_out_points():
    x, knots = np.array([0, 0.2, 4, 5, 7, 10.5]), [0, 2, 5]
    full = np.exp(-2 * abs(x[:, None] - x) / 8)
    expected = full[:, knots] @ np.linalg.solve(full[knots][:, knots], full[knots])
    check_law(lambda: matern("f", x, nu=0.5, rank=3), expected, atol=1e-7, sigma=1, range=8)
