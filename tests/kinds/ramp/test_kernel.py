"""Every fast path and every cached quantity, against a slow and obvious one."""

import numba
import numpy as np
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, sparse, stats

import pymc_bsmmr as bs
from pymc_bsmmr.compiled.random import seed_stream
from pymc_bsmmr.kinds.ramp import prior
from pymc_bsmmr.kinds.ramp.factor import Factoriser
from pymc_bsmmr.kinds.ramp.kernel import gram, truncated
from pymc_bsmmr.kinds.ramp.kernel.shapes import HEIGHT, RATE, TERM
from pymc_bsmmr.kinds.ramp.levels import RampLevels
from pymc_bsmmr.kinds.ramp.products import Multiplier

SEEDS = st.integers(0, 2**32 - 1)


def random_graph(rng, n):
    W = np.triu(rng.random((n, n)) * (rng.random((n, n)) < 2.5 / n), 1)
    return W + W.T


def random_model(rng, sizes=(9, 70, 2300), coarse=False):
    """Skewed and tied covariates, on a map with islands and regions that have no rows."""
    n, k, m = rng.choice(sizes), rng.integers(2, 40), rng.integers(2, 6)
    X = np.round(np.exp(rng.normal(0, rng.uniform(0.5, 3, m), (n, m))), 1)
    X[:, -1] = X[:, -1].clip(0, rng.choice([0.6, 1.4, np.inf]))  # at times, few values
    if coarse:
        X = rng.choice(X[: rng.integers(2, 120)], n)
    X[0] += 1
    region, directions = rng.integers(k, size=n), rng.choice([1, -1, 0], m)
    graph = bs.RegionGraph.from_adjacency(random_graph(rng, k))
    options = {"level": rng.random() < 0.7, "varying": np.flatnonzero(rng.random(m) < 0.7)}
    with pm.Model() as model:
        lam = bs.ramp_field(
            "lam", X, region, graph, directions=directions, interactions=[(0, 1)], **options
        )
        pm.Poisson("y", pm.math.exp(lam), observed=rng.poisson(1 + 3 * (X[:, 0] > 1)))
    step, point = bs.MonotoneStep(model=model, effort=0.2, rng=rng), model.initial_point()
    for _ in range(35):
        point = step.step(point)[0]
    return step.fields[0], point, X, region


def evaluate(spec, point, X, region):
    variables = (point[f"lam_{suffix}"] for suffix in spec.variables)
    return RampLevels(spec).evaluator(X, region)(*variables)


@settings(max_examples=10)
@given(SEEDS)
def test_what_the_chain_keeps_equals_a_recomputation_and_is_monotone(seed):
    rng = np.random.default_rng(seed)
    field, point, X, region = random_model(rng)
    chain, rows, spec = field.chain, field.chain.rows, field.prior.spec
    close = {"rtol": 1e-8, "atol": 1e-9}
    np.testing.assert_allclose(chain.eta[rows.site], evaluate(spec, point, X, region), **close)
    np.testing.assert_allclose(chain.loglik, chain.likelihood.logliks(chain.eta), **close)
    for ramps, part, centre in zip(chain.ramps, chain.parts, chain.centre, strict=True):
        np.testing.assert_allclose(part + centre, rows.function(ramps), **close)
        assert abs(part.mean()) < 1e-9 and (ramps[:, HEIGHT] > 0).all()
        rates = rows.with_rates(field.prior.law, ramps)[:, RATE]
        np.testing.assert_allclose(ramps[:, RATE], rates, rtol=1e-3)
    if spec.level:
        level = field.prior.level
        fresh = level.factoriser.factor(level.precision(chain.tau, chain.rho), chain.node_weight)
        np.testing.assert_allclose(chain.factor(), fresh)
    if spec.varying:
        np.testing.assert_allclose(point["lam_amplitude"][:, region].mean(axis=1), 1)
    before = chain.levels()
    chain.load(chain.dump())
    np.testing.assert_allclose(chain.levels(), before, **close)

    low, anywhere = rng.choice(X, 400), rng.integers(spec.n_regions, size=400)
    high = low + rng.exponential(size=low.shape) * rng.integers(2, size=low.shape) * spec.directions
    assert (evaluate(spec, point, high, anywhere) >= evaluate(spec, point, low, anywhere)).all()


