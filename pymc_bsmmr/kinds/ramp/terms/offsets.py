"""A term that is given."""

from dataclasses import dataclass

import numpy as np

from pymc_bsmmr.kinds.ramp.terms.base import KnownTerm
from pymc_bsmmr.terms.sources import evaluate


@dataclass(frozen=True, kw_only=True)
class Offset(KnownTerm):
    kind: str = "offset"

    @property
    def course(self) -> str:
        return "offset"

    def values(self, X: np.ndarray) -> np.ndarray:
        return evaluate(self.sources[0], X)
