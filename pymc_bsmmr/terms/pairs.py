"""A surface over two sources, which is monotone in each that has a direction.

A coarse table holds its values. Each source has a profile, which says where within each of the
table's cells the change comes, so an edge can be sharp: "A pair" in docs/model.md.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from pymc_bsmmr.compiled.jit import fused
from pymc_bsmmr.compiled.program import Index, Kernel, Matrix, Vector, as_index, load
from pymc_bsmmr.compiled.vector import add_scaled, dot, exp, fill, sum_of
from pymc_bsmmr.terms.base import Block, Bound, Law, Scales, Slots, Varying
from pymc_bsmmr.terms.curves import SPLIT_LOG_SCALE, SPLIT_LOG_SD, straight_logits
from pymc_bsmmr.terms.grid import Grid

CELLS, FINE_CELLS = 8, 128  # of the table, and of the grids, along each source
ORDERS, CELL_WIDTH, UNIT = 3, 1 / 16, 2.3
END_RANKS = 0.04


class Surface(NamedTuple):
    """The table is by knot of the first source and then of the second, flattened."""

    terms: Vector
    by_terms: Vector
    strength: Vector
    by_strength: Vector
    basis: Matrix  # (coefficient, table): the surface of its mixed differences, 0 along two edges
    n_a: int
    n_b: int
    keeps_a: int
    keeps_b: int
    masses: Vector
    table: Vector
    by_table: Vector
    worst: Index  # for each cell of either source: the other's knot at which it falls the most
    gain: Vector
    corner: Index
    parts: Matrix  # (source, row): how far it lies toward the table's next knot
    by_parts: Matrix
    region: Index
    eta: Vector
    score: Vector


class Profile(NamedTuple):
    """Where each knot of one source's grid lies among the table's knots, which are 0, 1, 2, ..."""

    splits: Vector
    by_splits: Vector
    slot: Index
    first: Index
    middle: Index
    last: Index
    straight: Vector
    learned: Vector  # 1, or 0 where a split stays straight
    chance: Vector
    place: Vector
    by_place: Vector
    cell: Index  # by row, as the rest
    within: Vector
    floor: Vector
    part: Vector
    by_part: Vector


@Kernel
def _place(address: int) -> float:
    d = load(address, Profile)
    for i in range(len(d.slot)):
        d.chance[i] = 1.0 / (1.0 + exp(-d.straight[i] - d.learned[i] * d.splits[d.slot[i]]))
        low = d.place[d.first[i]]
        d.place[d.middle[i]] = low + d.chance[i] * (d.place[d.last[i]] - low)
    for i in range(len(d.part)):
        low, high = d.place[d.cell[i]], d.place[d.cell[i] + np.uint32(1)]
        d.part[i] = low + d.within[i] * (high - low) - d.floor[i]
    return 0.0


@Kernel
def _place_back(address: int) -> float:
    d = load(address, Profile)
    fill(d.by_place, 0.0)
    for i in range(len(d.part)):
        d.by_place[d.cell[i]] += d.by_part[i] * (1.0 - d.within[i])
        d.by_place[d.cell[i] + np.uint32(1)] += d.by_part[i] * d.within[i]
    for i in range(len(d.slot) - 1, -1, -1):
        by, chance = d.by_place[d.middle[i]], d.chance[i]
        d.by_place[d.first[i]] += by * (1.0 - chance)
        d.by_place[d.last[i]] += by * chance
        slope = d.learned[i] * chance * (d.place[d.last[i]] - d.place[d.middle[i]])
        d.by_splits[d.slot[i]] += by * slope
    return 0.0


@fused
def _axis(d: Surface, second: int) -> tuple[int, int, int, int]:
    """The knots and the stride along a source, and those across it."""
    if second:
        return d.n_b * d.keeps_b, 1, d.n_a, d.n_b
    return d.n_a * d.keeps_a, d.n_b, d.n_b, 1


@fused
def _value(d: Surface, i: int) -> tuple[float, float, float]:
    """The row's value, and its slopes in its two parts."""
    at, a, b = np.uint64(d.corner[i]), d.parts[0, i], d.parts[1, i]
    up, one = at + np.uint64(d.n_b), np.uint64(1)
    low, high = d.table[at + one] - d.table[at], d.table[up + one] - d.table[up]
    along_a = d.table[up] - d.table[at] + b * (high - low)
    return d.table[at] + b * low + a * along_a, along_a, low + a * (high - low)


