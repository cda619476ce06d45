"""The pooled field of formats 1 to 4, a weighted sum of the paper's functions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from pymc_bsmmr.paper.fit import PaperFit
from pymc_bsmmr.paper.spec import PaperSpec
from pymc_bsmmr.traces.fit import Evaluate, Fit
from pymc_bsmmr.traces.groups import field_names, spec_of


@dataclass(frozen=True, kw_only=True)
class PooledSpec(PaperSpec):
    parts: tuple[str, ...] | None = None  # None in the spec of one of its functions

    @classmethod
    def describes(cls, stored: dict[str, Any]) -> bool:
        return stored.get("parts") is not None

    @property
    def terms(self) -> dict[str, list[str]]:
        """The functions, each with the variables that multiply it, by suffix."""
        parts = self.parts or ()
        departures = [part for part in parts if part.startswith("departure")]
        return {"shared": [part for part in parts if part not in departures]} | {
            part: [part.replace("departure", "weight", 1)] for part in departures
        }

    @property
    def variables(self) -> list[str]:
        needed = [[f"{function}_points", *factors] for function, factors in self.terms.items()]
        return [suffix for term in needed for suffix in term]


class PooledFit(PaperFit, reads=PooledSpec):
    spec: PooledSpec
    has_omega = False

    @cached_property
    def functions(self) -> list[PaperFit]:
        """The shared function, then the departures."""
        fits = (Fit(self.idata, f"{self.name}_{own}", self._group) for own in self.spec.terms)
        return cast(list[PaperFit], list(fits))

    @cached_property
    def _weights(self) -> np.ndarray:
        """(function, draw, region)."""
        n_draws = self.shape[0] * self.shape[1]
        weights = np.ones((len(self.functions), n_draws, self.spec.n_regions))
        for weight, factors in zip(weights, self.spec.terms.values(), strict=True):
            for factor in factors:
                weight *= self.variable(factor).reshape(n_draws, -1)
        return weights

    def stat(self, suffix: str) -> np.ndarray | None:
        return self.functions[0].stat(suffix)

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> tuple[Evaluate, int]:
        parts = [fit.evaluator(X[:, _axes(fit, self)], 0 * region) for fit in self.functions]

        def evaluate(draws: np.ndarray) -> np.ndarray:
            total = np.array(self.functions[0].spec.bounds[0])
            for (lam, _), fit, weight in zip(parts, self.functions, self._weights, strict=True):
                total = total + weight[draws][:, region] * (lam(draws) - fit.spec.bounds[0])
            return np.maximum(total, self.spec.bounds[0])

        return evaluate, max(size for _, size in parts)


class FunctionFit(PaperFit, reads=PaperSpec):
    """One of a pooled field's functions, which records no rows of its own."""

    @classmethod
    def suits(cls, idata: Any, name: str) -> bool:
        return _owner(idata, name) is not None

    @cached_property
    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        owner = Fit(self.idata, str(_owner(self.idata, self.name)), self._group)
        X, region = owner.rows
        return X[:, _axes(self, owner)], np.zeros_like(region)


def _owner(idata: Any, function: str) -> str | None:
    """The pooled field that has a function of this name."""
    for name in filter(function.startswith, field_names(idata)):
        spec = spec_of(idata, name)
        if isinstance(spec, PooledSpec) and function in (f"{name}_{own}" for own in spec.terms):
            return name
    return None


def _axes(function: Fit, owner: Fit) -> list[int]:
    return [owner.spec.covariates.index(covariate) for covariate in function.spec.covariates]
