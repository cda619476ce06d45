"""Between PyMC's point and a predictor's vector.

The point holds standardised coefficients, and more than the sampler moves: each map's mean, and the
entries that are not in use. Those meet only their prior, and are drawn from it for each point.
"""

from typing import Any

import numpy as np
import pymc as pm

from pymc_bsmmr.field.contract import Point
from pymc_bsmmr.model.laws import TRANSFORMS, UNLINK, standard_draws
from pymc_bsmmr.model.spec import PredictorSpec
from pymc_bsmmr.terms.base import Law


def value_variables(model: pm.Model, name: str, spec: PredictorSpec) -> list[Any] | None:
    """In the layout's order; None if the model has lost one, or transforms it otherwise."""
    found = []
    for variable in spec.layout.variables.values():
        rv = model.named_vars.get(f"{name}_{variable.free_suffix}")
        expected = type(TRANSFORMS[variable.block.link])
        if rv not in model.free_RVs or type(model.rvs_to_transforms[rv]) is not expected:
            return None
        found.append(model.rvs_to_values[rv])
    return found


class Points:
    def __init__(self, spec: PredictorSpec, names: list[str]) -> None:
        self._layout, self._shares = spec.layout, spec.shares
        self.variables = dict(zip(names, spec.layout.variables.values(), strict=True))
        self._maps = spec.layout.maps.start[:, None] + np.arange(spec.n_regions)
        idle = np.flatnonzero(~(spec.layout.used | spec.layout.held)[:-1])
        self._idle = {law: idle[spec.layout.law[idle] == law] for law in {*spec.layout.law[idle]}}

    def _scaled(self, point: Point) -> np.ndarray:
        vector = np.concatenate([*(np.ravel(point[name]) for name in self.variables), [0.0]])
        entries = self._layout.map_entries
        vector[entries] -= (vector[entries] @ self._shares)[:, None]
        return vector * np.exp(vector[self._layout.scale])

    def vector(self, point: Point) -> np.ndarray:
        return self._scaled(point) * (self._layout.used | self._layout.held)

    def named(self, field: str, point: Point) -> Point:
        """The values of the free variables and the deterministics that model/field.py adds."""
        effects, found = self._layout.effects(self._scaled(point)), {}
        for name, own in self.variables.items():
            found[f"{field}_{own.free_suffix}"] = np.asarray(UNLINK[own.block.link](point[name]))
            if own.block.scale is not None:
                around = found[f"{field}_{own.block.around}"] if own.block.around else 0
                found[f"{field}_{own.suffix}"] = own.of(effects) + around
        if (logs := found.get(f"{field}_amplitude_log")) is not None:
            found[f"{field}_amplitude"] = np.exp(logs) / (np.exp(logs) @ self._shares)[:, None]
        return found

    def point(self, vector: np.ndarray, rng: np.random.Generator) -> Point:
        layout = self._layout
        values = vector * np.exp(-vector[layout.scale])
        means = layout.maps.width * rng.normal(0, layout.n_regions**-0.5, len(self._maps))
        values[self._maps] += (means - values[self._maps].mean(axis=1))[:, None]
        for law, idle in self._idle.items():
            values[idle] = layout.width[idle] * standard_draws(Law(law), len(idle), rng)
        return {name: variable.of(values) for name, variable in self.variables.items()}
