"""Plots against a reference, and maps of answers."""

import arviz as az
import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from answers.traces import of_formula
from matplotlib.figure import Figure

import pymc_bsmmr as bs

RNG = np.random.default_rng(0)
K, SIZES = 10, RNG.normal(1, 0.1, 21)
LABELS, REGION = tuple("abcdefghij"), np.arange(600) % K
MAP = geopandas.GeoSeries(shapely.box(np.arange(K), 0, np.arange(K) + 1, 1), index=LABELS)
X = pd.DataFrame({"people": RNG.uniform(1, 2, 600), "t": RNG.uniform(0, 30, 600)})
X["fuel"] = RNG.choice(["coal", "gas", "oil"], 600)
X.loc[::7, "t"] = np.nan
FUELS = np.array([0, 0.2, -0.1])


def trace(strength):
    def levels(X, k, size):
        valley = np.nan_to_num(0.02 * np.abs(X[1] - 12 - k), nan=0.1) * np.asarray(strength)[k]
        return np.log(X[0]) + size * (valley + FUELS[X[2].astype(int)])

    settings = {"courses": ("offset", "valley", "factor"), "link": "log", "response_name": "deaths"}
    return of_formula(levels, X, REGION, sizes=SIZES, regions=LABELS, **settings)


@pytest.fixture(scope="module")
def idata():
    return trace(np.ones(K))


def axes():
    return Figure(figsize=(8, 8)).add_subplot()


def marked(ax, marker):
    return np.concatenate([line.get_xydata() for line in ax.lines if line.get_marker() == marker])


def mapped(values, **options):
    ax = bs.plot_map(MAP, values, ax=axes(), **options)
    colours = ax.collections[0]
    return np.asarray(colours.get_array()), colours.norm, ax.figure.axes[-1].get_ylabel()


def test_a_relative_risk_curve_marks_its_turning_point(idata):
    ax = bs.plot_curves(idata, "lam", ["a", "c"], reference=16, ratio=True, ax=axes())
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(
        y, np.where(np.isnan(y), y, np.exp(0.02 * np.median(SIZES) * (abs(x - 12) - 4)))
    )
    assert (ax.get_ylabel(), ax.get_yscale()) == ("relative risk of deaths, against 16", "log")
    assert ax.get_title() == ""  # the other covariates cancel
    np.testing.assert_allclose(marked(ax, "D")[:, 0], [12, 14], atol=0.01)
    many = bs.plot_curves(idata, "lam", reference="turn", ax=axes())
    np.testing.assert_allclose(marked(many, "D"), np.c_[12 + np.arange(K), np.zeros(K)], atol=0.01)


def test_a_factor_is_drawn_as_points_with_intervals(idata):
    ax = bs.plot_curves(idata, "lam", "a", covariate="fuel", reference="coal", ax=axes())
    np.testing.assert_allclose(marked(ax, "o"), np.c_[range(3), SIZES.mean() * FUELS], atol=1e-12)
    bar = ax.collections[0].get_segments()[1]
    np.testing.assert_allclose(bar[:, 1], 0.2 * np.quantile(SIZES, [0.05, 0.95]))


def test_panels_leave_out_the_offset_and_name_their_references(idata):
    weights = X["people"] ** 4
    axs = bs.plot_effects(idata, ratio=True, weights=weights, axs=Figure().subplots(1, 2))
    assert [ax.get_title() for ax in axs] == ["against the turning point", "against coal"]
    np.testing.assert_allclose(marked(axs[1], "o")[:, 1], np.exp(np.median(SIZES) * FUELS))
    x, y = axs[0].lines[0].get_data()
    options = {"values": x, "reference": "turn", "ratio": True, "weights": weights}
    expected = bs.partial_dependence(idata, "lam", "t", **options).median(["chain", "draw"])
    np.testing.assert_allclose(y, expected)
    with pytest.raises(ValueError, match="Give it by name"):
        bs.plot_effects(idata, reference=16)


