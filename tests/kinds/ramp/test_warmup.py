"""A warm-up that cannot run away, the work of a draw, and a chain that can be saved."""

import pickle
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pymc as pm
import pytest
from harness import sample
from pymc_bsmmr.kinds.ramp.mixing import Mixing
from pymc_bsmmr.kinds.ramp.moves.warps import count_passes
from pymc_bsmmr.kinds.ramp.schedule import Needs, Schedule
from scipy import special, stats

import pymc_bsmmr as bs
from pymc_bsmmr.field.variables import priors_in

RNG = np.random.default_rng(0)
X, REGION = RNG.random((400, 2)), np.arange(400) % 4
GRAPH = bs.RegionGraph.from_adjacency(np.eye(4, k=1) + np.eye(4, k=-1))
NOISE = RNG.normal(0, 0.2, 400)
RUN = {"tune": 200, "draws": 100, "monotone": {"effort": 0.4}}


def add_field(**options):
    return bs.ramp_field("lam", X, REGION, GRAPH, interactions=[], **options)


def jump_model(n):
    x = (np.arange(n) + 0.5) / n
    with pm.Model() as model:
        y = np.random.default_rng(0).normal(x > 0.5, 0.05)
        pm.Normal("y", bs.ramp_field("lam", x, store_rows=False), 0.05, observed=y)
    return model


def begin(model, tune, effort=0.01):
    step = bs.MonotoneStep(model=model, effort=effort)
    step.setup_chain(np.random.default_rng(0), tune, 100)
    return step, model.initial_point()


def first_warnings(model):
    """After one draw of the field, with the other variables at their start."""
    step, point = begin(model, 10)
    step.stop_tuning()
    recorded = step.step(point)[1][0]
    prior = priors_in(model)["lam"]
    return list(prior.run_warnings("lam", lambda key: np.ravel(recorded[f"lam_{key}"]), 10))


@pytest.mark.parametrize(
    ("family", "mean"),
    [("log", 1e-7), ("log", 3e4), ("log", 1e7), ("logit", 1e-7), ("logit", 1 - 1e-7)],
)
def test_any_mean_fits_with_the_default_scale(family, mean):
    rng = np.random.default_rng(0)
    truth = {"log": np.log, "logit": special.logit}[family](mean) + X[:, 0]
    trials = 2 * 10**9  # PyMC holds counts in 32 bits
    with pm.Model() as model:
        if family == "logit":
            y = rng.binomial(trials, special.expit(truth))
            pm.Binomial("y", trials, logit_p=add_field(), observed=y)
        else:
            exposure = max(1e3 / mean, 1)
            y = rng.poisson(exposure * np.exp(truth))
            pm.Poisson("y", exposure * pm.math.exp(add_field()), observed=y)
    (step, point), errors = begin(model, 300), []
    for i in range(350):
        if i == 300:
            step.stop_tuning()
        point = step.step(point)[0]
        errors.append(np.abs(step.fields[0].lam_at(point) - truth) if i % 25 == 0 else errors[-1])
    assert np.max(errors) < 1
    assert errors[-1].mean() < 0.5 * np.mean(np.minimum(y, trials - y) ** -0.5)  # of a row alone


@pytest.mark.slow
def test_noiseless_data_keep_the_field_beside_them():
    y = X[:, 0] + (X[:, 1] > 0.5)
    with pm.Model() as model:
        pm.Normal(
            "y", add_field(mu=y.mean(), sigma=y.std()), pm.HalfNormal("sd", y.std()), observed=y
        )
    assert abs(sample(model, **RUN).posterior["lam"] - y).max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("case", ["tiny", "outlier"])
def test_a_wrong_scale_ends_with_values_that_work(case):
    y = (X[:, 0] + NOISE) * (1e-8 if case == "tiny" else 1)
    centre, spread = y.mean(), y.std()
    with pm.Model() as model:
        if case == "tiny":
            pm.Normal("y", add_field(), pm.HalfNormal("sd", spread), observed=y)
        else:
            y[7] = 1e6
            lam, sd = add_field(mu=y.mean(), sigma=y.std()), pm.HalfNormal("sd", y.std())
            pm.StudentT("y", nu=4, mu=lam, sigma=sd, observed=y)
    with pytest.warns(UserWarning, match="Pass about"):
        found = sample(model, **RUN).sample_stats
    assert abs(found["lam_data_centre"].median() - centre) < spread
    assert 0.5 < found["lam_data_spread"].median() / spread < 2


