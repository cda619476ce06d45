"""The change points of docs/model.md in plain NumPy, added to the curves of `curve_oracle`."""

import numpy as np
from model import curve_oracle as oracle
from model.curve_cases import Case
from scipy import stats
from scipy.special import expit

SLOTS = np.ones(3)
CURVES = ("rising", "falling", "valley", "peak", "free")
SIDES = {"rising": [0, 0.85, 0.15], "falling": [0.15, 0.85, 0]}  # the chances of -1, 0 and 1


class Sides:
    def __init__(self, way):
        self.chances = np.array(SIDES.get(way, [0.075, 0.85, 0.075]))

    def draw(self, rng, n, p):
        return rng.choice([-1, 0, 1], (n, 3), p=self.chances)

    def logp(self, value, p):
        return np.log(self.chances[value + 1]).sum(1)


class Offsets:
    def __init__(self, s):
        self.law = stats.multivariate_normal(cov=s.differences(np.array(3.0)) + 1 / s.K)

    def draw(self, rng, n, p):
        return self.law.rvs(3 * n, rng).reshape(n, 3, -1)

    def logp(self, value, p):
        return self.law.logpdf(value).reshape(-1, 3).sum(1)


class WithJumps:
    def __init__(self, curve, way, regional):
        self.curve, self.way, self.s, self.grid = curve, way, curve.s, curve.grid
        self.jump_priors = {
            "jump_side": Sides(way),
            "jump_place": oracle.Independent(oracle.NORMAL, 1.7 * SLOTS),
            "jump_height": oracle.Independent(stats.betaprime(0.7, 2.3), 3 * self.s.sigma * SLOTS),
        }
        if regional:
            self.jump_priors |= {
                "jump_spread": oracle.Independent(self.s.pc(1), SLOTS),
                "jump_offset": Offsets(self.s),
                **self.s.maps("jump_strength", self.s.pc(1)),
            }
        self.priors = curve.priors | self.jump_priors

    def places(self, p):
        """(draw, slot, region), as ranks."""
        shift = p["jump_spread"][..., None] * p["jump_offset"] if "jump_offset" in p else 0
        return expit(p["jump_place"][..., None] + shift + np.zeros(self.s.K))

    def gates(self, p):
        g, side = self.grid, p["jump_side"][..., None]
        turn = expit(p["turn"][:, None] + p.get("turn_regional", 0))[:, None]
        passed = np.searchsorted((g.rank[1:] + g.rank[:-1]) / 2, self.places(p), "right")
        before, after = np.r_[-np.inf, g.middle][passed], np.r_[g.middle, np.inf][passed]
        t = np.clip(np.where(side > 0, before - turn, turn - after) / 0.05, 0, 1)
        return 3 * t**2 - 2 * t**3

    def values(self, p, x, region):
        heights = (
            p["jump_height"][..., None]
            * oracle.factor(p.get("jump_strength", np.zeros(1)))[..., None, :]
        )
        heights = heights * self.s.gains(p).swapaxes(1, 2)
        heights = heights * (self.gates(p) if "turn" in p else np.ones(self.s.K))
        gap = np.interp(x, self.grid.knots, self.grid.rank) - self.places(p)[..., region]
        steps = (heights[..., region] * (p["jump_side"][..., None] * gap > 0)).sum(1)
        return self.curve.values(p, x, region) + (-steps if self.way == "peak" else steps)


class JumpCase(Case):
    """Every curve has `jumps=True`."""

    def __init__(self, terms, *arguments, **options):
        super().__init__(terms, *arguments, **options)
        for i, (way, column, *more) in enumerate(map(str.split, terms.split(",")), 1):
            if way in CURVES:
                regional = more != ["none"] and self.setting.K > 1
                self.terms[i] = WithJumps(self.terms[i][0], way, regional), column
                call = f"{way}({column}, vary={more[0]!r}"
                self.formula = self.formula.replace(call, f"{call}, jumps=True")

    @property
    def curves(self):
        return {i: term for i, (term, _) in enumerate(self.terms) if isinstance(term, WithJumps)}

    def vectors(self, draws):
        layout, whole = self.layout, self.layout.spans
        layout.spans = [{k: v for k, v in own.items() if "jump" not in k} for own in whole]
        vectors = super().vectors([{k: v for k, v in p.items() if "jump" not in k} for p in draws])
        layout.spans = whole
        for i, curve in self.curves.items():
            for name in curve.jump_priors:
                values = np.log(draws[i][name]) if is_positive(name) else draws[i][name]
                vectors[:, whole[i][f"term_{name}"]] = values.reshape(len(vectors), -1)
        return vectors

    def jumps_of(self, vectors, i):
        """The reverse, for one curve's change points."""
        p = {
            name: vectors[:, self.layout.spans[i][f"term_{name}"]]
            for name in self.curves[i].jump_priors
        }
        p = {name: np.exp(values) if is_positive(name) else values for name, values in p.items()}
        if "jump_offset" in p:
            p["jump_offset"] = p["jump_offset"].reshape(len(vectors), 3, -1)
        return p


def is_positive(name):
    return name.endswith(("height", "spread", "sigma"))
