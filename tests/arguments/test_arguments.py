"""Bad input names its cause; awkward input just works."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_bsmmr as bs

PATH = np.eye(3, k=1) + np.eye(3, k=-1)
GRAPH = bs.RegionGraph.from_adjacency(PATH, ids=["b", "a", "c"])
X = pd.DataFrame({"rain": [0.0, 3, 1, 2], "wind": [5.0, 5, 7, 6]})
GOOD = {"X": X, "region": list("abba"), "graph": GRAPH, "bounds": (0, 1)}

BAD = [
    ({"X": X.assign(rain=[0, np.nan, 1, np.inf])}, r"2 row\(s\): 1, 3.*rain.*Drop or fill"),
    ({"X": X.assign(wind=list("NSEW"))}, "'wind' is not numeric.*to_numeric"),
    ({"X": X.assign(wind=1)}, "wind.* is constant.*domain"),
    ({"X": np.random.default_rng(0).random((4, 6))}, "6 covariates.*additive"),
    ({"X": X.set_axis(["a", "a"], axis=1)}, "distinct names"),
    ({"region": list("abza")}, "'z'"),
    ({"region": list("abb")}, "4 rows but region has 3"),
    ({"region": pd.Series(list("abba"))[::-1]}, "different orders"),
    ({"region": None}, "without `region`"),
    ({"graph": PATH}, "must be a RegionGraph"),
    ({"bounds": (1, 0)}, "low < high"),
    ({"bounds": 3}, "two numbers"),
    ({"directions": (1, 0)}, r"1 \(increasing\) or -1"),
    ({"directions": {"rain": 1}}, "one entry for each"),
    ({"domain": [(0, 3), (7, 5)]}, "low < high"),
    ({"domain": [(5, 7), (0, 3)]}, "outside `domain`"),
    ({"intensity": [1, 2]}, "one for each of the subspaces"),
    ({"max_points": 0}, "positive integer"),
]
BAD_FOR_THE_FIELD = [
    ({"eta": 10, "intensity": 3}, "Both `eta` and `intensity`"),
    ({"eta": 1}, "above 1"),
    ({"omega": -1}, "at least 0"),
    ({"q": -1}, "at least 0"),
    ({"support": "all"}, "one of 'common', 'overlap', 'union'"),
    ({"graph": None}, "without `graph`"),
]


@pytest.mark.parametrize(("change", "message"), BAD + BAD_FOR_THE_FIELD)
def test_bad_input_is_refused_and_leaves_the_model_clean(change, message):
    with pm.Model() as model, pytest.raises((ValueError, TypeError, KeyError), match=message):
        bs.MonotoneSpatialField("lam", **(GOOD | change))
    assert not model.named_vars


def test_random_variables_are_not_settings_or_data():
    with pm.Model():
        with pytest.raises(TypeError, match="`omega` must be a fixed number"):
            bs.MonotoneSpatialField("lam", **GOOD, omega=pm.HalfNormal("omega"))
        with pytest.raises(TypeError, match=r"random variable.*'x'"):
            bs.MonotoneSpatialField("lam", pm.Normal("x", shape=4), bounds=(0, 1))


def recorded_rows(**change):
    with pm.Model() as model:
        bs.MonotoneSpatialField("lam", **(GOOD | change))
    return model["lam_rows"].get_value()


def test_integers_that_could_be_labels_or_positions_are_refused():
    graph = bs.RegionGraph.from_adjacency(PATH, ids=[1, 2, 3])
    with pytest.raises(ValueError, match=r"graph\.index"):
        recorded_rows(region=[1, 2, 2, 1], graph=graph)
    assert recorded_rows(region=graph.index([1, 2, 2, 1]), graph=graph)[:, 0].tolist() == [
        0,
        1,
        1,
        0,
    ]
    assert recorded_rows(region=[1, 2, 3, 1], graph=graph)[:, 0].tolist() == [0, 1, 2, 0]


@pytest.mark.parametrize(
    "change",
    [
        {"X": X.astype("int32")},
        {"X": X.astype("float32")},
        {"X": X.astype("Int64")},
        {"X": X.astype("category")},
        {"X": X.to_numpy().tolist()},
        {"region": pd.Categorical(list("abba"), categories=list("cab"))},
        {"region": GRAPH.index(list("abba"))},
    ],
)
def test_other_types_give_the_same_rows(change):
    assert np.array_equal(recorded_rows(**change), np.c_[[1, 0, 0, 1], X])
