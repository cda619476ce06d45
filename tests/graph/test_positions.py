import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_bsmmr.graph import RegionGraph, positions_of


def labelled(ids):
    return RegionGraph.from_adjacency(np.zeros((len(ids), len(ids))), ids)


@pytest.mark.parametrize("form", [list, np.array, pd.Series, pd.Categorical, pd.DataFrame, iter])
@pytest.mark.parametrize("ids", [["x", "b", "k"], [9000, 1000, 5000]])
def test_labels_in_any_container(form, ids):
    graph, rows = labelled(ids), [ids[2], ids[0], ids[2]]
    for found in (graph.index(form(rows)), graph._positions(form(rows))):
        assert (found.tolist(), found.dtype) == ([2, 0, 2], np.int64)


@pytest.mark.parametrize("dtype", ["float32", "Int64", "uint16", object])
def test_whole_numbers_of_any_type(dtype):
    assert positions_of(pd.Index([30, 1]), pd.Series([1, 30], dtype=dtype)).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("ids", "labels", "message"),
    [
        (["a", "b"], ["a", "z", "z"], r"not in the graph: 'z', in row\(s\) 1, 2"),
        (["Tennessee", "Texas"], ["Tennesse"], "Did you mean 'Tennessee'"),
        (["a", "b"], [0, 1], "not in the graph: 0, 1"),
        (["01001", "01003"], [1001], "1001 looks like '01001'"),
        (["a", "b"], ["a", np.nan], r"missing.*: 1\."),
        ([1, 2], pd.array([1, None]), r"missing.*: 1\."),
        ([1, 2], np.ma.masked_equal([1, 2], 2), r"missing.*: 1\."),
        ([1, 2], [1.5], "not in the graph: 1.5"),
        ([0, 1], [True, False], "not a mask"),
        ([1, 2], [[1, 2], [2, 1]], "one value per row"),
    ],
)
def test_bad_labels(ids, labels, message):
    with pytest.raises(ValueError, match=message):
        labelled(ids).index(labels)


@pytest.mark.parametrize("labels_allowed", [True, False])
@pytest.mark.parametrize(
    ("ids", "values"),
    [
        ([1, 2, 3, 4], [1, 2, 3]),
        ([2, 0, 1], [0, 1, 2]),
        (["1", "2", "3"], [1, 2]),
        ([1, 2, 4, 5, 6, 7], [1, 2, 3, 4]),
    ],
)
def test_integers_that_could_be_either_are_refused(ids, values, labels_allowed):
    with pytest.raises(ValueError, match=r"ambiguous.*graph\.index"):
        labelled(ids)._positions(values, labels_allowed=labels_allowed)


@pytest.mark.parametrize(
    ("ids", "values", "expected"),
    [
        ([1, 2, 3], [1, 3], [0, 2]),
        ([1, 2, 3], [0, 1, 2], [0, 1, 2]),
        ([0, 1, 2], [2, 1], [2, 1]),
        ([9000, 1000], [1, 1], [1, 1]),
        (["b", "a"], [1.0, 0.0], [1, 0]),
    ],
)
def test_integers_with_one_reading(ids, values, expected):
    assert labelled(ids)._positions(values).tolist() == expected


def test_values_that_must_be_positions():
    with pytest.raises(ValueError, match=r"1000, in row.*0 to 1.*graph\.index"):
        labelled([9000, 1000])._positions([1000], labels_allowed=False)
    with pytest.raises(ValueError, match=r"-1, in row\(s\) 1"):
        labelled(["a", "b"])._positions([0, -1])
    with pytest.raises(ValueError, match=r"graph\.index"):
        labelled(["a", "b"])._positions(["a"], labels_allowed=False)


def test_issued_positions_survive_copies_slices_and_pickling_but_not_arithmetic():
    graph = labelled([1, 2, 3, 4, 5])
    issued = graph.index([2, 3, 4])
    revived = pickle.loads(pickle.dumps(graph))
    assert revived._positions(np.array(issued, dtype="int32")).tolist() == [1, 2, 3]
    assert graph._positions(issued[issued > 1]).tolist() == [2, 3]
    with pytest.raises(ValueError, match="ambiguous"):
        graph._positions(issued + 1)


def test_memory_of_issued_positions_is_bounded(monkeypatch):
    monkeypatch.setattr("pymc_bsmmr.graph.positions._REMEMBERED", 2)
    graph = labelled([1, 2, 3, 4, 5])
    for label in (2, 3, 2, 4):
        graph.index(label)
    assert graph._positions([1]).tolist() == [1]
    with pytest.raises(ValueError, match="ambiguous"):
        graph._positions([2])


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(st.integers(0, 8), min_size=1, unique=True), st.data())
def test_labels_are_never_read_as_another_region(ids, data):
    graph = labelled(ids)
    labels = data.draw(st.lists(st.sampled_from(ids), min_size=1, max_size=6))
    try:
        found = graph._positions(labels)
    except ValueError as error:
        assert "graph.index" in str(error)
        found = graph._positions(np.array(graph.index(labels)), labels_allowed=False)
    assert graph.ids[found].tolist() == labels
