import re
import tracemalloc

import libpysal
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
    ("adj", "4\n1 1 2\n2 2 1 3\n3 1 2\n4 0\n", [1, 2, 3, 4]),
    ("gra", "4\n30 1 10\n10 2 30 20\n20 1 10\n5 0\n", [30, 10, 20, 5]),
    ("gra", "4\n1 1 1\n2 2 0 2\n3 1 1\n4 0\n", [1, 2, 3, 4]),
    ("gra", "4\nLe Mans 1 2\nb 2 1 3\nc 1 2\nd 0\n", ["Le Mans", "b", "c", "d"]),
    ("gwt", "0 4 my layer id\n3 2 1\n2 1 1\n1 2 1\n2 3 1\n", [1, 2, 3, 4]),
    ("gwt", "4\nx b 1\nb x 0.5\nb c 0.5\nc b 1\nd d 0\n", ["x", "b", "c", "d"]),
    (
        "txt",
        "list( num = c(1, 2, 1, 0),\nadj = c(\n2,\n1, 3,\n2\n),\nsumNumNeigh = 4)",
        [1, 2, 3, 4],
    ),
    (
        "adj",
        "# note\nstructure(list(adj = c(2L, 1L, 3:2), weights = c(1, 0.5,\n0.5, 1), "
        'num = c(1:2, 1L, 0L)), .Names = c("adj", "weights", "num"))',
        [1, 2, 3, 4],
    ),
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
        ("gra", "2\na 1 b\nb 2 a\n", "line 3: node b declares 2"),
        ("gra", "2\na 1 1\nb 1 7\n", "line 3: neighbour 7 is outside 0 to 1"),
        ("gra", "4\n2 1 3\n1 1 4\n3 1 2\n4 1 1\n5 0\n", "line 6: .*has more"),
        ("gwt", "1 2 1\n2 1 1\n", "line 1: expected a header"),
        ("gwt", "0 4000000000 a b\n1 2 1\n", "line 1: .*declares 4000000000 nodes but names 2"),
        ("gwt", "2\na b 1\nb c 1\n", "line 1: .*declares 2 nodes but has 3"),
        ("gwt", "3\na b 1\nb a 1\nb c 1\n", "line 4: node b lists c, but"),
        ("gwt", "2\na b 1\nb a\n", "line 3: expected two labels"),
        ("gwt", "2\na b 1\nb b 1\n", "line 3: .*own neighbour"),
        ("txt", "list(num = c(1, 1),\nadj = c(2))", "line 2: num adds up to 2, but adj has 1"),
        ("txt", "list(num = c(1, 1),\nadj = c(2,\n3))", "line 3: .*not nodes: 3"),
        ("txt", "list(num = c(1, 1),\nadj = c(2, 1", "line 2: the file ends"),
        ("txt", "list(num = 1:999999999, adj = 1)", "line 1: the range"),
        ("txt", "list(num = c(1, 1), adj = 2:1,\nweights = c(1, 2))", "line 2: .*weights=False"),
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


def test_weights(tmp_path):
    gwt, bugs = tmp_path / "map.gwt", tmp_path / "map.txt"
    gwt.write_text("0 3 m id\n1 2 2.5\n2 1 2.5\n2 3 4\n3 2 4\n")
    bugs.write_text("list(num = c(1, 2, 1), adj = c(2, 1, 3, 2), weights = c(2.5, 2.5, 4, 4))")
    with pytest.warns(UserWarning, match="distances.*weights=True") as caught:
        assert set(RegionGraph.from_file(gwt).adjacency.data) == {1}
    assert caught[0].filename == __file__
    for graph in (RegionGraph.from_file(gwt, weights=True), RegionGraph.from_file(bugs)):
        assert graph.adjacency.toarray().tolist() == [[0, 2.5, 0], [2.5, 0, 4], [0, 4, 0]]
    assert set(RegionGraph.from_file(bugs, weights=False).adjacency.data) == {1}


def test_ids_name_the_islands_and_the_row_numbers_of_a_gwt_file(tmp_path, edges):
    path = tmp_path / "map.gwt"
    path.write_text("0 3 m id\n70 50 1\n50 70 1\n")
    assert RegionGraph.from_file(path, [50, 60, 70]).islands == [60]
    with pytest.raises(ValueError, match="must each match one of ids"):
        RegionGraph.from_file(path, list("abc"))
    path.write_text("0 3 m id\n3 1 1\n1 3 1\n")
    assert edges(RegionGraph.from_file(path, list("abc"))) == "ac"


def test_a_gwt_file_that_may_be_cut_short_warns(tmp_path):
    path = tmp_path / "map.gwt"
    path.write_text("0 5 m id\n1 2 1\n1 3 1\n")
    with pytest.warns(UserWarning, match="2 of the file's 5 nodes") as caught:
        assert RegionGraph.from_file(path).islands == [4, 5]
    assert caught[0].filename == __file__


def test_a_gra_file_with_two_readings_is_refused(tmp_path):
    path = tmp_path / "map.gra"
    path.write_text("4\n4 1 2\n3 1 1\n2 1 4\n1 1 3\n")
    with pytest.raises(ValueError, match="labels or positions"):
        RegionGraph.from_file(path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "format"),
    [
        ("juvenile.gwt", "gwt"),
        ("baltim_k4.gwt", "gwt"),
        ("geobugs_scot", "geobugs_text"),
        ("spdep_listw2WB_columbus", "geobugs_text"),
    ],
)
def test_libpysal_reads_the_same_pairs_from_its_examples(name, format):
    path = libpysal.examples.get_path(name)
    theirs = libpysal.io.open(path, "r", format).read().neighbors
    graph = RegionGraph.from_file(path)
    pairs = {frozenset(graph.ids[pair]) for pair in np.transpose(graph.adjacency.nonzero())}
    assert pairs == {frozenset((int(i), int(j))) for i in theirs for j in theirs[i]}
    assert (len(graph), set(graph.adjacency.data)) == (len(theirs), {1})


DAMAGE = [b"", b" ", b"\n", b"0", b"7", b"-1", b"9" * 10, b"9" * 5000, b"1e99", b"nan", b"\xff"]
DAMAGE += [b"\0", b"(", b")", b",", b"=", b"#", b'"', b"1:99999999", "\u0663\u00b2".encode()]


def damaged(data, rng):
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(len(data) + 1)
        end = at + rng.choice([0, 1, 1, 5, len(data)])
        patch = DAMAGE[rng.integers(len(DAMAGE))] if rng.random() < 0.8 else data[at:end] * 2
        data = data[:at] + patch + data[end:]
    return data


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("extension", "text", "ids"), FILES)
def test_damaged_files_give_a_graph_or_their_line(tmp_path, extension, text, ids):
    rng, path = np.random.default_rng(0), tmp_path / "map"
    format = "geobugs" if "list(" in text else extension
    tracemalloc.start()
    try:
        for _ in range(100):
            path.write_bytes(data := damaged(text.encode(), rng))
            try:
                graph = RegionGraph.from_file(path, format=format)
            except ValueError as error:
                line = re.match(rf"{re.escape(str(path))}, line (\d+): .{{10,600}}$", str(error))
                assert line and 1 <= int(line[1]) <= data.count(b"\n") + 1, (data, error)
            else:
                assert graph.penalty.sum() == pytest.approx(0, abs=1e-9 * graph.adjacency.sum())
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
