import numpy as np
import pytest
from answers.traces import NO, of_formula, of_steps
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_bsmmr as bs

A, B, BOTH = (0.4, NO, 0.5), (NO, 0.6, 0.5), (0.5, 0.5, 0.5)


def test_probability_is_the_share_of_draws_in_each_region():
    table = bs.inclusion(of_steps([[[A, B], [B]]] * 3 + [[[A], [B]]] * 7), "lam")
    assert table.to_dict("index") == {"west": {"a": 1, "b": 0.3}, "east": {"a": 0, "b": 1}}


def test_the_jump_from_the_floor_is_a_level_and_no_effect():
    idata = of_steps([[[A, (NO, 0.002, 2.0)], [A, (0.003, 0.004, 2.0)]]])
    assert bs.inclusion(idata, "lam", min_effect=0).to_numpy().tolist() == [[1, 0], [1, 0]]


def test_a_step_beyond_a_regions_data_is_no_effect_there():
    X = np.random.default_rng(0).random((200, 2))
    X[100:, 1] *= 0.5
    idata = of_steps([[[A, B]] * 2], rows=(X, np.repeat([0, 1], 100)))
    assert bs.inclusion(idata, "lam")["b"].tolist() == [1, 0]


@pytest.mark.parametrize(("smallest", "expected"), [(0.2, [1, 1]), (0.3, [1, 0]), (0.8, [0, 0])])
def test_an_effect_is_averaged_over_the_other_covariates(smallest, expected):
    # The corner adds 0.5 for half of the rows: a's effect is 0.75, and b's 0.25.
    idata = of_steps([[[A, BOTH]]], regions=None)
    assert bs.inclusion(idata, "lam", min_effect=smallest).loc["all"].tolist() == expected


@pytest.mark.parametrize(
    ("wobble", "effect", "expected"), [(0, 0.03, 1), (0.1, 0.03, 0), (0.4, 0.1, 1)]
)
def test_by_default_a_small_effect_must_stand_out_of_the_uncertainty(wobble, effect, expected):
    draws = [[[(0.4, NO, 0.5 + sign * wobble), (NO, 0.6, effect)]] for sign in (-1, 1)]
    assert bs.inclusion(of_steps(draws, regions=None), "lam").loc["all", "b"] == expected


def test_by_default_the_rise_that_noise_lends_an_idle_covariate_does_not_count():
    rng = np.random.default_rng(0)
    X = dict(zip("ab", rng.random((2, 300)), strict=True))
    idata = of_formula(
        lambda X, k, s: X[0] + s * X[1] + 0.4 * np.sin(1e4 * s) * (X[0] > 0.5),
        X,
        sizes=rng.exponential(0.2, 500),
    )
    table = bs.inclusion(idata, "lam")
    assert table.loc["all", "a"] > 0.5 and table.loc["all", "b"] < 0.1


def test_subspaces():
    table = bs.inclusion(of_steps([[[A], [BOTH]]]), "lam", subspaces=True)
    assert list(table.columns) == ["a", "b", "a:b"]
    assert table.to_numpy().tolist() == [[1, 0, 0], [0, 0, 1]]


def test_a_constant_covariate_is_nan_and_a_region_without_rows_borrows():
    X = np.random.default_rng(0).random((200, 2))
    X[100:, 1] = 0.7
    idata = of_steps([[[A, B]] * 3], regions=(7, 3, 5), rows=(X, np.repeat([0, 1], 100)))
    np.testing.assert_array_equal(
        bs.inclusion(idata, "lam").loc[[7, 3, 5]], [[1, 1], [1, np.nan], [1, 1]]
    )


def test_a_pooled_fields_departure_counts_where_it_has_weight():
    departures = {"b": ([[[B[1:]]]], [[0.0, 1.0]])}
    idata = of_steps([[[A]]], amplitude=[[1.0, 2.0]], departures=departures)
    assert bs.inclusion(idata, "lam").to_numpy().tolist() == [[1, 0], [1, 1]]


@pytest.mark.parametrize("subspaces", [False, True])
def test_an_effect_that_returns_to_its_start_counts(subspaces):
    X = dict(zip("ab", np.random.default_rng(0).random((2, 300)), strict=True))
    idata = of_formula(lambda X, k, s: (X[0] - 0.5) ** 2, X, directions=(0, 0))
    assert bs.inclusion(idata, "lam", subspaces=subspaces).loc["all", ["a", "b"]].tolist() == [1, 0]


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    used=st.lists(st.booleans(), min_size=1, max_size=5),
    span=st.sampled_from([1e-3, -1.0, 250.0]),
    size=st.sampled_from([1e-4, 0.7]),
)
def test_the_default_finds_the_used_covariates_in_any_units(used, span, size):
    m = len(used)
    steps = [(*np.where(np.arange(m) == j, 0.5, NO), size) for j in np.flatnonzero(used)]
    spans = span * (-1.0) ** np.arange(m)
    idata = of_steps([[steps]], m=m, regions=None, origin=10, span=spans, bounds=(-3.0, 1.0))
    assert bs.inclusion(idata, "lam").loc["all"].tolist() == used
