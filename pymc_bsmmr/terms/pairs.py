"""A surface over two sources, which is monotone in each that has a direction."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from pymc_bsmmr.compiled.jit import fused
from pymc_bsmmr.compiled.program import Index, Kernel, Matrix, Vector, as_index, load
from pymc_bsmmr.compiled.vector import add_scaled, dot, exp, fill, sum_of
from pymc_bsmmr.terms.base import Block, Bound, Law, Scales, Slots, Varying
from pymc_bsmmr.terms.grid import Grid

CELLS, DECAY, UNIT = 10, 1.0, 2.3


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
    part_a: Vector
    part_b: Vector
    region: Index
    eta: Vector
    score: Vector


@fused
def _axis(d: Surface, second: int) -> tuple[int, int, int, int]:
    """The knots and the stride along a source, and those across it."""
    if second:
        return d.n_b * d.keeps_b, 1, d.n_a, d.n_b
    return d.n_a * d.keeps_a, d.n_b, d.n_b, 1


@fused
def _value(d: Surface, i: int) -> float:
    at, b = np.uint64(d.corner[i]), d.part_b[i]
    up, one = at + np.uint64(d.n_b), np.uint64(1)
    low = d.table[at] + b * (d.table[at + one] - d.table[at])
    return low + d.part_a[i] * (d.table[up] + b * (d.table[up + one] - d.table[up]) - low)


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
        d.eta[i] += d.gain[d.region[i]] * _value(d, i)
    return 0.0


@Kernel
def _backward(address: int) -> float:
    d = load(address, Surface)
    fill(d.by_table, 0.0)
    for i in range(len(d.score)):
        at, score, b = np.uint64(d.corner[i]), d.score[i] * d.gain[d.region[i]], d.part_b[i]
        up, one, high = at + np.uint64(d.n_b), np.uint64(1), score * d.part_a[i]
        d.by_table[at] += (score - high) * (1.0 - b)
        d.by_table[at + one] += (score - high) * b
        d.by_table[up] += high * (1.0 - b)
        d.by_table[up + one] += high * b
        if len(d.strength):
            d.by_strength[d.region[i]] += score * _value(d, i)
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


def _ramps(grid: Grid) -> np.ndarray:
    """(order, knot): the running sums of orthonormal cosines over the cells."""
    sums = np.zeros((CELLS, grid.cells + 1))
    sums[: grid.cells, 1:] = fft.dct(np.eye(grid.cells), axis=0, norm="ortho").cumsum(axis=1)
    return sums / np.sqrt(grid.cells)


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

    def _locate(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's lowest corner in the table, and how far it lies toward the next knots."""
        cells, parts = [], []
        for which, grid in enumerate(self.grids):
            place = np.interp(self.argument(X, which), grid.knots, np.arange(grid.cells + 1))
            cells.append(np.minimum(place.astype(int), grid.cells - 1))
            parts.append(place - cells[-1])
        return cells[0] * (self.grids[1].cells + 1) + cells[1], parts[0], parts[1]

    def fitted_to(self, X: np.ndarray) -> Self:
        grids = tuple(Grid.of(self.argument(X, which), CELLS, 0) for which in range(2))
        corner, a, b = replace(self, grids=grids)._locate(X)
        n_a, n_b = (grid.cells + 1 for grid in grids)
        corners = corner + np.array([0, 1, n_b, n_b + 1])[:, None]
        weights = np.array([(1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b]) / len(X)
        masses = np.bincount(corners.ravel(), weights.ravel(), n_a * n_b)
        return replace(self, grids=grids, masses=tuple(masses.tolist()))

    def blocks(self, scales: Scales) -> list[Block]:
        order, spread = np.arange(CELLS), scales.penalised("term_mixed_sigma", UNIT * scales.sigma)
        widths = (1.0 + np.add.outer(order, order)) ** -DECAY
        used = np.outer(*(order < grid.cells for grid in self.grids))
        mixed = Block("term_mixed", Law.STUDENT, widths.shape, widths, scale=spread, used=used)
        return [*self.strength(scales), mixed._replace(by_term=True)]

    def bind(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        (n_a, n_b), strength = (
            (grid.cells + 1 for grid in self.grids),
            slots.vectors("amplitude_log"),
        )
        corner, *parts = self._locate(X)
        surface = Surface(  # type: ignore[call-arg]
            *slots.vectors("term_mixed"),
            *strength,
            np.kron(*map(_ramps, self.grids)),
            n_a,
            n_b,
            *(abs(way) for way in self.ways),  # type: ignore[arg-type]
            np.array(self.masses),
            *np.zeros((2, n_a * n_b)),
            as_index(np.zeros(n_a + n_b)),
            np.ones(max(len(strength[0]), 1)),
            as_index(corner),
            *parts,
            as_index(region * bool(len(strength[0]))),
            slots.eta,
            slots.score,
        )
        return Bound([_forward(surface)], [_backward(surface)])