@Kernel
def _forward(address: int) -> float:
    d = load(address, Surface)
    fill(d.table, 0.0)
    for c in range(len(d.terms)):
        add_scaled(d.table, d.terms[c], d.basis[c])
    for second in range(2):
        knots, along, others, across = _axis(d, second)
        # Lift each knot just enough that the surface falls nowhere from the knot before.
        for i in range(1, knots):
            lift = -np.inf
            for j in range(others):
                fall = d.table[(i - 1) * along + j * across] - d.table[i * along + j * across]
                if fall > lift:
                    lift, d.worst[second * d.n_a + i] = fall, j
            for j in range(others):
                d.table[i * along + j * across] += lift
    mean = dot(d.table, d.masses)
    for c in range(len(d.table)):
        d.table[c] -= mean
    for k in range(len(d.strength)):
        d.gain[k] = exp(d.strength[k])
    for i in range(len(d.eta)):
        d.eta[i] += d.gain[d.region[i]] * _value(d, i)[0]
    return 0.0


@Kernel
def _backward(address: int) -> float:
    d = load(address, Surface)
    fill(d.by_table, 0.0)
    for i in range(len(d.score)):
        at, score, b = np.uint64(d.corner[i]), d.score[i] * d.gain[d.region[i]], d.parts[1, i]
        up, one, high = at + np.uint64(d.n_b), np.uint64(1), score * d.parts[0, i]
        d.by_table[at] += (score - high) * (1.0 - b)
        d.by_table[at + one] += (score - high) * b
        d.by_table[up] += high * (1.0 - b)
        d.by_table[up + one] += high * b
        value, along_a, along_b = _value(d, i)
        d.by_parts[0, i], d.by_parts[1, i] = score * along_a, score * along_b
        if len(d.strength):
            d.by_strength[d.region[i]] += score * value
    add_scaled(d.by_table, -sum_of(d.by_table), d.masses)
    for second in range(1, -1, -1):
        knots, along, others, across = _axis(d, second)
        for i in range(knots - 1, 0, -1):
            by_lift, worst = 0.0, d.worst[second * d.n_a + i] * across
            for j in range(others):
                by_lift += d.by_table[i * along + j * across]
            d.by_table[(i - 1) * along + worst] += by_lift
            d.by_table[i * along + worst] -= by_lift
    for c in range(len(d.terms)):
        d.by_terms[c] += dot(d.basis[c], d.by_table)
    return 0.0


def _table_knots(grid: Grid) -> np.ndarray:
    """The knots of the grid that its first splits reach."""
    slot, _, middle, _ = grid.halvings().T
    return np.unique(np.r_[0, middle[slot < CELLS - 1], grid.cells])