def test_small_multiples_have_common_axes(idata):
    axs = bs.plot_regions(idata, "lam", ["j", "a", "e"], ratio=True)
    plt.close(axs[0].figure)
    assert [ax.get_title() for ax in axs] == ["j", "a", "e"]
    assert len({(ax.get_xlim(), ax.get_ylim()) for ax in axs}) == 1
    assert [marked(ax, "D")[0, 0] for ax in axs] == pytest.approx([21, 12, 16], abs=0.01)
    assert axs[0].figure.get_supylabel().startswith("relative risk of deaths")


def test_a_map_of_ratios_shows_medians_on_a_log_scale_that_an_outlier_leaves_alone():
    idata = trace([20, *np.ones(K - 1)])
    risk = bs.contrast(idata, "lam", {"t": (22, 29)}, "region", ratio=True)
    shown, norm, label = mapped(risk)
    np.testing.assert_allclose(shown, risk.median(["chain", "draw"]))
    assert label == "relative risk of deaths, 29 against 22 (median)"
    assert norm(1) == pytest.approx(0.5) and norm(1.1) + norm(1 / 1.1) == pytest.approx(1)
    assert shown[1] < norm.vmax < 1.3 and shown[0] > 10


def test_regions_that_do_not_credibly_differ_look_alike():
    change = bs.contrast(trace(np.linspace(1, 1.03, K)), "lam", {"t": (22, 29)}, "region")
    shown, norm, _ = mapped(change)
    assert 0 < np.ptp(norm(shown)) < 0.1


def test_maps_of_turning_points_and_crossings(idata):
    shown, norm, label = mapped(bs.turning_point(idata, "lam", "t", "region"))
    np.testing.assert_allclose(shown, 12 + np.arange(K), atol=0.01)
    assert label == "t of lowest deaths (median)" and norm.vmin > 10
    onset = bs.crossing(idata, "lam", "t", 0.25, "region", reference="turn")
    usual = onset.notnull().mean(["chain", "draw"]) >= 0.5
    assert onset.where(usual, 0).isnull().any() and not usual.all()
    np.testing.assert_allclose(mapped(onset)[0], onset.sel(region=usual).median(["chain", "draw"]))


def test_a_map_of_dates_has_dates_on_its_bar():
    days = pd.date_range("2020-01-01", periods=600)
    idata = of_formula(lambda X, k, s: abs(X[0] - 18300 - k), {"day": days}, REGION, regions=LABELS)
    ax = bs.plot_map(MAP, bs.turning_point(idata, "lam", "day", "region"), ax=axes())
    ax.figure.draw_without_rendering()
    assert all(t.get_text().startswith("2020-02") for t in ax.figure.axes[-1].get_yticklabels())


def test_a_label_outlives_selection_and_saving_but_not_arithmetic(idata, tmp_path):
    change = bs.contrast(idata, "lam", {"t": (22, [25, 29])}, "region").sel(value=29)
    label = "change in log of expected deaths, against 22 (mean)"
    change.to_netcdf(tmp_path / "saved.nc")
    for same in (change.sel(region=["c", "a"]), xr.load_dataarray(tmp_path / "saved.nc")):
        assert mapped(same)[2] == label
    with xr.set_options(keep_attrs=True):
        for other in (np.exp(change), 100 * change, change - 1e-3):
            assert mapped(other)[2] == "derived values (mean)"
        assert mapped(np.exp(change).assign_attrs(long_name="risk"))[2] == "risk (mean)"


def test_arviz_draws_an_answer_as_the_manual_says(idata):
    risk = bs.contrast(idata, "lam", {"t": (16, 25)}, "region", region=["a", "b"], ratio=True)
    assert az.plot_forest(risk.to_dataset(), combined=True) is not None
    assert len(az.summary(risk.to_dataset())) == 2
    plt.close("all")
