"""Two models of format 4 that have every kind of term, and all that their fits are asked."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from saved.records import plain

import pymc_bsmmr as bs

HERE = Path(__file__).parent
PYMC = f"pymc{pm.__version__[0]}"
GRAPH = bs.RegionGraph.from_adjacency(np.eye(4, k=1) + np.eye(4, k=-1), ids=["Å", "b", "c", "d"])
MODELS = {
    "map": {
        "formula": "count ~ valley(temp) + rising(log(area)):falling(age, vary='strength')"
        " + peak(hour, vary='strength') + free(wind) + linear(income, vary='strength') + C(fuel)"
        " + group(firm) + smooth(day) + cyclic(week, 52) + offset(log(people))",
        "region": "place",
        "graph": GRAPH,
        "family": "negative_binomial",
    },
    "plain": {
        "formula": "size ~ valley(temp) + rising(area):free(wind) + falling(age) + peak(hour)"
        " + income + fuel + rising(band)",
        "family": "normal",
        "weights": "weight",
    },
}


def build(case, data, **options):
    return bs.regression(data=data, missing="level", **MODELS[case], **options)


def rows(which):
    """The "fitted" rows, or the "new" ones, which also lie beyond those and in an empty region."""
    data = pd.read_csv(HERE / f"{which}.csv", parse_dates=["day"])
    return data.assign(band=pd.Categorical(data["band"], ["low", "mid", "high"], ordered=True))


def _questions(idata, case):
    new, regional = rows("new"), case == "map"
    by, ratio, fit = ("region" if regional else None), {"ratio": regional}, (idata, "eta")
    yield "predict", bs.predict(*fit, new)
    yield "mean", bs.predict(*fit, new, inverse_link=True)
    yield "contrast", bs.contrast(*fit, {"area": (40, 90), "age": (50, 10)}, by, **ratio)
    yield "contrast of levels", bs.contrast(*fit, {"fuel": ("gas", "oil")})
    for column in ("temp", "area", "hour", "wind", "income", *["week"] * regional):
        values = np.linspace(new[column].min(), new[column].max(), 4)
        yield f"curve of {column}", bs.partial_dependence(*fit, column, by, values=values)
    yield "from the turn", bs.partial_dependence(*fit, "temp", values=[0, 28], reference="turn")
    yield "valley", bs.turning_point(*fit, "temp", by)
    yield "peak", bs.turning_point(*fit, "hour")
    yield "crossing", bs.crossing(*fit, "temp", 0.2, by, reference="turn", side="above")
    yield "attributable", bs.attributable(*fit, "temp", "turn", by, side="above", inverse_link=True)
    yield "thresholds", bs.thresholds(*fit)
    yield "inclusion", bs.inclusion(*fit)
    yield "summary", (summary := bs.summary(idata))
    yield "printed summary", " ".join(str(summary).split())
    yield "diagnose", (table := bs.diagnose(idata))
    yield "advice", list(table.attrs["advice"])


def answers(idata, case):
    """By name, as JSON can hold them."""
    with warnings.catch_warnings(action="ignore"):  # so short a run has not converged
        return {name: plain(answer) for name, answer in _questions(idata, case)}


def rebuilt(idata, case):
    """What a model with `like=` gives. Each version of PyMC has its own stream of draws."""
    response, quiet = MODELS[case]["formula"].split()[0], {"progressbar": False}
    model = build(case, rows("new"), like=idata)
    drawn = pm.sample_posterior_predictive(
        idata, model, var_names=["eta", response], random_seed=1, **quiet
    ).posterior_predictive
    found = {"like": drawn["eta"], f"draws in {PYMC}": drawn[response]}
    for which in ("new", "fitted"):
        model = build(case, rows(which), like=idata)
        scores = pm.compute_log_likelihood(idata, model=model, extend_inferencedata=False, **quiet)
        found[f"log likelihood of {which} rows"] = scores[response][:, :2]
    return {name: plain(values) for name, values in found.items()}
