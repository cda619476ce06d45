"""Every fast path and every cached quantity, against a slow and obvious one."""

import numba
import numpy as np
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymc_bsmmr.kinds.ramp import prior
from pymc_bsmmr.kinds.ramp.design import sum_ramps
from pymc_bsmmr.kinds.ramp.factor import Factoriser
from pymc_bsmmr.kinds.ramp.kernel import gram, truncated
from pymc_bsmmr.kinds.ramp.kernel.shapes import CURVE, HEIGHT, RATE
from pymc_bsmmr.kinds.ramp.op import RampOp
from pymc_bsmmr.kinds.ramp.products import Multiplier
from pymc_bsmmr.kinds.ramp.terms.ramps import COUNT_MEAN, COUNT_SHAPE
from scipy import integrate, sparse, stats

import pymc_bsmmr as bs
from pymc_bsmmr.compiled.random import seed_stream

SEEDS = st.integers(0, 2**32 - 1)


def random_graph(rng, n):
    W = np.triu(rng.random((n, n)) * (rng.random((n, n)) < 2.5 / n), 1)
    return W + W.T


def random_model(rng, sizes=(9, 70, 2300), coarse=False, warped=False):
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
    if warped:
        directions = [*directions.tolist()[:2], *rng.choice(["valley", "peak"], m - 2).tolist()]
        options["shapes"] = options["varying"][rng.random(len(options["varying"])) < 0.7]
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
    return RampOp(spec).evaluator(X, region)(*variables)


def function(chain, ramps, u):
    return sum_ramps(chain.design, u, np.arange(len(chain.ramps)), ramps).sum(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("warped", [False, True])
@settings(max_examples=8)
@given(seed=SEEDS)
def test_what_the_chain_keeps_equals_a_recomputation_and_has_its_course(warped, seed):
    rng = np.random.default_rng(seed)
    field, point, X, region = random_model(rng, warped=warped)
    chain, rows, spec = field.chain, field.chain.rows, field.prior.spec
    close, design = {"rtol": 1e-8, "atol": 1e-9}, rows.design(chain.warps)
    np.testing.assert_allclose(chain.eta[rows.site], evaluate(spec, point, X, region), **close)
    np.testing.assert_allclose(chain.loglik, chain.likelihood.logliks(chain.eta), **close)
    np.testing.assert_array_equal(chain.design.u, design.u)
    for ramps, part, centre in zip(chain.ramps, chain.parts, chain.centre, strict=True):
        np.testing.assert_allclose(part + centre, function(chain, ramps, design.u), **close)
        np.testing.assert_allclose(centre, function(chain, ramps, design.unshifted).mean(), **close)
        rates = rows.with_rates(field.prior.law, ramps)[:, RATE]
        np.testing.assert_allclose(ramps[:, RATE], rates, rtol=1e-3)
        assert (ramps[:, HEIGHT] > 0).all()
    precision, information = (
        chain.gaussian.precision(chain.scales),
        chain.gaussian.information(chain.weight),
    )
    np.testing.assert_allclose(
        chain.factor(), chain.gaussian.factoriser.factor(precision, information)
    )
    if spec.layout.shown:
        np.testing.assert_allclose(point["lam_amplitude"][:, region].mean(axis=1), 1)
    before = chain.lam()
    chain.load(chain.dump())
    np.testing.assert_allclose(chain.lam(), before, **close)

    for axis, way in enumerate(spec.ways):
        grid = np.repeat(rng.choice(X, spec.n_regions), 60, axis=0)
        grid[:, axis] = np.tile(np.sort(rng.choice(X[:, axis], 60)), spec.n_regions)
        curves = evaluate(spec, point, grid, np.repeat(np.arange(spec.n_regions), 60))
        rises = np.diff(curves.reshape(-1, 60)) * {"valley": 1, "peak": -1}.get(way, way)
        has_risen = np.cumsum(rises > 1e-12, axis=1) > 0 if isinstance(way, str) else True
        assert not (has_risen & (rises < -1e-12)).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "coarse", "warped"),
    [
        ((9, 70), False, False),
        ((2300,), False, False),
        ((2300,), True, False),
        ((2300,), True, True),
    ],
)
@settings(max_examples=4)
@given(seed=SEEDS)
def test_the_products_of_columns_equal_a_dense_product(sizes, coarse, warped, seed):
    rng = np.random.default_rng(seed)
    chain = random_model(rng, sizes, coarse, warped)[0].chain
    rows, ramps = chain.rows, rng.permutation(np.concatenate(chain.ramps))
    ramps[:, HEIGHT], design, n = 1.0, chain.design._replace(has_level=True), len(ramps)
    amplitude, others = np.exp(chain.log_amplitude), rng.normal(size=(2, len(rows)))
    phi, unshifted, plain = (
        np.array([function(chain, ramp[None], u) for ramp in ramps]) for u in design[:3]
    )
    phi -= unshifted.mean(axis=1, keepdims=True)
    scaled = phi * amplitude[ramps[:, CURVE].astype(int)][:, design.region]
    columns = np.vstack([scaled * chain.root, others])

    multiplier, slot = Multiplier(design), np.arange(len(amplitude))
    found = multiplier.products(
        design, ramps, slot, amplitude, (chain.root, others), len(rows.share)
    )
    by_region = (design.region == np.arange(len(rows.share))[:, None]) @ (columns * chain.root).T
    for fast, slow in [
        (found.gram[: n + 2, : n + 2], columns @ columns.T),
        (found.by_node[:, : n + 2], by_region),
        (found.covered, len(rows) * plain.var(axis=1)),
    ]:
        np.testing.assert_allclose(fast, slow, atol=1e-5 * abs(slow).max())
    expected = found.gram - found.by_node.T @ found.by_node
    gram.subtract_squares(found.by_node, multiplier.tile(len(found.gram)), found.gram)
    np.testing.assert_allclose(found.gram, expected, atol=1e-5 * abs(expected).max())


