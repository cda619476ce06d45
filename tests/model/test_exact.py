"""The posterior on a few rows, against importance-weighted draws of the oracle and PyMC's NUTS.

Every parameter and every row's predictor is compared, through two bounded functions of it. The
limit comes from both sides' Monte Carlo errors, and is passed by chance in 1 of 2,000 runs.
"""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from model.curve_cases import Case
from scipy import special, stats

import pymc_bsmmr as bs
from pymc_bsmmr.compiled.program import Program, PythonStep
from pymc_bsmmr.model import geometry, leroux
from pymc_bsmmr.model.coordinates import Coordinates
from pymc_bsmmr.model.predictor import Predictor
from pymc_bsmmr.terms import curves

pytestmark = pytest.mark.slow

CHANCE, BATCHES, TUNE = 5e-4, 50, 350
SCALES = {"mu": 0.5, "sigma": 0.6, "U": 0.8, "alpha": 0.2}
W = np.diag([1.0, 2, 0], 1) + np.diag([1.0, 2, 0], -1)  # region 2 has no rows; 3 is an island
# Two pairs of rows differ only in y. Else a tiny noise would give a few draws all the weight.
DATA = pd.DataFrame(
    {
        "region": [0, 0, 0, 0, 0, 1, 1, 1, 1, 3, 3, 3],
        "a": [0, 0, 1, 2, 5, 1, 2, 5, 5, 0, 1, 2],
        "b": [3, 3, 2, 0, 4, 0, 4, 1, 1, 4, 1, 2],
        "g": [0, 0, 2, 0, 1, 2, 0, 1, 1, 0, 2, 1],
        "y": [0, 2, 0, 2, 3, 2, 3, 2, 4, 1, 1, 0],
        "trials": 5,
    }
)
Y, N = DATA["y"].to_numpy(), len(DATA)
CONTROL = np.resize([-1.0, 0, 1, 0.5], N)


def shapes():
    return Case("rising a shape, valley b shape, group g", DATA, W, scales=SCALES).regression()


def shapes_likelihood(rng, rest):
    """θ from its prior, a guess at the intercept with its error, and the log likelihood."""
    sd = SCALES["sigma"] * abs(rng.standard_t(3, (len(rest), 1)))
    return np.log(sd), (Y - rest).mean(1), sd[:, 0] / N**0.5, stats.norm(Y, sd).logpdf


def pair():
    return Case("rising a shape, free b strength", DATA, W, True, SCALES).regression("poisson")


def pair_likelihood(rng, rest):
    guess = np.log(Y.sum()) - special.logsumexp(rest, 1)
    return rest[:, :0], guess, Y.sum() ** -0.5, lambda eta: Y * eta - np.exp(eta)


def own():
    """The user's slope moves with the predictor, and has a scale of its own."""
    case = Case("rising a shape, peak b strength, smooth g", DATA, W, scales=SCALES)
    with pm.Model() as model:
        eta = case.predictor()
        slope = pm.Normal("slope", 0, pm.LogNormal("spread", -0.5, 0.5))
        pm.Laplace("y", eta + slope * CONTROL, 0.7, observed=Y)
    return case.read(model)


def own_likelihood(rng, rest):
    log_spread = rng.normal(-0.5, 0.5, (len(rest), 1))
    slope = rng.normal(0, np.exp(log_spread))
    left = Y - slope * CONTROL
    return np.c_[log_spread, slope], (left - rest).mean(1), 0.3, stats.laplace(left, 0.7).logpdf


PROBLEMS = {shapes: shapes_likelihood, pair: pair_likelihood, own: own_likelihood}


