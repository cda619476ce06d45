import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from answers.traces import NO, of_steps
from matplotlib.collections import PolyCollection, QuadMesh
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

import pymc_bsmmr as bs

SIZES = np.linspace(0.5, 1.5, 11)
ALPHA = xr.DataArray(
    (np.c_[SIZES * 0, -SIZES])[None], {"zone": ["east", "west"]}, ("chain", "draw", "zone")
)
MAP = geopandas.GeoSeries(shapely.box([0, 1], 0, [1, 2], 1), index=["east", "west"])


@pytest.fixture(scope="module")
def idata():
    """West has an uncertain step in a, and rows with a < 0.7 only. East has a corner of 2."""
    X = np.random.default_rng(0).random((400, 2))
    X[:200, 0] *= 0.7
    draws = [[[(0.3, NO, size)], [(0.5, 0.25, 2.0)]] for size in SIZES]
    return of_steps(draws, rows=(X, np.repeat([0, 1], 200)), posterior={"alpha": ALPHA})


@pytest.fixture
def ax():
    return Figure().add_subplot()


def curve(ax, label, x):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return np.interp(x, *line.get_data())


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def heat(ax, x, y):
    (mesh,) = (c for c in ax.collections if isinstance(c, QuadMesh))
    edges = mesh.get_coordinates()
    i, j = np.searchsorted(edges[:, 0, 1], y), np.searchsorted(edges[0, :, 0], x)
    return mesh.get_array()[i - 1, j - 1]


def edges(ax):
    return [line.get_xydata() for line in ax.lines if line.get_label() == "threshold"]


def test_curves_show_means_bands_and_rugs(idata, ax):
    assert bs.plot_curves(idata, "lam", at={"b": 0.9}, interval=0.8, ax=ax) is ax
    assert curve(ax, "west", [0.2, 0.6]) == pytest.approx([0, 1])
    assert curve(ax, "east", [0.4, 0.6]) == pytest.approx([0, 2])
    band = next(c for c in ax.collections if isinstance(c, PolyCollection))
    assert np.unique(band.get_paths()[0].vertices[:, 1]) == pytest.approx([0, 0.6, 1.4])
    assert 0.69 < max(tick[0, 0] for tick in ax.collections[-1].get_segments()) < 0.7
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("a", "lam", "b = 0.9")


def test_a_curve_is_dashed_beyond_its_regions_data(idata, ax):
    bs.plot_curves(idata, "lam", "west", ax=ax)
    solid, dashed = (np.interp([0.6, 0.8], *line.get_data()) for line in ax.lines)
    np.testing.assert_allclose([solid, dashed], [[1, np.nan], [np.nan, 1]])
    assert "beyond own data" in legend(ax)


def test_the_axis_is_the_covariate_that_is_not_held(idata, ax):
    bs.plot_curves(idata, "lam", at={"a": 0.6}, ax=ax)
    assert curve(ax, "east", [0.2, 0.3]) == pytest.approx([0, 2])


@pytest.mark.parametrize("intercept", ["alpha", ALPHA])
def test_the_intercept_goes_by_label_and_by_draw_before_the_link(idata, ax, intercept):
    bs.plot_curves(idata, "lam", intercept=intercept, inverse_link=np.exp, ax=ax)
    assert curve(ax, "west", [0.2, 0.6]) == pytest.approx([np.exp(-SIZES).mean(), 1])
    assert curve(ax, "east", 0.6) == pytest.approx(np.exp(2))


def test_a_difference_is_taken_after_the_link(idata, ax):
    bs.plot_curves(idata, "lam", minus="west", intercept=1, inverse_link=np.exp, ax=ax)
    assert curve(ax, "east", 0.6) == pytest.approx(np.exp(3) - np.exp(1 + SIZES).mean())
    assert np.isnan(curve(ax, "east", 0.8))  # west has no data there
    assert "west" not in legend(ax)


def test_many_regions_are_drawn_as_means_under_one_key(ax):
    heights = np.linspace(1, 3, 30)
    idata = of_steps([[[(0.5, 1.0)]]], m=1, regions=tuple(range(30)), amplitude=[heights])
    bs.plot_curves(idata, "lam", ax=ax)
    drawn = [np.interp(0.7, *path.vertices.T) for path in ax.collections[0].get_paths()]
    assert drawn == pytest.approx(heights)
    assert legend(ax) == ["means of 30 regions", "beyond own data"]


def test_a_heat_map_with_its_threshold(idata, ax):
    assert (
        bs.plot_surface(idata, "lam", "east", covariates=("b", "a"), thresholds=True, ax=ax) is ax
    )
    assert (heat(ax, 0.3, 0.6), heat(ax, 0.6, 0.3)) == (2, 0)
    np.testing.assert_allclose(edges(ax), [[(0.25, 1), (0.25, 0.5), (1, 0.5)]], atol=1e-4)


