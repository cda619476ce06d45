"""Terms in which a row reads one coefficient: slopes and offsets."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.program import Index, Kernel, Step, Vector, as_index, load
from pymc_bsmmr.compiled.vector import LANES, add_by, add_from, long_runs
from pymc_bsmmr.terms.base import EFFECT_SDS, Block, Bound, Law, Scales, Slots, Term


class Picks(NamedTuple):
    """Row i gets values[entry[i]] × factor[i]. Without factors, they are 1."""

    values: Vector
    by_values: Vector
    entry: Index
    runs: Index
    factor: Vector
    sums: Vector
    eta: Vector
    score: Vector


@Kernel
def _pick(address: int) -> float:
    d = load(address, Picks)
    add_from(d.eta, d.values, d.entry, d.runs, d.factor)
    return 0.0


@Kernel
def _pull_back(address: int) -> float:
    d = load(address, Picks)
    add_by(d.by_values, d.entry, d.runs, d.score, d.factor, d.sums)
    return 0.0


def picking(picks: Picks) -> tuple[Step, Step]:
    return _pick(picks), _pull_back(picks)


def picked(
    slots: Slots, suffix: str, entry: np.ndarray | None = None, factor: np.ndarray | None = None
) -> Bound:
    """Without entries, all rows are one run that reads the first value."""
    picks = Picks(
        *slots.vectors(suffix),
        as_index([0] if entry is None else entry),
        as_index([0, len(slots.eta)]) if entry is None else long_runs(entry),
        np.asarray(() if factor is None else factor, float),
        np.empty(LANES * slots.values[suffix].size),
        slots.eta,
        slots.score,
    )
    forward, backward = picking(picks)
    return Bound([forward], [backward], {} if entry is None else {suffix: entry})


@dataclass(frozen=True, kw_only=True)
class Slope(Term):
    """β (x - centre), in the user's units. formula/rank.py sets all but `centre` from the rows."""

    kind: str = "slope"
    suffix: str
    centre: float
    spread: float = field(compare=False)  # a robust sd of x, or of what other terms leave of it
    moves: tuple[tuple[str, tuple[float, ...]], ...] = field(default=(), compare=False)
    absorbed: bool = False  # if so, other terms hold its effect, and it has no coefficient

    def blocks(self, scales: Scales) -> list[Block]:
        width = EFFECT_SDS * scales.sigma / self.spread
        return [Block(self.suffix, Law.STUDENT, width=width, moves=self.moves)][self.absorbed :]

    def bind(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        if self.absorbed:
            return Bound([], [])
        return picked(slots, self.suffix, factor=self.argument(X) - self.centre)


@dataclass(frozen=True, kw_only=True)
class MissingRows(Slope):
    """What the rows that lack a covariate add to a term, which reads its median there."""

    kind: str = "missing"
    centre: float = 0.0
    spread: float = field(default=1.0, compare=False)

    @property
    def columns(self) -> tuple[int, ...]:
        # It is 0 wherever they have values, so it changes no course and makes no interaction.
        return ()


@dataclass(frozen=True, kw_only=True)
class RegionalSlope(Slope):
    """Each region's departure from a `Slope`. Its σ is that of the effect of one sd of x."""

    kind: str = "regional slope"

    def blocks(self, scales: Scales) -> list[Block]:
        spread = scales.penalised(f"{self.suffix}_sigma", scales.sigma)
        return [Block(self.suffix, Law.MAP, (scales.n_regions,), 1 / self.spread, scale=spread)]

    def bind(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        return picked(slots, self.suffix, region, self.argument(X) - self.centre)


@dataclass(frozen=True, kw_only=True)
class Offset(Term):
    kind: str = "offset"

    @property
    def course(self) -> str:
        return "offset"

    def blocks(self, scales: Scales) -> list[Block]:
        return []

    def bind(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        return Bound([], [], known=self.argument(X))
