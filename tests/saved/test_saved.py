"""A fit of every released format opens, whole."""

import json
import re
from functools import cache
from itertools import product
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from saved.paper_cases import NEW, RECORD, answers
from saved.records import assert_same

import pymc_bsmmr as bs
from pymc_bsmmr.field import spec

FITS = sorted(Path(__file__).parent.glob("*.nc"))
POOLED = FITS[:8]  # format 4 has the last
opened = cache(az.from_netcdf)  # a test that changes a fit takes a copy


def test_every_version_has_a_saved_fit():
    versions = {path.name.split("-")[0] for path in FITS}
    assert versions == {f"format{version + 1}" for version in range(spec.FORMAT_VERSION)}


@pytest.mark.parametrize("name", ["plain", "pooled"])
@pytest.mark.parametrize("path", POOLED, ids=lambda path: path.stem)
def test_it_gives_the_recorded_answers(path, name):
    recorded = json.loads(RECORD.read_text())[f"{path.stem} {name}"]
    assert_same(answers(opened(path), name), recorded, name)


@pytest.mark.parametrize("path", POOLED[::3], ids=lambda path: path.stem)
@pytest.mark.usefixtures("no_compiler")
def test_the_manual_draws_from_its_pooled_field(path):
    page = (Path(__file__).parents[2] / "docs/format.md").read_text(encoding="utf-8")
    code = re.search(r"from a pooled field\n.*?```python\n(.*?)```", page, re.DOTALL)[1]
    idata, region = opened(path).copy(), ["Å", "b", "c", "c"]
    idata["posterior"]["sigma"] = 1e-9 + 0 * idata["posterior"]["pooled_amplitude"].mean("region")
    names = {"az": az, "bs": bs, "pm": pm, "idata": idata, "X": NEW, "region": region}
    exec(code.replace('"lam"', '"pooled"'), names)
    drawn = names["predicted"].posterior_predictive["y"]
    np.testing.assert_allclose(drawn, bs.predict(idata, "pooled", NEW, region), atol=1e-7)


@pytest.mark.parametrize(
    ("path", "name"),
    [*product(FITS, ["plain"]), *product(POOLED, ["pooled"])],
    ids=lambda value: getattr(value, "stem", value),
)
def test_it_rebuilds_the_levels_that_it_stored(path, name):
    idata = opened(path)
    position, rain, price = idata.constant_data[f"{name}_rows"].to_numpy().T
    region = np.array(["Å", "b", "c"])[position.astype(int)]
    levels = bs.predict(idata, name, {"price": price, "rain": rain}, region)
    np.testing.assert_allclose(levels, idata.posterior[name], rtol=1e-12)
    assert bs.inclusion(idata, name).loc["c", "rain"] > 0.9
    with pytest.warns(UserWarning):
        assert list(bs.diagnose(idata, name).index) == ["Å", "b", "c"]


@pytest.mark.parametrize("path", POOLED, ids=lambda path: path.stem)
def test_the_parts_of_its_pooled_field_can_be_read(path):
    idata = opened(path)
    parts = [name.removesuffix("_points") for name in idata.posterior if name.endswith("_points")]
    parts.remove("plain")
    assert len(parts) > 1
    for part in parts:
        levels = bs.predict(idata, part, {"rain": [0, 40], "price": [5, 1]})
        assert levels.diff("row").min() >= 0 and levels.diff("row").max() > 0
        assert len(bs.inclusion(idata, part)) == 1  # at the rows of the whole field


@pytest.mark.parametrize("path", FITS[4:], ids=lambda path: path.stem)  # format 3 has the first
def test_its_ramp_field_is_read_by_the_labels_of_its_columns(path):
    idata = opened(path)
    position, rain, price, *_ = idata.constant_data["ramp_rows"].to_numpy().T
    days = pd.date_range("2019-12-31 23:00", periods=30, tz="UTC")
    X = {"day": days, "band": np.where(rain > 30, "wet", "dry"), "price": price, "rain": rain}
    levels = bs.predict(idata, "ramp", X, np.array(["Å", "b", "c"])[position.astype(int)])
    np.testing.assert_allclose(levels, idata.posterior["ramp"], atol=1e-12)
    assert list(idata.posterior["ramp_amplitude"]["term"]) == ["rain", "price", "rain:price"]
    assert bs.contrast(idata, "ramp", {"band": ("dry", "wet")}).min() >= 0
    assert bs.summary(idata, "ramp").loc["rain", "effect"] > 0.5


@pytest.mark.parametrize("path", FITS[6:], ids=lambda path: path.stem)  # format 4 has the first
def test_its_formula_is_rebuilt_with_its_shapes_and_levels(path):
    idata = opened(path)
    position, rain, price, *_ = idata.constant_data["ramp_rows"].to_numpy().T
    rows = {
        "rain": rain,
        "price": price,
        "day": pd.date_range("2019-12-31 23:00", periods=30, tz="UTC"),
        "kind": np.resize(["NA", "01", "x"], 30),
        "band": np.where(rain > 30, "wet", "dry"),
        "place": np.array(["Å", "b", "c"])[position.astype(int)],
    }
    np.testing.assert_allclose(
        bs.predict(idata, "shaped", rows), idata.posterior["shaped"], atol=1e-12
    )
    assert list(idata.posterior["shaped_amplitude"]["region"]) == ["Å", "b", "c"]


@pytest.mark.parametrize("path", FITS[8:], ids=lambda path: path.stem)  # format 5 has the first
def test_its_panel_is_rebuilt_with_its_history(path):
    idata = opened(path)
    position, rain, t, price, *_ = idata.constant_data["panel_rows"].to_numpy().T
    rows = {"rain": rain, "t": t, "price": price, "kind": np.resize(["NA", "01", "x"], 30)}
    rows["band"] = np.where(rain > 30, "wet", "dry")
    levels = bs.predict(idata, "panel", rows, np.array(["Å", "b", "c"])[position.astype(int)])
    np.testing.assert_allclose(levels, idata.posterior["panel"], atol=1e-12)
    assert bs.lag_response(idata, "panel", "rain", 5, 20).sizes["lag"] == 3


def test_a_newer_format_is_refused(monkeypatch):
    monkeypatch.setattr(spec, "FORMAT_VERSION", 0)
    with pytest.raises(ValueError, match=r"format version 1.*Upgrade"):
        bs.predict(opened(FITS[0]), "plain", [[1, 2]], "b")


@pytest.mark.parametrize("path", FITS[4:], ids=lambda path: path.stem)
@pytest.mark.usefixtures("no_compiler")
def test_a_model_like_its_ramp_field_gives_the_levels_that_it_stored(path):
    idata = opened(path)
    position, rain, price, *_ = idata.constant_data["ramp_rows"].to_numpy()[::-1].T
    days = pd.date_range("2019-12-31 23:00", periods=30, tz="UTC")[::-1]
    X = {"day": days, "band": np.where(rain > 30, "wet", "dry"), "price": price, "rain": rain}
    graph = bs.RegionGraph.from_adjacency(np.eye(3, k=1) + np.eye(3, k=-1), ids=["Å", "b", "c"])
    with pm.Model():
        bs.ramp_field("ramp", X, graph.ids[position.astype(int)], graph, like=idata)
        drawn = pm.sample_posterior_predictive(idata, var_names=["ramp"], progressbar=False)
    levels = drawn.posterior_predictive["ramp"][..., ::-1]
    np.testing.assert_allclose(levels, idata.posterior["ramp"], atol=1e-12)
