import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from answers.traces import of_formula
from matplotlib.figure import Figure

import pymc_bsmmr as bs

Z = np.random.default_rng(0).normal(size=600)
REGION = np.arange(600) % 2


def axes():
    return Figure(layout="constrained").add_subplot()


def line_of(x):
    return of_formula(lambda X, k, s: X[0], {"a": x})


def test_an_outlier_stays_off_the_axis_unless_it_goes_by_rank():
    idata = line_of(np.r_[np.linspace(0, 50, 399), 999])
    ax = bs.plot_curves(idata, "lam", ax=axes())
    assert ax.get_xlim() == pytest.approx((0, 50), abs=1) and ax.get_ylim()[1] < 70
    assert bs.plot_curves(idata, "lam", scale="rank", ax=axes()).get_xlim() == (0, 999)


@pytest.mark.parametrize(
    ("x", "label"),
    [(Z, "a"), (np.exp(2 * Z), "a (log scale)"), (np.exp(2 * Z) - 1, "a (rank scale)")],
)
def test_a_skewed_covariate_is_spread_out_in_its_own_units(x, label):
    ax = bs.plot_curves(line_of(x), "lam", ax=axes())
    assert ax.get_xlabel() == label
    share = (ax.transData - ax.transAxes).transform((np.median(x), 0))[0]
    assert 0.35 < share < 0.65
    np.testing.assert_allclose(*ax.lines[0].get_data())


def test_a_log_axis_needs_positive_values():
    with pytest.raises(ValueError, match="scale='rank'"):
        bs.plot_curves(line_of(Z), "lam", scale="log", ax=axes())


@pytest.mark.parametrize("sign", [1, -1])
def test_the_legend_and_the_title_keep_clear(sign):
    X = pd.DataFrame({f"a rather long name, number {j}": np.roll(Z, j) for j in range(5)})
    labels = tuple(f"the region called {k}" for k in range(7))
    idata = of_formula(lambda X, k, s: sign * X[0] ** 2 + k, X, np.arange(600) % 7, regions=labels)
    ax = bs.plot_curves(idata, "lam", ax=axes())
    ax.figure.draw_without_rendering()
    legend, title = (one.get_window_extent() for one in (ax.get_legend(), ax.title))
    highest = max(np.nanmax(line.get_ydata()) for line in ax.lines)
    assert ax.transData.transform((0, highest))[1] < legend.y0
    assert all(ax.figure.bbox.contains(*p) for box in (legend, title) for p in box.get_points())


def test_each_panel_shows_the_partial_dependence():
    X = {"a": Z, "b": np.exp(Z[::-1])}
    idata = of_formula(lambda X, k, s: X[0] * X[1] + k, X, REGION, pairs=((0, 1),))
    axs = bs.plot_effects(idata, "lam", inverse_link=np.tanh, axs=Figure().subplots(1, 2))
    for ax, covariate in zip(axs, X, strict=True):
        x, y = ax.lines[0].get_data()
        expected = bs.partial_dependence(idata, "lam", covariate, values=x, inverse_link=np.tanh)
        np.testing.assert_allclose(y, expected[0, 0])
    with pytest.raises(ValueError, match="one for each"):
        bs.plot_effects(idata, "lam", axs=axs[:1])


def test_a_map_of_a_ratio_diverges_from_one():
    frame = geopandas.GeoSeries(shapely.box([0, 1], 0, [1, 2], 1), index=["east", "west"])
    idata = of_formula(lambda X, k, s: (3 * k - 1) * X[0], {"a": Z}, REGION, directions=(0,))
    ratio = bs.contrast(idata, "lam", {"a": (0, 1)}, "region", inverse_link=np.exp, ratio=True)
    ax = bs.plot_map(frame, ratio, ax=axes())
    (colours,) = ax.collections
    assert colours.get_array().tolist() == pytest.approx(np.exp([2, -1]))
    assert colours.norm(1) == pytest.approx(0.5)
    assert ax.get_title() == "from a = 0 to a = 1"


def test_a_rank_axis_names_the_value_at_which_most_rows_tie():
    x = np.r_[np.linspace(18, 20, 60), np.full(140, 21)]
    idata = of_formula(lambda X, k, s: X[0], {"a": x})
    ticks = bs.plot_curves(idata, "lam", scale="rank", ax=axes()).get_xticks()
    assert 21 in ticks and not ((ticks > 20) & (ticks < 21)).any()
