"""What may happen to a curve where there are no data: "Beyond the data" in docs/model.md."""

import numpy as np

from pymc_bsmmr.terms.base import Bound
from pymc_bsmmr.terms.factors import normals

_STRETCHES = 4  # the outermost, whose changes of slope show how fast the slope may change next
_TREND_AGE = 3  # stretches: a trend has the slope of some time ago, and damps its changes


def widened(
    bound: Bound,
    x: np.ndarray,
    draw: np.ndarray,
    keeps_way: bool = False,
    steep_side: int = 0,
    trend: np.ndarray | None = None,
) -> Bound:
    """With a random change of slope at each end, which depends only on the coefficients in `draw`.

    A bent curve can only grow steeper on its `steep_side`, -1 or 1, and flatter on the other.
    `trend` takes a smooth's table to one without detail. Fresh detail takes over from the last.
    """
    table, grid, knots = bound.table, bound.table.grid, np.array(bound.table.grid.knots)
    inward = np.unique((grid.outer * np.arange(_STRETCHES + 1)).clip(0, grid.cells))
    ends = (-1, inward, x < knots[0]), (1, grid.cells - inward, x > knots[-1])
    sides = [(side, at, np.flatnonzero(rows)) for side, at, rows in ends if rows.any()]
    if not sides or grid.cells < 2:
        return bound

    def go_on() -> None:
        lookup, key = table.lookup, draw.astype(np.float32)
        values = table.values if trend is None else trend @ table.values
        for side, at, rows in sides:
            column, lengths = lookup.first[rows] % values.shape[1], np.diff(knots[at])
            out, z = side * (x[rows] - knots[at[0]]), normals(np.array([side / 2]), key)
            changes = -np.diff(values[at], axis=0) * (lengths[0] / lengths)[:, None]
            size, t = np.sqrt(np.mean(np.diff(changes, axis=0) ** 2, axis=0)), out / abs(lengths[0])
            if keeps_way:  # the slope tends to a multiple of itself
                change = changes[0] * (changes[0] * lookup.opens >= 0)
                size = size / np.maximum(size, np.abs(change)).clip(1e-300)
                log = side * steep_side * size * abs(z) if steep_side else size * z - size**2 / 2
                more = (change * np.expm1(log))[column] * t**2 / (1 + t)
            else:  # as the slope of a random walk would
                more = size[column] * z * t * np.sqrt(t / 3 + _TREND_AGE * (trend is not None))
            if trend is not None:
                detail = table.values - values
                spread, step = (
                    np.sqrt(np.mean(own**2, axis=0) + 1e-300)[column]
                    for own in (detail, np.diff(detail, axis=0))
                )
                # It forgets its last value as fast as it has changed so far.
                turns, part = np.divmod(t * grid.outer * step / spread, np.pi / 2)
                before, after = (spread * normals(side * (turns + i), key) for i in (0, 1))
                last = detail[at[0], column]
                more += np.cos(part) * np.where(turns > 0, before, last) - last
                more += np.sin(part) * after
            lookup.eta[rows] += more * (lookup.gain[lookup.region[rows]] if len(lookup.gain) else 1)

    return bound._replace(unseen=go_on)
