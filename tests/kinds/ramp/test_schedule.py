"""The work of a draw follows how fast the chain forgets, and jumps move between close rows."""

from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest
from harness import sample

import pymc_bsmmr as bs
from pymc_bsmmr.field.points import priors_in
from pymc_bsmmr.kinds.ramp.anchor import Anchor
from pymc_bsmmr.kinds.ramp.mixing import Mixing
from pymc_bsmmr.kinds.ramp.schedule import Schedule


def jump_model(n):
    x = (np.arange(n) + 0.5) / n
    with pm.Model() as model:
        y = np.random.default_rng(0).normal(x > 0.5, 0.05)
        pm.Normal("y", bs.ramp_field("lam", x, store_rows=False), 0.05, observed=y)
    return model


@pytest.fixture(scope="module")
def rows():
    return priors_in(jump_model(2000))["lam"].rows


def memory_of(rows, correlation, steps):
    """Of a first-order autoregression, at three pools a step."""
    rng, parts = np.random.default_rng(0), np.zeros((1, len(rows)))
    chain = SimpleNamespace(rows=rows, parts=parts, log_amplitude=np.zeros((1, 1)), nodes=[])
    mixing = Mixing(chain)
    for step in range(-250, steps):
        parts[:] = correlation * parts + rng.normal(size=parts.shape)
        if step >= 0:
            mixing.follow(3)
    return mixing.pools_to_forget()


@pytest.mark.parametrize("correlation", [0, 0.5, 0.8])
def test_the_memory_is_that_of_an_autoregression_or_somewhat_more(rows, correlation):
    exact = 3 * (1 + correlation) / (1 - correlation)
    assert exact < memory_of(rows, correlation, 750) < 2.2 * exact


def test_short_tuning_tells_nothing_and_a_wandering_chain_never_forgets(rows):
    assert memory_of(rows, 0, 150) is None
    assert memory_of(rows, 1, 750) > 1000


def test_only_a_chain_that_forgets_fast_gets_less_work_and_effort_still_multiplies_it(rows):
    def pools(memory, effort=1):
        work = Schedule(rows).plan(10, 0.5, effort, memory)
        return work.sweeps * work.pools

    assert pools(1e6) == pools(None)
    assert 0.3 * pools(None) < pools(0.1) < 0.7 * pools(None)
    assert abs(pools(0.1, effort=4) - 4 * pools(0.1)) <= 4  # sweeps are whole


@pytest.mark.parametrize("tune", [60, 300])
def test_precise_data_come_in_over_most_of_tuning_and_count_wholly_after_it(tune, monkeypatch):
    powers, follow = [], Anchor.follow  # it is called once for each tuning step
    monkeypatch.setattr(
        Anchor, "follow", lambda a, r: (powers.append(a._chain.power), follow(a, r))
    )
    sample(jump_model(2000), tune=tune, draws=2)
    assert powers[0] == pytest.approx(1e4 / (2000 / 0.05**2))
    assert powers.index(1.0) == 0.6 * tune
    assert set(powers[powers.index(1.0) :]) == {1.0}


def test_a_jump_roams_the_gap_between_two_rows():
    n = 20_000
    idata = sample(jump_model(n), tune=200, draws=600)
    low, middle, high = bs.predict(idata, "lam", 0.5 + np.array([-0.5, 0, 0.5]) / n)[0].T.values
    past = middle - low > 0.5 * (high - low)
    assert (high - low).min() > 0.5
    assert np.count_nonzero(np.diff(past)) > 8
