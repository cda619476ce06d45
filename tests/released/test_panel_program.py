"""A program written against panels and the answers of 0.4.0. It must go on working unchanged."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.signal import lfilter

import pymc_bsmmr as bs

pytestmark = [
    pytest.mark.usefixtures("no_compiler_in_module"),
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

K, T = 12, 44
GRAPH = bs.RegionGraph.from_edges([(k, k + 1) for k in range(K - 1)])
RUN = {"draws": 150, "tune": 150, "chains": 1, "random_seed": 0, "progressbar": False}
FORMULA = "sales ~ falling(price, lags=1, modifier=poverty) + walk(month)"


def simulate():
    """Dear regions sell more, though a higher price lowers each one's sales: by 1 on average."""
    rng = np.random.default_rng(0)
    level, poverty = rng.normal(size=(K, 1)), np.linspace(-1, 1, K)[:, None]
    price = 10 + level + rng.normal(0, 0.5, (K, T))
    errors = lfilter([0.1 * np.sqrt(1 - 0.7**2)], [1, -0.7], rng.normal(size=(K, T + 20)))[:, 20:]
    effect = -(1 + 0.4 * poverty) * lfilter([0.7, 0.3], [1], price - 10)
    sales = 50 + 3 * level + effect + rng.normal(0, 0.1, T).cumsum() + errors
    state, step = np.indices((K, T)).reshape(2, -1)
    month = pd.date_range("2020-01-01", periods=T, freq="MS")[step]
    columns = {"price": price.ravel(), "sales": sales.ravel(), "poverty": poverty[state, 0]}
    return pd.DataFrame({"state": state, "month": month, **columns})


DATA = simulate()
PAST, FUTURE = DATA[DATA["month"] < "2023-05"], DATA[DATA["month"] >= "2023-05"]


@pytest.fixture(scope="module")
def idata(tmp_path_factory):
    path = tmp_path_factory.mktemp("panel") / "fit.nc"
    model = bs.regression(FORMULA, PAST, "state", GRAPH, time="month")
    pm.sample(model=model, **RUN).to_netcdf(path)
    return az.from_netcdf(path)


def test_the_effect_is_that_within_regions(idata):
    effect = bs.contrast(idata, "eta", {"price": lambda price: price + 0.5})
    assert float(effect.mean()) == pytest.approx(-0.5, abs=0.05)
    assert float(bs.slope(idata, "eta", "price").mean()) == pytest.approx(-1, abs=0.1)
    assert "between regions differs" in str(bs.summary(idata))
    assert float(idata.posterior["eta_price_strength_modifier"].mean()) > 0.2


def test_the_lags_and_the_errors(idata):
    parts = bs.lag_response(idata, "eta", "price", 10.5, 9.5).mean(("chain", "draw"))
    assert (parts / parts.sum()).to_numpy() == pytest.approx([0.7, 0.3], abs=0.03)
    assert float(idata.posterior["rho"].mean()) == pytest.approx(0.7, abs=0.15)
    assert idata.sample_stats["n_steps"].mean() < 80  # the metric knows of the correlation
    assert float(bs.residuals(idata).std()) == pytest.approx(1, abs=0.15)
    bs.plot_lags(idata, "eta", "price", value=11, reference=10)
    bs.plot_residuals(idata)
    plt.close("all")


def test_a_forecast_widens(idata):
    model = bs.regression(FORMULA, FUTURE.drop(columns="sales"), "state", GRAPH, like=idata)
    draws = pm.sample_posterior_predictive(
        idata, model=model, predictions=True, random_seed=0, progressbar=False
    ).predictions["sales"]
    mean, sd = (own(("chain", "draw")).to_numpy() for own in (draws.mean, draws.std))
    assert np.abs((FUTURE["sales"] - mean) / sd).max() < 4.5
    first, *_, last = sd.reshape(K, -1).mean(axis=0)
    assert 0.08 < first < 0.17 and last > 1.4 * first
