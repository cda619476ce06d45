"""A checkpoint belongs to one model, and a worker gets all of it."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pymc as pm
import pytest
from paper.crossval.cases import logp_of

import pymc_bsmmr as bs
from pymc_bsmmr.field.variables import priors_in
from pymc_bsmmr.paper.crossval.checkpoint import DENSITY, SETTINGS, Checkpoint
from pymc_bsmmr.paper.crossval.fitting import Budget, freeze, thaw
from pymc_bsmmr.paper.crossval.identity import density_probes, settings_digest
from pymc_bsmmr.paper.crossval.validation import make_problem

X = np.linspace(0, 1, 12)
GRAPH = bs.RegionGraph.from_adjacency([[0, 1], [1, 0]])


def build(family=pm.Laplace, power=1, **options):
    with pm.Model() as model:
        lam = bs.MonotoneSpatialField("lam", X, np.arange(12) % 2, GRAPH, bounds=(0, 3), **options)
        pm.Truncated("y", family.dist(lam, pm.HalfNormal("s")), lower=0, observed=1 + X)
        pm.CustomDist("z", lam, logp=lambda z, mu: -(abs(z - mu) ** power), observed=X)
    return model


def claim(path, model):
    probes = density_probes(model, model.initial_point())
    Checkpoint(path).claim({SETTINGS: settings_digest(model), DENSITY: probes})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"family": pm.Cauchy}, DENSITY),
        ({"power": 2}, DENSITY),
        ({"scale": "rank"}, SETTINGS),
        ({"domain": (0, 1)}, SETTINGS),
    ],
)
def test_another_model_is_refused(tmp_path, change, message):
    claim(tmp_path / "search", build())
    claim(tmp_path / "search", build(omega=3))
    with pytest.raises(ValueError, match=message):
        claim(tmp_path / "search", build(**change))


def test_a_released_search_goes_on_without_the_margin():
    model = build()
    problem = make_problem(model, "lam", "mse", Budget(2, 1), margins=False)
    assert priors_in(thaw(problem.model))["lam"].space.origin == 0
    assert problem.start["lam_points"][:, 1].min() >= 0
    assert priors_in(model)["lam"].space.origin < 0


@pytest.mark.slow
def test_a_custom_distribution_reaches_a_spawned_worker():
    with pm.Model() as model:
        mu = pm.CustomDist("mu", 2.0, dist=lambda m, size: pm.Normal.dist(m, size=size))
        pm.CustomDist("y", mu, logp=lambda y, mu: -abs(y - mu), observed=5.0)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        logp = pool.submit(logp_of, freeze(model)).result()
    assert logp == pytest.approx(-3 - np.log(2 * np.pi) / 2)
