"""What all the summaries do with real, saved and wrong traces."""

from functools import partial

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from answers.traces import NO, of_steps

import pymc_bsmmr as bs

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_compiler_in_module")]

READERS = [bs.diagnose, bs.probe_values, bs.inclusion, bs.thresholds, bs.plot_curves]
READERS += [bs.summary, bs.plot_effects]
GRAPH = bs.RegionGraph.from_adjacency(np.array([[0, 1], [1, 0]]), ids=["west", "east"])
FIELD = partial(bs.MonotoneSpatialField, omega=20)


def sample(field, bounds, path, draws=400, tune=200, chains=2):
    """Demand falls by 0.5 where the price passes 12; the year is redundant."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"price": rng.uniform(10, 15, 400), "year": rng.uniform(1990, 2000, 400)})
    y = rng.normal(1 + 0.5 * (X["price"] < 12), 0.1)
    with pm.Model():
        lam = field("lam", X, np.tile(GRAPH.ids, 200), GRAPH, bounds=bounds, directions=(-1, 1))
        pm.Normal("y", lam, 0.1, observed=y)
        idata = pm.sample(
            draws, tune=tune, chains=chains, cores=1, random_seed=0, progressbar=False
        )
    idata.to_netcdf(path / "fit.nc")
    return az.from_netcdf(path / "fit.nc")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return sample(FIELD, (0, 3), tmp_path_factory.mktemp("fit"))


def assert_shows_the_truth(idata):
    table = bs.thresholds(idata, "lam", min_probability=0.5)
    assert table["region"].tolist() == ["west", "east"]
    np.testing.assert_allclose(table[["price", "year", "jump"]], [[12, NO, 0.5]] * 2, atol=0.05)
    table = bs.inclusion(idata, "lam", min_effect=0.05)
    assert (table["price"] > 0.9).all()
    assert (table["year"] < 0.1).all()


def test_a_saved_fit_shows_its_threshold_and_its_redundant_covariate(saved):
    assert_shows_the_truth(saved)


def test_a_saved_fit_passes_and_its_start_alone_does_not(saved):
    table = bs.diagnose(saved, "lam")
    assert table.attrs["advice"] == []
    assert table.attrs["acceptance"]
    assert table.attrs["learned"]
    with pytest.warns(UserWarning, match="Take more draws"):
        bs.diagnose(saved.isel(draw=slice(20)), "lam")


def test_narrow_bounds_are_flagged_in_a_real_fit(tmp_path):
    idata = sample(FIELD, (1.1, 1.4), tmp_path, draws=50, chains=1)
    with pytest.warns(UserWarning, match="too narrow"):
        table = bs.diagnose(idata, "lam")
    assert table["problems"].str.contains("at the lower bound; at the upper bound").all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_wrong_direction_is_named_under_a_link_that_falls():
    """λ is a log rate, so waiting times that fall with `right` agree with its direction."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((600, 3)), columns=["right", "wrong", "idle"])
    y = rng.exponential(np.exp(X["wrong"] - X["right"]) ** 1.5)
    with pm.Model():
        lam = bs.ramp_field("lam", X, np.tile(GRAPH.ids, 300), GRAPH)
        pm.Exponential("y", pm.math.exp(lam), observed=y)
        idata = pm.sample(60, tune=60, chains=1, random_seed=0, progressbar=False)
    assert bs.diagnose(idata, "lam").attrs["against_direction"] == ["wrong"]


@pytest.mark.parametrize("plot", ["plot_trace", "plot_autocorr"])
def test_arviz_plots_the_probe_values(saved, plot):
    plt.switch_backend("agg")
    plt.close("all")
    getattr(az, plot)(bs.probe_values(saved, "lam", "west", per_region=1))
    assert any(ax.lines or ax.collections for ax in plt.gcf().axes)
    plt.close("all")


@pytest.mark.parametrize("read", READERS)
def test_a_wrong_name_or_trace_lists_what_is_there(read):
    idata = of_steps([[[], []]] * 10)
    with pytest.raises(ValueError, match=r"named 'lamb'\. Its fields are 'lam'"):
        read(idata, "lamb")
    with pytest.raises(ValueError, match="Pass the whole result"):
        read(idata["posterior"], "lam")
    with pytest.raises(ValueError, match="lost its chain"):
        read(idata.isel(chain=0), "lam")
    with pytest.raises(ValueError, match="fitted to no rows"):
        read(of_steps([[[], []]], rows=(np.empty((0, 2)), np.empty(0))), "lam")


@pytest.mark.parametrize(
    ("read", "options", "message"),
    [
        (bs.inclusion, {"min_effect": -1}, "`min_effect` must be 0 or more"),
        (bs.thresholds, {"min_jump": np.nan}, "`min_jump` must be 0 or more"),
        (bs.thresholds, {"width": 5}, "`width` must be a number between 0 and 1"),
        (bs.thresholds, {"interval": 90}, "`interval` must be"),
        (bs.thresholds, {"min_probability": 0}, "`min_probability` must be"),
        (bs.thresholds, {"region": "north"}, "labels are 'west', 'east'"),
        (bs.thresholds, {"region": []}, "`region` is empty"),
        (bs.probe_values, {"per_region": 0}, "`per_region` must be"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(of_steps([[[], []]]), "lam", **options)


def test_predict_marks_rows_beyond_their_regions_data_and_is_flat_outside_the_domain():
    rows = np.array([[0.1], [0.5], [0.4], [0.9]]), np.array([0, 0, 1, 1])
    idata = of_steps([[[(0.3, 1.0), (0.95, 1.0)]] * 2], m=1, rows=rows)
    west, east = (bs.predict(idata, "lam", [-5, 0.2, 0.5, 0.7, 5], k) for k in ("west", "east"))
    assert west["extrapolated"].to_numpy().tolist() == [True, False, False, True, True]
    assert east["extrapolated"].to_numpy().tolist() == [True, True, False, False, True]
    assert west.to_numpy().ravel().tolist() == [0, 0, 1, 1, 2]
