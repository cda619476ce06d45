import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.plots.maps import plot_map

CENTRES = {"a": (0.5, 0.5), "b": (1.5, 0.5), "c": (0.5, 1.5), "d": (1.5, 1.5), "e": (4.5, 0.5)}
POSTERIOR = xr.DataArray(
    [[[-1, 2], [1, 2]], [[3, 2], [5, -14]]],
    dims=("chain", "draw", "zone"),
    coords={"zone": ["b", "a"]},
    name="slope",
)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def painted(ax):
    """Return each region's place on the colour scale, from 0 to 1, or None if it is hatched."""
    ax.figure.draw_without_rendering()
    scale = matplotlib.colormaps["RdBu_r"](np.linspace(0, 1, 256))
    places = {}
    for layer in ax.collections:
        colours = np.broadcast_to(layer.get_facecolor(), (len(layer.get_paths()), 4))
        for path, colour in zip(layer.get_paths(), colours, strict=True):
            (name,) = (name for name, centre in CENTRES.items() if path.contains_point(centre))
            place = round(np.abs(scale - colour).sum(axis=1).argmin() / 255, 2)
            places[name] = None if layer.get_hatch() else place
    return places


def test_values_go_to_their_regions_on_a_centred_scale(squares, ax):
    assert plot_map(squares, {"a": 4, "b": 0, "c": -2, "d": np.nan}, ax=ax) is ax
    assert painted(ax) == {"a": 1, "b": 0.5, "c": 0.25, "d": None, "e": None}
    assert ax.get_legend().get_texts()[0].get_text() == "no value"


@pytest.mark.parametrize(
    ("options", "a", "b", "label"),
    [
        ({}, 0, 1, "mean of slope"),
        ({"center": 2, "spread": 8, "label": "x"}, 0.25, 0.5, "x"),
        ({"exceeds": 2}, 0, 0.5, "P(slope > 2)"),
    ],
)
def test_posterior(squares, ax, options, a, b, label):
    plot_map(squares, POSTERIOR.transpose("draw", "zone", "chain"), ids="name", ax=ax, **options)
    assert painted(ax) == {"a": a, "b": b, "c": None, "d": None, "e": None}
    assert ax.figure.axes[-1].get_ylabel() == label


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"a": 1, "z": 2}, {"ids": "name"}, "not on the map: 'z'"),
        ({"a": 1, "z": 2}, {}, "ids="),
        ({7: 1, 3: 2}, {}, "several of the map's columns"),
        ({"a": np.inf}, {}, "infinite for 'a'"),
        ({"a": 1}, {"exceeds": 0}, "needs draws"),
        (pd.Series([1, 2], ["a", "a"]), {}, "duplicates: 'a'"),
        (POSTERIOR.expand_dims(year=2), {}, "one dimension of regions"),
        (POSTERIOR.drop_vars("zone"), {}, "no region labels"),
        (POSTERIOR.rename(zone="slope_dim_0"), {}, "no region labels"),
        (np.ones(5), {}, r"index=graph\.ids"),
    ],
)
def test_bad_values(squares, ax, values, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        plot_map(squares.assign(code=[1, 3, 5, 7, 9]), values, ax=ax, **options)


def test_labels_are_not_matched_to_row_numbers_by_chance(squares, ax):
    frame = squares.reset_index(drop=True).assign(code=list("12345"))
    with pytest.raises(ValueError, match="row numbers"):
        plot_map(frame, {1: 0.5, 2: 0.7}, ax=ax)


def test_edges_are_drawn_between_the_right_regions(squares, ax):
    graph = RegionGraph.from_contiguity(squares, "name", rook=True).subset(list("eabd"))
    # A second column of the same labels must not confuse a graph that knows its own.
    frame = squares.sort_index().assign(other=list("abcde"))
    assert graph.plot(frame, ax=ax) is ax
    (lines,) = (layer for layer in ax.collections if isinstance(layer, LineCollection))
    drawn = {frozenset(map(tuple, segment)) for segment in lines.get_segments()}
    assert drawn == {frozenset((CENTRES[i], CENTRES[j])) for i, j in ("ab", "bd")}
    assert ax.collections[-1].get_offsets().tolist() == [list(CENTRES["e"])]
