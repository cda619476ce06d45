import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from libpysal import weights
from scipy import sparse

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph import RegionGraph

W = np.array([[0, 2, 0, 0], [2, 0, 0, 0.5], [0, 0, 0, 0], [0, 0.5, 0, 0]])
IDS = ["d", "a", "c", "b"]


@pytest.fixture
def graph():
    return RegionGraph.from_adjacency(W, IDS)


def test_listing_shows_plain_values_and_counts_the_rest():
    assert listing(np.arange(15), 3) == "0, 1, 2 and 12 more"
    assert listing([(np.str_("a"), np.float64(0.5))]) == "('a', 0.5)"


def test_attributes(graph):
    assert (len(graph), graph.n_edges, graph.n_components, graph.islands) == (4, 2, 2, ["c"])
    assert graph.components.tolist() == [0, 0, 1, 0]
    assert isinstance(graph.penalty, sparse.csr_array)
    np.testing.assert_array_equal(graph.penalty.toarray(), np.diag(W.sum(axis=1)) - W)
    assert repr(graph) == (
        "<RegionGraph: 4 regions ('d', 'a', 'c' and 1 more), 2 weighted edges, 2 components, "
        "1 island ('c')>"
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: (W.tolist(), IDS),
        lambda: (sparse.coo_matrix(W), np.array(IDS)),
        lambda: (pd.DataFrame(W, IDS, IDS)[sorted(IDS)], None),
        lambda: (pd.DataFrame(W, IDS, IDS).sort_index().sort_index(axis=1), IDS),
        lambda: (pd.DataFrame(W, columns=IDS), None),
        lambda: (pd.DataFrame(W), pd.Categorical(IDS)),
        lambda: (RegionGraph.from_adjacency(W, IDS).to_libpysal(), None),
        lambda: (weights.full2W(W, IDS, silence_warnings=True), None),
    ],
)
def test_every_form_gives_the_same_graph(make):
    graph = RegionGraph.from_adjacency(*make())
    assert graph.ids.tolist() == IDS
    np.testing.assert_array_equal(graph.adjacency.toarray(), W)


def test_export_to_libpysal(graph):
    exported = graph.to_libpysal()
    assert (exported.unique_ids.tolist(), exported.isolates.tolist()) == (IDS, ["c"])
    np.testing.assert_array_equal(exported.sparse.toarray(), W)
    assert RegionGraph.from_adjacency(np.zeros((2, 2))).to_libpysal().isolates.tolist() == [0, 1]


def test_stored_zeros_are_not_edges():
    stored = sparse.csr_array(([0.0, 0.0], ([0, 1], [1, 0])), shape=(2, 2))
    assert RegionGraph.from_adjacency(stored).islands == [0, 1]
    assert stored.nnz == 2


def test_a_graph_cannot_be_changed_through_its_matrix(graph):
    graph.adjacency.data[:] = 9
    np.testing.assert_array_equal(graph.adjacency.toarray(), W)


def test_whole_floats_become_labels_that_json_can_hold():
    graph = RegionGraph.from_adjacency(W, [4.0, 1.0, 3.0, 2.0])
    assert json.dumps(graph.ids.tolist()) == "[4, 1, 3, 2]"


@pytest.mark.parametrize(
    ("matrix", "ids", "message"),
    [
        (np.triu(W), IDS, r"asymmetric in 2 pair.*\('d', 'a'\).*W \+ W.T"),
        (-W, IDS, r"negative.*\('d', 'a'\)"),
        (np.where(W == 2, np.nan, W), IDS, r"NaN.*\('d', 'a'\)"),
        (W + np.diag([0, 0, 1, 0]), IDS, "own neighbours: 'c'"),
        (W[:3], None, "square"),
        (W, IDS[:3], "3 ids.*4 regions"),
        (W, list("abca"), "duplicates: 'a'.*rows 0, 3"),
        (W, ["a", None, "c", "d"], r"missing.*: 1\."),
        (W, ["a", 1, "c", "d"], "all text or all whole numbers"),
        (W, [0.5, 1, 2, 3], "all text or all whole numbers"),
        (np.zeros((0, 0)), None, "at least one region"),
        (pd.DataFrame(W, IDS, list("dacx")), None, "'b', 'x' are on one side"),
        (pd.DataFrame(W, IDS, IDS), list("dacx"), "'x' are not among"),
    ],
)
def test_bad_input(matrix, ids, message):
    with pytest.raises(ValueError, match=message):
        RegionGraph.from_adjacency(matrix, ids)


