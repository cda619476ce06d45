"""Each prior against its own density, its probability statement and its published formula."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.distributions.distribution import support_point
from scipy import integrate, linalg, special, stats

from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.priors import PCCorrelation, PCMixing, PCPrecision, PCRange

# The values outside the support make NaNs in branches that are then discarded.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def path(n):
    return np.eye(n, k=1) + np.eye(n, k=-1)


BLOCKS = [path(9), 2 * path(4), np.zeros((1, 1))]
SMALL = RegionGraph.from_adjacency(linalg.block_diag(*BLOCKS))
LATTICE = RegionGraph.from_adjacency(np.kron(path(7), np.eye(7)) + np.kron(np.eye(7), path(7)))
POSITIVE = (0, np.inf)

# distribution, arguments, support, a point, and the stated probability below that point
CASES = {
    "precision": (PCPrecision, {"U": 0.3, "alpha": 0.01}, POSITIVE, 0.3**-2, 0.01),
    "wide precision": (PCPrecision, {"U": 200, "alpha": 0.4}, POSITIVE, 200**-2, 0.4),
    "range": (PCRange, {"U": 2, "alpha": 0.5}, POSITIVE, 2, 0.5),
    "range in 3D": (PCRange, {"U": 5e3, "alpha": 0.05, "dimension": 3}, POSITIVE, 5e3, 0.05),
    "exchangeable": (PCCorrelation, {"U": 0.5, "alpha": 0.75}, (0, 1), 0.5, 0.25),
    "nearly flat": (PCCorrelation, {"U": 0.75, "alpha": 0.5 + 1e-9}, (0, 1), 0.75, 0.5),
    "ar1": (PCCorrelation, {"U": -0.2, "alpha": 0.95, "kind": "ar1"}, (-1, 1), -0.2, 0.05),
    "mixing": (PCMixing, {"graph": SMALL, "U": 0.3, "alpha": 0.8}, (0, 1), 0.3, 0.8),
    "lattice": (PCMixing, {"graph": LATTICE, "U": 0.5, "alpha": 0.5}, (0, 1), 0.5, 0.5),
    "far tail": (PCMixing, {"graph": SMALL, "U": 0.9999, "alpha": 0.9}, (0, 1), 0.9999, 0.9),
}
each_case = pytest.mark.parametrize("case", CASES)


def evaluate(function, rv, values):
    x = pt.dvector()
    return np.exp(pytensor.function([x], function(rv, x))(np.asarray(values, dtype=float)))


@each_case
def test_density_integrates_to_the_cdf_and_meets_the_statement(case):
    prior, arguments, (low, high), point, probability = CASES[case]
    rv = prior.dist(**arguments)
    t = np.linspace(-35, 35, 2001)
    if np.isinf(high):
        x = slope = point * np.exp(t + 10)
    else:
        x, slope = low + (high - low) * special.expit(t), (high - low) * stats.logistic.pdf(t)
    area = integrate.cumulative_simpson(evaluate(pm.logp, rv, x) * slope, x=t, initial=0)
    assert area[-1] == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(evaluate(pm.logcdf, rv, x), area, atol=1e-6)
    np.testing.assert_allclose(
        evaluate(pm.logcdf, rv, [low - 1, low, point, high, high + 1]),
        [0, 0, probability, 1, 1],
        atol=1e-8,
    )
    assert not evaluate(pm.logp, rv, [low - 0.1, high + 0.1]).any()


@each_case
def test_draws_follow_the_cdf(case):
    prior, arguments, (low, high), _, _ = CASES[case]
    draws = pm.draw(prior.dist(**arguments, shape=(2, 500)), random_seed=0)
    assert draws.shape == (2, 500)
    assert np.all((draws > low) & (draws < high))
    uniform = evaluate(pm.logcdf, prior.dist(**arguments), draws.ravel())
    assert stats.kstest(uniform, "uniform").pvalue > 1e-3


@each_case
def test_transform_covers_the_support_and_the_start_is_inside(case):
    prior, arguments, (low, high), _, _ = CASES[case]
    with pm.Model(coords={"k": list("abc")}) as model:
        rv = prior("x", **arguments, dims="k")
    ends = model.rvs_to_transforms[rv].backward(pt.constant([-np.inf, np.inf]), *rv.owner.inputs)
    np.testing.assert_allclose(ends.eval(), [low, high], atol=1e-14)
    start = support_point(rv).eval()
    assert start.shape == (3,)
    assert np.all((start > low) & (start < high))
    gradient = model.compile_dlogp()(model.initial_point())
    assert np.isfinite(gradient).all()


@pytest.mark.parametrize("case", ["exchangeable", "ar1", "mixing"])
def test_the_transformed_density_is_normalised_and_has_no_cliff(case):
    prior, arguments, _, point, _ = CASES[case]
    t = np.linspace(-50, 50, 401)
    with pm.Model() as model:
        prior("x", **arguments, shape=len(t), initval=np.full(len(t), point))
    (value,) = model.value_vars
    logp = model.logp(sum=False)[0].eval({value: t})
    assert np.isfinite(logp).all()
    assert integrate.trapezoid(np.exp(logp), t) == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(
        model.rvs_to_transforms[model["x"]].backward(model.initial_point()[value.name]).eval(),
        point,
    )


def test_precision_and_range_are_the_papers_densities():
    x = np.array([0.2, 3, 80])
    theta, lam = -np.log(0.01) / 0.968, -np.log(0.3) * 2
    np.testing.assert_allclose(
        evaluate(pm.logp, PCPrecision.dist(0.968, 0.01), x),
        theta / 2 * x**-1.5 * np.exp(-theta / np.sqrt(x)),
    )
    np.testing.assert_allclose(
        evaluate(pm.logp, PCRange.dist(2, 0.3), x), lam / x**2 * np.exp(-lam / x)
    )


@pytest.mark.parametrize(("kind", "far"), [("exchangeable", 1), ("ar1", np.sqrt(2))])
def test_correlation_is_the_papers_density(kind, far):
    theta, rho = 2.5, np.array([0.1, 0.6, 0.99])
    alpha = np.expm1(-theta * np.sqrt(0.5)) / np.expm1(-theta * far)
    distance = np.sqrt(1 - rho)
    np.testing.assert_allclose(
        evaluate(pm.logp, PCCorrelation.dist(0.5, alpha, kind), rho),
        theta * np.exp(-theta * distance) / (2 * distance * (1 - np.exp(-theta * far))),
    )


def test_mixing_is_exponential_in_the_kullback_leibler_distance():
    inverses = [np.linalg.pinv(np.diag(W.sum(axis=1)) - W) for W in BLOCKS[:2]]
    structured = linalg.block_diag(*(S / stats.gmean(np.diag(S)) for S in inverses), 1)

    def distance(phi):
        S = phi * structured + (1 - phi) * np.eye(14)
        return np.sqrt(np.trace(S) - 14 - np.linalg.slogdet(S)[1])

    phi = [0.01, 0.2, 0.7, 0.99]
    expected = [1 - (1 / 3) ** (distance(value) / distance(0.5)) for value in phi]
    np.testing.assert_allclose(evaluate(pm.logcdf, PCMixing.dist(SMALL, 0.5, 2 / 3), phi), expected)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: PCPrecision.dist(0, 0.1), ValueError, "0 < U < inf"),
        (lambda: PCPrecision.dist(1, 1), ValueError, "0 < alpha < 1"),
        (lambda: PCPrecision.dist(np.nan, 0.1), ValueError, "U=nan is impossible"),
        (lambda: PCPrecision.dist(pt.dscalar(), 0.1), TypeError, "one fixed number"),
        (lambda: PCRange.dist(-1, 0.1), ValueError, "0 < U < inf"),
        (lambda: PCRange.dist(1, 0.1, dimension=4), ValueError, "from 1 to 3"),
        (lambda: PCCorrelation.dist(0.5, 0.7), ValueError, "0.707107 < alpha < 1"),
        (lambda: PCCorrelation.dist(0.5, 0.5, "ar1"), ValueError, "0.5 < alpha < 1"),
        (lambda: PCCorrelation.dist(-0.5, 0.99), ValueError, "0 < U < 1"),
        (lambda: PCCorrelation.dist(0.5, 0.9, "ar2"), ValueError, "'exchangeable' or 'ar1'"),
        (lambda: PCMixing.dist(SMALL, 1, 0.5), ValueError, "0 < U < 1"),
        (lambda: PCMixing.dist(SMALL, 0.9999, 0.1), ValueError, r"0\.54\d* < alpha < 1"),
        (lambda: PCMixing.dist(path(3), 0.5, 0.5), TypeError, "from_adjacency"),
        (
            lambda: PCMixing.dist(RegionGraph.from_adjacency(np.zeros((3, 3))), 0.5, 0.5),
            ValueError,
            "no edges",
        ),
    ],
)
def test_impossible_statements_are_refused(build, error, message):
    with pytest.raises(error, match=message):
        build()
