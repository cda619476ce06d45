"""The posterior of change points on a few rows, against importance-weighted draws of the oracle.

The limit comes from both sides' Monte Carlo errors, and is passed by chance in 1 of 2,000 runs.
"""

import inspect
from functools import cache

import numba
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from model.jump_oracle import JumpCase
from model.test_exact import BATCHES, CHANCE, SCALES, TUNE, W
from scipy import special, stats

import pymc_bsmmr as bs
from pymc_bsmmr.compiled.program import Program
from pymc_bsmmr.model import change_points, geometry, places
from pymc_bsmmr.model.change_points import ChangePoints, change_points_of
from pymc_bsmmr.model.handover import Handover
from pymc_bsmmr.model.predictor import Predictor

pytestmark = pytest.mark.slow

# `y` steps up in `a`, later in region 1 than in 0. Region 2 has no rows, and 3 is an island.
DATA = pd.DataFrame(
    {
        "region": [0, 0, 0, 0, 0, 1, 1, 1, 1, 3, 3, 3],
        "a": [0, 0, 1, 2, 5, 1, 2, 5, 5, 0, 1, 3],
        "b": [3, 3, 0, 4, 6, 2, 3, 0, 0, 2, 4, 6],
        "y": [0, 2, 3, 2, 3, 1, 0, 2, 4, 1, 1, 3],
    }
)
Y, N = DATA["y"].to_numpy(), len(DATA)
ROUNDING = 1e-9  # the only error of a summary that is constant


def rising():
    return JumpCase("rising a shape", DATA, W, scales=SCALES).regression()


def valley():
    return JumpCase("valley b shape", DATA, W, scales=SCALES).regression("poisson")


def no_graph():
    return JumpCase("peak b none", DATA, None, scales=SCALES).regression("poisson")


def with_laplace(terms, weights):
    case = JumpCase(terms, DATA, weights, scales=SCALES)
    with pm.Model() as model:
        pm.Laplace("y", case.predictor(), 0.7, observed=Y)
    return case.read(model)


def own():
    return with_laplace("rising a strength", W)


def own_without_graph():
    return with_laplace("free a none, falling b none", None)


def normal(rng, rest):
    """A guess at the intercept, its error, and the log likelihood with θ from its prior."""
    sd = SCALES["sigma"] * abs(rng.standard_t(3, (len(rest), 1)))
    return (Y - rest).mean(1), sd[:, 0] / N**0.5, stats.norm(Y, sd).logpdf


def poisson(rng, rest):
    guess = np.log(Y.sum()) - special.logsumexp(rest, 1)
    return guess, Y.sum() ** -0.5, lambda eta: Y * eta - np.exp(eta)


def laplace(rng, rest):
    return (Y - rest).mean(1), 0.3, stats.laplace(Y, 0.7).logpdf


LIKELIHOODS = {
    rising: normal,
    valley: poisson,
    no_graph: poisson,
    own: laplace,
    own_without_graph: laplace,
}


def summaries(case, vectors, eta):
    """Bounded functions, which do not depend on the order of the slots."""
    columns = [np.tanh((eta - eta.mean(1, keepdims=True)) / 2), np.tanh(eta - Y.mean())]
    columns += [own**2 for own in columns]
    for i, curve in case.curves.items():
        p = case.jumps_of(vectors, i)
        present = p["jump_side"] != 0
        marks = [p["jump_side"], np.tanh(np.log(p["jump_height"])), np.tanh(p["jump_place"] / 2)]
        marks += [*np.moveaxis(2 * curve.places(p) - 1, 2, 0)]
        if "jump_offset" in p:
            marks += [np.tanh(p["jump_spread"]), *np.moveaxis(np.tanh(p["jump_offset"]), 2, 0)]
        for suffix in sorted({"term_rise", "term_splits"} & case.layout.spans[i].keys()):
            at = np.r_[case.layout.spans[i][suffix]]
            columns.append(np.tanh(vectors[:, at[case.layout.used[at]]] / 2))
        columns += [present.sum(1) == count for count in range(3)]
        columns += [(present * own**power).sum(1) for own in marks for power in (1, 2)]
    return np.column_stack(columns)


def weighted_moments(values, log_weights):
    weights = special.softmax(log_weights)
    assert 1 / (weights @ weights) > 1000
    return weights @ values, weights**2 @ (values - weights @ values) ** 2


def excess(found, mean, error):
    """The largest z-score, over its limit."""
    batches = found.reshape(BATCHES, -1, found.shape[1]).mean(1)
    limit = stats.t(BATCHES - 1).isf(CHANCE / (2 * len(mean)))
    z = (batches.mean(0) - mean) / np.sqrt(batches.var(0, ddof=1) / BATCHES + error + ROUNDING**2)
    return abs(z).max() / limit


@np.errstate(over="ignore")
def reference(case, likelihood, chunks=5, n=30_000):
    """The intercept's prior is vague, so it is drawn near its mode."""
    rng, kept = np.random.default_rng(0), []
    for _ in range(chunks):
        draws = case.draw(rng, n)
        rest = case.values(draws) - draws[0]["intercept"][:, None]
        guess, error, logp = likelihood(rng, rest)
        proposal, prior = stats.t(3, guess, error), case.terms[0][0].priors["intercept"].law
        intercept = proposal.rvs(random_state=rng)
        eta = rest + intercept[:, None]
        log_weight = logp(eta).sum(1) + prior.logpdf(intercept) - proposal.logpdf(intercept)
        kept.append((summaries(case, case.vectors(draws), eta), log_weight))
    return weighted_moments(*map(np.concatenate, zip(*kept, strict=True)))