def test_a_covariate_with_few_values_needs_only_their_jumps(monkeypatch):
    rng, passed = np.random.default_rng(0), []
    X = np.c_[rng.integers(2, size=1500), rng.integers(5, size=1500), rng.random(1500)]
    with pm.Model() as model:
        pm.Normal("y", bs.ramp_field("lam", X), observed=X.sum(1))
    step, accumulate = bs.MonotoneStep(model=model), gram.accumulate
    monkeypatch.setattr(gram, "accumulate", lambda *a: (passed.append(a[1]), accumulate(*a)))
    step.step(model.initial_point())
    assert np.bincount(passed[-1][:, CURVE].astype(int))[:2].tolist() == [1, 4]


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
    factoriser = Factoriser([sparse.csr_array(matrix / 2)])
    factor = factoriser.factor(factoriser.entries([2]), factoriser.on_diagonal(added))
    matrix += np.diag(added)
    solved = factoriser.colour(factor, factoriser.whiten(factor, right.copy())[:, 1].copy())
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, right[:, 1]), atol=1e-9)
    assert 2 * factoriser.log_determinant(factor) == pytest.approx(np.linalg.slogdet(matrix)[1])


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


def test_a_draw_from_a_line_whose_numbers_overflow_ends():
    draws = np.zeros(1)
    integral_and_draws(seed_stream(np.random.default_rng(0)), 1e-300, -1e300, 0.0, np.inf, draws)
    assert np.isnan(draws[0])


def test_the_prior_all_but_never_fills_its_room():
    terms, share = np.arange(1, 200), COUNT_SHAPE / (COUNT_SHAPE + COUNT_MEAN)
    room = prior.SHARED_ROOM + prior.ROOM_PER_TERM * terms
    assert stats.nbinom.sf(room, COUNT_SHAPE * terms, share).max() < 1e-6
