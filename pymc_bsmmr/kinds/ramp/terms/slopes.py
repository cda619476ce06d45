"""Straight lines. Their coefficients are in the user's units."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pymc_bsmmr.kinds.ramp.terms.base import GaussianPrior, GaussianTerm, Scales
from pymc_bsmmr.kinds.ramp.terms.laws import penalised, vague
from pymc_bsmmr.terms.sources import evaluate


@dataclass(frozen=True, kw_only=True)
class Slope(GaussianTerm):
    """β (x - centre). `spread` is the sd of x over the fitted rows."""

    kind: str = "slope"
    centre: float
    spread: float

    @property
    def course(self) -> str:
        return "either"

    def coefficients(self) -> tuple[str, ...] | None:
        return None

    def prior(self, scales: Scales) -> GaussianPrior:
        return vague(1, scales, self.spread)

    def basis(self, X: np.ndarray, region: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((evaluate(self.sources[0], X) - self.centre)[:, None])


@dataclass(frozen=True, kw_only=True)
class MissingRows(Slope):
    """What the rows that lack a covariate add to a term, which reads its median there."""

    kind: str = "missing"
    centre: float = 0.0
    spread: float = 1.0

    @property
    def columns(self) -> tuple[int, ...]:
        # It is 0 wherever they have values, so it changes no course and makes no interaction.
        return ()


@dataclass(frozen=True, kw_only=True)
class RegionalSlope(Slope):
    """Each region's departure from a `Slope`. Its σ is that of the effect of one sd of x."""

    kind: str = "regional slope"
    regions: tuple[str, ...]

    @property
    def has_sigma(self) -> bool:
        return True

    def coefficients(self) -> tuple[str, ...]:
        return self.regions

    def prior(self, scales: Scales) -> GaussianPrior:
        assert scales.map_precision is not None
        return penalised(scales.map_precision * self.spread**2, len(self.regions), scales)

    def basis(self, X: np.ndarray, region: np.ndarray) -> sparse.csr_array:
        values = evaluate(self.sources[0], X) - self.centre
        return sparse.csr_array((values, (np.arange(len(X)), region)), (len(X), len(self.regions)))
