import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.graph import read_gal

from pymc_bsmmr.graph import RegionGraph

# A path through the first three nodes, and an island.
W = [[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]]
FILES = [
    ("graph", "4\n2 2 1 3\n1 1 2\n4 0\n3 1 2\n", [1, 2, 3, 4]),
    ("graph", "4\n0 1 1\n1 2 0 2\n2 1 1\n3 0\n2 0\n0 1\n1 2\n3 3\n", [0, 1, 2, 3]),
    ("graph", "# note\n4 1 1 2 2 2\n1 3 3 1 2 4 0", [1, 2, 3, 4]),
    ("gal", "0 4 layer id\n30 1\n10\n10 2\n30 20\n20 1\n10\n5 0\n\n", [30, 10, 20, 5]),
    ("gal", "4\n01 1\n02\n02 2\n01 3\n3 1\n02\n4 0", ["01", "02", "3", "4"]),
    ("gra", "4\nLiège\n1\n1 \nb\n2\n0 2\nc\n1\n1\nd\n0\n\n", ["Liège", "b", "c", "d"]),
]
SAVED_AS = {
    "plain": lambda text: text.encode(),
    "crlf and bom": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "tabs and blanks": lambda text: (
        "\n" + text.replace(" ", "\t").replace("\n", "\n \n")
    ).encode(),
}


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize(("extension", "text", "ids"), FILES)
def test_reading(tmp_path, extension, text, ids, saved_as):
    path = tmp_path / f"map.{extension.upper()}"
    path.write_bytes(SAVED_AS[saved_as](text))
    graph = RegionGraph.from_file(path)
    assert (graph.ids.tolist(), graph.adjacency.toarray().tolist()) == (ids, W)


@pytest.mark.parametrize(
    ("extension", "text", "message"),
    [
        ("graph", "", "line 1: the file is empty"),
        ("graph", "10 0 1 1\n", "line 1: the file declares 10 nodes"),
        ("graph", "99999999999999999999\n1 0\n", "line 1: the file declares 9+ nodes"),
        ("gal", "0 4000000000 a b\n1 0\n", "line 1: the file declares 4000000000 nodes"),
        ("gra", "4000000000\na\n0\n", "line 1: the file declares 4000000000 nodes"),
        ("graph", "3\n1 1 2\n2 1 1\n", "line 3: .*ends after 2"),
        ("graph", "3\n\n1 2 2\n2 1 1\n3 0\n", "line 3: node 1 declares 2 .* lists 1"),
        ("graph", "3\n1 1 2 3\n2 1 1\n3 1 1\n", "line 2: node 1 declares 1 .* lists 2"),
        ("graph", "2\n1 99999999999999999999 2\n2 1 1\n", "line 2: node 1 declares"),
        ("graph", "2\n1 1 x\n2 1 1\n", "line 2: .*'x'"),
        ("graph", "2\n1 1 7\n2 1 1\n", "line 2: .*not nodes: 7"),
        ("graph", "2\n1 0\n5 0\n", "line 3: node 5 is outside 1 to 2"),
        ("graph", "2\n1 0\n1 0\n", "line 3: node 1 is already on line 2"),
        ("graph", "2\n1 1 1\n2 0\n", "line 2: .*own neighbour"),
        ("graph", "2\n1 0\n2 0\n3 0\n", "line 4: .*has more"),
        ("gal", "2\na 1\nb\nb 0\n", r"line 3: node a lists b, but b \(line 4\)"),
        ("gal", "2\na 2\nb\nb 1\na\n", "line 3: node a declares 2"),
        ("gal", "1\nNew York 0\n", "line 2: expected a label"),
        ("gra", "2\na\n1\n2\nb\n1\n0\n", "line 4: neighbour 2 is outside 0 to 1"),
        ("gra", "1\nLiège\n0\n", "line 2: .*UTF-8"),
        ("txt", "1\n1 0\n", "format='graph'"),
    ],
)
def test_malformed_files_are_refused_with_their_line(tmp_path, extension, text, message):
    path = tmp_path / f"map.{extension}"
    path.write_bytes(text.encode("latin-1"))
    with pytest.raises(ValueError, match=message):
        RegionGraph.from_file(path)


@pytest.mark.filterwarnings("ignore:A .graph file holds no labels")
@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.permutations(range(6)), st.integers(1, 6), st.sampled_from(["graph", "gal", "gra"]))
def test_round_trip(tmp_path_factory, order, n, format):
    upper = np.triu(np.random.default_rng(order).random((n, n)) < 0.4, 1)
    graph = RegionGraph.from_adjacency(upper | upper.T, order[:n])
    path = tmp_path_factory.getbasetemp() / "round_trip.txt"
    graph.to_file(path, format=format)
    back = RegionGraph.from_file(path, graph.ids if format == "graph" else None, format=format)
    assert back.ids.equals(graph.ids)
    np.testing.assert_array_equal(back.adjacency.toarray(), upper | upper.T)


def test_gal_is_read_by_libpysal_and_matched_to_ids_by_label(tmp_path, edges):
    path = tmp_path / "map.gal"
    RegionGraph.from_adjacency(W, list("cabd")).to_file(path)
    assert edges(RegionGraph.from_adjacency(read_gal(path))) == "ab ac"
    assert edges(RegionGraph.from_file(path, list("abcd"))) == "ab ac"
    assert edges(RegionGraph.from_file(path, list("wxyz"))) == "wx xy"


def test_nothing_is_lost_in_silence(tmp_path):
    graph = RegionGraph.from_adjacency(W, ["New York", "b", "c", "d"])
    with pytest.warns(UserWarning, match="holds no labels"):
        graph.to_file(tmp_path / "map.graph")
    with pytest.raises(ValueError, match=r"'New York'.*\.gra"):
        graph.to_file(tmp_path / "map.gal")
    graph.to_file(tmp_path / "map.gra")
    assert RegionGraph.from_file(tmp_path / "map.gra").ids.equals(graph.ids)
    with pytest.raises(ValueError, match="weights"):
        RegionGraph.from_adjacency(2 * graph.adjacency).to_file(tmp_path / "map.gra")
