"""Each site's log-likelihood as a quadratic in its height, which shapes and screens edits."""

from collections.abc import Callable

import numpy as np

from pymc_bsmmr.compiled.jit import inline
from pymc_bsmmr.compiled.terms import Terms, site_logliks
from pymc_bsmmr.paper.kernel.calls import lean_entry
from pymc_bsmmr.paper.kernel.state import Changes, Sites, Sketch, Space

# From λ and steps by site, the log-likelihood's slopes there and minus its curvatures.
Expansion = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
_NARROWEST = 1e-3  # step, as a share of the bounds


@inline
def sketched_change(
    space: Space, sketch: Sketch, lam: np.ndarray, changes: Changes, n: int
) -> float:
    total, factor = 0.0, 1.0 / (space.ceiling - space.floor)
    for i in range(n):
        s = np.uintp(changes.index[i])
        before, after = (lam[s] - space.floor) * factor, (changes.lam[i] - space.floor) * factor
        total += (after - before) * (sketch.slope[s] - sketch.bend[s] * (after + before))
    return total


@lean_entry
def _fit(
    sketch: Sketch,
    start: np.ndarray,
    anchor: np.ndarray,
    step: np.ndarray,
    logliks: np.ndarray,
    bounds: tuple[float, float],
) -> None:
    span = bounds[1] - bounds[0]
    for k in range(len(start) - 1):
        sketch.region_bend[k] = 0.0
        for s in range(start[k], start[k + 1]):
            below, middle, above = logliks[0, s], logliks[1, s], logliks[2, s]
            steps = span / step[s]
            slope, bend = 0.5 * (above - below) * steps, (middle - 0.5 * (below + above)) * steps**2
            if not abs(slope) + abs(bend) < 1e30:  # a limit of λ lies within the step
                slope = bend = 0.0
            bend = max(bend, 0.0)
            sketch.slope[s] = slope + 2.0 * bend * (anchor[s] - bounds[0]) / span
            sketch.bend[s] = bend
            sketch.region_bend[k] += bend


class Sketcher:
    """Fits the quadratics through three values of λ, about where each site has been while tuning.

    They must not follow the present λ, or a glide would not be reversible.
    """

    def __init__(self, space: Space, sites: Sites, sketch: Sketch) -> None:
        self._bounds, self._start, self._sketch = (space.floor, space.ceiling), sites.start, sketch
        span, n = space.ceiling - space.floor, sites.x.shape[1]
        self._mean, self._spread = np.full(n, space.floor + span / 2), np.full(n, span / 4)
        self._place()

    def _place(self) -> None:
        floor, ceiling = self._bounds
        span = ceiling - floor
        self._step = self._spread.clip(_NARROWEST * span, span / 4)
        self._anchor = self._mean.clip(floor + 1.01 * self._step, ceiling - 1.01 * self._step)
        self._probes = self._anchor + np.array([[-1.0], [0.0], [1.0]]) * self._step
        self.stale = True

    def follow(self, lam: np.ndarray, memory: float) -> None:
        """Tuning only."""
        gap = lam - self._mean
        self._mean += (1 - memory) * gap
        self._spread += (1 - memory) * (1.5 * np.abs(gap) - self._spread)
        self._place()

    def fit(self, terms: Terms) -> None:
        """Take the likelihood as it is now."""
        self._fit(np.array([site_logliks(terms, lam) for lam in self._probes]))

    def fit_external(self, expand: Expansion) -> None:
        slope, weight = expand(self._anchor, self._step)
        steps = np.array([[-1.0], [0.0], [1.0]]) * self._step
        self._fit(steps * (slope - 0.5 * weight * steps))

    def _fit(self, logliks: np.ndarray) -> None:
        _fit(self._sketch, self._start, self._anchor, self._step, logliks, self._bounds)
        self.stale = False
