"""Models from formulas, without sampling: their terms, their densities and their refusals."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_bsmmr as bs
from pymc_bsmmr.field.spec import Spec


def spec_in(model):
    return Spec.decode(model["eta_spec"].get_value())


def test_each_column_becomes_the_term_that_its_type_suggests(data, graph):
    formula = "y ~ rising(log(x)):falling(z) + code + flag + band + day + C(year) + size"
    spec = spec_in(bs.regression(formula, data, "town", graph))
    assert [(term.kind, term.label) for term in spec.terms] == [
        ("curve", "log(x)"),
        ("curve", "z"),
        ("factor", "code"),
        ("factor", "flag"),
        ("factor", "band"),
        ("slope", "day"),
        ("factor", "C(year)"),
        ("slope", "size"),
        ("pair", "log(x):z"),
    ]
    assert spec.covariates == ("x", "z", "code", "flag", "band", "day", "year", "size")
    assert [term.levels for term in spec.terms if term.kind == "factor"] == [
        ("01", "1", "NA"),
        ("False", "True"),
        ("low", "high"),
        ("2015", "2016", "2017"),
    ]
    assert [spec.terms[i].vary for i in (0, 1, -1)] == ["shape", "shape", "strength"]
    assert (spec.link, spec.response, spec.region_column) == ("identity", "y", "town")


def test_without_a_graph_nothing_varies(data):
    spec = spec_in(bs.regression("y ~ valley(x, vary='shape') + linear(z, vary='strength')", data))
    assert [term.kind for term in spec.terms] == ["curve", "slope"]
    assert (spec.terms[0].way, spec.terms[0].vary) == ("valley", "none")


def test_ramp_field_builds_the_same_terms(data, graph):
    formula = "rising(x, vary='strength') * falling(z, vary='strength')"
    with pm.Model() as written:
        bs.predictor("eta", formula, data, "town", graph)
    with pm.Model() as listed:
        bs.ramp_field("eta", data[["x", "z"]], data["town"], graph, directions=[1, -1])
    assert spec_in(written).terms == spec_in(listed).terms


def test_a_dict_of_columns_gives_the_same_model(data, graph):
    formula = "y ~ rising(band) + code + flag + smooth(day) + group(year)"
    specs = [
        spec_in(bs.regression(formula, table, "town", graph))
        for table in (data, data.convert_dtypes(), {name: data[name].array for name in data})
    ]
    assert specs[0] == specs[1] == specs[2]


def test_columns_may_bear_the_names_that_the_model_uses(data, graph):
    names = {"y": "sigma", "x": "level", "z": "a b", "size": "a_b", "code": "spec", "flag": "rows"}
    formula = "sigma ~ level + `a b` + a_b + spec + rows"
    model = bs.regression(formula, data.rename(columns=names), "town", graph)
    assert {"noise_sigma", "eta_slope_level", "eta_a_b", "eta_a_b_2"} < set(model.named_vars)
    assert [rv.name for rv in bs.regression("y / size ~ x", data).observed_RVs] == ["y per size"]


REFUSED = [
    ("y ~ rising(sise)", {}, "no column 'sise'. Did you mean 'size'"),
    ("y ~ x", {"weights": "Size"}, "In `weights`: .* Did you mean 'size'"),
    ("y ~ log(x - 1.2)", {}, r"(?s)'log' has no finite result in \d+ row.*log\(x - 1.2\)"),
    ("log(count - 9) ~ x", {}, "'log' has no finite result"),
    ("y ~ rising(code)", {}, r"no order .* Write C\(code\)"),
    ("y ~ smooth(band)", {}, "ordered categories"),
    ("y ~ gappy", {}, r"missing in 4 row\(s\): 3, 50, 51, 52 .*missing='level'"),
    ("gappy ~ x", {"missing": "level"}, "Only a covariate"),
    ("y ~ x + offset(gappy)", {"missing": "level"}, "Only a covariate"),
    ("y ~ x", {"missing": "omit"}, "must be one of"),
    ("y ~ x + rising(x)", {}, "repeats x"),
    ("y ~ code + C(code)", {}, "repeats code"),
    ("y ~ C(year) + log(year)", {}, r"repeats C\(year\)"),
    ("y ~ x + linear(2 * x + 1)", {}, "told from that of x,"),
    ("y ~ firm + group(copy)", {}, "group the rows alike"),
    ("y ~ town", {}, "is the region"),
    ("y ~ C(x)", {}, "a level for every row"),
    ("y ~ linear(x - x)", {}, "same value in every row"),
    ("y ~ cyclic(year, 1)", {}, "same point of the cycle"),
    ("y ~ rising(y)", {}, "cannot explain itself"),
    ("rising(x)", {}, "no response"),
    ("code ~ x", {"family": "bernoulli"}, "make a boolean"),
    ("count ~ x", {"family": "bernoulli"}, "0 or 1"),
    ("y ~ x", {"family": "poisson"}, "whole number"),
    ("count - 9 ~ x", {"family": "gamma"}, "above 0"),
    ("count ~ x", {"family": "binomial"}, "needs `trials`"),
    ("size ~ x", {"family": "binomial", "trials": "count"}, "at most 'count'|where 'count' is 0"),
    ("count ~ x", {"family": "poisson", "trials": "size"}, "only for family='binomial'"),
    ("y ~ x", {"family": "gaussian"}, "Write 'normal'"),
    ("y ~ x", {"family": "poison"}, "Did you mean 'poisson'"),
    ("y ~ x", {"weights": "below"}, "0 or more"),
    ("y ~ x", {"weights": np.ones(120)}, "name of a column"),
    ("y ~ x", {"weight": "size"}, "Did you mean 'weights'"),
    ("y ~ x", {"name": "y"}, "uses the name 'y'"),
    ("below ~ x", {}, "same in every row"),
    ("y ~ endless", {}, "infinite in 120 row"),
]


@pytest.mark.parametrize(("formula", "options", "words"), REFUSED)
def test_a_mistake_in_the_data_is_named(data, graph, formula, options, words):
    table = data.assign(copy=data["firm"].str.upper(), below=-1, endless=np.inf)
    with pytest.raises((ValueError, TypeError), match=words):
        bs.regression(formula, table, "town", graph, **options)


def test_dropped_rows_are_counted_and_the_others_keep_their_numbers(data, graph):
    table = data.assign(town=data["town"].where(data.index != 7))
    with pytest.warns(UserWarning, match="5 of 120 rows .*'gappy' in 4, 'town' in 1"):
        model = bs.regression("y ~ gappy + C(year)", table, "town", graph, missing="drop")
    assert set(range(120)) - set(model.coords["row"]) == {3, 7, 50, 51, 52}
    assert spec_in(model).terms[1].levels == ("2015", "2016", "2017")
    table.loc[100, "x"] = -1
    with pytest.warns(UserWarning), pytest.raises(ValueError, match=r"1 row\(s\): 100 "):
        bs.regression("y ~ gappy + log(x)", table, "town", graph, missing="drop")


def test_the_scales_follow_the_response_but_not_a_wild_value(data):
    def scales(y, formula="y ~ x", **options):
        spec = spec_in(bs.regression(formula, data.assign(y=y), **options))
        return np.array([spec.mu, spec.sigma])

    y = data["y"]
    assert scales(y) == pytest.approx([y.mean(), y.std(ddof=0)])
    for factor in (1e-8, 1e9):
        assert scales(factor * y) / factor == pytest.approx(scales(y))
    wild = scales(y.where(y.index != 0, 1e12), family="student_t")
    assert wild == pytest.approx(scales(y), rel=0.2)
    rate = scales(data["count"], "y ~ x + offset(log(size))", family="poisson")
    assert rate == pytest.approx([np.log(0.3), 1], abs=0.1)
    precise = (1e6 * np.exp(0.01 * (y - y.mean()) / y.std(ddof=0))).round()
    for family in ("poisson", "gamma"):
        assert scales(precise, family=family) == pytest.approx([np.log(1e6), 0.05], rel=0.01)
    assert scales(data["flag"], family="bernoulli")[1] == 1
    assert scales(y, mu=3, sigma=4).tolist() == [3, 4]


def test_the_printed_model_shows_its_priors(data, graph):
    model = bs.regression("y ~ x + code + smooth(z)", data, "town", graph, mu=7, sigma=2)
    printed = " ".join(model.str_repr().split())
    for prior in (
        "StudentT[4, 7 + …, 20]",
        "StudentT[4, 0, 5]",
        "Exponential[mean 0.8686]",
        "HalfStudentT(3, 2)",
    ):
        assert prior in printed


def test_a_predictor_refuses_what_it_would_ignore(data):
    with pm.Model():
        with pytest.raises(ValueError, match="has no response"):
            bs.predictor("eta", "y ~ x", data)
        with pytest.raises(ValueError, match="`mu` has no effect"):
            bs.predictor("eta", "x", data, level=False, mu=3)
        with pytest.raises(ValueError, match=r"group\(town\)"):
            bs.predictor("eta", "x", data, "town")
        with pytest.raises(TypeError, match="named columns"):
            bs.predictor("eta", "x", np.ones((3, 2)))
        with pytest.raises(ValueError, match="reset_index"):
            bs.predictor("eta", "x", pd.DataFrame(data).set_index("x"))
