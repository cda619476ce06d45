"""What may happen to a curve where there are no data: "Beyond the data" in docs/model.md."""

from collections.abc import Callable

import numpy as np

from pymc_bsmmr.terms.base import Bound
from pymc_bsmmr.terms.factors import normals

_STRETCHES = 4  # the outermost, whose changes of slope show how fast the slope may change next


def widened(
    bound: Bound,
    x: np.ndarray,
    draw: np.ndarray,
    keeps_way: bool = False,
    slow: Callable[[], np.ndarray] | None = None,
) -> Bound:
    """With a random change of slope at each end, which depends only on the coefficients in `draw`.

    `slow` gives a smooth's table without its detail. Fresh detail takes over from the last.
    """
    table, grid, knots = bound.table, bound.table.grid, np.array(bound.table.grid.knots)
    inward = np.unique((grid.outer * np.arange(_STRETCHES + 1)).clip(0, grid.cells))
    ends = (-1, inward, x < knots[0]), (1, grid.cells - inward, x > knots[-1])
    sides = [(side, at, np.flatnonzero(rows)) for side, at, rows in ends if rows.any()]
    if not sides or grid.cells < 2:
        return bound

    def go_on() -> None:
        lookup, key = table.lookup, draw.astype(np.float32)
        values = table.values if slow is None else slow()
        for side, at, rows in sides:
            column, lengths = lookup.first[rows] % values.shape[1], np.diff(knots[at])
            out, z = side * (x[rows] - knots[at[0]]), normals(np.array([side / 2]), key)
            changes = -np.diff(values[at], axis=0) * (lengths[0] / lengths)[:, None]
            size, t = np.sqrt(np.mean(np.diff(changes, axis=0) ** 2, axis=0)), out / abs(lengths[0])
            if keeps_way:  # the slope tends to a multiple of itself, whose mean is 1
                change = changes[0] * (changes[0] * lookup.opens >= 0)
                size = size / np.maximum(size, np.abs(change)).clip(1e-300)
                more = (change * np.expm1(size * z - size**2 / 2))[column] * t**2 / (1 + t)
            else:  # as the slope of a random walk would
                more = size[column] * z * np.sqrt(t**3 / 3)
            if slow is not None:
                detail = table.values - values
                spread = np.sqrt(np.array(grid.masses) @ detail**2)[column]
                cell, part = np.divmod(t * grid.outer / 2, 1)
                before, after = (spread * normals(side * (cell + i), key) for i in (0, 1))
                last, angle = detail[at[0], column], part * np.pi / 2
                more += np.cos(angle) * np.where(cell > 0, before, last) - last
                more += np.sin(angle) * after
            lookup.eta[rows] += more * (lookup.gain[lookup.region[rows]] if len(lookup.gain) else 1)

    return bound._replace(unseen=go_on)
