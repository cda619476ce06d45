"""Curves that may go either way, and so are linear in their coefficients."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.program import Kernel, Matrix, Step, Vector, load
from pymc_bsmmr.compiled.vector import add_scaled, dot, sum_of
from pymc_bsmmr.terms.base import EFFECT_SDS, Block, Bound, Law, Scales, Slots
from pymc_bsmmr.terms.beyond import widened
from pymc_bsmmr.terms.curves import TILT_DECAY, TILTS, Gridded
from pymc_bsmmr.terms.gaps import bridged, either_way
from pymc_bsmmr.terms.grid import CELLS, SLOT_WIDTHS, Grid
from pymc_bsmmr.terms.lookup import Table

BEND_POWER, BEND_UNIT = 1.0, 2.0


class Signed(NamedTuple):
    """table[j, k] = line[j] × slope + basis[j] · shared + regional_basis[j] · regional[:, k]."""

    adds: int  # if so, to what the table holds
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
        row, shared = d.table[j], d.line[j] * sum_of(d.slope) + dot(d.basis[j], d.shared)
        for k in range(len(row)):
            row[k] = row[k] + shared if d.adds else shared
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


def signed_table(
    grid: Grid,
    suffixes: tuple[str, str, str],
    bases: tuple[np.ndarray, np.ndarray, np.ndarray],
    slots: Slots,
) -> tuple[Table, list[Step], list[Step]]:
    """The suffixes and the bases are those of the slope, the shared part and the regional one."""
    columns = slots.values[suffixes[2]].shape[-1] if suffixes[2] in slots.values else 1
    regional = (own.reshape(-1, columns)[: bases[2].shape[1]] for own in slots.vectors(suffixes[2]))
    table = Table(grid, columns)
    signed = Signed(  # type: ignore[call-arg]
        0,
        *slots.vectors(suffixes[0]),
        *slots.vectors(suffixes[1]),
        *regional,
        *(np.ascontiguousarray(basis - np.array(grid.masses) @ basis) for basis in bases),
        table.values,
        table.gradient,
    )
    return table, [_tabulate(signed)], [_pull_back(signed)]


def added_to(table: Table, basis: np.ndarray, slots: Slots, suffix: str) -> Bound:
    """A block times a basis at the knots, in all columns of the table."""
    none, nothing = np.empty(0), np.empty((0, 0))
    own = np.zeros(len(basis)), np.ascontiguousarray(basis), nothing, table.values, table.gradient
    signed = Signed(1, none, none, *slots.vectors(suffix), nothing, nothing, *own)
    return Bound([_tabulate(signed)], [_pull_back(signed)])


def cosines(grid: Grid, count: int) -> np.ndarray:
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
        bases = places, tents, cosines(grid, min(TILTS + 1, grid.cells))
        suffixes = "term_change", "term_bends", "term_waves"
        table, forward, backward = signed_table(grid, suffixes, bases, slots)
        rows = self.argument(X), region, slots
        bound = table.bind(forward, backward, *rows, slots.vectors("amplitude_log"))
        draw = slots.values["term_change"]
        return bridged(widened(bound, rows[0], draw), rows[0], draw, either_way)
