"""The oracle, PyMC and the sampler's kernels each state the model's laws, and must agree.

Each test of draws fails by chance less than once in a thousand runs.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from model import curve_oracle as oracle
from model.curve_cases import EVERY_KIND, FAMILIES, Case, W, table
from scipy import integrate, special, stats

import pymc_bsmmr as bs
from pymc_bsmmr.compiled.program import Program
from pymc_bsmmr.model.laws import Prior
from pymc_bsmmr.model.leroux import Leroux
from pymc_bsmmr.model.prior import prior_steps
from pymc_bsmmr.terms.base import Law

pytestmark = pytest.mark.usefixtures("no_compiler")

CHANCE = 5e-4
LINKS = {None: np.asarray, "log": np.log, "logit": special.logit}
GRAPHS = {
    "components and an island": W,
    "islands": np.zeros((3, 3)),
    "two": np.array([[0, 1], [1, 0]]),
    "a long path": np.eye(40, k=1) + np.eye(40, k=-1),
}
LOGITS = np.array([-11, -8, -2, 0, 2.5, 7, 12, 15])


@pytest.fixture(scope="module")
def case():
    return Case(EVERY_KIND, table(), pair=True).regression()


def dense_covariance(weights, logit):
    """Of a standardised map, whose plain mean is N(0, 1 / size)."""
    return oracle.Setting(weights, [0]).differences(logit) + 1 / len(weights)


def test_the_samplers_prior_is_the_oracles(case):
    draws, (vector, gradient) = (
        case.draw(np.random.default_rng(0), 30),
        np.zeros((2, case.layout.size)),
    )
    program, found = Program(prior_steps(case.layout, case.leroux, vector, gradient)), []
    for vector[:] in case.vectors(draws):
        found.append(program())
    assert np.ptp(found - case.log_prior(draws)) < 1e-4  # Leroux's series are good to 1e-7 a region


def test_pymcs_draws_are_the_oracles():
    terms = "rising b shape, free d shape, valley f shape, linear x strength, group g, C k"
    case, n = Case(terms, table(), pair=True).regression(), 400
    layout, rng = case.layout, np.random.default_rng(0)
    names = [f"eta_{suffix}" for suffix in layout.variables]
    *drawn, eta = pm.draw([case.model[name] for name in [*names, "eta"]], n, random_seed=0)
    found = np.zeros((n, layout.size))
    for variable, values in zip(layout.variables.values(), drawn, strict=True):
        found[:, variable.span] = LINKS[variable.block.link](values).reshape(n, -1)
    intercept = layout.variables["intercept"].span
    found[:, layout.variables["level"].span] -= found[:, intercept]

    def summaries(vectors, eta):
        standard = (vectors * np.exp(-vectors[:, layout.scale]))[:, layout.used]
        return np.c_[standard, abs(standard), eta[:, :5] - vectors[:, intercept]]

    draws = case.draw(rng, 4000)
    expected = summaries(case.vectors(draws), case.values(draws))
    p = stats.ks_2samp(summaries(found, eta), expected, method="asymp").pvalue
    assert p.min() > CHANCE / len(p)


def test_each_density_integrates_to_one_and_is_that_of_its_draws(case):
    rng, layout, p = np.random.default_rng(0), case.layout, {}
    steps = np.sinh(np.linspace(-5.5, 5.5, 2001))
    for suffix, variable in layout.variables.items():
        if (block := variable.block).law == Law.MAP:
            continue
        prior, link = Prior(variable, layout, None), LINKS[block.link]
        parents = np.zeros(len(prior.parents))
        centre, width = variable.of(layout.centre), variable.of(layout.width)
        grid = centre + np.multiply.outer(steps, width)
        if block.link == "log":
            grid = np.exp(grid)
        elif block.link == "logit":
            grid = special.expit(grid.clip(-30, 30))
        density = np.exp(prior.logp(pt.as_tensor(grid), *parents).eval())
        cdf = integrate.cumulative_trapezoid(density, grid, axis=0, initial=0)
        np.testing.assert_allclose(cdf[-1], 1, atol=5e-4, err_msg=suffix)
        draws = np.array([prior.draw(rng, *parents) for _ in range(3000 // centre.size + 1)])
        standard = ((link(draws) - centre) / width).reshape(len(draws), -1)
        both = zip(standard.T, cdf.reshape(len(steps), -1).T, strict=True)
        uniform = np.ravel([np.interp(own, steps, table) for own, table in both])
        p[suffix] = stats.kstest(uniform, "uniform").pvalue
    assert min(p.values()) > CHANCE / len(p), p


@pytest.mark.parametrize("weights", GRAPHS.values(), ids=GRAPHS)
def test_leroux_against_dense_algebra(weights):
    leroux, rng = Leroux(bs.RegionGraph.from_adjacency(weights)), np.random.default_rng(0)
    maps = np.array([leroux.draw(rng, logit, 1000) for logit in LOGITS])
    found = leroux.logp(pt.as_tensor(maps[:, :3]), pt.as_tensor(LOGITS[:, None] * 1.0)).eval()
    for logit, own, logp in zip(LOGITS, maps, found, strict=True):
        covariance = dense_covariance(weights, logit)
        expected = stats.multivariate_normal(cov=covariance).logpdf(own[:3])
        np.testing.assert_allclose(logp, expected, atol=1e-6 * len(weights))
        values, vectors = np.linalg.eigh(covariance)
        squares = stats.chi2(len(own)).cdf(((own @ vectors) ** 2).sum(0) / values)
        assert (abs(squares - 0.5) < 0.5 - CHANCE / (2 * len(LOGITS) * len(weights))).all()


def test_each_map_has_its_own_width_and_rho(case):
    layout, rng = case.layout, np.random.default_rng(0)
    for variable in (own for own in layout.variables.values() if own.block.law == Law.MAP):
        prior, width = Prior(variable, layout, case.leroux), variable.of(layout.width)
        logits = rng.normal(2, 3, variable.shape[: int(variable.block.by_term)])
        value, expected = prior.draw(rng, rho := special.expit(logits)), -np.log(width).sum()
        for at in np.ndindex(variable.shape[:-1]):
            used = variable.of(layout.used)[at].all()
            covariance = dense_covariance(W, logits[at[: logits.ndim]]) if used else np.eye(len(W))
            expected += stats.multivariate_normal(cov=covariance).logpdf((value / width)[at])
        found = prior.logp(pt.as_tensor(value), pt.as_tensor(rho)).eval()
        assert found == pytest.approx(expected, abs=1e-4), variable.suffix


def assert_same_density(case, thetas):
    """PyMC's variables are standardised, and also hold each map's mean and what is not in use."""
    layout, rng, posterior = case.layout, np.random.default_rng(0), case.posterior()
    density, logp = (
        posterior.density(posterior.frames(posterior.vector)),
        case.model.compile_logp(sum=False),
    )
    is_map, gaps, sizes = layout.law == Law.MAP, [], []
    for vector, theta in zip(case.vectors(case.draw(rng, len(thetas))), thetas, strict=True):
        vector[0] /= 10  # an intercept far out would leave the priors to rounding
        point = case.points.point(vector, rng)
        np.testing.assert_allclose(case.points.vector(point), vector, atol=1e-9)
        z = np.concatenate([*point.values(), 0], axis=None) / layout.width
        idle = np.where(layout.law == Law.STUDENT, stats.t.logpdf(z, 4), stats.norm.logpdf(z))
        means = z[is_map & layout.used].reshape(-1, layout.n_regions).mean(1)
        jacobian = vector[layout.scale] @ (layout.used * (1 - is_map / layout.n_regions))
        known = jacobian + idle[~layout.used].sum() - layout.n_regions * means @ means / 2
        density.position[: layout.size], density.position[posterior.theta] = vector, theta
        sizes.append(sum(map(np.sum, logp(point | dict(zip(case.theta, theta, strict=True))))))
        gaps.append(sizes[-1] - known - density.program())
    np.testing.assert_array_less(abs(gaps - np.median(gaps)), 1e-4 + 1e-10 * np.abs(sizes))


def test_the_samplers_density_is_pymcs(case):
    assert_same_density(case, np.linspace(-1, 1, 7)[:, None])


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_familys_kernel_is_pymcs(family, weights):
    case = Case("linear x", table(30, family), None).regression(family, weights=weights)
    thetas = np.c_[np.linspace(-3, 2, 9), np.linspace(6, -1, 9)]
    assert_same_density(case, thetas[:, : len(case.theta)])
