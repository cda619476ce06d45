"""Several fields take turns within a draw."""

import numpy as np
import pymc as pm
from harness import sample

import pymc_bsmmr as bs
from pymc_bsmmr.sampler import field_sampler


def test_turns_let_two_fields_trade_an_effect_faster(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.random(200)
    with pm.Model() as model:
        a, b = (bs.MonotoneSpatialField(name, x, bounds=(0, 1), intensity=30) for name in "ab")
        pm.Normal("y", a + b, 0.1, observed=rng.normal(x, 0.1))

    def mean_squared_step():
        levels = sample(model, tune=100, draws=300).posterior["a"]
        return float((levels.diff("draw") ** 2).mean())

    with_turns = mean_squared_step()
    monkeypatch.setattr(field_sampler, "_MOST_TURNS", 1)
    assert with_turns > 2 * mean_squared_step()
