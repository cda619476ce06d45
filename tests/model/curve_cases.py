"""One formula, built by the package and by the oracle, and the way between their parameters."""

from unittest.mock import patch

import numpy as np
import pandas as pd
from model import curve_oracle as oracle

import pymc_bsmmr as bs
from pymc_bsmmr.model.field import fields_in
from pymc_bsmmr.model.points import Points, value_variables
from pymc_bsmmr.model.posterior import Fitted, Posterior
from pymc_bsmmr.model.rest import family_of

# A weighted path, a second component and an island. `table` gives region 2 no rows.
W = np.zeros((6, 6))
W[[0, 1, 3], [1, 2, 4]] = 1.0, 2.5, 0.5
W += W.T
SCALES = {"mu": 0.3, "sigma": 0.7, "U": 0.8, "alpha": 0.2}
EVERY_KIND = (
    "rising a shape, falling b strength, valley c shape, free d shape, free e strength, "
    "peak f none, smooth h, cyclic t 0.4, linear x strength, C k, group g, offset o"
)
FAMILIES = ["normal", "student_t", "poisson", "negative_binomial", "gamma", "bernoulli", "binomial"]
# The oracle has the terms alone. tests/panels holds the leans against their definition.
without_leans = patch("pymc_bsmmr.formula.reading.with_lags_and_leans", lambda spec, *_: spec)
_WAYS = {"rising": 1, "falling": -1, "free": 0}
_PLAIN = {
    "smooth": oracle.Smooth,
    "linear": oracle.Slope,
    "C": oracle.Factor,
    "group": oracle.Group,
    "offset": oracle.Offset,
}


def table(n=90, family="normal"):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.lognormal(0, 0.6, n) for name in "acehtxow"})
    data = data.assign(
        **{
            name: rng.integers(top, size=n)
            for name, top in zip("bdfkg", (5, 4, 7, 3, 14), strict=True)
        }
    )
    counts = rng.integers(2 if family == "bernoulli" else 15, size=n)
    y = rng.lognormal(size=n) if family in ("normal", "student_t", "gamma") else counts
    return data.assign(y=y, trials=14 + data["k"], region=rng.choice([0, 1, 3, 4, 5], n))


class Case:
    """`terms` are as in `EVERY_KIND`. With `pair`, the first two form one."""

    def __init__(self, terms, data, W=W, pair=False, scales=SCALES):
        self.data, self.scales = data, scales
        self.graph = None if W is None else bs.RegionGraph.from_adjacency(W)
        self.region = data["region"].to_numpy() * (W is not None)
        self.setting = s = oracle.Setting([[0]] if W is None else W, self.region, **scales)
        self.terms, texts, last = [(oracle.Level(s), "region")], [], []
        calls = [call.split() for call in terms.split(",")]
        for kind, column, *more in calls:
            x, vary = data[column].to_numpy(float), more[0] if more and s.K > 1 else "none"
            option = "".join(f", {own}" if kind == "cyclic" else f", vary={own!r}" for own in more)
            texts.append(f"{kind}({column}{option})")
            if kind in _PLAIN:
                term = _PLAIN[kind](s, x)
                last += [(oracle.RegionalSlope(s, x), column)] if vary != "none" else []
            elif kind == "cyclic":
                term = oracle.Cyclic(s, x, float(more[0]))
            else:
                term = oracle.Free(s, x, vary) if kind == "free" else oracle.Curve(s, x, kind, vary)
            self.terms.append((term, column))
        if pair:
            kinds, columns, varies = map(list, zip(*calls[:2], strict=True))
            vary = "none" if "none" in varies or s.K == 1 else "strength"
            X, ways = data[columns].to_numpy(float), [_WAYS[kind] for kind in kinds]
            self.terms.append((oracle.Surface(s, X, ways, vary), columns))
        self.terms += last
        formula = " + ".join(texts).replace(" + ", ":", int(pair))
        self.formula, self.place = formula, () if W is None else ("region", self.graph)

    @without_leans
    def regression(self, family="normal", **options):
        options |= self.scales | ({"trials": "trials"} if family == "binomial" else {})
        formula = f"y ~ {self.formula}"
        return self.read(bs.regression(formula, self.data, *self.place, family=family, **options))

    @without_leans
    def predictor(self):
        return bs.predictor("eta", self.formula, self.data, *self.place, **self.scales)

    def read(self, model):
        self.model, field = model, fields_in(model)["eta"]
        self.spec, self.layout, self.leroux = field.spec, field.spec.layout, field.leroux
        self.points = Points(self.spec, [v.name for v in value_variables(model, "eta", self.spec)])
        self.theta = [v.name for v in model.value_vars if v.name not in self.points.variables]
        return self

    def X(self, data):
        return data[list(self.spec.covariates)].to_numpy(float)

    def posterior(self):
        fitted = Fitted("eta", self.spec, self.leroux, self.X(self.data), self.region)
        return Posterior([fitted], len(self.theta), family_of(self.model).bind)

    def draw(self, rng, n):
        return [oracle.draw(term, rng, n) for term, _ in self.terms]

    def values(self, draws, data=None, region=None):
        data, region = (self.data, self.region) if data is None else (data, region)
        both = zip(self.terms, draws, strict=True)
        return sum(term.values(p, data[own].to_numpy(float), region) for (term, own), p in both)

    def vectors(self, draws):
        """The oracle's draws as the package's vectors, which hold the logs of positive numbers."""
        layout = self.layout
        vectors = np.zeros((len(draws[0]["intercept"]), layout.size))
        for term, spans, p in zip(layout.terms, layout.spans, draws, strict=True):
            suffixes = {_oracle_name(suffix, term): suffix for suffix in spans}
            assert suffixes.keys() == p.keys()
            for name, values in p.items():
                at = np.r_[spans[suffixes[name]]]
                values = np.log(values) if _is_positive(name) else values
                vectors[:, at[layout.used[at]]] = values.reshape(len(values), -1)
            if "own_centre" in p:  # as differences from the first level, which the intercept holds
                vectors[:, spans[term.suffix]] += p["own_centre"][:, None]
                vectors[:, 0] -= p["own_centre"]
        return vectors

    def log_prior(self, draws):
        """The oracle's, as a density of those vectors."""
        jacobian = sum(np.log(v) for p in draws for name, v in p.items() if _is_positive(name))
        both = zip(self.terms, draws, strict=True)
        return jacobian + sum(oracle.logp(term, p) for (term, _), p in both)


def _is_positive(name):
    return name == "rise" or name.endswith("_sigma")


def _oracle_name(suffix, term):
    if hasattr(term, "suffix"):
        return suffix.replace(term.suffix, "own", 1).replace("own_slope", "slope")
    if term.kind == "level":
        return suffix if term.regional else "intercept"
    return suffix.removeprefix("term_").removesuffix("_log").replace("amplitude", "strength")
