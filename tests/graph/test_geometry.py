import geopandas
import libpysal
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import MultiPolygon, Polygon, box

from pymc_bsmmr.graph import RegionGraph

BUILDERS = [
    RegionGraph.from_contiguity,
    RegionGraph.from_delaunay,
    lambda *args: RegionGraph.from_knn(*args, k=2),
    lambda *args: RegionGraph.from_distance(*args, upper=1),
]


def lettered(shapes, crs=None):
    shapes = [shapely.Point(shape) if isinstance(shape, tuple) else shape for shape in shapes]
    return geopandas.GeoSeries(shapes, index=list("abcdefghij")[: len(shapes)], crs=crs)


def test_queen_and_rook(squares, edges):
    queen = RegionGraph.from_contiguity(squares, ids="name")
    assert queen.ids.tolist() == squares["name"].tolist()
    assert (edges(queen), queen.islands) == ("ab ac ad bc bd cd", ["e"])
    assert edges(RegionGraph.from_contiguity(squares, "name", rook=True)) == "ab ac bd cd"
    assert RegionGraph.from_contiguity(squares).islands == [9]


def test_us_states_match_the_published_neighbours():
    states = geopandas.read_file(libpysal.examples.get_path("us48.shp"))
    graph = RegionGraph.from_contiguity(states, "STATE_ABBR")
    utah = graph.adjacency[graph.index("UT")].indices
    assert sorted(graph.ids[utah]) == ["AZ", "CO", "ID", "NM", "NV", "WY"]
    assert graph.n_edges == 107
    # The Four Corners are the two pairs that meet in a point only.
    assert RegionGraph.from_contiguity(states, rook=True).n_edges == 105


@pytest.mark.parametrize("rook", [False, True])
def test_bricks_multipolygons_and_invalid_polygons(rook, edges):
    bowtie = Polygon([(0, 0), (0, 1), (-1, 0), (-1, 1)])
    split = MultiPolygon([box(8, 8, 9, 9), box(2, 0, 3, 0.5)])
    frame = lettered([box(0, 0, 2, 1), box(0.5, 1, 1.5, 2), bowtie, split])
    assert edges(RegionGraph.from_contiguity(frame, rook=rook)) == "ab ac ad"


def test_a_repeated_corner_is_not_a_rook_border():
    lower = Polygon([(0, 0), (1, 0), (1, 1), (1, 1), (0, 1)])
    upper = Polygon([(1, 1), (1, 1), (2, 1), (2, 2), (1, 2)])
    assert RegionGraph.from_contiguity(lettered([lower, upper]), rook=True).n_edges == 0


@pytest.mark.parametrize("sliver", [-0.01, 0.01])
@pytest.mark.parametrize(
    ("rook", "expected"), [(False, "ab ac ad bc bd cd"), (True, "ab ac bd cd")]
)
def test_tolerance_closes_gaps_and_overlaps(squares, edges, sliver, rook, expected):
    squares.geometry = squares.buffer(sliver, join_style="mitre")
    assert (
        edges(RegionGraph.from_contiguity(squares, "name", rook=rook, tolerance=0.05)) == expected
    )


@pytest.mark.parametrize("spacing", [0.005, 0.02, 0.045])
def test_snapping_does_not_turn_a_finely_drawn_corner_into_a_border(squares, edges, spacing):
    squares.geometry = squares.buffer(-0.002, join_style="mitre").segmentize(spacing)
    graph = RegionGraph.from_contiguity(squares, "name", rook=True, tolerance=0.05)
    assert edges(graph) == "ab ac bd cd"


def test_an_island_that_touches_several_regions_links_to_the_nearest_centre(edges):
    frame = lettered([box(0, 0, 5, 1), box(5, 0, 6, 1), box(6, 0, 7, 1)])
    assert edges(RegionGraph.from_distance(frame, lower=4, upper=4).link_islands(frame)) == "ac bc"


@pytest.mark.parametrize("rook", [False, True])
def test_tolerance_is_a_true_distance_on_the_globe(rook):
    # At 60° north, 0.001° of longitude is 56 m.
    frame = lettered([box(0, 60, 0.1, 60.1), box(0.101, 60, 0.2, 60.1)], crs=4326)
    assert RegionGraph.from_contiguity(frame, rook=rook, tolerance=50).n_edges == 0
    assert RegionGraph.from_contiguity(frame, rook=rook, tolerance=0.06, unit="km").n_edges == 1


def test_distance_band_includes_both_limits(squares, edges):
    assert edges(RegionGraph.from_distance(squares, "name", upper=1)) == "ab ac bd cd"
    assert edges(RegionGraph.from_distance(squares, "name", lower=1.1, upper=3)) == "ad bc be"