def _ramps(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """(coefficient, table's knot): the running sums of single cells, and those of cosines."""
    n = len(_table_knots(grid)) - 1
    sums = np.zeros((2, CELLS, n + 1))
    sums[:, :n, 1:] = np.cumsum([np.eye(n), fft.dct(np.eye(n), axis=0, norm="ortho") / n**0.5], 2)
    return sums[0], sums[1, :ORDERS]


def _learned_slots(grid: Grid) -> np.ndarray:
    """With a sharp edge at a grid's very end, the pair would do the other curve's job."""
    slot, first, middle, last = grid.halvings().T
    rank = np.take(grid.ranks, middle)
    at_end = (first == 0) & (rank < END_RANKS) | (last == grid.cells) & (rank > 1 - END_RANKS)
    return slot[~at_end]


def _profile(grid: Grid, x: np.ndarray, *arrays: np.ndarray) -> Profile:
    """`arrays` are the splits and their gradient, and then the rows' parts and theirs."""
    splits, knots = grid.halvings(), np.arange(grid.cells + 1)
    slot, first, middle, last = (splits := splits[splits[:, 0] >= CELLS - 1]).T
    at, place = np.interp(x, grid.knots, knots), _table_knots(grid).searchsorted(knots, "right") - 1
    cell = np.minimum(at.astype(int), grid.cells - 1)
    return Profile(  # type: ignore[call-arg]
        *arrays[:2],
        *map(as_index, (slot - (CELLS - 1), first, middle, last)),
        straight_logits(splits, np.array(grid.ranks), np.array(grid.knots))[0],
        np.isin(slot, _learned_slots(grid)).astype(float),
        np.empty(len(slot)),
        place.astype(float),
        np.empty(len(place)),
        as_index(cell),
        at - cell,
        place[cell].astype(float),
        *arrays[2:],
    )


@dataclass(frozen=True, kw_only=True)
class Pair(Varying):
    """`ways` are the sources' directions: 1, -1 or 0. It is flat beyond the data."""

    kind: str = "pair"
    ways: tuple[int, int]
    # Those of the sources times their directions, and the table's weights in the rows' mean.
    grids: tuple[Grid, ...] = field(default=(), compare=False, repr=False)
    masses: tuple[float, ...] = field(default=(), compare=False, repr=False)

    @property
    def course(self) -> str:
        return "pair"

    def argument(self, X: np.ndarray, which: int = 0) -> np.ndarray:
        return (self.ways[which] or 1) * super().argument(X, which)

    def fitted_to(self, X: np.ndarray) -> Self:
        grids, weights = [], []
        for x in (self.argument(X, 0), self.argument(X, 1)):
            grids.append(grid := Grid.of(x, FINE_CELLS, 0))
            knots = np.take(grid.knots, _table_knots(grid))
            weights.append(np.array([np.interp(x, knots, own) for own in np.eye(len(knots))]))
        masses = weights[0] @ weights[1].T / len(X)
        return replace(self, grids=tuple(grids), masses=tuple(masses.ravel().tolist()))

    @property
    def _basis(self) -> np.ndarray:
        return np.concatenate(list(map(np.kron, *map(_ramps, self.grids))))

    def blocks(self, scales: Scales) -> list[Block]:
        orders = np.add.outer(range(ORDERS), range(ORDERS)).ravel()
        widths, used = np.r_[np.full(CELLS**2, CELL_WIDTH), 1 / (1 + orders)], self._basis.any(1)
        spread = scales.penalised("term_mixed_sigma", UNIT * scales.sigma)
        mixed = Block("term_mixed", Law.STUDENT, widths.shape, widths, scale=spread, used=used)
        slots = np.arange(CELLS - 1, FINE_CELLS - 1)
        used = np.array([np.isin(slots, _learned_slots(grid)) for grid in self.grids])
        spread = Block(
            "term_profile_sigma", Law.NORMAL, (), SPLIT_LOG_SD, SPLIT_LOG_SCALE, link="log"
        )
        profile = Block("term_profile", Law.STUDENT, used.shape, scale=spread, used=used)
        return [*self.strength(scales), *(own._replace(by_term=True) for own in (mixed, profile))]

    def bind(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        n_a, n_b = (len(_table_knots(grid)) for grid in self.grids)
        strength, parts = slots.vectors("amplitude_log"), np.zeros((2, 2, len(X)))
        arrays = slots.values["term_profile"], slots.gradients["term_profile"], *parts
        a, b = (
            _profile(grid, self.argument(X, which), *(own[which] for own in arrays))
            for which, grid in enumerate(self.grids)
        )
        surface = Surface(  # type: ignore[call-arg]
            *slots.vectors("term_mixed"),
            *strength,
            self._basis,
            n_a,
            n_b,
            *(abs(way) for way in self.ways),  # type: ignore[arg-type]
            np.array(self.masses),
            *np.zeros((2, n_a * n_b)),
            as_index(np.zeros(n_a + n_b)),
            np.ones(max(len(strength[0]), 1)),
            as_index(a.floor * n_b + b.floor),
            *parts,
            as_index(region * bool(len(strength[0]))),
            slots.eta,
            slots.score,
        )
        return Bound(
            [_place(a), _place(b), _forward(surface)],
            [_backward(surface), _place_back(a), _place_back(b)],
        )