def read(case, vectors):
    predictor, etas = Predictor(case.layout, case.X(DATA), case.region), []
    forward = Program(predictor.forward)
    for predictor.vector[:] in vectors:
        forward()
        etas.append(predictor.eta.copy())
    return summaries(case, np.array(vectors), np.array(etas))


@pytest.mark.parametrize("problem", LIKELIHOODS)
def test_the_whole_chain_against_the_oracle(monkeypatch, problem):
    monkeypatch.setattr(geometry, "_NOTICED", -1 if problem is rising else np.inf)
    case, vectors = problem(), []
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        point = case.model.initial_point()
    step = bs.MonotoneStep(model=case.model, initial_point=point, rng=1)
    step.planned_tuning = TUNE
    for i in range(TUNE + 5000):
        if i == TUNE:
            step.stop_tuning()
        vectors.append(case.points.vector(point := step.step(point)[0]))
    (frame,) = step.sampling_state.paths.memory.geometry.frames
    assert (frame.shear is not None) == (problem is rising)
    assert step.routes == {"eta": "general" if LIKELIHOODS[problem] is laplace else "compiled"}
    assert excess(read(case, vectors[TUNE:]), *reference(case, LIKELIHOODS[problem])) < 1


@cache
def given_the_rest(only_places, n=150_000):
    """A case, draws of its posterior, and their moments, given all that the moves leave alone.

    No path then hides a fault of the moves, and a draw costs far less.
    """
    scales = SCALES | {"sigma": 0.15}  # the data then want a height where its prior is steep
    case = JumpCase("rising a strength", DATA, W, scales=scales).regression("poisson")
    rng, priors = np.random.default_rng(0), case.curves[1].priors
    draws = [{k: np.repeat(v, n, 0) for k, v in p.items()} for p in case.draw(rng, 1)]
    draws[0]["intercept"][:], draws[0]["level"][:], draws[1]["rise"][:] = -0.1, 0, 0.1
    for name in ("jump_side", "jump_place", "jump_height", "jump_spread", "jump_offset"):
        draws[1][name] = priors[name].draw(rng, n, {})
    if only_places:
        draws[1]["jump_side"][:], draws[1]["jump_height"][:] = [1, 0, 0], 1.2
    else:
        draws[0]["intercept"] = case.terms[0][0].priors["intercept"].draw(rng, n, {})
        draws[1]["splits_sigma"][:] = 2  # uneven shares, by which a birth chooses its cell
        draws[1] |= {name: priors[name].draw(rng, n, draws[1]) for name in ("rise", "splits")}
    vectors, eta = case.vectors(draws), case.values(draws)
    with np.errstate(over="ignore"):
        log_weights = (Y * eta - np.exp(eta)).sum(1)
    moments = weighted_moments(summaries(case, vectors, eta), log_weights)
    return case, rng.choice(vectors, 2000, p=special.softmax(log_weights)), moments


def excess_of_the_moves(monkeypatch, only_places):
    """Births and heights dilute a fault in the places, so those are also tested by themselves.

    The other moves cannot reach every curve. So each of their short runs starts from an exact draw.
    """
    case, starts, moments = given_the_rest(only_places)
    for move in ("_flip", "_scale", "_trade", "_hand_over") * only_places:
        monkeypatch.setattr(ChangePoints, move, lambda *_: -np.inf)
    posterior, rng, vectors = case.posterior(), np.random.default_rng(1), []
    (moves,), vector, size = change_points_of(posterior), np.zeros(posterior.size), case.layout.size
    for vector[:size] in starts[:1] if only_places else starts:
        for _ in range(3000 if only_places else 4):
            moves.move(vector, rng)
            vectors.append(vector[:size].copy())
    return excess(read(case, vectors), *moments)


@pytest.mark.parametrize("only_places", [False, True])
def test_the_moves_alone_against_the_oracle(monkeypatch, only_places):
    assert excess_of_the_moves(monkeypatch, only_places) < 1


def double_the_birth_odds(monkeypatch):
    monkeypatch.setattr(change_points, "CHANCE", 0.3 / 1.15)


def drop_the_jacobian(monkeypatch):
    """Of the move in which the places stay."""
    source, jacobian = inspect.getsource(places.move_places.py_func), "len(offset) * math.log(b)"
    assert source.count(jacobian) == 1
    names = vars(places) | {"entry": numba.njit}
    exec(source.replace(jacobian, "0.0"), names)
    monkeypatch.setattr(change_points, "move_places", names["move_places"])


def drop_the_tables_correction(monkeypatch):
    monkeypatch.setattr(change_points, "total_gain", lambda *_: 0.0)


def drop_the_coefficients_prior(monkeypatch):
    monkeypatch.setattr(change_points, "prior_steps", lambda *_: [])


def drop_the_places_preference(monkeypatch):
    monkeypatch.setattr(Handover, "log_preference", lambda *_: 0.0)


@pytest.mark.parametrize(
    ("plant", "only_places"),
    [
        (double_the_birth_odds, False),
        (drop_the_coefficients_prior, False),
        (drop_the_places_preference, False),
        (drop_the_jacobian, True),
        (drop_the_tables_correction, True),
    ],
)
def test_a_planted_fault_is_caught(monkeypatch, plant, only_places):
    plant(monkeypatch)
    assert excess_of_the_moves(monkeypatch, only_places) > 1
