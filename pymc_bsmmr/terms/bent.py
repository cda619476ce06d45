"""Concave and convex curves: "A bend" in docs/model.md."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pymc_bsmmr.compiled.program import Index, Kernel, Matrix, Vector, as_index, load
from pymc_bsmmr.compiled.vector import add_scaled, fill
from pymc_bsmmr.terms.base import Block, Bound, Law, Scales
from pymc_bsmmr.terms.curves import Curve
from pymc_bsmmr.terms.grid import Grid
from pymc_bsmmr.terms.lookup import Table

_CELLS = 32
LINE_SD = 2.5  # of the logit of the straight line's share


class Hinges(NamedTuple):
    """Each cell's rise is spread evenly from that cell to the curve's steep end."""

    order: Index  # of the cells, from the flat end
    width: Vector
    reach: Vector  # from the cell's far side to the steep end
    above: Vector  # the mean over the fitted rows of a ramp across the cell
    table: Matrix
    by_table: Matrix
    rise: Matrix
    total: Vector


@Kernel
def _spread_rises(address: int) -> float:
    d = load(address, Hinges)
    fill(d.total, 0.0)
    for cell in d.order:
        low, high, rise = d.table[cell], d.table[cell + 1], d.rise[cell]
        for k in range(len(rise)):
            d.total[k] += (high[k] - low[k]) / d.reach[cell]
            rise[k] = d.total[k] * d.width[cell]
    fill(d.table[0], 0.0)
    for j in range(len(d.rise)):
        add_scaled(d.table[0], -d.above[j], d.rise[j])
    for j in range(len(d.rise)):
        for k in range(len(d.total)):
            d.table[j + 1, k] = d.table[j, k] + d.rise[j, k]
    return 0.0


@Kernel
def _spread_back(address: int) -> float:
    d = load(address, Hinges)
    for j in range(len(d.rise) - 1, -1, -1):
        add_scaled(d.by_table[j], 1.0, d.by_table[j + 1])
    for j in range(len(d.rise)):
        for k in range(len(d.total)):
            d.rise[j, k] = d.by_table[j + 1, k] - d.above[j] * d.by_table[0, k]
    for j in range(len(d.by_table)):
        fill(d.by_table[j], 0.0)
    fill(d.total, 0.0)
    for cell in d.order[::-1]:
        add_scaled(d.total, d.width[cell], d.rise[cell])
        add_scaled(d.by_table[cell + 1], 1 / d.reach[cell], d.total)
        add_scaled(d.by_table[cell], -1 / d.reach[cell], d.total)
    return 0.0


@dataclass(frozen=True, kw_only=True)
class Bent(Curve):
    """A sum of hinges in place of ramps. The hinge of the cell at the flat end is a line."""

    kind: str = "bent"
    bend: str

    @property
    def _starts_steep(self) -> bool:
        return (self.way == 1) == (self.bend == "concave")

    @property
    def _steep_side(self) -> int:
        return -1 if self._starts_steep else 1

    def fitted_to(self, X: np.ndarray) -> Self:
        grid = Grid.of(x := self.argument(X), _CELLS)
        # Hinges near the flat end are all but the line, and would leave the slope beyond it open.
        flat = 1 - grid.values if self._starts_steep else grid.values
        kept = (flat == 0) | (flat >= grid.outer_share) | (grid.rounding == 0)
        knots, ranks = (tuple(np.compress(kept, own).tolist()) for own in (grid.knots, grid.ranks))
        # A mean slope over several outer cells would bend the other way.
        top = len(knots) - 2 if self._starts_steep else 1
        grid = replace(grid, knots=knots, ranks=ranks, outer_share=0.0, top=top)
        return replace(self, grid=grid.weighted_by(x))

    def _curve_blocks(self, scales: Scales) -> list[Block]:
        # The line is split off first and has no scale, or a straight curve would strain the tree.
        return [*super()._curve_blocks(scales), Block("term_line", Law.NORMAL, width=LINE_SD)]

    def _usual_shares(self) -> list[np.ndarray]:
        line = np.arange(self.grid.cells + 1) > (self.grid.cells - 1) * self._starts_steep
        return [own + np.ptp(own) * line for own in super()._usual_shares()]

    def _weights(self) -> np.ndarray:
        knots, masses = np.array(self.grid.knots), np.array(self.grid.masses)
        distance = np.abs(knots - knots[0 if self._starts_steep else -1])
        hinges = np.minimum(distance[:, None] / self._reach(), 1)
        return np.sqrt((masses @ (hinges - masses @ hinges) ** 2).clip(1e-12))

    def _reach(self) -> np.ndarray:
        knots = np.array(self.grid.knots)
        return knots[1:] - knots[0] if self._starts_steep else knots[-1] - knots[:-1]

    def _reshaped(self, table: Table) -> Bound:
        work = np.empty(table.values.shape)
        hinges = Hinges(
            as_index(np.argsort(np.arange(self.grid.cells) * (1 - 2 * self._starts_steep))),
            np.diff(self.grid.knots),
            self._reach(),
            self.grid.above,
            table.values,
            table.gradient,
            work[1:],
            work[0],
        )
        return Bound([_spread_rises(hinges)], [_spread_back(hinges)])