@cache
def reference(problem, chunks=8, n=40_000):
    """Summaries and their weights. The intercept's prior is vague, so it is drawn near its mode."""
    case, rng, kept = problem(), np.random.default_rng(0), []
    for _ in range(chunks):
        draws = case.draw(rng, n)
        rest = case.values(draws) - draws[0]["intercept"][:, None]
        theta, guess, error, likelihood = PROBLEMS[problem](rng, rest)
        proposal, prior = stats.t(3, guess, error), case.terms[0][0].priors["intercept"].law
        draws[0]["intercept"] = intercept = proposal.rvs(random_state=rng)
        eta = rest + intercept[:, None]
        weight = np.exp(
            likelihood(eta).sum(1) + prior.logpdf(intercept) - proposal.logpdf(intercept)
        )
        # Most weights are tiny. Thinning those at random saves memory, and leaves no bias.
        keep, floor = weight > weight.mean() * rng.random(n), weight.mean()
        summaries = np.c_[case.vectors(draws)[:, case.layout.used], theta, eta]
        kept.append((summaries[keep], np.maximum(weight[keep], floor)))
    summaries, weights = map(np.concatenate, zip(*kept, strict=True))
    assert weights.sum() ** 2 / (weights @ weights) > 1000
    return summaries, weights / weights.sum()


def chain(case, draws, method=bs.MonotoneStep, **options):
    """Summaries of the draws, and the step. `pm.sample` would compile several more functions."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        point = case.model.initial_point()
    step, points = method(model=case.model, initial_point=point, rng=1, **options), []
    step.planned_tuning = TUNE
    for i in range(TUNE + draws):
        if i == TUNE:
            step.stop_tuning()
        points.append(point := step.step(point)[0])
    predictor, rows = Predictor(case.layout, case.X(DATA), case.region), []
    forward = Program(predictor.forward)
    for point in points[TUNE:]:
        predictor.vector[:] = case.points.vector(point)
        forward()
        theta = [point[name] for name in case.theta]
        rows.append(np.concatenate([predictor.vector[case.layout.used], theta, predictor.eta]))
    return np.array(rows), step


def moments(summaries, around, weights=None):
    """Means of the bounded functions, and their squared errors: by weights, or else by batches."""
    low, middle, high = np.quantile(around, [0.16, 0.5, 0.84], axis=0)
    bounded = np.tanh((summaries - middle) / (high - low))
    values = np.c_[bounded, bounded**2]
    if weights is not None:
        return weights @ values, weights**2 @ (values - weights @ values) ** 2
    batches = values.reshape(BATCHES, -1, values.shape[1]).mean(1)
    return batches.mean(0), batches.var(0, ddof=1) / BATCHES


def excess(found, expected, weights=None):
    """The largest z-score, over its limit."""
    (a, a_error), (b, b_error) = moments(found, expected), moments(expected, expected, weights)
    limit = stats.t(BATCHES - 1).isf(CHANCE / (2 * len(a)))
    return (abs(a - b) / np.sqrt(a_error + b_error)).max() / limit


@pytest.mark.parametrize(
    ("problem", "sheared", "route"),
    [
        (shapes, True, "compiled"),
        (shapes, False, "compiled"),
        (pair, True, "compiled"),
        (own, True, "general"),
    ],
)
def test_against_the_oracle(monkeypatch, problem, sheared, route):
    monkeypatch.setattr(geometry, "_NOTICED", -1 if sheared else np.inf)
    monkeypatch.setattr(leroux, "MODES", 1 if sheared else 32)  # as on a large map, and a small one
    found, step = chain(problem(), 8000)
    (frame,) = step.sampling_state.paths.memory.geometry.frames
    assert step.routes == {"eta": route} and (frame.shear is not None) == sheared
    assert excess(found, *reference(problem)) < 1


def test_against_nuts():
    case = Case("rising a strength", DATA, W, scales=SCALES).regression("binomial")
    expected, _ = chain(case, 1200, pm.NUTS, target_accept=0.9)
    assert excess(chain(case, 8000)[0], expected) < 1


def drop_a_jacobian(monkeypatch):
    """That of the coefficients outside the maps. The force keeps it."""
    steps = Coordinates.steps

    def faulty(*arguments, **options):
        (first, *others), backward = steps(*arguments, **options)
        return [PythonStep(lambda: 0 * first()), *others], backward

    monkeypatch.setattr(Coordinates, "steps", faulty)


def widen_the_tilts(monkeypatch):
    monkeypatch.setattr(curves, "TILT_UNIT", 2.25)


@pytest.mark.parametrize(("plant", "draws"), [(drop_a_jacobian, 1000), (widen_the_tilts, 8000)])
def test_a_planted_fault_is_caught(monkeypatch, plant, draws):
    expected = reference(shapes)
    plant(monkeypatch)
    assert excess(chain(shapes(), draws)[0], *expected) > 1