@pytest.mark.slow
def test_a_field_times_a_variable_that_starts_at_zero_moves():
    with pm.Model() as model:
        mean = pm.Normal("b0") + pm.Normal("beta") * add_field(level=False)
        pm.Normal("y", pm.Deterministic("mean", mean), 0.2, observed=NOISE - 2 * X[:, 0])
    fitted = sample(model, **RUN).posterior["mean"].mean(("chain", "draw"))
    assert abs(fitted + 2 * X[:, 0]).mean() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("free", [True, False])
def test_a_wrong_scale_is_blamed_on_a_free_factor(free):
    with pm.Model() as model:
        factor = pm.Normal("beta", initval=1e-3) if free else 1e-3
        mean = factor * (add_field() + pm.Normal("slope") * X[:, 1])
        pm.Normal("y", mean, pm.HalfNormal("sd"), observed=X[:, 0] + NOISE)
    (text,) = [text for text in first_warnings(model) if "far from the scale" in text]
    assert ("Remove that factor" in text) == free
    assert ("Pass about" in text) != free


@pytest.mark.slow
@pytest.mark.parametrize("level", [True, False])
def test_free_cutpoints_beside_a_level_are_named(level):
    with pm.Model() as model:
        ordered = pm.distributions.transforms.ordered
        cutpoints = pm.Normal("cut", [0, 1], 3, transform=ordered, initval=np.array([0.0, 1]))
        y = np.digitize(X[:, 0] + NOISE, [0.3, 0.7])
        pm.OrderedLogistic("y", add_field(level=level), cutpoints, observed=y, compute_p=False)
    assert any("level=False" in text for text in first_warnings(model)) == level


@pytest.mark.parametrize("tuning", [True, False])
def test_the_sampling_state_replays_a_chain_in_another_step(tuning):
    with pm.Model() as model:
        pm.Normal(
            "y", add_field(shapes=True, directions=("valley", 1)), 0.2, observed=X[:, 0] + NOISE
        )
    step, point = begin(model, 40)
    for _ in range(10):
        point = step.step(point)[0]
    if not tuning:
        step.stop_tuning()
    saved, ends = pickle.dumps(step.sampling_state), []
    for own in (step, step, bs.MonotoneStep(model=model)):
        if ends:
            own.sampling_state = pickle.loads(saved)
        end = point
        for _ in range(3):
            end, (found,) = own.step(end)
        ends.append(end | found)
    assert not np.array_equal(ends[0]["lam_ramps"], point["lam_ramps"])
    np.testing.assert_equal(ends[1:], ends[:1] * 2)


@pytest.fixture(scope="module")
def rows():
    return priors_in(jump_model(2000))["lam"].rows


def memory_of(rows, correlation, steps):
    """Of a first-order autoregression, at three sweeps a step."""
    rng, parts = np.random.default_rng(0), np.zeros((1, len(rows)))
    state = {"parts": parts, "log_amplitude": np.zeros((1, 1)), "nodes": [0.0] * np.ones(1)}
    chain = SimpleNamespace(rows=rows, layout=rows.layout, **state)
    mixing = Mixing(chain)
    for step in range(-250, steps):
        parts[:] = correlation * parts + rng.normal(size=parts.shape)
        if step >= 0:
            mixing.follow(chain, 3)
    return mixing.memory


@pytest.mark.parametrize("correlation", [0, 0.5, 0.8])
def test_the_memory_is_that_of_an_autoregression_or_somewhat_more(rows, correlation):
    exact = 3 * (1 + correlation) / (1 - correlation)
    assert exact < memory_of(rows, correlation, 750) < 2.2 * exact


def test_short_tuning_tells_nothing_and_a_wandering_chain_never_forgets(rows):
    assert memory_of(rows, 0, 150) is None
    assert memory_of(rows, 1, 750) > 1000


def test_the_work_follows_the_memory_within_limits_and_effort_multiplies_it(rows):
    def sweeps(memory, effort=10, tuning=False):
        return Schedule(rows).plan(Needs(10, False, False, memory), effort, tuning).sweeps

    assert sweeps(15) == sweeps(None)
    assert 0.3 * sweeps(None) < sweeps(0.1) < 0.7 * sweeps(None)
    assert 1.5 * sweeps(None) < sweeps(1e3, tuning=True) < sweeps(1e3) == sweeps(1e6)
    assert abs(sweeps(0.1, effort=40) - 4 * sweeps(0.1)) <= 2  # sweeps are whole


def test_slides_without_precise_data_leave_the_sweeps_as_they_are(rows):
    for memory in (None, 3, 30):
        plain, sliding = (
            Schedule(rows).plan(Needs(10, slides, False, memory), 1, False)
            for slides in (False, True)
        )
        assert plain.slides == 0 < sliding.slides
        assert plain.sweeps == sliding.sweeps


