"""Effects of labels that have no order."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from pymc_bsmmr._messages import listing
from pymc_bsmmr.kinds.ramp.terms.base import GaussianPrior, GaussianTerm, Scales
from pymc_bsmmr.kinds.ramp.terms.laws import penalised, vague
from pymc_bsmmr.terms.sources import evaluate


@dataclass(frozen=True, kw_only=True)
class _Levels(GaussianTerm):
    levels: tuple[str, ...]
    codes: tuple[float, ...]  # the source's value for each level

    @property
    def course(self) -> str:
        return "factor"

    def _positions(self, X: np.ndarray) -> np.ndarray:
        """Each row's level, or -1."""
        return pd.Index(self.codes, dtype=float).get_indexer(evaluate(self.sources[0], X))


def _indicators(positions: np.ndarray, size: int) -> sparse.csr_array:
    rows = np.flatnonzero(positions >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, positions[rows])), (len(positions), size))


@dataclass(frozen=True, kw_only=True)
class Factor(_Levels):
    """Each level's difference from the first."""

    kind: str = "factor"

    def coefficients(self) -> tuple[str, ...]:
        return self.levels[1:]

    def prior(self, scales: Scales) -> GaussianPrior:
        return vague(len(self.levels) - 1, scales)

    def basis(self, X: np.ndarray, region: np.ndarray) -> sparse.csr_array:
        positions = self._positions(X)
        if len(unseen := np.flatnonzero(positions < 0)):
            raise ValueError(
                f"{self.label} has a level that the fit has not seen in row(s) {listing(unseen)} "
                f"(counting from 0). Its levels are {listing(self.levels)}. Correct or drop those "
                "rows, or fit it as group(...), which takes new levels."
            )
        return _indicators(positions - 1, len(self.levels) - 1)


@dataclass(frozen=True, kw_only=True)
class Group(_Levels):
    """Independent N(0, σ²) effects. A level that was not fitted gets a draw from that law."""

    kind: str = "group"

    @property
    def has_sigma(self) -> bool:
        return True

    def coefficients(self) -> tuple[str, ...]:
        return self.levels

    def prior(self, scales: Scales) -> GaussianPrior:
        return penalised(sparse.eye_array(len(self.levels)), len(self.levels), scales)

    def basis(self, X: np.ndarray, region: np.ndarray) -> sparse.csr_array:
        return _indicators(self._positions(X), len(self.levels))

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> Callable[..., np.ndarray]:
        positions = self._positions(X)
        new = np.flatnonzero(positions < 0)
        codes = evaluate(self.sources[0], X)[new].astype(np.float64) + 0.0  # -0.0 becomes 0.0
        labels = _scrambled(codes.view(np.uint64))

        def values(coefficients: np.ndarray, *sigma: np.ndarray) -> np.ndarray:
            effects = np.ravel(coefficients).astype(np.float64)
            result = effects[positions]
            if len(new):
                result[new] = sigma[0] * _normals(labels, effects)
            return result

        return values


def _scrambled(bits: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64."""
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)


def _normals(labels: np.ndarray, draw: np.ndarray) -> np.ndarray:
    """Standard normals that depend only on a label and a draw, so that all answers agree."""
    key = np.frombuffer(hashlib.blake2b(draw.tobytes(), digest_size=8).digest(), "<u8")
    return ndtri(((_scrambled(labels ^ key) >> 12) + 0.5) / 2.0**52)
