"""Single fits."""

import numpy as np
import pymc as pm
import pytest
from paper.crossval.cases import GRAPH, REGION, X, Y, field, full

import pymc_bsmmr as bs
from pymc_bsmmr.paper.crossval.fitting import Budget, Candidate, Fitter, Task
from pymc_bsmmr.paper.crossval.validation import make_problem

pytestmark = pytest.mark.slow

TEST = np.arange(len(Y)) % 4 == 0
COLD = Task(Candidate(20.0, 1.0), ~TEST, TEST, None, (0,))


def fitter_of(model, draws=10, tune=5):
    return Fitter(make_problem(model, "lam", "mse", Budget(draws, tune)))


def same(a, b):
    return all(np.array_equal(a.state[key], b.state[key]) for key in a.state)


@pytest.fixture(scope="module")
def fitter():
    return fitter_of(full())


def test_held_out_responses_do_not_reach_the_fit(fitter):
    changed = fitter_of(full(np.where(TEST, 1e3 - Y, Y)))
    before, after = fitter.fit(COLD), changed.fit(COLD)
    assert same(before, after)
    assert after.totals[0] > 1e6 > before.totals[0]
    warm = COLD._replace(candidate=Candidate(200.0, 1.0), state=before.state)
    assert same(fitter.fit(warm), changed.fit(warm))
    swapped = COLD._replace(train=TEST, test=~TEST)
    assert not same(fitter.fit(swapped), changed.fit(swapped))


def test_a_predictor_beside_the_field_is_fitted_to_the_training_rows_alone():
    z = np.cos(np.arange(len(Y)))

    def fit(y):
        with pm.Model() as model:
            mean = field() + bs.predictor("eta", "z", {"z": z})
            pm.Normal("y", mean, pm.HalfNormal("sigma", 0.3), observed=y + z)
        return fitter_of(model, 30, 10).fit(COLD)

    before, after = fit(Y), fit(np.where(TEST, 1e3 - Y, Y))
    assert same(before, after)
    assert before.state["eta_z"] == pytest.approx(1, abs=0.15)


def test_a_fit_depends_on_its_task_alone(fitter):
    first = fitter.fit(COLD)
    other = fitter.fit(Task(Candidate(500.0, 2.0, 9.0), TEST, ~TEST, first.state, (1,)))
    again = fitter.fit(COLD)
    assert same(first, again) and first.totals == again.totals
    assert not same(first, other)


@pytest.mark.parametrize(
    "candidate", [Candidate(200.0, 1.0), Candidate(20.0, 3.0), Candidate(20.0, 1.0, 50.0)]
)
def test_every_part_of_a_candidate_reaches_the_chain(fitter, candidate):
    assert not same(fitter.fit(COLD), fitter.fit(COLD._replace(candidate=candidate)))


def test_the_masked_model_keeps_the_fast_route_and_the_ridge_moves(fitter):
    point = fitter.start_point(COLD)
    fitter.fit(COLD)
    assert fitter.monotone.routes == {"lam": "compiled"}
    assert sum(fitter.monotone.step(point)[1][0]["lam_accept_ridge"] for _ in range(5)) > 0


def test_a_fold_scores_as_pm_sample_does_on_the_training_rows():
    # Held-out responses far from the others would drag a fit that saw them.
    y = np.where(TEST, Y + 0.5, Y)
    options = {"bounds": (0, 1), "intensity": 2, "domain": [(0, 1)]}
    with pm.Model() as model:
        pm.Normal("y", field(**options), 0.1, observed=y)
    found = fitter_of(model, draws=200, tune=10).fit(COLD).totals[0]
    with pm.Model():
        lam = bs.MonotoneSpatialField("lam", X[~TEST], REGION[~TEST], GRAPH, omega=20, **options)
        pm.Normal("y", lam, 0.1, observed=y[~TEST])
        idata = pm.sample(
            200,
            tune=60,
            chains=1,
            random_seed=0,
            progressbar=False,
            compute_convergence_checks=False,
        )
    draws = bs.predict(idata, "lam", X[TEST], np.array(GRAPH.ids)[REGION[TEST]]).values[0]
    miss = y[TEST] - draws.mean(axis=0)
    batches = (2 * draws @ miss).reshape(10, -1).mean(axis=1)
    error = np.sqrt(2) * batches.std(ddof=1) / np.sqrt(10)
    assert found == pytest.approx((miss**2).sum(), abs=4 * error)
    assert 4 * error < 0.1 * found


def test_discrete_variables_and_a_second_field():
    with pm.Model() as model:
        other = bs.MonotoneSpatialField("other", 1 - X, bounds=(0, 0.1))
        pm.Normal("y", field() + other + 0.1 * pm.Bernoulli("on", 0.5), 0.1, observed=Y)
    fitter = fitter_of(model, draws=4, tune=2)
    first = fitter.fit(COLD)
    fitter.fit(COLD._replace(state=first.state))
    assert same(first, fitter.fit(COLD))
    assert first.totals[0] / first.n_responses < Y.var() / 2