@pytest.mark.parametrize(("family", "summed"), [("normal", False), ("negative_binomial", True)])
def test_a_new_noise_scales_the_nodes_information_only_where_that_is_right(family, summed):
    data = {"x": X[:, 0], "z": X[:, 1], "y": np.round(5 * np.exp(X[:, 0] + NOISE))}
    model = bs.regression("y ~ rising(x) + smooth(z)", data, family=family)
    step, point = begin(model, 0)
    (other,) = (value.name for value in model.value_vars if value not in step.vars)
    step.stop_tuning()
    point = step.step(point)[0]
    chain = step.fields[0].chain
    before, information = chain.information, chain.gaussian.information
    with mock.patch.object(chain.gaussian, "information", wraps=information) as spy:
        step.step(point | {other: point[other] + 0.5})
    assert spy.called == summed
    assert not np.allclose(chain.information, before)
    np.testing.assert_allclose(chain.information, information(chain.weight), rtol=1e-12)


@pytest.mark.parametrize(("by_rows", "passes"), [(0, 1), (30, 3), (1e6, 6), (np.inf, 6)])
@np.errstate(invalid="ignore")
def test_the_best_informed_shift_sets_the_number_of_passes(by_rows, passes):
    assert count_passes(np.array([0, by_rows, 1]), np.full(3, 30.0)) == passes


def test_a_warm_chain_rests_while_tuning_and_never_after():
    with pm.Model() as model:
        pm.Normal("y", add_field(), 1, observed=X[:, 0])
    (step, point), moves = begin(model, 700), []
    for i in range(720):
        if i == 700:
            step.stop_tuning()
        new, (stats,) = step.step(point)
        moves.append(stats["lam_n_moves"] > 0)
        assert moves[-1] != np.array_equal(new["lam_level"], point["lam_level"])
        point = new
    assert all(moves[:300]) and 0.1 < np.mean(moves[600:700]) < 0.3 and all(moves[700:])


@pytest.mark.parametrize("tune", [60, 300])
def test_precise_data_come_in_over_most_of_tuning_and_count_wholly_after_it(tune):
    (step, point), powers = begin(jump_model(2000), tune), []
    for _ in range(tune):
        point = step.step(point)[0]
        powers.append(step.fields[0].chain.power)
    assert powers[0] == pytest.approx(1e4 / (2000 / 0.05**2))
    assert powers.index(1.0) == 0.6 * tune
    assert set(powers[powers.index(1.0) :]) == {1.0}


@pytest.mark.slow
def test_a_jump_roams_the_gap_between_two_rows():
    n = 20_000
    idata = sample(jump_model(n), tune=200, draws=600)
    low, middle, high = bs.predict(idata, "lam", 0.5 + np.array([-0.5, 0, 0.5]) / n)[0].T.values
    past = middle - low > 0.5 * (high - low)
    assert (high - low).min() > 0.5
    assert np.count_nonzero(np.diff(past)) > 8


@pytest.mark.parametrize("control", [0, 1])
def test_the_trace_records_whether_other_terms_are_added(control):
    with pm.Model() as model:
        lam = add_field()
        pm.Normal("y", lam + X[:, 1] if control else lam, 0.2, observed=X[:, 0] + NOISE)
    step, point = begin(model, 10)
    assert step.step(point)[1][0]["lam_other_terms"] == control


@pytest.mark.slow
def test_a_control_beyond_its_clip_is_not_extrapolated():
    y = X[:, 0] + NOISE
    with pm.Model() as model:
        pm.Normal("y", add_field() + pm.math.clip(pm.Normal("b"), -9, 9) * X[:, 1], 0.2, observed=y)
    step, point = begin(model, 10)
    for _ in range(3):
        point = step.step(point)[0]
    point, field = step.step(point | {"b": np.array(30.0)})[0], step.fields[0]
    mean = field.lam_at(point) + 9 * X[:, 1]
    assert field.chain.loglik.sum() == pytest.approx(stats.norm.logpdf(y, mean, 0.2).sum())


@pytest.mark.slow
def test_a_region_without_events_comes_back_from_far_below():
    region = np.repeat([0, 1, 2], [20, 20, 2])
    with pm.Model() as model:
        graph = bs.RegionGraph.from_edges([(0, 1)], ids=[0, 1, 2])
        lam = bs.ramp_field("lam", np.linspace(0, 1, 42) % 0.3, region, graph)
        pm.Poisson("y", pm.math.exp(lam), observed=3 * (region < 2))
    step, point = bs.MonotoneStep(model=model, rng=0), model.initial_point()
    for _ in range(200):
        point = step.step(point)[0]
    step.stop_tuning()
    for _ in range(5):
        point["lam_level"] = np.array([*point["lam_level"][:2], -30.0])
        for _ in range(100):
            point = step.step(point)[0]
        assert point["lam_level"][2] > -20
