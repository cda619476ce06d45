"""Borders that are not drawn exactly: overlaps, gaps and the 180th meridian."""

import re

import geopandas
import libpysal
import numpy as np
import pytest
import shapely
from shapely import MultiPolygon, Polygon, box

from pymc_bsmmr.graph import RegionGraph

pytestmark = pytest.mark.filterwarnings("error")
both_kinds = pytest.mark.parametrize("rook", [False, True])


def named(shapes, crs=None):
    return geopandas.GeoSeries(shapes, index=list("abcdef")[: len(shapes)], crs=crs)


@both_kinds
@pytest.mark.parametrize("crs", [4326, 3857, 3035])
def test_reprojection_keeps_the_edges_of_bricks(crs, rook):
    corners = [(5e5 + 1000 * i + 500 * (j % 2), 5e6 + 1000 * j) for j in range(6) for i in range(6)]
    bricks = geopandas.GeoSeries([box(x, y, x + 1000, y + 1000) for x, y in corners], crs=32632)
    before, after = (
        RegionGraph.from_contiguity(m, rook=rook) for m in (bricks, bricks.to_crs(crs))
    )
    assert before.n_edges == 85
    assert (before.adjacency != after.adjacency).nnz == 0


def test_tokyo_is_in_one_piece():
    tokyo = geopandas.read_file(libpysal.examples.get_path("tokyomet262.shp"))
    with pytest.warns(UserWarning, match=r"up to 0\.0011 \(unit: metre\)"):
        graph = RegionGraph.from_contiguity(tokyo)
    assert (graph.n_edges, graph.n_components) == (668, 1)


@pytest.mark.parametrize("hair", [1e-9, 1e-5, 1e-2])
@pytest.mark.parametrize("seed", range(3))
def test_overlapping_corners_are_no_rook_border(hair, seed):
    rng = np.random.default_rng(seed)
    cells = np.array([(x, y, x + 1, y + 1) for x, y in np.ndindex(5, 5)])
    grid = geopandas.GeoSeries(
        shapely.box(*(cells + hair * rng.random((25, 4)) * [-1, -1, 1, 1]).T)
    )
    assert RegionGraph.from_contiguity(grid).n_edges == 72
    assert RegionGraph.from_contiguity(grid, rook=True).n_edges == 40


@both_kinds
def test_an_enclave_drawn_without_a_hole(rook):
    assert RegionGraph.from_contiguity(named([box(0, 0, 9, 9), box(4, 4, 5, 5)]), rook=rook).n_edges


def test_a_border_opened_into_a_wedge_is_a_rook_border(edges):
    left = Polygon([(0, 1), (1, 1 + 1e-5), (1, 2), (0, 2)])
    right = Polygon([(1, 1 + 1e-5), (2, 1), (2, 2), (1, 2)])
    frame = named([box(0, 0, 2, 1), left, right])
    assert edges(RegionGraph.from_contiguity(frame, rook=True)) == "ab ac bc"


@both_kinds
def test_rounding_opens_no_gap(rook):
    cells = [box(0.1 * i, 0.1 * j, 0.1 * i + 0.1, 0.1 * j + 0.1) for i, j in np.ndindex(14, 14)]
    graph = RegionGraph.from_contiguity(geopandas.GeoSeries(cells), rook=rook)
    assert graph.n_edges == 2 * 14 * 13 + (0 if rook else 2 * 13 * 13)


@both_kinds
@pytest.mark.parametrize(("crs", "unit"), [(None, None), (4326, None), (4326, "km"), (2263, "m")])
def test_the_tolerance_in_the_warning_closes_the_gaps(crs, unit, rook, edges):
    frame = named(
        [box(0, 0, 1, 1), box(1.00001, 0, 2, 1), box(2.0001, 0, 3, 1), box(5, 0, 6, 1)], crs
    )
    with pytest.warns(UserWarning, match=r"2 pair.*\('a', 'b'\), \('b', 'c'\)") as caught:
        RegionGraph.from_contiguity(frame, rook=rook, unit=unit)
    assert caught[0].filename == __file__
    advised = float(re.search(r"tolerance=(.*)\.$", str(caught[0].message))[1])
    graph = RegionGraph.from_contiguity(frame, rook=rook, tolerance=advised, unit=unit)
    assert edges(graph) == "ab bc"


@both_kinds
@pytest.mark.parametrize("crs", [4326, 3857, 3832, 8857, "ESRI:54009", 3031])
def test_borders_on_the_180th_meridian(crs, rook, edges):
    shapes = [box(179, -17, 180, -16), box(-180, -17, -179, -16), box(-180, -16, -179, -15)]
    frame = named([*shapes, box(0, -17, 1, -16)], 4326).to_crs(crs)
    assert edges(RegionGraph.from_contiguity(frame, rook=rook)) == ("ab bc" if rook else "ab ac bc")


@both_kinds
@pytest.mark.parametrize(
    ("west", "east"),
    [
        (box(359, 0, 360, 1), box(0, 0.5, 1, 2)),
        (box(179, 0, 180.001, 1), box(-180, 0.5, -179, 2)),
        (MultiPolygon([box(179, 0, 180, 1), box(-180, 0, -179, 1)]), box(-179, 0, -178, 1)),
        (Polygon([(179, 0), (-179, 0), (-179, 1), (179, 1)]), box(-179, 0, -178, 1)),
    ],
)
def test_other_ways_to_draw_the_seam(west, east, rook, edges):
    frame = named([west, east, box(20, 0, 21, 1)], 4326)
    assert edges(RegionGraph.from_contiguity(frame, rook=rook)) == "ab"


@both_kinds
def test_a_gap_on_the_180th_meridian(rook):
    frame = named([box(179, 0, 179.9995, 1), box(-180, 0, -179, 1)], 4326)
    with pytest.warns(UserWarning, match="up to 56 .*tolerance"):
        assert RegionGraph.from_contiguity(frame, rook=rook, tolerance=50).n_edges == 0
    assert RegionGraph.from_contiguity(frame, rook=rook, tolerance=60).n_edges == 1


def test_a_lost_border_is_reported_though_the_map_is_whole():
    frame = named([box(0, 0, 1, 1), box(1.00001, 0, 2, 1), box(0, 1, 2, 2)])
    with pytest.warns(UserWarning, match=r"\('a', 'b'\).*tolerance=2e-05"):
        assert RegionGraph.from_contiguity(frame).n_components == 1


def test_metres_that_claim_to_be_degrees_do_not_wrap():
    frame = named([box(0, 500, 10, 510), box(350, 500, 360, 510)], 4326)
    assert RegionGraph.from_contiguity(frame).n_edges == 0
