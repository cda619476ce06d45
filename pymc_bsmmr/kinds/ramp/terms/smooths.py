"""Smooth controls: cubic B-splines on even knots, whose coefficients are a second-order walk."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from pymc_bsmmr.kinds.ramp.terms.base import GaussianPrior, GaussianTerm, Scales
from pymc_bsmmr.kinds.ramp.terms.laws import EFFECT_SDS, penalised
from pymc_bsmmr.terms.sources import evaluate

INTERVALS = 24
MEAN_SD = 1e-3  # of its mean over the fitted rows, in units of `sigma`: the level holds that
# The four splines that are not 0 in an interval, by powers of the place in it.
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(frozen=True, kw_only=True)
class Smooth(GaussianTerm):
    """A straight line, and a departure from it whose sd is σ. It is flat beyond its knots.

    The walk leaves the curve's mean and slope free. `held` gives them as weights of the
    coefficients: the mean over the fitted rows, and the least-squares effect of one sd of x.
    """

    kind: str = "smooth"
    low: float
    high: float
    intervals: int = INTERVALS
    held: tuple[tuple[float, ...], ...] = ()
    variance: float = 1.0  # of the unscaled walk: the geometric mean over the fitted rows

    @property
    def course(self) -> str:
        return "either"

    @property
    def has_sigma(self) -> bool:
        return True

    @property
    def size(self) -> int:
        return self.intervals + 3

    def _places(self, x: np.ndarray) -> np.ndarray:
        """From 0 at the first knot to 1 at the last."""
        return np.clip((x - self.low) / (self.high - self.low), 0, 1)

    def _differences(self) -> np.ndarray:
        return np.diff(np.eye(self.size), 2, axis=0)

    def _free_curves(self, x: np.ndarray) -> np.ndarray:
        """Those that the walk does not penalise, at the rows, with mean squares of 1."""
        return np.array([np.ones(len(x)), (x - x.mean()) / x.std()])

    def _splines(self, x: np.ndarray) -> sparse.csr_array:
        place = self._places(x) * self.intervals
        first = np.minimum(place.astype(np.int64), self.intervals - 1)
        values = np.vander(place - first, 4, increasing=True) @ _CUBIC
        where = np.repeat(np.arange(len(x)), 4), (first[:, None] + np.arange(4)).ravel() % self.size
        return sparse.csr_array((values.ravel(), where), (len(x), self.size))

    def fitted_to(self, x: np.ndarray) -> Self:
        """With `held` and `variance` from these values of its source."""
        splines = self._splines(x)
        held = self._free_curves(x) @ splines / len(x)
        # The coefficients from the walk's innovations, given that what is held is 0.
        colour = np.linalg.pinv(np.vstack([self._differences(), held]))[:, : -len(held)]
        variances = ((splines @ colour) ** 2).sum(axis=1)
        variances = variances[variances > 1e-12 * variances.max()]
        variance = float(np.exp(np.log(variances).mean()))
        return replace(self, held=tuple(map(tuple, held.tolist())), variance=variance)

    def coefficients(self) -> tuple[str, ...]:
        return tuple(map(str, range(self.size)))

    def prior(self, scales: Scales) -> GaussianPrior:
        sds = scales.sigma * np.array([MEAN_SD, EFFECT_SDS])[: len(self.held)]
        held, differences = np.array(self.held) / sds[:, None], self._differences()
        penalty = self.variance * differences.T @ differences
        return penalised(penalty, self.size - len(held), scales, held.T @ held)

    def basis(self, X: np.ndarray, region: np.ndarray) -> sparse.csr_array:
        return self._splines(evaluate(self.sources[0], X))


@dataclass(frozen=True, kw_only=True)
class Cyclic(Smooth):
    """It repeats every `high - low`, and so has no straight line."""

    kind: str = "cyclic"
    low: float = 0.0

    @property
    def size(self) -> int:
        return self.intervals

    def _places(self, x: np.ndarray) -> np.ndarray:
        return (x - self.low) / (self.high - self.low) % 1

    def _differences(self) -> np.ndarray:
        same = np.eye(self.size)
        return np.roll(same, 1, axis=0) - 2 * same + np.roll(same, -1, axis=0)

    def _free_curves(self, x: np.ndarray) -> np.ndarray:
        return np.ones((1, len(x)))
