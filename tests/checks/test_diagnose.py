import warnings

import arviz as az
import numpy as np
import pytest
import xarray as xr
from answers.traces import build, of_formula
from scipy.signal import lfilter

import pymc_bsmmr as bs
from pymc_bsmmr.checks import convergence
from pymc_bsmmr.checks.diagnosis import verdict
from pymc_bsmmr.traces.fit import Fit

N = 800
X = np.random.default_rng(1).random((400, 1))
ROWS = X, np.repeat([0, 1], 200)
HEALTHY = {"accept_birth": 0.2, "accept_mark": 0.4, "refused_births": 0, "tuning_steps": 1000}


def noise(seed=0):
    return np.random.default_rng(seed).normal(0, 0.05, (N, 2))


def trace(wobble=None, low=1.0, high=2.0, stats=None, **options):
    """λ is `low` up to 0.5 and then `high`, plus the wobble by draw and region."""
    wobble = noise() if wobble is None else wobble
    draws = [
        [[(1e-6, low + w)] * (low > 0) + [(0.5, min(high + w, 4.0))] for w in draw]
        for draw in wobble
    ]
    options = {"m": 1, "chains": 2, "rows": ROWS} | options
    return build(draws, stats=HEALTHY | (stats or {}), **options)


def problems(idata, advice=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = bs.diagnose(idata, "lam")
    said = [str(w.message) for w in caught if w.category is UserWarning]
    assert said == table.attrs["advice"]
    assert not said if advice is None else any(advice in text for text in said)
    return table["problems"].tolist()


def test_a_good_fit_passes_with_arvizs_figures():
    idata = trace()
    assert problems(idata) == ["", ""]
    table, east = bs.diagnose(idata, "lam"), noise()[:, 1].reshape(2, -1)
    assert table.loc["east", "r_hat"] == pytest.approx(float(az.rhat(east)))
    assert table.loc["east", "ess_bulk"] == pytest.approx(float(az.ess(east)))
    assert table.loc["east", ["points", "most_points", "max_points"]].tolist() == [2, 2, 5000]
    assert table.attrs["acceptance"] == pytest.approx(
        {"lam_accept_birth": 0.2, "lam_accept_mark": 0.4}
    )


@pytest.mark.parametrize("chains", [1, 2])
def test_a_shift_is_flagged_in_its_region(chains):
    wobble = noise()
    wobble[N // 2 :, 1] += 0.2
    found = problems(trace(wobble, chains=chains), "1 of 2 regions ('east')")
    assert found == ["", "not converged; few effective draws"]


@pytest.mark.parametrize("slow", [0, 17, 39])
def test_the_verdict_misses_no_region_that_diagnose_names(slow):
    wobble = np.random.default_rng(0).normal(0, 0.05, (N, 40))
    wobble[N // 2 :, slow] += 0.2
    rows = np.tile(X[:20], (40, 1)), np.repeat(np.arange(40), 20)
    idata = trace(wobble, regions=tuple(f"r{k}" for k in range(40)), rows=rows)
    assert "not converged" in problems(idata, "1 of 40 regions")[slow]
    assert verdict(Fit(idata, "lam")).startswith("Not converged")


def test_chains_that_differ_only_in_a_departures_weight_are_flagged():
    points, ones = [[[(0.5, 1.0)]]] * N, np.ones((N, 2))
    weight = 0.3 + noise() + 0.3 * (np.arange(N) < N // 2)[:, None]
    departures = {"a": (points, weight)}
    idata = build(points, m=1, chains=2, rows=ROWS, amplitude=ones, departures=departures)
    assert all("not converged" in text for text in problems(idata, "Take more draws"))


def test_a_short_run_is_flagged():
    found = problems(trace(noise()[:30]), "Take more draws")
    assert all("few effective draws" in text for text in found)
    with pytest.raises(ValueError, match="too short to diagnose"):
        bs.diagnose(trace(noise()[:4]), "lam")


def test_the_upper_bound_is_flagged_where_it_is_reached():
    idata = trace(noise() + np.array([0, 2.5]), low=0.5)
    assert problems(idata, "increase bounds[1]") == ["", "at the upper bound"]


def test_the_lower_bound_is_flagged_unless_something_explains_it():
    flagged = ["at the lower bound"] * 2
    assert problems(trace(low=0), "decrease bounds[0]") == flagged
    assert problems(trace(low=0, stats={"accept_ridge": 0.3})) == ["", ""]
    y = 2.0 * (X[:, 0] > 0.5) + np.random.default_rng(2).normal(0, 0.1, len(X))
    assert problems(trace(low=0, observed=y)) == ["", ""]
    for other in (y - 0.2 * (X[:, 0] < 0.5), 10 * y):  # below the bound; on another scale
        assert problems(trace(low=0, observed=other), "decrease bounds[0]") == flagged


@pytest.mark.parametrize(
    ("options", "summary", "advice"),
    [
        ({"max_points": 2}, "max_points reached", "max_points=4"),
        ({"stats": {"refused_births": 1}}, "max_points reached", "max_points=4"),
        ({"stats": {"accept_birth": 0.0, "accept_mark": 0.001}}, "stuck", "Tune longer"),
        ({"stats": {"tuning_steps": 50}, "learned": ("omega",)}, "tuning too short", "tune=200"),
    ],
)
def test_the_samplers_troubles(options, summary, advice):
    assert problems(trace(**options), advice) == [summary] * 2


def test_rare_births_are_flagged_only_in_a_fit_that_has_not_converged():
    stats, drift = {"accept_birth": 1e-4}, np.linspace(0, 0.5, N)[:, None]
    assert problems(trace(stats=stats)) == ["", ""]
    assert "points frozen" in problems(trace(noise() + drift, stats=stats), "lower omega")[0]


def test_learned_values_are_flagged_only_if_their_difference_moves_the_posterior():
    def learned(values, counts):
        stats = {"intensity_1": np.repeat(values, N // 2), "n_points_1": counts}
        return trace(stats=stats, learned=("intensity",))

    related, unrelated = (20 + 60 * noise(seed).sum(axis=1) for seed in (0, 1))
    found = problems(learned([10, 20], related), "chains disagree")
    assert found == ["chains learned different priors"] * 2
    assert problems(learned([10, 10.2], related)) == ["", ""]
    table = bs.diagnose(learned([10, 20], unrelated), "lam")
    assert table.attrs["advice"] == []
    assert table.attrs["learned"] == {"lam_intensity[a]": [10, 20]}


def test_a_pooled_field_may_pass_the_upper_bound_but_not_its_shared_function():
    def pooled(top):
        draws = [[[(1e-6, 1.0), (0.5, top)]]] * N
        return build(draws, m=1, chains=2, amplitude=2 + noise())

    assert problems(pooled(3.0)) == ["", ""]
    assert problems(pooled(4.0), "increase bounds[1]") == ["at the upper bound"] * 2


def test_a_pooled_field_on_its_floor_is_flagged_unless_it_has_an_intercept():
    def pooled(**stats):
        return build([[[(0.5, 1.0)]]] * N, m=1, chains=2, amplitude=2 + noise(), stats=stats)

    idata = pooled(shared_accept_birth=0.3, shared_accept_ridge=0.0)
    assert problems(idata, "decrease bounds[0]") == ["at the lower bound"] * 2
    assert problems(pooled(shared_accept_ridge=0.3)) == ["", ""]


def test_slow_mixing_is_told_once_with_its_cause():
    drift = np.linspace(0, 0.5, N)[:, None]
    with pytest.warns(UserWarning):
        table = bs.diagnose(trace(noise() + drift, stats={"accept_birth": 1e-4}), "lam")
    (advice,) = table.attrs["advice"]
    assert "not converged" in advice and "ramp_field" in advice and "Take more" not in advice


def test_a_pooled_field_is_not_told_to_change_omega():
    draws, drift = [[[(0.5, 1.0)]]] * N, np.linspace(0, 0.5, N)[:, None]
    stats = {"shared_accept_birth": 1e-4, "shared_accept_ridge": 0.3}
    idata = build(draws, m=1, chains=2, amplitude=2 + noise() + drift, stats=stats)
    with pytest.warns(UserWarning, match="higher intensity"):
        assert "omega" not in " ".join(bs.diagnose(idata, "lam").attrs["advice"])


def test_of_many_regions_the_worst_are_named():
    shift = np.repeat([0.0, 1.0], N // 2)
    idata = of_formula(
        lambda X, k, s: s % 1 + s // 1 * 0.04 * k,
        {"a": X[:, 0]},
        np.arange(400) % 20,
        sizes=shift + np.random.default_rng(0).random(N),
        chains=2,
        regions=tuple(range(20)),
    )
    problems(idata, "of 20 regions (worst: 19, 18, 17, 16)")


def test_the_recorded_trends_name_the_covariate_and_the_fix():
    rows = dict.fromkeys("abc", X[:, 0])
    stats = {"trend_0": -2.0, "trend_1": -9.0, "trend_2": -9.0}
    options = {"sizes": noise()[:, 0], "stats": stats, "directions": (1, -1, 0)}
    idata = of_formula(lambda X, k, s: s + X[0], rows, **options)
    assert problems(idata, "directions={'a': 1, 'b': 1, 'c': 0}") == ["wrong direction for b"]
    assert "wrong direction for b" in bs.summary(idata, "lam").attrs["verdict"]


def test_without_recorded_trends_a_flat_fit_is_held_against_the_response():
    y = np.random.default_rng(2).normal(0, 0.1, len(X))
    found = problems(trace(high=1.0, observed=y - X[:, 0]), "pass directions={'a': -1}")
    assert found == ["wrong direction for a"] * 2
    assert problems(trace(high=1.0, observed=y)) == ["", ""]
    # A fit that rises while the response falls has a falling link.
    assert problems(trace(observed=y - X[:, 0])) == ["", ""]


def test_probe_values_are_the_draws_at_the_labelled_rows():
    idata = trace()
    values = bs.probe_values(idata, "lam", "east", per_region=4)["lam"]
    assert values.sizes == {"chain": 2, "draw": N // 2, "probe": 4}
    places = [float(label.removeprefix("east: a=")) for label in values["probe"].to_numpy()]
    np.testing.assert_array_equal(values, bs.predict(idata, "lam", places, "east"))


@pytest.mark.parametrize("shape", [(2, 9), (3, 101), (4, 400)])
def test_the_measures_of_many_rows_at_once_are_arvizs(shape):
    steps = np.random.default_rng(0).normal(size=(*shape, 3))
    slow, alternating = (lfilter([1], [1, -rho], steps, axis=1) for rho in (0.95, -0.7))
    levels = np.concatenate([steps, slow, alternating, slow.round(), 1.0 * (slow > 1)], axis=2)
    data = xr.Dataset({"x": (("chain", "draw", "row"), levels)})
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        np.testing.assert_allclose(convergence.rhat(levels), az.rhat(data)["x"])
        for method, options in (("bulk", {}), ("tail", {"prob": (0.05, 0.95)})):
            expected = az.ess(data, method=method, **options)["x"]
            np.testing.assert_allclose(convergence.ess(levels, method), expected)
