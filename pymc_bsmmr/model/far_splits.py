"""A move for the splits that lie far out in their tails: "Flat stretches" in docs/sampler.md.

Where a stretch of a curve may be flat, the data do not care how far out its split is. A path has
steps for the bulk of the posterior, and would take hundreds of draws to come back.
"""

import math

import numpy as np

from pymc_bsmmr.model.posterior import Posterior

FAR = 4.0  # a departure of the logit
_TOP_SPLITS, _STEP = 7, 0.8


class FarSplits:
    chance = 0.25  # that it follows a path

    def __init__(self, posterior: Posterior, positions: np.ndarray) -> None:
        self._positions, self._log_density = positions, posterior.log_density()

    @classmethod
    def of(cls, posterior: Posterior) -> list["FarSplits"]:
        found = np.zeros(posterior.size, bool)
        for member in posterior.members:
            for spans in member.predictor.layout.spans:
                found[member.span][spans.get("term_splits", slice(0))][:_TOP_SPLITS] = True
        positions = np.flatnonzero(found & posterior.used)
        return [cls(posterior, positions)] if len(positions) else []

    @np.errstate(all="ignore")
    def move(self, vector: np.ndarray, rng: np.random.Generator) -> None:
        """It leaves the same splits far out, so choosing among those is reversible."""
        far = self._positions[np.abs(vector[self._positions]) > FAR]
        if len(far):
            proposal, at, step = vector.copy(), rng.choice(far), rng.normal(0, _STEP)
            proposal[at] *= math.exp(step)
            if abs(proposal[at]) > FAR:
                gain = self._log_density(proposal) - self._log_density(vector)
                if math.log(rng.random()) < gain + step < np.inf:
                    vector[at] = proposal[at]
