"""Kernels that stand in for an observed variable's density give what PyMC gives."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_bsmmr as bs
from pymc_bsmmr.model import assembly
from pymc_bsmmr.model.linked import linked_in

pytestmark = pytest.mark.usefixtures("no_compiler")

GRAPH = bs.RegionGraph.from_edges([(0, 1), (1, 2), (2, 3)])
RNG, N = np.random.default_rng(0), 40
REGION, Y, SIZE = RNG.choice([3, 0, 1], N), RNG.poisson(3, N), RNG.uniform(0.5, 2, N)
DATA = pd.DataFrame({"x": RNG.random(N), "k": REGION, "y": Y, "w": SIZE})
exp, logistic = pm.math.exp, pm.math.invlogit

KNOWN = {
    "poisson": lambda eta, a: pm.Poisson("y", exp(eta + a), observed=pm.Data("counts", Y)),
    "far off": lambda eta, a: pm.Poisson("y", exp(eta + 40), observed=Y),
    "exposure": lambda eta, a: pm.Poisson("y", SIZE * exp(a * eta), observed=Y),
    "overdispersed": lambda eta, a: pm.NegativeBinomial("y", mu=exp(eta), alpha=a, observed=Y),
    "overdispersed, with exposure": lambda eta, a: pm.NegativeBinomial(
        "y", mu=exp(eta) * SIZE, alpha=1 / a, observed=Y
    ),
    "bernoulli": lambda eta, a: pm.Bernoulli("y", logit_p=eta - a, observed=Y > 2),
    "binomial": lambda eta, a: pm.Binomial("y", Y + 2 * (SIZE > 1), logistic(eta), observed=Y),
    "two responses": lambda eta, a: [
        pm.Poisson("y", exp(eta), observed=Y),
        pm.Binomial("z", 20, logit_p=a * eta, observed=Y),
    ],
}
OTHERS = {
    "a background": lambda eta, a: pm.Poisson("y", exp(eta) + a, observed=Y),
    "no exposure": lambda eta, a: pm.Poisson("y", (Y > 0) * exp(eta), observed=Y),
    "by row": lambda eta, a: pm.NegativeBinomial("y", mu=exp(eta), alpha=a * SIZE, observed=Y),
    "n and p": lambda eta, a: pm.NegativeBinomial("y", n=a, p=logistic(-exp(eta)), observed=Y),
    "a mean in part": lambda eta, a: pm.NegativeBinomial("y", mu=exp(eta) + 1, alpha=a, observed=Y),
    "probit": lambda eta, a: pm.Bernoulli("y", pm.math.invprobit(eta), observed=Y > 2),
    "a ceiling": lambda eta, a: pm.Bernoulli("y", logistic(eta) * 0.9, observed=Y > 2),
    "too many": lambda eta, a: pm.Binomial("y", 2, logit_p=eta, observed=Y),
    "negative": lambda eta, a: pm.Poisson("y", exp(eta), observed=Y - 1),
}


def own(likelihood):
    with pm.Model() as model:
        likelihood(bs.predictor("eta", "x", DATA, "k", GRAPH), pm.Gamma("a", 2, 1))
    return model


def values_and_slopes(model):
    """At three points. The values leave out constants, and so are taken from the first one."""
    posterior = assembly.assemble(model, model.value_vars, model.initial_point(), {}).posterior()
    rng, found = np.random.default_rng(1), []
    for _ in range(3):
        vector, eta = rng.normal(0, 0.5, posterior.size), rng.normal(1, 0.5, N)
        slopes = posterior.rest_at(eta, vector[posterior.theta])
        found.append(np.r_[posterior.rest(), np.concatenate(slopes)])
    return np.array(found) - np.eye(len(found[0]))[0] * found[0][0]


def assert_as_in_pymc(model, monkeypatch):
    assert set(linked_in(model)) == set(model.observed_RVs)
    ours = values_and_slopes(model)
    monkeypatch.setattr(assembly, "linked_in", lambda model: {})
    np.testing.assert_allclose(ours, values_and_slopes(model), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", KNOWN)
def test_a_known_likelihood(name, monkeypatch):
    assert_as_in_pymc(own(KNOWN[name]), monkeypatch)


@pytest.mark.parametrize("name", OTHERS)
def test_any_other_is_left_to_pymc(name):
    assert not linked_in(own(OTHERS[name]))


@pytest.mark.slow
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("family", ["negative_binomial", "gamma"])
def test_a_noise_by_region(family, weights, monkeypatch):
    options = {"family": family, "weights": weights, "noise": "regional"}
    model = bs.regression("y ~ x", DATA.assign(y=Y + 1), "k", GRAPH, **options)
    assert_as_in_pymc(model, monkeypatch)
