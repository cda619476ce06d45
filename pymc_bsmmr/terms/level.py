"""The intercept, overall and by region."""

from dataclasses import dataclass

import numpy as np

from pymc_bsmmr.terms.base import Block, Bound, Law, Scales, Slots, Term
from pymc_bsmmr.terms.linear import picked
from pymc_bsmmr.terms.sources import Source

INTERCEPT_SDS = 10.0


@dataclass(frozen=True, kw_only=True)
class Level(Term):
    """The intercept and, with a graph, each region's departure from it."""

    kind: str = "level"
    label: str = "level"
    sources: tuple[Source, ...] = ()
    regional: bool
    fixed: bool = False  # if so, each region has a vague prior, and there is no intercept

    def blocks(self, scales: Scales) -> list[Block]:
        overall = Block("intercept", Law.STUDENT, (), INTERCEPT_SDS * scales.sigma, scales.mu)
        if not self.regional:
            return [overall._replace(suffix="level")]
        if self.fixed:
            return [overall._replace(suffix="level", shape=(scales.n_regions,), regional=True)]
        spread = Block("level_sigma", Law.GAMMA, centre=np.log(scales.sigma), link="log")
        shape = (scales.n_regions,)
        return [overall, Block("level", Law.MAP, shape, scale=spread, around="intercept")]

    def bind(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        if not self.regional:
            return picked(slots, "level")
        if self.fixed:
            return picked(slots, "level", region)
        overall, own = picked(slots, "intercept"), picked(slots, "level", region)
        return Bound([*overall.forward, *own.forward], [*overall.backward, *own.backward])
