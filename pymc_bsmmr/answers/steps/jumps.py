"""λ's jump inside a box, draw by draw, from evaluations alone.

Think of λ as a sum of steps, each of which switches on where some covariates all pass a corner. The
total size of the steps whose corners lie in a box is λ's mixed difference over it: for two
covariates, λ(upper, upper) - λ(lower, upper) - λ(upper, lower) + λ(lower, lower). It adds up close
steps, and it is 0 where two separate thresholds merely cross.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.answers.footprint import Footprint
from pymc_bsmmr.answers.steps.windows import Windows
from pymc_bsmmr.traces.values import is_whole

# A square root's first window rises 2.4 times as far as its second, and is no jump.
_STEEPER, _STEEPER_AT_END = 3.5, 2
_BISECTIONS = 13


class Boxes(NamedTuple):
    """Each has a window in every covariate of `axes`, and holds the others fixed."""

    axes: tuple[int, ...]
    region: np.ndarray
    first: np.ndarray  # (box, axis): the windows' first knots
    held: np.ndarray  # (box, covariate)

    def take(self, chosen: np.ndarray | slice) -> "Boxes":
        return Boxes(self.axes, self.region[chosen], self.first[chosen], self.held[chosen])


def _median(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Along the last axis, of the valid values; 0 if there are none."""
    ordered, count = np.sort(np.where(valid, values, np.inf)), valid.sum(axis=-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([count - 1, count], -1).clip(0) // 2, -1)
    return np.where(count > 0, middle, 0).mean(axis=-1)


class Jumps:
    """Measures boxes, in the footprint's signed coordinates."""

    def __init__(self, footprint: Footprint, width: float, smallest: float) -> None:
        self.footprint, self.smallest = footprint, max(smallest, footprint.rounding)
        axes = range(len(footprint.signs))
        self.windows = [Windows(footprint, axis, width) for axis in axes]
        self._sloped = [footprint.fit.spec.coding(axis).kind != "category" for axis in axes]
        self._whole = [is_whole(footprint.fit, axis) for axis in axes]

    def limits(self, boxes: Boxes) -> np.ndarray:
        """The windows' ends, as (box, axis, end)."""
        ends = [
            self.windows[axis].limits(boxes.region, boxes.first[:, i])
            for i, axis in enumerate(boxes.axes)
        ]
        return np.transpose(ends, (2, 0, 1))

    def profile(self, boxes: Boxes, i: int, x: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """λ at `x` (box, place) along axis `i`, differenced over the other axes.

        The result is (draw, box, place).
        """
        limits, others = self.limits(boxes), [j for j in range(len(boxes.axes)) if j != i]
        corners = list(product((0, 1), repeat=len(others)))
        X = np.tile(boxes.held[None, :, None], (len(corners), 1, x.shape[1], 1))
        X[..., boxes.axes[i]] = x
        for points, corner in zip(X, corners, strict=True):
            for j, end in zip(others, corner, strict=True):
                points[..., boxes.axes[j]] = limits[:, j, end, None]
        signs = np.array([(-1.0) ** corner.count(0) for corner in corners])
        region = np.broadcast_to(boxes.region[:, None], X.shape[:-1]).ravel()
        part = self.footprint.fit.only(boxes.axes, stepped=True)
        chunks = self.footprint.lam_chunks(part, X.reshape(len(region), -1), region, draws)
        lam = np.concatenate([signs @ c.reshape(len(c), len(corners), -1) for c in chunks])
        return lam.reshape(len(draws), *x.shape)

    def changes(self, boxes: Boxes, draws: np.ndarray) -> np.ndarray:
        """The mixed differences, as (draw, box)."""
        return np.diff(self.profile(boxes, 0, self.limits(boxes)[:, 0], draws))[..., 0]

    def signs(self, changes: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        """Which way to look for a jump: up, unless a covariate may go either way."""
        falls = (changes.mean(axis=0) < 0) & ~self.footprint.monotone[list(axes)].all()
        return np.where(falls, -1.0, 1.0)

    def _trends(
        self, boxes: Boxes, i: int, draws: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The most and the likeliest change without a jump, from the flanks along axis `i`.

        A smooth curve may be straight in the covariate or in its rank, so each flank predicts in
        both ways. It goes by its median cell, which another threshold nearby leaves alone.
        """
        windows, first = self.windows[boxes.axes[i]], boxes.first[:, i]
        knots = windows.flanks(boxes.region, first)
        lam = self.profile(boxes, i, knots.reshape(len(knots), -1), draws)
        rises = np.diff(np.einsum("db,dbk->bk", weights, lam).reshape(knots.shape))
        lengths, (lower, upper) = np.diff(knots), windows.limits(boxes.region, first)
        valid, cells = lengths > 0, windows.end[boxes.region, first] - first
        by_rank = _median(rises, valid) * cells[:, None]
        by_value = _median(rises / np.where(valid, lengths, 1), valid) * (upper - lower)[:, None]
        most = np.maximum(by_rank, by_value).max(axis=1).clip(0)
        sides = valid.any(axis=2).sum(axis=1).clip(1)
        # A curve often steepens toward an end of the data, where it has one flank only.
        most *= np.where((sides == 1) & (cells > 1), _STEEPER_AT_END, 1)
        likeliest = 0.5 * (by_rank + by_value).clip(0).sum(axis=1) / sides
        # Between two neighbouring values, the whole step is the jump.
        return most, np.where(cells > 1, likeliest, 0)

    def sizes(self, boxes: Boxes, draws: np.ndarray) -> np.ndarray:
        """The change beyond the trend as (draw, box); NaN in the draws without a jump."""
        changes = self.changes(boxes, draws)
        signs = self.signs(changes, boxes.axes)
        changes *= signs
        # A jump of uncertain place lies in a flank in other draws, which must not count as slope.
        large = changes > self.smallest
        weights = signs * large / large.sum(axis=0).clip(1)
        trends = np.zeros((2, len(signs)))
        for i, axis in enumerate(boxes.axes):
            if self._sloped[axis]:
                trends = np.maximum(trends, self._trends(boxes, i, draws, weights))
        most, likeliest = trends
        occurs = (changes - likeliest > self.smallest) & (changes > _STEEPER * most)
        return np.where(occurs, signs * (changes - likeliest), np.nan)

    def places(
        self, boxes: Boxes, draws: np.ndarray, occurs: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """Quantiles of where half of the change is complete, as (box, axis, share).

        The place is below x in the draws whose change is half complete at x, so one bisection
        serves all draws. Among whole numbers, it is the first at which the change is.
        """
        limits, changes = self.limits(boxes), self.changes(boxes, draws)[..., None]
        needed = np.outer(occurs.sum(axis=0), shares) - 1e-9
        found = []
        for i in range(len(boxes.axes)):
            before, after = (np.repeat(end[:, None], len(shares), 1) for end in limits[:, i].T)
            start = self.profile(boxes, i, before[:, :1], draws)
            whole = self._whole[boxes.axes[i]]
            for _ in range(_BISECTIONS):
                middle = 0.5 * (before + after)
                middle = np.floor(middle) if whole else middle
                so_far = self.profile(boxes, i, middle, draws) - start
                complete = occurs[..., None] & (so_far * changes >= 0.5 * changes**2)
                past = complete.sum(axis=0) >= needed
                before, after = np.where(past, before, middle), np.where(past, middle, after)
            found.append(after if whole else 0.5 * (before + after))
        return np.stack(found, axis=1)
