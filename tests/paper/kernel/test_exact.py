"""Every move against the exact oracle."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
from harness import add_field, started_step, statistics
from paper.oracle import LIMIT, Problem, assert_exact, distance
from scipy import special, stats

import pymc_bsmmr as bs
from pymc_bsmmr.paper.kernel import chain as chain_module
from pymc_bsmmr.paper.kernel.moves import BIRTH, DEATH, GLIDE, MOVES

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_compiler_in_module")]

Y, SD = np.array([0.7, 1.9, 1.0, 1.3, 1.4, 2.2, 1.2]), 0.9


@cache
def solved(**options):
    problem = Problem(**options)
    return problem, problem.log_weight(stats.norm.logpdf(Y, problem.at_rows, SD).sum(1))


def started_chain(problem, observed=True):
    with pm.Model() as model:
        lam = add_field(problem)
        if observed:
            pm.Normal("y", lam, SD, observed=Y)
    chain = started_step(model, 0.1)[0].fields[0].chain
    chain.settings.visit_length[:] = 20
    return chain


def draws(chain, problem, between=lambda: None):
    pools = []
    for _ in range(6000 if problem.m < 3 else 2000):
        chain.run(1)
        between()
        pools.append(chain.dump())
    return statistics(problem, pools)


@pytest.mark.parametrize(
    "options",
    [
        {"m": 1},
        {"m": 1, "p": 2.0, "q": 0.0, "omega": 0.6, "support": "overlap"},
        {"m": 2},
        {"m": 2, "p": -1.0, "q": 2.0, "omega": 5.0},
        {"m": 2, "support": "overlap", "omega": 8.0},
        {"m": 2, "support": "union", "p": 0.5, "omega": 6.0},
        {"m": 3},
        {"m": 3, "p": -1.0, "q": 2.0, "omega": 5.0},
        {"m": 3, "support": "union", "omega": 4.0},
    ],
    ids=str,
)
def test_the_moves_together(options):
    problem, log_weight = solved(**options)
    chain = draws(started_chain(problem), problem)
    assert_exact(chain, problem.statistics, log_weight, problem.counts.sum(1))
    half_the_pull = log_weight + 0.5 * problem.omega * problem.discrepancy
    assert distance(chain, problem.statistics, half_the_pull) > LIMIT


@pytest.mark.parametrize(
    ("move", "m"), [*((move, 2) for move in MOVES[1:]), ("switch", 3), ("glide", 1)]
)
def test_each_move_when_it_dominates(move, m):
    problem, log_weight = solved(m=m)
    chain = started_chain(problem)
    share = chain.settings.move_share
    share[:] = 0
    chain.settings.visit_length[:] = 60
    share[[BIRTH, DEATH]] = 0.08
    share[MOVES.index(move)] += 0.84
    found = draws(chain, problem)
    assert chain.tally.accepted[:, MOVES.index(move)].sum() > 5000
    assert_exact(found, problem.statistics, log_weight, problem.counts.sum(1))


def spoil_the_sketch(chain):
    """Freeze a sketch that is far from the likelihood, and let it decide as much as it can."""
    sketch, chain._sketcher = chain.problem.sketch, None
    sketch.slope[:], sketch.bend[:] = 2.0, 0.5
    chain.settings.screened[0], chain.settings.visit_length[:] = 1.0, 40
    return sketch


@pytest.mark.parametrize("share", [0.0, 0.7], ids=["screen", "glide"])
def test_a_wrong_sketch_is_corrected(share):
    problem, log_weight = solved(m=2)
    chain = started_chain(problem)
    spoil_the_sketch(chain)
    shares = chain.settings.move_share
    shares[GLIDE] = 0
    shares *= (1 - share) / shares.sum()
    shares[GLIDE] = share
    found = draws(chain, problem)
    assert_exact(found, problem.statistics, log_weight, problem.counts.sum(1))
    height = (problem.at_rows - problem.bounds[0]) / np.ptp(problem.bounds)
    site = np.unique(np.c_[problem.region, problem.X], axis=0, return_index=True)[1]
    sketched = (height * (2.0 - 0.5 * height))[:, site].sum(1)
    for uncorrected in (problem.log_weight(sketched), log_weight + 0.5 * sketched):
        assert distance(found, problem.statistics, uncorrected) > LIMIT


def test_a_sketch_that_follows_the_state_is_caught():
    problem, log_weight = solved(m=2)
    chain = started_chain(problem)
    sketch, level = spoil_the_sketch(chain), chain.state.lam
    chain.settings.visit_length[:] = 4

    def hold_low_levels():
        sketch.slope[: len(level)] = np.where(level < 1.2, 300.0, 0.0)
        sketch.bend[: len(level)] = np.where(level < 1.2, 1000.0, 0.0)

    assert distance(draws(chain, problem, hold_low_levels), problem.statistics, log_weight) > LIMIT


def test_glides_are_accepted_where_the_sketch_is_exact():
    chain = started_chain(solved(m=2)[0])
    chain.clear_tally()
    chain.run(300)
    assert chain.tally.accepted[:, GLIDE].sum() > 0.5 * chain.tally.proposed[:, GLIDE].sum()


def test_a_wrong_birth_ratio_is_caught():
    problem, log_weight = solved(m=2)
    chain = started_chain(problem)
    chain.settings.birth_share[-1] *= 1.3  # read by the ratio, but not by the proposal
    assert distance(draws(chain, problem), problem.statistics, log_weight) > LIMIT


@pytest.mark.parametrize("jacobian", [True, False])
@pytest.mark.parametrize(("region", "side"), [(1, [1, 0]), (None, [0, 1])])
def test_warps_are_exact_and_need_their_jacobian(region, side, jacobian, monkeypatch):
    problem, _ = solved(m=2)
    chain, rng = started_chain(problem, observed=False), np.random.default_rng(0)
    chain.settings.visit_length[:] = 5
    if not jacobian:
        choose = chain_module.choose_knots

        def without_jacobian(*args):
            knots, log_jacobian = choose(*args)
            return knots, log_jacobian if log_jacobian == -np.inf else 0.0

        monkeypatch.setattr(chain_module, "choose_knots", without_jacobian)

    def warp():
        for shift in rng.normal(0, 0.4, 6):  # squeezing both sides would hide a fault
            log_ratio, undo = chain.warp(region, shift, rng.random(2) * side)
            if not log_ratio > -rng.exponential():
                undo()

    gap = distance(draws(chain, problem, warp), problem.statistics, problem.log_weight())
    assert (gap < LIMIT) == jacobian


def test_prior_draws_are_exact():
    problem, _ = solved(m=2)
    with pm.Model() as model:
        add_field(problem)
    found = statistics(problem, pm.draw(model["lam_points"], 600, random_seed=1))
    assert_exact(found, problem.statistics, problem.log_weight(), problem.counts.sum(1))


@pytest.mark.parametrize("intensity", [3.0, 400.0])
def test_prior_draws_have_the_known_number_of_points(intensity):
    with pm.Model() as model:
        bs.MonotoneSpatialField("lam", [0, 1], bounds=(0, 5), intensity=intensity)
    found = (pm.draw(model["lam_points"], 300, random_seed=1)[..., 0] > 0).sum(1)
    n = np.arange(100)
    law = special.softmax(n * np.log(intensity) - 2 * special.gammaln(n + 1))
    mean, sd = law @ n, np.sqrt(law @ n**2 - (law @ n) ** 2)
    assert abs(found.mean() - mean) < LIMIT * sd / np.sqrt(len(found))
