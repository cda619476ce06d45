import numpy as np
import pandas as pd
import pytest
from answers.traces import NO, of_formula, of_steps, ramp
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_bsmmr as bs

FOUR = [(0.8, 0.2, 0.6), (0.5, 0.5, 0.5), (0.3, NO, 0.4), (NO, 0.75, 0.3)]


def assert_rows(table, expected, columns=("a", "b", "jump"), atol=1e-4):
    np.testing.assert_allclose(table[list(columns)].to_numpy(), expected, atol=atol)


def test_steps_are_found_and_their_crossings_are_not():
    table = bs.thresholds(of_steps([[FOUR, FOUR[2:3]]] * 2), "lam")
    assert list(table.columns[:5]) == ["region", "a", "b", "jump", "probability"]
    assert table["region"].tolist() == ["west"] * 4 + ["east"]
    assert_rows(table, [*FOUR, FOUR[2]])


def test_probability_and_intervals():
    places, sizes = np.linspace(0.49, 0.51, 21), np.linspace(0.4, 0.6, 21)
    draws = [[[(x, size)]] for x, size in zip(places, sizes, strict=True)] + [[[]]] * 9
    idata = of_steps(draws, m=1, regions=None)
    columns = ["a", "jump", "probability", "a_low", "a_high", "jump_low", "jump_high"]
    expected = [[0.5, 0.5, 0.7, 0.492, 0.508, 0.42, 0.58]]
    assert_rows(bs.thresholds(idata, "lam", interval=0.8), expected, columns)
    assert bs.thresholds(idata, "lam", min_probability=0.75).empty
    assert_rows(bs.thresholds(idata, "lam", min_jump=0.505), [[10 / 30]], ["probability"])


def test_close_points_are_one_threshold_unless_the_width_is_lowered():
    idata = of_steps([[[(0.48, 0.3), (0.5, 0.3), (0.52, 0.3)]]], m=1, regions=None)
    assert_rows(bs.thresholds(idata, "lam"), [[0.5, 0.9]], ["a", "jump"])
    apart = bs.thresholds(idata, "lam", width=0.004).sort_values("a")
    assert_rows(apart, [[0.48, 0.3], [0.5, 0.3], [0.52, 0.3]], ["a", "jump"])


def test_a_slope_is_no_threshold_and_does_not_add_to_one():
    rng = np.random.default_rng(0)
    draws = [[ramp(0, 1, 2, rng), [*ramp(0, 1, 2, rng), (0.6, 0.7)]] for _ in range(30)]
    table = bs.thresholds(of_steps(draws, m=1), "lam")
    assert table["region"].tolist() == ["east"]
    assert_rows(table, [[0.6, 0.7, 1]], ["a", "jump", "probability"], atol=0.05)  # one piece


def test_the_jump_from_the_floor_is_no_threshold():
    idata = of_steps([[[(0.004, NO, 2.0), FOUR[1]], [(0.02, 0.01, 2.0), FOUR[1]]]])
    assert_rows(bs.thresholds(idata, "lam"), [FOUR[1]] * 2)


def test_a_threshold_needs_data_on_both_sides():
    X = np.random.default_rng(0).random((400, 2))
    X[200:, 0] *= 0.25
    idata = of_steps([[FOUR[2:3]] * 2], rows=(X, np.repeat([0, 1], 200)))
    assert bs.thresholds(idata, "lam")["region"].tolist() == ["west"]


def test_a_jump_between_whole_numbers_is_one_threshold_wherever_the_draws_put_it():
    X = np.tile(np.arange(5) / 4, 40)[:, None]
    draws = [[[(x, 1.0)]] for x in np.linspace(0.26, 0.49, 21)]
    idata = of_steps(draws, m=1, regions=None, rows=(X, np.zeros(200)), span=4)
    assert_rows(bs.thresholds(idata, "lam"), [[2, 1, 1]], ["a", "jump", "probability"])


def test_a_pooled_fields_jumps_scale_by_region():
    departures = {"b": ([[[FOUR[3][1:]]]], [[0.0, 2.0]])}
    idata = of_steps([[FOUR[1:2]]], amplitude=[[1.0, 2.0]], departures=departures)
    table = bs.thresholds(idata, "lam", ["east", "west"])
    assert table["region"].tolist() == ["east", "east", "west"]
    assert_rows(table, [(0.5, 0.5, 1.0), (NO, 0.75, 0.6), (0.5, 0.5, 0.5)])


def test_a_flat_function_gives_an_empty_table_with_the_same_columns():
    table = bs.thresholds(of_steps([[[], []]]), "lam")
    assert table.empty
    assert table.columns.equals(bs.thresholds(of_steps([[FOUR, []]]), "lam").columns)


