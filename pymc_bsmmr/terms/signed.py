"""Curves that may go either way, and so are linear in their coefficients."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from pymc_bsmmr.compiled.program import Kernel, Matrix, Vector, load
from pymc_bsmmr.compiled.vector import add_scaled, dot, fill, sum_of
from pymc_bsmmr.terms.base import EFFECT_SDS, Block, Bound, Law, Scales, Slots, Term
from pymc_bsmmr.terms.curves import TILT_DECAY, TILTS, Gridded
from pymc_bsmmr.terms.grid import CELLS, SLOT_WIDTHS, Grid
from pymc_bsmmr.terms.lookup import Table

BEND_POWER, BEND_UNIT = 1.0, 2.0
WAVES = 24


class Signed(NamedTuple):
    """table[j, k] = line[j] × slope + basis[j] · shared + regional_basis[j] · regional[:, k]."""

    slope: Vector
    by_slope: Vector
    shared: Vector
    by_shared: Vector
    regional: Matrix
    by_regional: Matrix
    line: Vector
    basis: Matrix
    regional_basis: Matrix
    table: Matrix
    by_table: Matrix


@Kernel
def _tabulate(address: int) -> float:
    d = load(address, Signed)
    for j in range(len(d.table)):
        fill(d.table[j], d.line[j] * sum_of(d.slope) + dot(d.basis[j], d.shared))
        for r in range(len(d.regional)):
            add_scaled(d.table[j], d.regional_basis[j, r], d.regional[r])
    return 0.0


@Kernel
def _pull_back(address: int) -> float:
    d = load(address, Signed)
    for j in range(len(d.table)):
        total = sum_of(d.by_table[j])
        add_scaled(d.by_slope, total, d.line[j:])
        add_scaled(d.by_shared, total, d.basis[j])
        for r in range(len(d.regional)):
            add_scaled(d.by_regional[r], d.regional_basis[j, r], d.by_table[j])
    return 0.0


def _bind(
    grid: Grid,
    suffixes: tuple[str, str, str],
    bases: tuple[np.ndarray, np.ndarray, np.ndarray],
    rows: tuple[np.ndarray, np.ndarray, Slots],
) -> Bound:
    """The suffixes and the bases are those of the slope, the shared part and the regional one."""
    slots = rows[2]
    columns = slots.values[suffixes[2]].shape[-1] if suffixes[2] in slots.values else 1
    regional = (own.reshape(-1, columns)[: bases[2].shape[1]] for own in slots.vectors(suffixes[2]))
    table = Table(grid, columns)
    signed = Signed(  # type: ignore[call-arg]
        *slots.vectors(suffixes[0]),
        *slots.vectors(suffixes[1]),
        *regional,
        *(np.ascontiguousarray(basis - np.array(grid.masses) @ basis) for basis in bases),
        table.values,
        table.gradient,
    )
    return table.bind(_tabulate(signed), _pull_back(signed), *rows, slots.vectors("amplitude_log"))


def _cosines(grid: Grid, count: int) -> np.ndarray:
    return np.cos(np.pi * np.outer(grid.places, np.arange(1, count + 1)))


@dataclass(frozen=True, kw_only=True)
class Free(Gridded):
    """A line on the grid's scale, whose middle in each stretch of the tree is moved by a *bend*."""

    kind: str = "free"
    way: int | str = 0

    def _curve_blocks(self, scales: Scales) -> list[Block]:
        spread, grid = scales.penalised("term_bends_sigma", BEND_UNIT * scales.sigma), self.grid
        widths: np.ndarray
        widths, used = SLOT_WIDTHS**BEND_POWER, grid.used_slots
        blocks = [
            Block("term_change", Law.STUDENT, width=EFFECT_SDS * scales.sigma),
            Block("term_bends", Law.STUDENT, (CELLS - 1,), widths, scale=spread, used=used),
        ]
        if self.vary == "shape":
            order, spread = (
                np.arange(1, TILTS + 2)[:, None],
                scales.penalised("term_waves_sigma", scales.sigma),
            )
            shape, used = (len(order), scales.n_regions), order <= grid.cells
            widths = order ** -(1 + TILT_DECAY)
            blocks.append(Block("term_waves", Law.MAP, shape, widths, scale=spread, used=used))
        else:
            blocks += self.strength(scales)
        return blocks

    def _bind_curve(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        grid, places = self.grid, self.grid.places
        tents = np.zeros((len(places), CELLS - 1))
        for slot, *knots in grid.halvings():
            tents[:, slot] = np.interp(places, places[knots], [0, 1, 0])
        bases = places, tents, _cosines(grid, min(TILTS + 1, grid.cells))
        return _bind(
            grid,
            ("term_change", "term_bends", "term_waves"),
            bases,
            (self.argument(X), region, slots),
        )


@dataclass(frozen=True, kw_only=True)
class Smooth(Term):
    """A straight line, and a departure from it whose variance over the rows is about σ².

    The departure is a sum of cosines on the grid's scale, whose sds fall as a second-order random
    walk's do.
    """

    kind: str = "smooth"
    suffix: str
    grid: Grid = field(default=Grid(), repr=False)

    def fitted_to(self, X: np.ndarray) -> Self:
        return replace(self, grid=Grid.of(self.argument(X)))

    def _waves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The line, with a variance of 1; the waves at the knots; and each wave's order."""
        masses, count = np.array(self.grid.masses), max(min(WAVES, self.grid.cells - 1), 1)
        line = self.grid.values - masses @ self.grid.values
        line /= np.sqrt(masses @ line**2)
        waves = _cosines(self.grid, count + 1)
        waves -= np.outer(line, masses * line @ waves)
        return line, waves, np.arange(1, count + 2)

    def _departure(self, scales: Scales) -> Block:
        _, waves, order = self._waves()
        masses, widths = np.array(self.grid.masses), order**-2.0
        variance = (masses @ waves**2 - (masses @ waves) ** 2) @ widths**2
        widths /= np.sqrt(variance) if variance > 1e-12 else 1
        spread = scales.penalised(f"{self.suffix}_sigma", scales.sigma)
        return Block(self.suffix, Law.NORMAL, order.shape, widths, scale=spread)

    def blocks(self, scales: Scales) -> list[Block]:
        slope = Block(f"{self.suffix}_slope", Law.NORMAL, width=EFFECT_SDS * scales.sigma)
        return [slope, self._departure(scales)]

    def bind(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        line, waves, _ = self._waves()
        suffixes, rows = (
            (f"{self.suffix}_slope", self.suffix, ""),
            (self.argument(X), region, slots),
        )
        return _bind(self.grid, suffixes, (line, waves, waves[:, :0]), rows)


@dataclass(frozen=True, kw_only=True)
class Cyclic(Smooth):
    """It repeats every `period`, and so has sines too, and no straight line."""

    kind: str = "cyclic"
    period: float

    def argument(self, X: np.ndarray, which: int = 0) -> np.ndarray:
        return super().argument(X) / self.period % 1

    def fitted_to(self, X: np.ndarray) -> Self:
        # A cell beyond each end rounds the corner where the cycle closes.
        knots = tuple((np.arange(-1, CELLS + 2) / CELLS).tolist())
        return replace(self, grid=Grid(knots, rounding=0.5).weighted_by(self.argument(X)))

    def _waves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        order = np.arange(1, WAVES // 2 + 1)
        angles = 2 * np.pi * np.outer(self.grid.knots, order)
        return np.zeros(len(angles)), np.c_[np.cos(angles), np.sin(angles)], np.tile(order, 2)

    def blocks(self, scales: Scales) -> list[Block]:
        return [self._departure(scales)]
