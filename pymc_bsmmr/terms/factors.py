"""Effects of labels that have no order."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pymc_bsmmr._messages import listing
from pymc_bsmmr.tables.levels import same_in_single_precision
from pymc_bsmmr.terms.base import EFFECT_SDS, Block, Bound, Law, Scales, Slots, Term
from pymc_bsmmr.terms.linear import picked


@dataclass(frozen=True, kw_only=True)
class _Levels(Term):
    suffix: str
    levels: tuple[str, ...]
    codes: tuple[float, ...]  # the source's value for each level

    @property
    def course(self) -> str:
        return "factor"

    def _positions(self, X: np.ndarray) -> np.ndarray:
        """Each row's level, or -1."""
        codes, values = pd.Index(self.codes, dtype=float), self.argument(X)
        # A column that is also read as a number comes here as it was given, perhaps in float32.
        for value in np.unique(values[~np.isin(values, codes)]).tolist():
            if (level := same_in_single_precision(value, self.codes)) is not None:
                values = np.where(values == value, level, values)
        return codes.get_indexer(values)

    def _picked(self, slots: Slots, entry: np.ndarray) -> Bound:
        """Rows with the entry -1 get nothing."""
        return picked(slots, self.suffix, entry.clip(0), None if (entry >= 0).all() else entry >= 0)


@dataclass(frozen=True, kw_only=True)
class Factor(_Levels):
    """Each level's difference from the first.

    All levels, the first too, have one law around a centre. So their order does not matter.
    """

    kind: str = "factor"
    absorbed: tuple[int, ...] = ()  # levels that other terms hold, and that have no coefficient
    anchor: str = "intercept"  # the block that holds the first level's effect
    width: float = 1.0  # times the usual one

    @property
    def free(self) -> np.ndarray:
        """The levels that have a coefficient."""
        return np.setdiff1d(np.arange(1, len(self.levels)), self.absorbed)

    def blocks(self, scales: Scales) -> list[Block]:
        if not (labels := tuple(self.levels[i] for i in self.free)):
            return []
        width = self.width * EFFECT_SDS * scales.sigma
        moves = (self.suffix, 1.0), (self.anchor, -1.0)
        return [
            Block(f"{self.suffix}_centre", Law.STUDENT, (), width, moves=moves),
            Block(self.suffix, Law.STUDENT, (len(labels),), width, labels=labels),
        ]

    def bind(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        entries = self.entries(X)
        return self._picked(slots, entries) if len(self.free) else Bound([], [])

    def entries(self, X: np.ndarray) -> np.ndarray:
        """Each row's coefficient, or -1."""
        positions = self._positions(X)
        if len(unseen := np.flatnonzero(positions < 0)):
            raise ValueError(
                f"{self.label} has a level that the fit has not seen in row(s) {listing(unseen)} "
                f"(counting from 0). Its levels are {listing(self.levels)}. Correct or drop those "
                "rows, or fit it as group(...), which takes new levels."
            )
        return pd.Index(self.free).get_indexer(positions)


@dataclass(frozen=True, kw_only=True)
class Group(_Levels):
    """Independent N(0, σ²) effects. A level that was not fitted gets a draw from that law."""

    kind: str = "group"

    def blocks(self, scales: Scales) -> list[Block]:
        spread, shape = scales.penalised(f"{self.suffix}_sigma", scales.sigma), (len(self.levels),)
        return [Block(self.suffix, Law.NORMAL, shape, scale=spread, labels=self.levels)]

    def bind(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        positions = self._positions(X)
        new, bound = np.flatnonzero(positions < 0), self._picked(slots, positions)
        codes = self.argument(X)[new]

        def add_unseen() -> None:
            # Single precision, since a model may compute the effects anew, with other rounding.
            draw = slots.values[self.suffix].astype(np.float32)
            slots.eta[new] += np.exp(slots.values[f"{self.suffix}_sigma"]) * normals(codes, draw)

        return bound._replace(unseen=add_unseen) if len(new) else bound


def _scrambled(bits: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64."""
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)


def normals(codes: np.ndarray, draw: np.ndarray) -> np.ndarray:
    """Standard normals that depend only on a level's code and a draw, so that all answers agree."""
    labels = _scrambled((codes + 0.0).view(np.uint64))  # -0.0 becomes 0.0
    key = np.frombuffer(hashlib.blake2b(draw.tobytes(), digest_size=8).digest(), "<u8")
    return ndtri(((_scrambled(labels ^ key) >> 12) + 0.5) / 2.0**52)
