"""Moves of amplitudes that precise rows tie together, which the oracle's few rows do not.

Parameters from the prior, with data from them, are a draw of that data's posterior. Moves must
leave them so: still like the prior, and with residuals that are still the noise (Geweke, 2004).
"""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import LIMIT
from pymc_bsmmr.kinds.ramp.kernel import patterns, regions
from pymc_bsmmr.kinds.ramp.kernel.cholesky import Sparse
from pymc_bsmmr.kinds.ramp.kernel.local import Local, Plan, Spread, give_way
from pymc_bsmmr.kinds.ramp.kernel.tails import Tail
from scipy import sparse

from pymc_bsmmr.compiled.random import choose, seed_stream

pytestmark = pytest.mark.slow
N, RATE = 8000, 1.2
Q = np.array([[1.3, -1, 0], [-1, 2.3, -1], [0, -1, 1.3]])
# In each region: two terms and the level at four rows, in units of the noise.
COLUMNS = 4 * np.array([[0, 0.05, 1], [0.4, 0.45, 1], [1, 0.95, 1], [1.5, 1.5, 1]])
NO_TAIL = Tail(np.full(3, 1 / 3), np.inf, 1.0, np.arange(2))


def _visit(stream, priors, local, plan):
    moved, gain = np.zeros(3), 0.0
    for _ in range(plan.n_moves):
        gain += regions.move_region(stream, priors, local, choose(stream, 3), plan.trades, moved)
    return gain


MOVES = {"regions": numba.njit(_visit), "patterns": patterns.move_patterns}


def statistics(local, residual):
    v = local.log_amplitude
    white = (v @ np.linalg.cholesky(Q)) / local.sigma[:, None]
    own = [*white.ravel(), (white**2).sum(), white[0] @ white[1], *np.log(local.sigma)]
    own += [np.tanh(v).sum(), np.tanh(abs(v[0] - v[1])).sum()]
    return [*own, *local.level, local.level @ Q @ local.level, (residual**2).sum()]


def priors_with(rate):
    matrix = sparse.csr_array(Q)
    precision = Sparse(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)
    values, vectors = np.linalg.eigh(Q)
    return Spread(precision, vectors.T.copy(), values, rate), precision


def gap(move, believed_rate):
    rng, priors = np.random.default_rng(0), priors_with(believed_rate)
    stream, changes, curvature = seed_stream(rng), [], np.tile(COLUMNS.T @ COLUMNS, (3, 1, 1))
    for maps in rng.multivariate_normal(np.zeros(3), np.linalg.inv(Q), (N, 3)):
        sigma, noise = rng.exponential(1 / RATE, 2), rng.normal(size=(3, 4))
        local = Local(sigma[:, None] * maps[:2], sigma, maps[2].copy(), curvature, noise @ COLUMNS)
        theta, before = np.c_[np.exp(local.log_amplitude.T), local.level], statistics(local, noise)
        gain = MOVES[move](stream, priors, local, Plan(150, 0.5, NO_TAIL))
        left = noise - (np.c_[np.exp(local.log_amplitude.T), local.level] - theta) @ COLUMNS.T
        assert gain == pytest.approx(0.5 * (noise**2 - left**2).sum(), abs=1e-3)
        changes.append(np.subtract(statistics(local, left), before))
    return (abs(np.mean(changes, axis=0)) / (np.std(changes, axis=0) / N**0.5 + 1e-12)).max()


@pytest.mark.parametrize("move", MOVES)
def test_trades_keep_the_posterior(move):
    assert gap(move, RATE) < LIMIT


def test_a_wrong_prior_is_caught():
    assert gap("patterns", 1.4 * RATE) > LIMIT


@given(st.floats(0.1, 10), st.floats(0.1, 100), st.floats(0.1, 100), st.floats(-50, 50))
def test_giving_way_is_undone_by_the_opposite_push_and_has_its_jacobian(
    amplitude, curvature, prior, push
):
    new, jacobian = give_way.py_func(amplitude, curvature, prior, push)
    assert give_way.py_func(new, curvature, prior, -push)[0] == pytest.approx(amplitude)
    nearby = give_way.py_func(amplitude * np.exp(1e-7), curvature, prior, push)[0]
    assert np.log(nearby / new) / 1e-7 == pytest.approx(jacobian, rel=1e-3)


@pytest.mark.parametrize("move", MOVES)
def test_vast_changes_that_cancel_are_not_accepted_by_rounding(move):
    """With one row in a region, any amplitude can be made up for by the other and the level."""
    rng, row, priors = np.random.default_rng(0), np.array([3.0, -2.0, 4.0]), priors_with(RATE)
    stream, curvature = seed_stream(rng), np.tile(np.outer(row, row), (3, 1, 1))
    for maps in rng.normal(0, 3, (2000, 2, 3)):
        local = Local(maps, np.full(2, 6.0), np.zeros(3), curvature, np.zeros((3, 3)))
        theta = np.c_[np.exp(maps.T), local.level]
        gain = MOVES[move](stream, priors, local, Plan(100, 0.5, NO_TAIL))
        left = (np.c_[np.exp(maps.T), local.level] - theta) @ row
        assert gain == pytest.approx(-0.5 * left @ left, abs=1e-3)
