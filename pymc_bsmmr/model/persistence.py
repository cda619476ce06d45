"""A move of ρ, of the errors' scale and of the series' fixed levels: "Errors that persist" in
docs/sampler.md.

With ρ near 1, the data pin only the innovations. Each level is then known to within the errors'
scale, and so the levels hold that scale in place.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pymc_bsmmr.model.posterior import Posterior
from pymc_bsmmr.model.serial import SerialFamily
from pymc_bsmmr.terms.factors import Factor
from pymc_bsmmr.terms.level import Level

_STEP, _TRIES = 1.0, 2


class Levels(NamedTuple):
    series: np.ndarray  # by row
    positions: np.ndarray  # of each series' coefficient, or of the intercept for the first level
    base: int | None  # the series from whose level the others are differences


def _levels(posterior: Posterior, previous: np.ndarray) -> Levels | None:
    """None unless one term gives each series a level of its own."""
    (member,), n = posterior.members, len(previous)
    links = sparse.coo_array((np.ones(n), (np.arange(n), previous)), (n, n))
    series = connected_components(links, directed=False)[1]
    layout, first = member.predictor.layout, np.unique(series, return_index=True)[1]
    for term, spans in zip(layout.terms, layout.spans, strict=True):
        if isinstance(term, Level) and term.fixed:
            at = spans["level"].start + member.fitted.region
        elif isinstance(term, Factor) and spans and member.fitted.spec.level:
            if layout.terms[0].fixed:  # type: ignore[attr-defined]
                continue
            entries = term.entries(member.fitted.X)
            at = np.where(entries < 0, 0, spans[term.suffix].start + entries)
        else:
            continue
        if (at == at[first][series]).all() and len(np.unique(at)) == len(first):
            is_base = isinstance(term, Factor) and (at == 0).any()
            return Levels(series, at[first], int(at[first].argmin()) if is_base else None)
    return None


class Persistence:
    chance = 1.0  # that it follows a path

    def __init__(self, posterior: Posterior, y: np.ndarray, levels: Levels) -> None:
        self._posterior, self._y, self._levels = posterior, y, levels
        self._log_density = posterior.log_density()

    @classmethod
    def of(cls, posterior: Posterior, rest: object) -> list["Persistence"]:
        if isinstance(rest, SerialFamily) and (levels := _levels(posterior, rest.links.previous)):
            return [cls(posterior, rest.family.y, levels)]
        return []

    def stepped(self, vector: np.ndarray, step: float) -> tuple[np.ndarray, float]:
        """With the log of the Jacobian. θ begins with log σ, and ends with the logit t."""
        (series, positions, base), moved = self._levels, vector.copy()
        moved[-1] += step
        growth = np.cosh(moved[-1] / 2) / np.cosh(vector[-1] / 2)
        moved[self._posterior.theta.start] += np.log(growth)
        errors = self._y - self._posterior.eta_at(vector)
        shifts = (1 - growth) * np.bincount(series, errors) / np.bincount(series)
        if base is not None:
            shifts -= shifts[base] * (np.arange(len(shifts)) != base)
        moved[positions] += shifts
        return moved, len(shifts) * np.log(growth)

    @np.errstate(all="ignore")
    def move(self, vector: np.ndarray, rng: np.random.Generator) -> None:
        density = self._log_density(vector)
        for _ in range(_TRIES):
            proposal, log_jacobian = self.stepped(vector, rng.normal(0, _STEP))
            new = self._log_density(proposal)
            if math.log(rng.random()) < new - density + log_jacobian < np.inf:
                vector[:], density = proposal, new
