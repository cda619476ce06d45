"""Several fields take turns within a draw. The pooled field's oracle test covers that."""

import numpy as np
import pymc as pm
import pytest
from harness import started_step

import pymc_bsmmr as bs
from pymc_bsmmr.kinds.paper import field_sampler

pytestmark = pytest.mark.slow


def test_two_fields_alternate_and_make_no_more_moves_for_it(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.random(200)
    with pm.Model() as model:
        a, b = (bs.MonotoneSpatialField(name, x, bounds=(0, 1), intensity=30) for name in "ab")
        pm.Normal("y", a + b, 0.1, observed=rng.normal(x, 0.1))
    step, point = started_step(model, effort=1)
    order, sweep = [], field_sampler.FieldSampler.sweep

    def recorded(field, values, parts):
        order.append(field.name)
        sweep(field, values, parts)

    monkeypatch.setattr(field_sampler.FieldSampler, "sweep", recorded)
    point, (split,) = step.step(point)
    assert order == ["a", "b"] * field_sampler._MOST_TURNS
    monkeypatch.setattr(field_sampler, "_MOST_TURNS", 1)
    _, (whole,) = step.step(point)
    assert (split["a_n_moves"], split["b_n_moves"]) == (whole["a_n_moves"], whole["b_n_moves"])