def test_uncertainty_and_the_hatching_beyond_the_data(idata, ax):
    bs.plot_surface(idata, "lam", "west", show="uncertainty", interval=0.8, ax=ax)
    assert (heat(ax, 0.2, 0.5), heat(ax, 0.6, 0.5)) == pytest.approx((0, 0.8))
    (veil,) = (c for c in ax.collections if isinstance(c, ContourSet))
    assert veil.get_paths()[0].contains_points([(0.6, 0.5), (0.8, 0.5)]).tolist() == [False, True]


def test_a_difference_of_surfaces_is_centred_on_zero(idata, ax):
    bs.plot_surface(idata, "lam", "east", minus="west", intercept=-7, ax=ax)
    assert (heat(ax, 0.4, 0.5), heat(ax, 0.6, 0.5)) == pytest.approx((-1, 1))
    assert ax.collections[0].norm(0) == 0.5
    assert {"90% interval above 0", "90% interval below 0"} <= set(legend(ax))


@pytest.mark.parametrize(("c", "expected"), [(-0.8, [[(-0.5, -1), (-0.5, 0)]]), (-0.2, [])])
def test_a_threshold_is_drawn_only_in_the_planes_that_it_reaches(ax, c, expected):
    idata = of_steps([[[(0.5, NO, 0.5, 1.0)]]], m=3, regions=None, span=-1)
    bs.plot_surface(idata, "lam", at={"c": c}, thresholds=bs.thresholds(idata, "lam"), ax=ax)
    np.testing.assert_allclose([edge[::-1] for edge in edges(ax)], expected, atol=1e-4)


def test_a_perspective_has_bars_for_the_interval(idata):
    ax = Figure().add_subplot(projection="3d")
    bs.plot_surface(idata, "lam", "west", kind="perspective", thresholds=True, ax=ax)
    *bars, cliff = (line.get_data_3d() for line in ax.lines)
    assert bars[-1][2] == pytest.approx([0.55, 1.45])
    assert (cliff[0], cliff[2]) == (pytest.approx(0.3, abs=1e-4), pytest.approx(1))
    ax.figure.draw_without_rendering()


def test_a_map_of_levels_dots_the_regions_without_data_there(idata, ax):
    assert bs.plot_field_map(idata, "lam", MAP, at={"a": 0.9}, intercept="alpha", ax=ax) is ax
    colours, dots = ax.collections
    assert colours.get_array().tolist() == pytest.approx([2, 0])
    assert [path.vertices[:, 0].min() for path in dots.get_paths()] == [1]


@pytest.mark.parametrize(("exceeds", "expected"), [(None, [2, 1]), (1.25, [1, 3 / 11])])
def test_a_map_of_an_effect(idata, ax, exceeds, expected):
    at = {"a": 0.6, "b": 0.3}
    bs.plot_field_map(idata, "lam", MAP, at=at, start={"a": 0.1}, exceeds=exceeds, ax=ax)
    (colours,) = ax.collections
    assert colours.get_array().tolist() == pytest.approx(expected)
    assert ax.get_title() == "from a = 0.1 to a = 0.6, at b = 0.3"


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        (bs.plot_curves, {"covariate": "z"}, "covariates of 'lam' are 'a', 'b'"),
        (bs.plot_curves, {"covariate": "a", "at": {"a": 1}}, "Leave it out of `at`"),
        (bs.plot_curves, {"at": [0.5]}, "values by covariate"),
        (bs.plot_curves, {"at": {"b": np.nan}}, "one finite number"),
        (bs.plot_curves, {"intercept": "beta"}, "Its variables are 'lam_points', 'alpha'"),
        (bs.plot_curves, {"intercept": "lam_points"}, "one for each of the 2"),
        (bs.plot_curves, {"intercept": [1, 2]}, "a variable's name"),
        (bs.plot_curves, {"intercept": ALPHA[:, :3]}, "from the same trace"),
        (bs.plot_curves, {"intercept": ALPHA.assign_coords(zone=["x", "y"])}, "not in the graph"),
        (bs.plot_curves, {"inverse_link": "log"}, "such as np.exp"),
        (bs.plot_curves, {"inverse_link": np.sum}, "shape it is given"),
        (bs.plot_curves, {"minus": ["west", "east"]}, "`minus` must be one label"),
        (bs.plot_surface, {}, "`region` must be one label out of 'west', 'east'"),
        (bs.plot_surface, {"region": "west", "covariates": ("a", "a")}, "two different names"),
        (bs.plot_surface, {"region": "west", "kind": "3d"}, "'heatmap', 'perspective'"),
        (bs.plot_surface, {"region": "west", "kind": "perspective"}, "projection='3d'"),
        (bs.plot_surface, {"region": "west", "thresholds": pd.DataFrame()}, "bs.thresholds"),
        (bs.plot_field_map, {"frame": MAP, "start": {}}, "leave out `start`"),
    ],
)
def test_bad_input(idata, ax, plot, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        plot(idata, "lam", ax=ax, **options)
    assert not ax.has_data()