def test_subset_keeps_the_order_asked_for(graph):
    part = graph.subset(["b", "c", "a"])
    assert part.ids.tolist() == ["b", "c", "a"]
    np.testing.assert_array_equal(part.adjacency.toarray(), [[0, 0, 0.5], [0, 0, 0], [0.5, 0, 0]])
    with pytest.raises(ValueError, match="not in the graph: 'z'"):
        graph.subset(["a", "z"])


def test_over_periods_joins_space_within_a_period_and_time_within_a_region(graph):
    years = [2007, 2008, 2010]
    both = graph.over_periods(years, weight=3)
    assert both.ids[:4].tolist() == ["d:2007", "d:2008", "d:2010", "a:2007"]
    matrix = both.adjacency.toarray()
    for i, s, j, t in np.ndindex(4, 3, 4, 3):
        one, other = both.index([IDS[i], IDS[j]], period=[years[s], years[t]])
        assert matrix[one, other] == W[i, j] * (s == t) + 3 * (i == j and abs(s - t) == 1)
    assert both.index(["b", "d"], period=2008.0).tolist() == [10, 1]
    assert graph.over_periods(["May"]).n_edges == graph.n_edges


@pytest.mark.parametrize(
    ("periods", "message"), [([2, 1, 3], "increase"), ([1, 1], "duplicates"), (3, "list")]
)
def test_bad_periods(graph, periods, message):
    with pytest.raises(ValueError, match=message):
        graph.over_periods(periods)


def test_import_loads_no_mapping_library():
    # The package's own __init__ is bypassed, since importing PyMC takes seconds.
    code = """
import importlib.util, sys
sys.modules["pymc_bsmmr"] = importlib.util.module_from_spec(importlib.util.find_spec("pymc_bsmmr"))
import pymc_bsmmr.graph, pymc_bsmmr.plots.maps
print(sorted({"matplotlib", "geopandas", "libpysal"} & set(sys.modules)))
"""
    root = Path(__file__).parents[2]
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=root)
    assert result.stdout.strip() == "[]", result.stderr


@pytest.mark.parametrize("own", [IDS, [0, 1, 2, 3]])
@pytest.mark.parametrize(
    "make",
    [
        lambda own: RegionGraph.from_adjacency(W, own).to_libpysal(),
        lambda own: pd.DataFrame(W, own, own),
        lambda own: xr.DataArray(W, {"from": own, "to": own}),
        lambda own: pl.DataFrame(W, schema=list(map(str, own))),
    ],
)
def test_ids_in_another_order_are_matched_by_label(make, own):
    order = [2, 0, 3, 1]
    graph = RegionGraph.from_adjacency(make(own), [own[i] for i in order])
    np.testing.assert_array_equal(graph.adjacency.toarray(), W[order][:, order])


@pytest.mark.parametrize(
    "form",
    [
        lambda values, order: pd.Categorical(values, order, ordered=True),
        lambda values, order: pl.Series(values, dtype=pl.Enum(order)),
    ],
)
def test_periods_must_follow_their_declared_order(graph, form):
    seasons = ["spring", "summer", "autumn"]
    assert graph.over_periods(form(seasons, seasons)).ids[2] == "d:autumn"
    with pytest.raises(ValueError, match="have the order 'spring', 'summer', 'autumn'"):
        graph.over_periods(form(sorted(seasons), seasons))


@pytest.mark.parametrize("periods", [["w1", "w10", "w2"], ["w2", "w1", "w10"]])
def test_numbered_periods_out_of_order_warn(graph, periods):
    with pytest.warns(UserWarning, match="numbers suggest 'w1', 'w2', 'w10'"):
        graph.over_periods(periods)
