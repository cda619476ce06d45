"""Warps: parameters that change what a term's ramps see.

A new one is a class and an entry in `WARPS`, and its move an entry in `moves.MOVES`.
"""

from abc import ABC, abstractmethod

import numpy as np

from pymc_bsmmr.kinds.ramp.kernel.shapes import shift_ranks
from pymc_bsmmr.kinds.ramp.terms.base import RampTerm
from pymc_bsmmr.kinds.ramp.terms.ramps import Valley

LOGITS_PER_SHIFT = 1.6  # so a shift is about so many standard deviations of a Normal covariate
SHIFT_U, SHIFT_ALPHA = 0.5, 0.1  # P(σ > U) = alpha
# The sd of the shifts' common part. The ramps pin that, so it would pin σ too if σ were its sd.
COMMON_SHIFT = 0.2


class Warp(ABC):
    """The trace holds its values as `{name}_{suffix}`, by term.

    A *regional* warp is a map whose differences have the amplitudes' prior, and is left out of the
    centring. Any other is one number, uniform on (0, 1).
    """

    suffix: str
    regional: bool

    @abstractmethod
    def applies(self, term: RampTerm) -> bool: ...

    @abstractmethod
    def apply(
        self,
        term: RampTerm,
        value: np.ndarray,
        u: np.ndarray,
        knots: np.ndarray,
        region: np.ndarray,
    ) -> np.ndarray:
        """Warp `u` (scale, input, row). `knots` is (scale, knot), in the same units."""


class Shift(Warp):
    """logit r′ = logit r - 1.6 s_k, for the rank r. The curve lies at higher x where s_k > 0."""

    suffix, regional = "shift", True

    def applies(self, term: RampTerm) -> bool:
        return term.vary == "shape"

    def apply(
        self,
        term: RampTerm,
        value: np.ndarray,
        u: np.ndarray,
        knots: np.ndarray,
        region: np.ndarray,
    ) -> np.ndarray:
        out, odds = np.empty_like(u), np.exp((term.direction or 1) * LOGITS_PER_SHIFT * value)
        shift_ranks(np.ascontiguousarray(u[1, 0]), region, odds, knots, out.reshape(2, -1))
        return out


class Turn(Warp):
    """One side of a valley sees min(x, m) and the other max(x, m). Its value is m's rank."""

    suffix, regional = "turn", False

    def applies(self, term: RampTerm) -> bool:
        return isinstance(term, Valley)

    def apply(
        self,
        term: RampTerm,
        value: np.ndarray,
        u: np.ndarray,
        knots: np.ndarray,
        region: np.ndarray,
    ) -> np.ndarray:
        sides = np.empty((2, 2, u.shape[2]), u.dtype)
        for scale, turn in enumerate([np.interp(value, knots[1], knots[0]), value]):
            sides[scale] = turn  # NumPy compares two whole arrays much faster than with a number
            np.minimum(u[scale, 0], sides[scale, 0], out=sides[scale, 0])
            np.maximum(u[scale, 0], sides[scale, 1], out=sides[scale, 1])
        return sides


SHIFT, TURN = Shift(), Turn()
WARPS: tuple[Warp, ...] = (SHIFT, TURN)  # in the order in which they act
