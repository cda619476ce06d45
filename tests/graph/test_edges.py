import io
from itertools import permutations

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

from pymc_bsmmr.graph import RegionGraph

W = [[0, 2, 0], [2, 0, 0.5], [0, 0.5, 0]]
TABLE = pd.DataFrame({"from": ["c", "a"], "to": ["b", "b"], "weight": [0.5, 2]})


@pytest.mark.parametrize(
    ("edges", "weights"),
    [
        (TABLE, None),
        (TABLE[["weight", "to", "from"]], None),
        (TABLE.rename(columns={"weight": "km"})[["km", "to", "from"]], "km"),
        (TABLE.astype({"from": "category", "weight": "Float64"}), None),
        (TABLE[["from", "to"]], [0.5, 2]),
        (TABLE[["from", "to"]], TABLE["weight"][::-1]),
        (TABLE.to_numpy(), None),
        (TABLE.set_index(["from", "to"])["weight"], None),
        ([("a", "b", 2), ("b", "a", 2), ("a", "b", 2), ("b", "c", 0.5), ("a", "c", 0)], None),
    ],
)
def test_every_form_gives_the_same_graph(edges, weights):
    graph = RegionGraph.from_edges(edges, weights=weights)
    assert (graph.ids.tolist(), graph.adjacency.toarray().tolist()) == (list("abc"), W)


def test_ids_give_the_order_and_the_islands():
    graph = RegionGraph.from_edges(np.array([[30, 10]]), [30, 20, 10])
    assert graph.adjacency.toarray().tolist() == [[0, 0, 1], [0, 0, 0], [1, 0, 0]]
    assert RegionGraph.from_edges(graph.to_libpysal().adjacency).islands == [20]
    assert RegionGraph.from_edges([], ["a", "b"]).islands == ["a", "b"]
    assert RegionGraph.from_edges(np.array([[10, 9, 0.5]])).ids.tolist() == [9, 10]


@pytest.mark.parametrize("seed", range(5))
def test_the_order_of_rows_and_of_ends_means_nothing(seed):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.random((8, 8)) * (rng.random((8, 8)) < 0.4), 1)
    rows = [(*rng.permutation(pair), upper[tuple(pair)]) for pair in np.argwhere(upper)]
    graph = RegionGraph.from_edges([rows[i] for i in rng.permutation(len(rows))], range(8))
    np.testing.assert_array_equal(graph.adjacency.toarray(), upper + upper.T)


@pytest.mark.parametrize(
    ("edges", "ids", "message"),
    [
        ([("a", "b", 1), ("b", "a", 2)], None, r"rows 0 and 1.*\('b', 'a'\).*1 and 2"),
        ([("a", "b"), ("b", "b")], None, r"own neighbours: 'b', in row\(s\) 1"),
        ([("a", "b"), ("b", None)], None, r"missing.*: 1\."),
        ([("a", "b", 1), ("b", "c", -1), ("a", "c", None)], None, r"row\(s\) 1, 2"),
        ([("a", "b"), ("b", "c", 1)], None, r"not row\(s\) 1"),
        ([("a", "b"), ("B", "c")], None, "'B' looks like 'b'"),
        ([(1, "02"), (2, "03")], None, "2 looks like '02'"),
        ([("a", "b"), ("b", "z")], list("abc"), r"not in ids: 'z', in row\(s\) 1"),
        (TABLE.assign(note=1), None, "Select them"),
        (TABLE.rename(columns={"weight": "distance"}), None, "closer neighbours"),
        (pd.DataFrame([[7, 8]]).reset_index(), None, "do not look like"),
        ({"a": ["b"]}, None, "not dict"),
        ([], None, "at least one region"),
    ],
)
def test_bad_tables(edges, ids, message):
    with pytest.raises((TypeError, ValueError), match=message):
        RegionGraph.from_edges(edges, ids)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("order", list(permutations(TABLE)))
@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda table: pl.from_pandas(table).lazy(),
        pa.table,
        xr.Dataset.from_dataframe,
        dict,
        lambda table: table.to_dict("records"),
        lambda table: table.to_records(index=False),
    ],
)
def test_every_library_and_order_of_columns_gives_the_same_graph(convert, order):
    graph = RegionGraph.from_edges(convert(TABLE[list(order)]))
    assert (graph.ids.tolist(), graph.adjacency.toarray().tolist()) == (list("abc"), W)


@pytest.mark.parametrize("name", ["HubDist", "length_km", "travel time", "OBJECTID", "edge_id"])
@pytest.mark.parametrize("first", [True, False])
def test_a_name_that_suggests_another_role_is_no_weight_unless_the_user_says_so(name, first):
    table = TABLE.rename(columns={"weight": name}).iloc[:, :: -1 if first else 1]
    with pytest.raises(ValueError, match=f"'{name}' as the weight.*columns="):
        RegionGraph.from_edges(table)
    assert RegionGraph.from_edges(table, weights=name).adjacency.toarray().tolist() == W
    assert RegionGraph.from_edges(table, columns=["from", "to"]).adjacency.data.tolist() == [1] * 4


def test_a_weight_that_is_known_by_its_place_alone_is_announced():
    with pytest.warns(UserWarning, match="'from', 'to' as the regions' labels and 'flow' as the"):
        graph = RegionGraph.from_edges(TABLE.rename(columns={"weight": "flow"}))
    assert graph.adjacency.toarray().tolist() == W


def test_named_columns_leave_out_the_others_but_not_the_weights():
    graph = RegionGraph.from_edges(TABLE.assign(note="x"), columns=("to", "from"))
    assert graph.adjacency.toarray().tolist() == W


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("sep=,\nfrom,to,weight\n1,2,3\n", {}, "skiprows=1"),
        ("Borders,\nfrom,to\n1,2\n", {}, "a title"),
        ("from,to\n1,2\n", {"header": None}, "looks like a header"),
        ("from,to,weight\n1,2,3\n", {"index_col": 0}, "do not look like"),
    ],
)
def test_a_file_that_was_read_wrongly_is_refused(text, options, message):
    with pytest.raises(ValueError, match=message):
        RegionGraph.from_edges(pd.read_csv(io.StringIO(text), **options))


def test_a_first_pair_that_became_the_header_is_announced():
    with pytest.warns(UserWarning, match="header=None"):
        RegionGraph.from_edges(pd.read_csv(io.StringIO("1,2\n2,3\n")))


def test_named_columns_may_be_the_index_of_an_arrow_table():
    table = pa.table(TABLE.set_index(["from", "to"]))
    assert RegionGraph.from_edges(table, columns=("from", "to")).adjacency.toarray().tolist() == W
