import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import GroupKFold, RepeatedStratifiedKFold, TimeSeriesSplit

from pymc_bsmmr.paper.crossval.folds import make_folds

REGION = np.repeat([0, 1, 2], 4)


def folds_of(folds, region=REGION, repeats=1, answered=None, seed=0):
    answered = np.ones(len(region), bool) if answered is None else answered
    X = np.zeros((len(region), 1))
    return make_folds(folds, repeats, X, region, answered, np.random.default_rng(seed))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(0, 25), max_size=6), st.integers(2, 10), st.integers(0, 99))
def test_each_repeat_deals_every_region_evenly(sizes, n_folds, seed):
    region = np.random.default_rng(seed).permutation(
        np.repeat(np.arange(len(sizes) + 1), [*sizes, 12])
    )
    answered = np.arange(len(region)) >= 2
    folds = folds_of(n_folds, region, 2, answered, seed)
    for repeat in range(2):
        test = np.array([fold.test for fold in folds if fold.repeat == repeat])
        assert len(test) == n_folds
        np.testing.assert_array_equal(test.sum(axis=0), answered)
        assert np.ptp(test.sum(axis=1)) <= 1
        assert all(np.ptp(test[:, region == k].sum(axis=1)) <= 1 for k in set(region))
    assert all((fold.train == answered & ~fold.test).all() for fold in folds)


def test_repeats_and_seeds_draw_different_folds():
    first, _, second, _ = folds_of(2, repeats=2)
    assert (first.test != second.test).any()
    assert (first.test == folds_of(2)[0].test).all()
    assert (first.test != folds_of(2, seed=1)[0].test).any()


@pytest.mark.parametrize(
    "labels", [[2003, 2001, 2002], list("cab"), pd.to_datetime(["2003", "2001", "2002"])]
)
def test_labels_are_held_out_in_turn(labels):
    column = pd.Series(list(labels) * 4, index=np.arange(12)[::-1])
    held = [np.flatnonzero(fold.test).tolist() for fold in folds_of(column, repeats=5)]
    assert held == [[0, 3, 6, 9], [1, 4, 7, 10], [2, 5, 8, 11]]


def test_a_splitter_is_stratified_by_region_and_its_repeats_are_recognised():
    folds = folds_of(RepeatedStratifiedKFold(n_splits=2, n_repeats=3, random_state=0))
    assert [fold.repeat for fold in folds] == [0, 0, 1, 1, 2, 2]
    assert all((np.bincount(REGION[fold.test]) == 2).all() for fold in folds)


def test_rows_on_neither_side_stay_out():
    first = folds_of(TimeSeriesSplit(3).split(REGION))[0]
    assert np.flatnonzero(first.train).tolist() == [0, 1, 2]
    assert np.flatnonzero(first.test).tolist() == [3, 4, 5]


@pytest.mark.parametrize(
    ("folds", "error", "message"),
    [
        (1, ValueError, "from 2 to 12"),
        (13, ValueError, "from 2 to 12"),
        (2.5, TypeError, "whole number"),
        ("year", TypeError, "one label per row"),
        ([], ValueError, "0 labels"),
        ([1, 2, 3], ValueError, "3 labels, but the field has 12"),
        ([1] * 12, ValueError, "two different labels"),
        ([1, 2] * 5 + [1, None], ValueError, r"no label in row\(s\) 11"),
        ([([0, 1], [1, 2])], ValueError, r"both trains on and holds out row\(s\) 1"),
        ([([0, 1], [12])], ValueError, "positions from 0 to 11"),
        ([([0, 1], [])], ValueError, "no held-out row"),
        ([[0, 1, 2], [3, 4, 5]], ValueError, "not a pair"),
        ([[0, 1], [3, 4]], ValueError, "positions from 0 to 11"),
        (GroupKFold(2), ValueError, "groups="),
    ],
)
def test_bad_folds(folds, error, message):
    with pytest.raises(error, match=message):
        folds_of(folds)
