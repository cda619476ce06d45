"""What a trace records about a ramp field."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_bsmmr.field.spec import Spec


@dataclass(frozen=True, kw_only=True)
class RampSpec(Spec):
    """Its terms are the covariates, and then the pairs."""

    kind: str = "ramp"
    pairs: tuple[tuple[int, int], ...]
    varying: tuple[int, ...]  # the terms that have amplitudes
    level: bool
    mu: float
    sigma: float
    U: float
    alpha: float

    may_differ = ("mu", "sigma", "U", "alpha")
    no_search = "a ramp_field, which needs no search: pm.sample() learns all its hyperparameters"

    @classmethod
    def describes(cls, stored: dict[str, Any]) -> bool:
        return stored.get("kind") == cls.kind

    @property
    def variables(self) -> list[str]:
        return ["ramps"] + ["level"] * self.level + ["amplitude"] * bool(self.varying)

    @property
    def axes(self) -> np.ndarray:
        return term_axes(len(self.covariates), self.pairs)

    @property
    def term_labels(self) -> list[str]:
        names = self.covariates
        return [*names, *(f"{names[a]}:{names[b]}" for a, b in self.pairs)]


def term_axes(n_covariates: int, pairs: tuple[tuple[int, int], ...]) -> np.ndarray:
    """Each term's covariates, with -1 in place of a second."""
    return np.array([*((j, -1) for j in range(n_covariates)), *pairs], np.int64)
