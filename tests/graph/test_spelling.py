"""Labels that differ only in spelling are matched, or refused with a hint."""

import unicodedata

import geopandas
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from shapely import box

from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.plots.maps import plot_map

CHAIN = np.eye(3, k=1) + np.eye(3, k=-1)
NAMES = ["Évora", "São", "Liège"]
SPELLINGS = [
    ([6001, 6003, 6005], ["06001", "06003", "06005"]),
    (["06001", "06003", "16005"], [6001, 6003, 16005]),
    (["6001.0", "6003.0", "1e+05"], [6001, 6003, 100000]),
    ([0, 1, 2], ["00", "01", "02"]),
    (["ab", "cd", "ef"], ["AB", "Cd", "EF"]),
    (["ab", "cd", "ef"], ["ab ", "\u00a0cd", "\ufeffef"]),
    (NAMES, [unicodedata.normalize("NFD", name) for name in NAMES]),
]
ONLY_ALIKE = [
    (NAMES, ["Evora", "Sao", "Liege"]),
    (["New_York", "St_Louis", "El_Paso"], ["New York", "St. Louis", "El Paso"]),
    (["E01", "E02", "E03"], ["E1", "E2", "E3"]),
]


def boxes(**columns):
    return geopandas.GeoDataFrame(columns, geometry=[box(i, 0, i + 1, 1) for i in range(3)])


def from_file(tmp_path, format, own, ids):
    path = tmp_path / f"map.{format}"
    if format == "gwt":
        path.write_text("0 3 m id\n{0} {1} 1\n{1} {2} 1\n".format(*own), encoding="utf-8")
    else:
        RegionGraph.from_adjacency(CHAIN, own).to_file(path)
    return RegionGraph.from_file(path, ids)


@pytest.mark.parametrize("source", ["gal", "gra", "gwt", "edges"])
@pytest.mark.parametrize(("own", "given"), SPELLINGS)
def test_ids_are_matched_by_label(tmp_path, own, given, source):
    ids = [given[1], given[2], given[0]]
    if source == "edges":
        graph = RegionGraph.from_edges([own[:2], own[1:]], ids)
    else:
        graph = from_file(tmp_path, source, own, ids)
    assert graph.ids.tolist() == ids
    np.testing.assert_array_equal(graph.subset(given).adjacency.toarray(), CHAIN)


@pytest.mark.parametrize("format", ["gal", "gra", "gwt"])
@pytest.mark.parametrize(
    ("own", "given"),
    [*ONLY_ALIKE, (["a", "b", "c"], ["A", "a", "b"])],
)
def test_ids_that_only_resemble_the_files_never_go_by_position(tmp_path, own, given, format):
    with pytest.raises(ValueError, match=r"looks like|'c' do not"):
        from_file(tmp_path, format, own, given)


def test_row_numbers_in_a_file(tmp_path):
    for ids in ([1, 2, 3], [3, 1, 2], [0, 2, 7]):
        renamed = from_file(tmp_path, "gal", [0, 1, 2], ids)
        np.testing.assert_array_equal(renamed.adjacency.toarray(), CHAIN)
    with pytest.raises(ValueError, match="9 are not among"):
        from_file(tmp_path, "gal", [0, 1, 2], [1, 0, 9])


def test_exact_matches_come_first(tmp_path, edges):
    assert edges(from_file(tmp_path, "gal", ["a", "A", "b"], ["B", "a", "A"])) == "AB Aa"


def test_a_matrix_with_labels_in_another_spelling():
    codes = ["01", "02", "03"]
    frame = pd.DataFrame(CHAIN, [1, 2, 3], codes)[["02", "03", "01"]]
    assert RegionGraph.from_adjacency(frame).ids.tolist() == codes
    assert RegionGraph.from_adjacency(frame, [2, 1, 3]).adjacency.sum(axis=1).tolist() == [2, 1, 1]


@pytest.mark.parametrize(("own", "given"), SPELLINGS + ONLY_ALIKE)
def test_look_ups_give_a_hint(own, given):
    graph, frame = RegionGraph.from_adjacency(CHAIN, own), boxes(code=given[::-1])
    ax = Figure().add_subplot()
    for call in (
        lambda: graph.index(given),
        lambda: graph._positions(given),
        lambda: graph.subset(given),
        lambda: graph.over_periods([1]).index(given[1:], period=1),
        lambda: graph.link_islands(frame),
        lambda: graph.link_islands(frame, "code"),
        lambda: graph.plot(frame, ax=ax),
        lambda: plot_map(frame, dict.fromkeys(own, 1), ax=ax),
    ):
        with pytest.raises(ValueError, match="looks like"):
            call()


def test_codes_are_not_mistaken_for_a_column_of_row_numbers():
    graph = RegionGraph.from_adjacency(CHAIN, [1, 2, 3])
    with pytest.raises(ValueError, match=r"'code'.*1 looks like '01'"):
        graph.link_islands(boxes(fid=[1, 2, 3], code=["03", "01", "02"]))
    assert graph.link_islands(boxes(fid=[1, 2, 3], code=["01", "02", "03"])).n_edges == 2