def test_distances_on_the_globe_are_geodesics():
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-180, 180, 40), rng.uniform(30, 85, 40)
    frame = geopandas.GeoSeries.from_xy(lon, lat, crs=4326)
    grid = np.broadcast_arrays(lon[:, None], lat[:, None], lon, lat)
    km = pyproj.Geod(ellps="WGS84").inv(*grid)[2] / 1000
    band = RegionGraph.from_distance(frame, lower=1000, upper=5000, unit="km")
    np.testing.assert_array_equal(band.adjacency.toarray(), (km >= 1000) & (km <= 5000))
    nearest = (km > 0) & (km <= np.sort(km)[:, [3]])
    knn = RegionGraph.from_knn(frame, k=3)
    np.testing.assert_array_equal(knn.adjacency.toarray(), nearest | nearest.T)


def test_units_on_a_map_in_feet(edges):
    frame = lettered([(0, 0), (3000, 0), (7000, 0)], crs=2263)
    assert edges(RegionGraph.from_distance(frame, upper=1, unit="km")) == "ab"
    assert edges(RegionGraph.from_distance(frame, upper=4000)) == "ab bc"


def test_a_band_with_no_edges_warns_of_the_unit():
    with pytest.warns(UserWarning, match=r"unit: metre.*1\.113e\+04"):
        RegionGraph.from_distance(lettered([(0, 0), (0.1, 0)], crs=4326), upper=20)


def test_a_region_cut_by_the_date_line(edges):
    cut = MultiPolygon([box(179, 0, 180, 1), box(-180, 0, -179, 1)])
    frame = lettered([cut, (-178, 0.5), (1, 0.5)], crs=4326)
    assert edges(RegionGraph.from_distance(frame, upper=300, unit="km")) == "ab"


@pytest.mark.parametrize(
    ("points", "crs", "expected"),
    [
        ([(-3, 70), (3, 70), (0, 68), (0, 72)], None, "ac ad bc bd cd"),
        ([(-3, 70), (3, 70), (0, 68), (0, 72)], 4326, "ab ac ad bc bd"),
        ([(0, 0), (2, 2), (1, 1)], None, "ac bc"),
        ([(0, 0), (0, 0), (1, 0), (2, 0)], None, "ab ac bc cd"),
        ([(0, 0), (0, 0), (1, 0), (0, 1)], None, "ab ac ad bc bd cd"),
        ([(5, 5), (5, 5)], 4326, "ab"),
        ([(5, 5)], None, ""),
    ],
)
def test_delaunay(points, crs, expected, edges):
    assert edges(RegionGraph.from_delaunay(lettered(points, crs))) == expected


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), min_size=3, max_size=10),
    st.sampled_from([None, 4326]),
)
def test_coincident_and_collinear_points_leave_no_region_out(points, crs):
    frame = lettered(points, crs)
    assert RegionGraph.from_delaunay(frame).n_components == 1
    assert RegionGraph.from_knn(frame, k=2).adjacency.sum(axis=1).min() >= 2


@pytest.mark.parametrize("crs", [None, 4326])
def test_islands_link_to_the_nearest_border_not_the_nearest_centre(crs, edges):
    frame = lettered([box(0, 0, 20, 1), box(18, 1, 19, 2), box(21, 0, 22, 1)], crs)
    graph = RegionGraph.from_contiguity(frame)
    linked = graph.link_islands(frame.iloc[::-1])
    assert (edges(graph), edges(linked)) == ("ab", "ab ac")
    assert edges(linked.link_islands(frame)) == "ab ac"
    weighted = RegionGraph.from_adjacency(3 * graph.adjacency, graph.ids)
    assert set(weighted.link_islands(frame).adjacency.data) == {3}


@pytest.mark.parametrize("build", BUILDERS)
def test_bad_maps(squares, build):
    with pytest.raises(ValueError, match=r"'a' repeated.*dissolve\(by='name'\).*another column"):
        build(squares.replace({"name": {"b": "a"}}), "name")
    with pytest.raises(ValueError, match=r"no column 'nome'.*'name'"):
        build(squares, "nome")
    with pytest.raises(ValueError, match="another order"):
        build(squares, squares["name"].sort_values())
    with pytest.raises(TypeError, match="GeoDataFrame"):
        build(pd.DataFrame(squares), "name")
    squares.loc[3, "geometry"], squares.loc[9, "geometry"] = None, Polygon()
    with pytest.raises(ValueError, match=r"empty.*'a', 'e'.*drop"):
        build(squares, "name")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: RegionGraph.from_knn(m, k=5), "from 1 to 4"),
        (lambda m: RegionGraph.from_distance(m, lower=2, upper=1), "lower <= upper"),
        (lambda m: RegionGraph.from_distance(m, upper=1, unit="km"), "no CRS"),
        (lambda m: RegionGraph.from_distance(m, upper=1, unit="yd"), "'km'"),
        (lambda m: RegionGraph.from_contiguity(m, tolerance=-1), "tolerance"),
        (lambda m: RegionGraph.from_contiguity(m.centroid), "needs polygons.*from_knn"),
        (lambda m: RegionGraph.from_delaunay(m.translate(0, 500).set_crs(4326)), "latitudes"),
    ],
)
def test_bad_arguments(squares, call, message):
    with pytest.raises(ValueError, match=message):
        call(squares)
