"""Several fields take turns within a draw."""

import numpy as np
import pymc as pm
import pytest
from harness import add_field, run, started_step, statistics
from paper.oracle import Problem, assert_exact
from scipy import stats

import pymc_bsmmr as bs
from pymc_bsmmr.paper import field_sampler

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_compiler_in_module")]


def test_two_fields_that_take_turns_are_exact():
    problem, y = Problem(m=1, omega=1.0, n=100_000), np.array([1.5, 3.6, 2.0, 2.5, 2.7, 4.2, 2.4])
    with pm.Model() as model:
        pm.Normal("y", add_field(problem, "a") + add_field(problem, "b"), 1.0, observed=y)
    step, point = started_step(model, effort=0.2)
    assert all(field.turns > 1 for field in step.fields)
    found = np.hstack([statistics(problem, pools) for pools in run(step, point, 3000).values()])

    def both(values):  # the oracle's draws are independent, so its next one is the second field
        return values, np.roll(values, 1, axis=0)

    loglik = stats.norm.logpdf(y, sum(both(problem.at_rows)), 1.0).sum(1)
    log_weight, n_points = loglik + sum(both(problem.log_weight())), sum(both(problem.counts))
    assert_exact(found, np.hstack(both(problem.statistics)), log_weight, n_points.sum(1))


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
