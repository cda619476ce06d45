"""The unit box in which the surrogate models the candidates."""

from dataclasses import dataclass, replace

import numpy as np

from pymc_bsmmr.paper.crossval.fitting import Candidate
from pymc_bsmmr.paper.prior import Prior

_LEAST_P = 1e-3  # at p = 0 the discrepancy vanishes


@dataclass(frozen=True)
class Space:
    """The axes are log(1 + ω/`knee`) up to `upper`, then p and log intensity where searched.

    The first is linear near 0, which it includes, and logarithmic above. At another p than
    `home`'s, it stands for the ω with the same pull across the whole bounds.
    """

    prior: Prior
    knee: float
    upper: float
    p: tuple[float, float] | None = None
    intensity: tuple[float, float] | None = None

    @property
    def size(self) -> int:
        return 1 + (self.p is not None) + (self.intensity is not None)

    @property
    def home(self) -> Candidate:
        """ω = 0, with the model's other values as far as the ranges allow."""
        p = self.prior.p if self.p is None else _nonzero(float(np.clip(self.prior.p, *self.p)))
        if self.intensity is None:
            return Candidate(0.0, p)
        given = self.intensity if self.prior.intensity is None else self.prior.intensity
        return Candidate(0.0, p, float(np.clip(np.exp(np.log(given).mean()), *self.intensity)))

    def _stretch(self, p: float) -> float:
        return replace(self.prior, p=p).unit_omega / replace(self.prior, p=self.home.p).unit_omega

    def locate(self, candidate: Candidate) -> np.ndarray:
        omega = candidate.omega / self._stretch(candidate.p)
        point = [np.log1p(omega / self.knee) / np.log1p(self.upper / self.knee)]
        if self.p is not None:
            point.append(np.interp(candidate.p, self.p, (0, 1)))
        if self.intensity is not None and candidate.intensity is not None:
            point.append(np.interp(np.log(candidate.intensity), np.log(self.intensity), (0, 1)))
        return np.array(point)

    def candidate(self, point: np.ndarray) -> Candidate:
        p, intensity = self.home.p, None
        if self.p is not None:
            p = _nonzero(float(np.interp(point[1], (0, 1), self.p)))
        if self.intensity is not None:
            intensity = float(np.exp(np.interp(point[-1], (0, 1), np.log(self.intensity))))
        omega = self.knee * np.expm1(point[0] * np.log1p(self.upper / self.knee))
        return Candidate(float(omega * self._stretch(p)), p, intensity)


def _nonzero(p: float) -> float:
    return p if abs(p) >= _LEAST_P else float(np.copysign(_LEAST_P, p))