@pytest.mark.parametrize(("sizes", "coarse"), [((9, 70), False), ((2300,), False), ((2300,), True)])
@settings(max_examples=5)
@given(seed=SEEDS)
def test_the_products_of_columns_equal_a_dense_product(sizes, coarse, seed):
    rng = np.random.default_rng(seed)
    chain = random_model(rng, sizes, coarse)[0].chain
    rows, ramps = chain.rows, rng.permutation(np.concatenate(chain.ramps))
    ramps[:, HEIGHT], design, n = 1.0, rows.design, len(ramps)
    amplitude, others = np.exp(chain.log_amplitude), rng.normal(size=(2, len(rows)))
    phi = np.array([rows.function(ramp[None]) for ramp in ramps])
    phi -= phi.mean(axis=1, keepdims=True)
    scaled = phi * amplitude[ramps[:, TERM].astype(int)][:, design.region]
    columns = np.vstack([scaled * chain.root, others])

    multiplier, slot = Multiplier(design), np.arange(len(amplitude))
    found = multiplier.products(ramps, slot, amplitude, (chain.root, others), len(rows.share))
    by_region = (design.region == np.arange(len(rows.share))[:, None]) @ (columns * chain.root).T
    for fast, slow in [
        (found.gram[: n + 2, : n + 2], columns @ columns.T),
        (found.by_region[:, : n + 2], by_region),
        (found.covered, (phi**2).sum(axis=1)),
    ]:
        np.testing.assert_allclose(fast, slow, atol=1e-5 * abs(slow).max())
    expected = found.gram - found.by_region.T @ found.by_region
    gram.subtract_squares(found.by_region, multiplier.tile(len(found.gram)), found.gram)
    np.testing.assert_allclose(found.gram, expected, atol=1e-5 * abs(expected).max())


def test_a_covariate_with_few_values_needs_only_their_jumps(monkeypatch):
    rng, passed = np.random.default_rng(0), []
    X = np.c_[rng.integers(2, size=1500), rng.integers(5, size=1500), rng.random(1500)]
    with pm.Model() as model:
        pm.Normal("y", bs.ramp_field("lam", X), observed=X.sum(1))
    step, accumulate = bs.MonotoneStep(model=model), gram.accumulate
    monkeypatch.setattr(gram, "accumulate", lambda *a: (passed.append(a[1]), accumulate(*a)))
    step.step(model.initial_point())
    assert np.bincount(passed[0][:, TERM].astype(int))[:2].tolist() == [1, 4]


def test_rows_that_share_their_covariates_pass_no_ramp_over_the_rows(monkeypatch):
    rng = np.random.default_rng(0)
    X = np.c_[rng.integers(20, size=3000), rng.integers(4, size=3000)]
    truth = (X[:, 0] > 7) + 0.1 * X[:, 1]
    with pm.Model() as model:
        pm.Normal("y", bs.ramp_field("lam", X), 0.3, observed=rng.normal(truth, 0.3))
    step, point = bs.MonotoneStep(model=model, rng=rng), model.initial_point()
    monkeypatch.delattr(gram, "accumulate")  # after the build, which compiles it
    for _ in range(100):
        point = step.step(point)[0]
    levels = evaluate(step.fields[0].prior.spec, point, X, np.zeros(len(X), int))
    assert np.abs(levels - truth).mean() < 0.04


@settings(max_examples=25)
@given(SEEDS, st.integers(1, 60))
def test_the_sparse_factor_solves_as_a_dense_one(seed, n):
    rng = np.random.default_rng(seed)
    W, added, right = random_graph(rng, n), rng.random(n), rng.normal(size=(n, 3))
    matrix = np.diag(W.sum(1) + 0.1) - W
    factoriser = Factoriser(sparse.csr_array(matrix))
    factor = factoriser.factor(factoriser.entries(sparse.csr_array(matrix)), added)
    matrix += np.diag(added)
    solved = factoriser.colour(factor, factoriser.whiten(factor, right.copy())[:, 1].copy())
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, right[:, 1]), atol=1e-9)
    assert 2 * factoriser.log_pivots(factor).sum() == pytest.approx(np.linalg.slogdet(matrix)[1])


def _integral_and_draws(stream, a, b, low, high, out):
    for i in range(len(out)):
        out[i] = truncated.draw_truncated(stream, a, b, low, high)
    return truncated.log_integral(a, b, low, high)


integral_and_draws = numba.njit(_integral_and_draws)


@pytest.mark.parametrize(
    "line",
    [
        (1, 0, 0, np.inf),
        (4, 9, 0, np.inf),
        (4, 1, 0.2, 0.3),
        (1, 0.2, 0, 5),
        (2, -9, 1, 3),
        (2, 80, 1, 3),
        (1e-8, -2, 0, np.inf),
        (1e-8, -2, 0.1, 0.4),
    ],
)
def test_the_truncated_normal_has_its_integral_and_its_law(line):
    a, b, low, high = map(float, line)
    draws = np.empty(4000)
    found = integral_and_draws(seed_stream(np.random.default_rng(0)), a, b, low, high, draws)
    t = np.linspace(low, min(high, 15), 200_001)
    log_density = b * t - a * t**2 / 2
    mass = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), t, initial=0)
    assert found == pytest.approx(np.log(mass[-1]) + log_density.max(), abs=1e-5)
    assert stats.kstest(draws, lambda x: np.interp(x, t, mass / mass[-1])).pvalue > 1e-3


def test_the_prior_all_but_never_fills_its_room():
    terms, share = np.arange(1, 200), prior.COUNT_SHAPE / (prior.COUNT_SHAPE + prior.COUNT_MEAN)
    room = prior.SHARED_ROOM + prior.ROOM_PER_TERM * terms
    assert stats.nbinom.sf(room, prior.COUNT_SHAPE * terms, share).max() < 1e-6
