"""A field's log-likelihood by site, and a quadratic that is close to it.

The quadratic only shapes proposals, so any slopes and positive weights are valid. They come from
secants and not from tangents, which also suits kinks, as in a Laplace likelihood.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError

from pymc_bsmmr.compiled.terms import site_logliks
from pymc_bsmmr.field.contract import Values
from pymc_bsmmr.paper.likelihood.density import Density
from pymc_bsmmr.paper.likelihood.routes import CompiledRoute, Route

_PROBES = 3  # random directions in which the gradient of coupled rows is differenced
# Where the log-likelihood is not concave, as at a Student t's outlier, a row's weight is this share
# of its squared slope, but lets it move by a step.
_CONVEX_SHARE = 0.1
_STRAIGHT = 1e-11  # a secant's bend over its rise, below which that may be mere rounding
_RESOLVED, _WIDENING, _MOST_WIDENINGS = 1e-9, 30.0, 8  # a secant must bend by more than rounding


class SiteLikelihood:
    """Every site must have a row. Call `condition` first, in each process."""

    def __init__(self, density: Density, key: str, site: np.ndarray, route: Route) -> None:
        self._key, self._site, self._route = key, site, route
        terms = list(density.terms_of(key).values())
        self._gradient = self._by_row = None
        if not isinstance(route, CompiledRoute):
            total = pt.sum([term.sum() for term in density.unchecked(terms)])
            try:
                self._gradient = density.compile(pt.grad(total, density.inputs[key]))
            except (NullTypeGradError, NotImplementedError):
                self._by_row = density.compile(terms)

    def begin(self) -> None:
        """Begin a chain. The terms hold addresses of this process."""
        self.terms = self._route.terms()

    def __getstate__(self) -> dict[str, object]:
        return {key: item for key, item in vars(self).items() if key not in ("terms", "_values")}

    def condition(self, values: Values) -> None:
        """Take the current values of the model's other variables."""
        self._values = dict(values)
        if isinstance(self._route, CompiledRoute):
            self._route.condition(values)

    def _at_sites(self, by_row: np.ndarray) -> np.ndarray:
        return np.bincount(self._site, by_row)

    def _rough_logliks(self, lam: np.ndarray) -> np.ndarray:
        """Without a gradient, take a term's elements to be the rows, or else share it out."""
        if self._by_row is None:
            return site_logliks(self.terms, lam)
        n, terms = len(self._site), self._by_row(self._values | {self._key: lam[self._site]})
        by_row = [term.ravel() if term.size == n else np.full(n, term.sum() / n) for term in terms]
        return self._at_sites(np.sum(by_row, axis=0))

    def _from_secants(self, anchor: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        middle = self._rough_logliks(anchor)
        for _ in range(_MOST_WIDENINGS):
            below, above = self._rough_logliks(anchor - step), self._rough_logliks(anchor + step)
            bend = 2 * middle - below - above
            if not np.abs(bend).sum() < _RESOLVED * np.abs(middle).sum():
                break
            step = step * _WIDENING
        return (above - below) / (2 * step), bend / step**2

    def _from_gradients(
        self, anchor: np.ndarray, step: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        def gradient(lam: np.ndarray) -> np.ndarray:
            assert self._gradient is not None
            return self._at_sites(self._gradient(self._values | {self._key: lam[self._site]}))

        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(anchor)))
        ends = np.array([(gradient(anchor - s * step), gradient(anchor + s * step)) for s in signs])
        falls = signs * (ends[:, 0] - ends[:, 1]) / (2 * step)
        return ends.mean(axis=(0, 1)), falls.mean(axis=0)

    @np.errstate(all="ignore")
    def differentiate(self, anchor: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each site's slope and minus its curvature, from values of λ about `step` either side."""
        return (self._from_secants if self._gradient is None else self._from_gradients)(
            anchor, step
        )

    @np.errstate(all="ignore")
    def expand(self, anchor: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`differentiate`, with finite slopes and positive weights."""
        slope, weight = self.differentiate(anchor, step)
        if not (known := np.isfinite(slope + weight)).all():  # a limit of λ lies within the step
            slope, weight = np.where(known, slope, 0.0), np.where(known, weight, 1 / step**2)
        steepness = np.abs(slope) / step
        if (flat := weight <= _STRAIGHT * steepness).any():
            floor = np.minimum(_CONVEX_SHARE * slope**2, steepness) + 1e-20 / step**2
            weight = np.where(flat, floor, weight)
        return slope, weight
