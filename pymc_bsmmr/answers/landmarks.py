"""Where each draw's curve turns, and where it passes a level. Arrays only.

A grid that all draws share brackets the place. Each draw then narrows its own brackets. Arrays are
(draw, group, value).
"""

import numpy as np

from pymc_bsmmr.answers.averages import (
    Average,
    Curves,
    Need,
    Rows,
    averages,
    coarsened,
    thinned,
    together,
)
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.response import Response
from pymc_bsmmr.traces.values import has_levels, is_whole, spread_values

_CELLS, _FEWEST_CELLS = 1000, 8  # strata of the other covariates: in all, and in one region
# The first grid of a search has so many points in a draw, within these limits for each stratum.
_POINTS, _GRID = 4000, (40, 400)
_ROUNDS, _STEPS = 3, np.arange(1, 7) / 7  # each round narrows a bracket seven times
_FLAT = 1e-9  # values this close, as a share of the curve's range, count as equal
_PILOT, _PROMINENT = 40, 0.1  # draws, rows and values; and a share of a curve's range
_IN_ORDER = np.r_[0, 4:10, 1, 10, 2, 11:17, 3]  # four points, and then the new ones between them


def _at(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    return np.take_along_axis(values, index.clip(0, values.shape[2] - 1), axis=2)


def _lowest_stretch(y: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last index of the first run of lowest values."""
    low = y.min(axis=2, keepdims=True)
    flat = y <= low + _FLAT * (high - low) + 4 * np.spacing(np.abs(low))
    first = flat.argmax(axis=2, keepdims=True)
    after = ~flat & (np.arange(y.shape[2]) > first)
    ends = after.any(axis=2, keepdims=True)
    return first, np.where(ends, after.argmax(axis=2, keepdims=True), y.shape[2]) - 1


def require_order(fit: Fit, axes: list[int], what: str) -> None:
    fit.require_rows()
    for axis in axes:
        if fit.course(axis) == "factor":
            raise ValueError(
                f"{fit.spec.covariates[axis]!r} is a factor, whose levels have no order, so it has "
                f"no {what}. Compare its levels with partial_dependence(..., reference=level)."
            )


def is_peak(fit: Fit, axes: list[int]) -> bool:
    """Whether the turn is the highest point: as a term says, or else as the mean curve shows."""
    courses = set().union(*map(fit.courses, axes))
    if len(turning := courses & {"valley", "peak"}) == 1:
        return "peak" in turning
    if courses in ({"increasing"}, {"decreasing"}):
        return False
    response, x = Response(fit, most_draws=_PILOT, quiet=True), spread_values(fit, axes, _PILOT, 0)
    rows = thinned(together(*fit.rows, fit.cases), _PILOT)
    y = averages(response, rows, axes, x[:, None], "differences").mean(axis=0)[0]
    hump, dip = y.max() - y[[0, -1]].max(), y[[0, -1]].min() - y.min()
    return bool(hump > _PROMINENT * np.ptp(y) > dip)


class Landmarks:
    """Searches the average curve of covariates that are set together, over all their data."""

    def __init__(self, response: Response, rows: Rows, axes: list[int], need: Need) -> None:
        fit, cells = response.fit, response.fit.spec.n_regions
        if partners := fit.partners(axes):
            most = max(_CELLS // len(np.unique(rows.region)), _FEWEST_CELLS)
            rows, cells = coarsened(rows, partners, most), _CELLS
        self.average = Average(response, rows, axes, need)
        self._sign = -1.0 if is_peak(fit, axes) else 1.0
        self._codes = fit.spec.coding(axes[0]).codes if has_levels(fit, axes[0]) else None
        self._whole = all(is_whole(fit, axis) for axis in axes)
        # Half by rank and half by value, since the curve may bend on either scale.
        count = int(np.clip(_POINTS // cells, *_GRID)) // 2
        grid = spread_values(fit, axes, count, 0)
        self.grid = np.union1d(grid, self._snapped(np.linspace(grid[0], grid[-1], count)))

    def _snapped(self, x: np.ndarray) -> np.ndarray:
        """The nearest values that the covariate can take."""
        if self._codes is not None:
            return self._codes[((self._codes[1:] + self._codes[:-1]) / 2).searchsorted(x)]
        return np.ceil(x - 0.5) if self._whole else x

    def _between(self, start: np.ndarray, end: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return self._snapped(start + (end - start) * steps)

    def turn(self, curves: Curves, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The middle of the lowest stretch, or of a peak's highest, and the curve's value there.

        `y` is the curve on the grid.
        """
        x, y = np.broadcast_to(self.grid, y.shape), self._sign * y
        high = y.max(axis=2, keepdims=True)
        for _ in range(_ROUNDS):
            first, last = _lowest_stretch(y, high)
            around = first - 1, first, last, last + 1
            ends = [_at(x, i) for i in around]
            # Two equal values may also lie on either side of a lower one.
            steps = _STEPS, np.array([0.5]), _STEPS
            new = np.concatenate([*map(self._between, ends, ends[1:], steps)], axis=2)
            # What lies outside those four points is higher, and need not be kept.
            y = np.concatenate([*(_at(y, i) for i in around), self._sign * curves.at(new)], axis=2)
            x, y = np.concatenate([*ends, new], axis=2)[..., _IN_ORDER], y[..., _IN_ORDER]
        first, last = _lowest_stretch(y, high)
        return self._snapped((_at(x, first) + _at(x, last)) / 2), self._sign * _at(y, first)

    def crossing(
        self,
        curves: Curves,
        y: np.ndarray,
        level: np.ndarray,
        start: tuple[np.ndarray, np.ndarray] | None = None,
        downward: bool = False,
    ) -> np.ndarray:
        """Where the curve first reaches `level` from its place and value at `start`, or NaN."""
        x = np.broadcast_to(self.grid, y.shape)
        if downward:
            x, y = x[..., ::-1], y[..., ::-1]
        if start is not None:
            ahead = x < start[0] if downward else x > start[0]
            x, y = (
                np.concatenate([first, np.where(ahead, rest, first)], axis=2)
                for first, rest in zip(start, (x, y), strict=True)
            )
        side = np.sign(y[..., :1] - level)
        found = (np.sign(y - level) != side).any(axis=2, keepdims=True)
        for done in range(_ROUNDS + 1):
            past = (np.sign(y - level) != side).argmax(axis=2, keepdims=True)
            (x0, y0), (x1, y1) = ((_at(x, i), _at(y, i)) for i in (past - 1, past))
            if done < _ROUNDS:
                new = self._between(x0, x1, _STEPS)
                x, y = np.concatenate([x0, new, x1], 2), np.concatenate([y0, curves.at(new), y1], 2)
        if self._codes is None and not self._whole:
            x1 = x0 + (x1 - x0) * (level - y0) / np.where(y1 == y0, 1, y1 - y0)
        return np.where(found, x1, np.nan)


def turning_points(response: Response, rows: Rows, axes: list[int]) -> np.ndarray:
    """As (draw, group)."""
    search = Landmarks(response, rows, axes, "order")
    sweep = search.average.sweep(search.grid[:, None])
    return np.concatenate([search.turn(curves, y)[0][..., 0] for curves, y in sweep])
