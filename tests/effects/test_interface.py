"""Names, dimensions, hyperpriors and errors."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytest

from pymc_bsmmr.effects import ar1, bym2, exchangeable, icar, matern, random_walk
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.priors.laplacian import ScaledLaplacian

pytestmark = pytest.mark.usefixtures("no_compiler")
POINTS = gpd.GeoSeries.from_xy([0, 1, 3], [0, 2, 1], index=list("xyz"), crs=27700)


def test_prior_draws_are_labelled_and_meet_their_statements(graph):
    scale = {"U": 0.4, "alpha": 0.2}
    with pm.Model(coords={"year": [2001, 2002, 2003]}) as model:
        icar("a", graph, **scale)
        bym2("b", graph, phi_U=0.3, phi_alpha=0.6, **scale)
        ar1("c", dims="year", rho_U=0.2, rho_alpha=0.9, **scale)
        exchangeable("d", dims=("year",), rho_U=0.9, rho_alpha=0.5, **scale)
        random_walk("e", [0.5, 2, 3], dims="dose", **scale)
        matern("f", POINTS, dims="site", range_U=5, range_alpha=0.1, **scale)
        prior = pm.sample_prior_predictive(3, random_seed=0).prior
    assert [rv.name for rv in model.deterministics] == list("abcdef")
    dims = [prior[name].dims[-1] for name in "abcdef"]
    assert dims == ["region", "region", "year", "year", "dose", "site"]
    assert prior["region"].values.tolist() == graph.ids.tolist()
    assert prior["dose"].values.tolist() == [0.5, 2, 3]
    assert prior["site"].values.tolist() == list("xyz")
    below = {f"{name}_sigma": (0.4, 0.8) for name in "abcdef"}
    below |= {"b_phi": (0.3, 0.6), "c_rho": (0.2, 0.1), "d_rho": (0.9, 0.5), "f_range": (5, 0.1)}
    for name, (point, probability) in below.items():
        assert np.exp(pm.logcdf(model[name], point).eval()) == pytest.approx(probability)


def test_the_default_dimension_steps_aside(graph):
    with pm.Model(coords={"region": ["north", "south"]}) as other_labels:
        icar("f", graph)
    with pm.Model() as variable:
        pm.Data("region", [0, 1])
        icar("f", graph)
    with pm.Model(coords={"region": graph.ids}) as same:
        icar("f", graph)
    for model, dim in [(other_labels, "f_region"), (variable, "f_region"), (same, "region")]:
        assert model.named_vars_to_dims["f"] == (dim,)
        assert model.coords[dim] == tuple(graph.ids)


def test_a_dimension_in_another_order_is_refused(graph):
    with pm.Model(coords={"zone": sorted(graph.ids)}), pytest.raises(ValueError, match="order"):
        bym2("f", graph, dims="zone")


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda g: icar("f", g.adjacency), TypeError, "from_adjacency"),
        (lambda g: icar("f", g, U=-1), ValueError, "0 < U < inf"),
        (lambda g: icar("f", g, rank=8), ValueError, "from 2 to 7"),
        (lambda g: icar("f", g, rank=2.5), TypeError, "whole number"),
        (lambda g: icar("f", g.subset(g.islands), rank=1), ValueError, "no edges"),
        (lambda g: icar("f", g, centered="no"), TypeError, "True, False or None"),
        (lambda g: icar("f", g, dims="pair"), ValueError, "11 elements.*'pair' has 2"),
        (lambda g: icar("f", g, dims=("a", "b")), ValueError, "one name"),
        (lambda g: bym2("f", g, phi_U=2), ValueError, "phi_U=2 is impossible"),
        (lambda g: ar1("f"), ValueError, "length of 'f' is unknown"),
        (lambda g: ar1("f", 1), ValueError, "at least 2"),
        (lambda g: exchangeable("f", 4, rho_alpha=0.1), ValueError, "0.707107 < rho_alpha < 1"),
        (lambda g: random_walk("f", 9, order=3), ValueError, "from 1 to 2"),
        (lambda g: random_walk("f", 2, order=2), ValueError, "at least 3"),
        (lambda g: random_walk("f", [1, 1, 2]), ValueError, "np.unique"),
        (lambda g: random_walk("f", [1, np.nan, 2]), ValueError, "finite"),
        (lambda g: random_walk("f", list("abc")), TypeError, "numbers or dates"),
        (lambda g: random_walk("f", np.eye(3)), ValueError, "one-dimensional"),
        (lambda g: random_walk("f", [0, 1, 3], cyclic=True), ValueError, "Give period"),
        (lambda g: random_walk("f", [0, 1, 3], period=4), ValueError, "cyclic=True"),
        (
            lambda g: random_walk(
                "f", pd.date_range("2020", periods=8), cyclic=True, period=pd.Timedelta(weeks=1)
            ),
            ValueError,
            "7 < period",
        ),
        (lambda g: matern("f", POINTS, nu=1), ValueError, "0.5, 1.5, 2.5"),
        (lambda g: matern("f", POINTS, range_U=0), ValueError, "0 < range_U"),
        (lambda g: matern("f", POINTS.to_crs(4326)), ValueError, "Project them"),
        (lambda g: matern("f", [[0, 0], [np.nan, 1]]), ValueError, "Rows 1 "),
        (lambda g: matern("f", np.ones((4, 2))), ValueError, "two distinct"),
        (lambda g: matern("f", np.ones((2, 9))), ValueError, "1 to 3 columns"),
        (lambda g: matern("f", ["a", "b"]), TypeError, "numeric coordinates"),
    ],
)
def test_bad_input_is_refused_before_any_variable_is_added(graph, build, error, message):
    with pm.Model(coords={"pair": [0, 1]}) as model, pytest.raises(error, match=message):
        build(graph)
    assert not model.named_vars


@pytest.mark.parametrize("weak", [1e-7, 1e-18])
def test_a_negligible_edge_is_as_none(weak):
    def precision(link, unit):
        weights = unit * np.diag([1, 2, link, 1, 1], 1)
        graph = RegionGraph.from_adjacency(weights + weights.T, list("abcdef"))
        return ScaledLaplacian(graph).precision.toarray()

    with pytest.warns(UserWarning, match=r"\('c', 'd'\)"):
        np.testing.assert_allclose(precision(weak, 1e-9), precision(0, 1))