def test_a_covariate_may_share_a_columns_name():
    idata = of_steps([[FOUR[:1], []]], covariates=("jump", "region"))
    assert_rows(bs.thresholds(idata, "lam"), FOUR[:1], ["jump_", "region_", "jump"])


Z = np.random.default_rng(0).normal(size=2000)
OUTLIER = np.r_[np.linspace(0, 50, 399), 999]


@pytest.mark.parametrize(
    ("x", "curve"),
    [
        (np.exp(1.3 * Z), np.log),
        (np.exp(1.3 * Z), lambda x: x),
        (OUTLIER, lambda x: x),
        (OUTLIER, lambda x: np.minimum(x, 50)),
        (Z, lambda x: np.tanh(2 * x)),
        (Z, lambda x: np.sqrt(x.clip(0))),
        (np.arange(500) % 5, lambda x: x),
    ],
)
def test_a_smooth_curve_has_no_threshold_however_the_rows_lie(x, curve):
    size, place = np.ptp(curve(np.quantile(x, [0.01, 0.99]))), np.quantile(x, 0.3) + 1e-3
    assert bs.thresholds(of_formula(lambda X, k, s: curve(X[0]), {"a": x}), "lam").empty
    stepped = of_formula(lambda X, k, s: curve(X[0]) + size * (X[0] > place), {"a": x})
    (found,) = bs.thresholds(stepped, "lam")["a"]
    assert np.mean(x >= found) == np.mean(x > place)


def test_a_smooth_rise_where_one_region_has_few_rows_is_no_threshold():
    x = np.r_[np.linspace(0, 0.5, 500), np.linspace(0, 0.5, 12), np.linspace(0.5, 1, 488)]
    idata = of_formula(lambda X, k, s: X[0].clip(0, 0.5), {"a": x}, np.repeat([0, 1], 500))
    assert bs.thresholds(idata, "lam").empty


def test_steps_between_bands_keep_their_whole_size():
    idata = of_formula(
        lambda X, k, s: np.interp(X[0], range(4), [0, 1, 1.2, 2]), {"a": np.arange(400) % 4}
    )
    assert_rows(bs.thresholds(idata, "lam"), [[1, 1], [3, 0.8]], ["a", "jump"], atol=1e-3)


def test_a_covariate_that_may_go_either_way_has_signed_jumps():
    def levels(X, k, s):
        return 1.0 * (X[0] > 0.3) - 0.6 * (X[0] > 0.7) + 0.5 * (X[0] < 0.5) * (X[1] > 0.6)

    X = pd.DataFrame(np.random.default_rng(0).random((500, 2)), columns=["a", "b"])
    table = bs.thresholds(of_formula(levels, X, directions=(0, 1), pairs=((0, 1),)), "lam")
    expected = [(0.3, NO, 1), (0.7, NO, -0.6), (0.5, 0.6, -0.5), (NO, 0.6, 0.5)]
    assert_rows(table, expected)


def test_fifty_covariates_are_searched_in_their_pairs_alone():
    X = pd.DataFrame(np.random.default_rng(0).random((300, 50))).add_prefix("x")
    idata = of_formula(lambda X, k, s: 1.0 * (X[7] > 0.4) * (X[49] > 0.6), X, pairs=((49, 7),))
    assert_rows(bs.thresholds(idata, "lam"), [[0.4, 0.6, 1]], ["x7", "x49", "jump"])
    assert bs.inclusion(idata, "lam").iloc[0].to_numpy().nonzero()[0].tolist() == [7, 49]
    with pytest.raises(ValueError, match="too many for the 50"):
        bs.inclusion(idata, "lam", subspaces=True)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    corner=st.lists(st.floats(0.25, 0.6) | st.just(NO), min_size=1, max_size=3).filter(
        lambda corner: not np.isnan(corner).all()
    ),
    spans=st.lists(st.sampled_from([0.01, -1.0, 300.0, -40.0]), min_size=3, max_size=3),
    size=st.sampled_from([1e-3, 3.0]),
)
def test_a_threshold_is_reported_in_the_users_units_and_directions(corner, spans, size):
    m = len(corner)
    span = np.array(spans[:m])
    options = {"m": m, "regions": None, "origin": 1990, "span": span, "bounds": (-2.0, 2.0)}
    table = bs.thresholds(of_steps([[[(*corner, size)]]], **options), "lam")
    np.testing.assert_allclose((table[list("abc"[:m])] - 1990) / span, [corner], atol=1e-4)
    assert table["jump"].tolist() == pytest.approx([size])
