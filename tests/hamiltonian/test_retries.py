"""Paths beside a wall, where many first tries fail.

The target is a standard normal below 0, and a narrower one above. Each path starts at an exact
draw, so the ends are independent and, if the transition is right, exact draws too.
"""

import numpy as np
import pytest
from scipy import sparse, stats

from pymc_bsmmr.compiled.program import Program, PythonStep
from pymc_bsmmr.hamiltonian import paths
from pymc_bsmmr.hamiltonian.metric import Metric

NARROW, SIZE, LENGTH = 0.2, 1.0, 3.0
BELOW = 1 / (1 + NARROW)
CHANCE = 5e-4


def wall(x):
    slope = -x / (NARROW**2 if x > 0 else 1)
    return x * slope / 2, slope


def sampler(target=wall):
    position, gradient = np.zeros((2, 1))

    def density():
        value, gradient[0] = target(position.item())
        return value

    none, rng = np.arange(0), np.random.default_rng(0)
    built = Metric(
        sparse.eye_array(1, format="csr"), none, np.arange(1), sparse.csr_array((0, 1)), none
    )
    program = Program([PythonStep(density)])
    return paths.Paths(paths.Density(program, position, gradient), [built.root(rng)])


def exact_draws(rng, n):
    return abs(rng.normal(size=n)) * np.where(rng.random(n) < BELOW, -1, NARROW)


def cdf(x):
    return BELOW + (2 * stats.norm.cdf(np.maximum(x, x / NARROW)) - 1) * np.where(
        x < 0, BELOW, 1 - BELOW
    )


def invariance(n=25_000):
    """The p-value of the ends' law, and the share of paths that moved by a later try."""
    own, rng, ends, retried = sampler(), np.random.default_rng(0), [], 0
    for x in exact_draws(rng, n):
        end, info = own.step(own.state_at(np.array([x])), SIZE, LENGTH, rng)
        ends.append(end.position.item())
        retried += info.acceptance_rate == 0 and ends[-1] != x
    counts = np.bincount((10 * cdf(np.array(ends))).astype(int), minlength=10)
    return stats.chisquare(counts).pvalue, retried / n


class Accepting:
    """A generator that gives one momentum, and accepts whatever may be accepted."""

    def __init__(self, momentum):
        self.standard_normal, self.random = lambda size: np.array([momentum]), lambda: 0.0


def returns(monkeypatch):
    """For each accepted path: its number of tries, and whether its reverse comes back."""
    own, rng, found = sampler(), np.random.default_rng(1), []
    check, seen = paths.Paths._chooses_back, []

    def watched(self, end, size, steps, tries):
        seen[:] = tries + 1, self._at.momentum.item()
        return check(self, end, size, steps, tries)

    monkeypatch.setattr(paths.Paths, "_chooses_back", watched)
    for x in exact_draws(rng, 500):
        start, length = own.state_at(np.array([x])), rng.uniform(2, 8)
        end, _ = own.step(start, length / 1.9, length, Accepting(rng.normal()))
        if end is not start:
            tries, momentum = seen
            back, _ = own.step(end, length / 1.9, length, Accepting(-momentum))
            found.append((tries, abs(back.position.item() - x) < 1e-4))
    return np.transpose(found)


def test_the_target_is_kept():
    p, retried = invariance()
    assert p > CHANCE and retried > 0.2


def test_steps_of_any_size_follow_a_standard_normal_exactly():
    own = sampler(lambda x: (-x * x / 2, -x))
    end, info = own.step(own.state_at(np.array([0.8])), 1.2, 3.5, Accepting(-1.5))
    assert info.n_steps == 3 and info.acceptance_rate == pytest.approx(1, abs=1e-6)
    assert end.position.item() == pytest.approx(0.8 * np.cos(3.5) - 1.5 * np.sin(3.5), abs=1e-6)


def test_a_proposal_is_its_own_inverse(monkeypatch):
    tries, came_back = returns(monkeypatch)
    assert {1, 2, 3, 4} <= set(tries) and came_back.all()


def test_both_tests_catch_a_sampler_without_the_backward_check(monkeypatch):
    monkeypatch.setattr(paths.Paths, "_chooses_back", lambda *_: True)
    assert invariance()[0] < CHANCE
    assert not returns(monkeypatch)[1].all()


@pytest.mark.parametrize("beyond", [(-np.inf, 0.0), (np.nan, 0.0), (0.0, np.nan)])
def test_a_path_diverges_and_stays_if_every_try_fails(beyond):
    own = sampler(lambda x: beyond if x > 0 else wall(x))
    start = own.state_at(np.array([-0.1]))
    end, info = own.step(start, SIZE, LENGTH, Accepting(1.0))
    assert end is start and info.diverging and info.acceptance_rate == 0


def test_an_error_in_the_density_passes_through_a_path():
    own = sampler(lambda x: 1 / 0 if x > 0 else wall(x))
    with pytest.raises(ZeroDivisionError):
        own.step(own.state_at(np.array([-0.1])), SIZE, LENGTH, Accepting(1.0))
