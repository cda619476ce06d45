"""Find the jumps that recur across draws.

A few draws show which windows of each covariate rise. Those windows, alone and combined with other
covariates', make the boxes that are then measured in many more draws.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_bsmmr.answers.steps.jumps import Boxes, Jumps
from pymc_bsmmr.traces.stored import MOST_DRAWS

_PILOT_DRAWS = 60
_NUMBERS = 4_000_000  # the most numbers that are held in memory at once
_MEASUREMENTS, _FEWEST_DRAWS = 200_000, 250  # many boxes are measured in fewer draws
_POINTS_PER_BOX = 10
_FEWEST_ROWS = 2  # on either side of a threshold
_MOST_WINDOWS = 6  # of one covariate in one region, to combine with others'


class Threshold(NamedTuple):
    """Quantiles are the median and the two ends of the interval, in the user's directions."""

    region: int
    probability: float
    place: np.ndarray  # (covariate, quantile); NaN for those that it does not involve
    jump: np.ndarray  # (quantile,)


def _joined(parts: list[Boxes]) -> Boxes:
    return Boxes(parts[0].axes, *(np.concatenate([p[i] for p in parts]) for i in (1, 2, 3)))


def _batches(count: int, numbers_each: int) -> Iterator[slice]:
    size = max(1, _NUMBERS // numbers_each)
    return (slice(start, start + size) for start in range(0, count, size))


def _by_region(boxes: Boxes) -> dict[int, np.ndarray]:
    return pd.Series(boxes.region).groupby(boxes.region).indices


class Search:
    def __init__(self, jumps: Jumps, min_probability: float) -> None:
        self.jumps, self.footprint, self.least = jumps, jumps.footprint, min_probability
        self.fit = self.footprint.fit
        self.pilot = self.fit.spaced_draws(max(_PILOT_DRAWS, min(int(6 / min_probability), 300)))
        self._axes = [axis for axis in self.fit.effects if self.fit.can_step(axis)]
        self._found: dict[int, list[tuple[tuple[int, ...], np.ndarray]]] = {}  # axes and limits

    def _rises_often(self, changes: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        large = changes * self.jumps.signs(changes, axes) > self.jumps.smallest
        return large.mean(axis=0) >= 0.5 * self.least

    def _scan(self, axis: int, regions: np.ndarray, held: np.ndarray) -> Boxes:
        """The windows that often rise, along the line through each region's row of `held`."""
        windows = self.jumps.windows[axis]
        lines = Boxes((axis,), regions, np.zeros((len(regions), 1), int), held[regions])
        found = []
        for batch in _batches(len(regions), len(self.pilot) * windows.knots.shape[1]):
            own = lines.take(batch)
            lam = self.jumps.profile(own, 0, windows.knots[own.region], self.pilot)
            changes = np.take_along_axis(lam, windows.end[None, own.region], 2) - lam
            line, first = np.nonzero(
                self._rises_often(changes, (axis,)) & windows.exists[own.region]
            )
            found.append(own.take(line)._replace(first=first[:, None]))
        return _joined(found)

    def _scores(
        self, boxes: Boxes, draws: np.ndarray, measure: Callable[..., np.ndarray]
    ) -> np.ndarray:
        """The probability of a jump and its expected size, as (2, box)."""
        out = np.zeros((2, len(boxes.region)))
        for batch in _batches(len(boxes.region), len(draws) * _POINTS_PER_BOX):
            sizes = np.nan_to_num(np.abs(measure(boxes.take(batch), draws)))
            out[:, batch] = (sizes > 0).mean(axis=0), sizes.mean(axis=0)
        return out

    def _best_apart(self, boxes: Boxes, scores: np.ndarray, least: float) -> np.ndarray:
        """The likeliest boxes that do not overlap, so that no jump counts twice."""
        limits, kept = self.jumps.limits(boxes), []
        merit = np.round(scores[0] * scores[1] / max(scores[1].max(initial=0), 1e-300), 9)
        for own in _by_region(boxes).values():
            left = own[np.argsort(-merit[own], kind="stable")]
            left = left[scores[0, left] >= least]
            while len(left):
                kept.append(left[0])
                left = left[~_overlap(limits[left], limits[left[0]])]
        return np.array(kept, int)

    def _large_changes(self, boxes: Boxes, draws: np.ndarray) -> np.ndarray:
        changes = self.jumps.changes(boxes, draws)
        return changes * (changes * self.jumps.signs(changes, boxes.axes) > self.jumps.smallest)

    def _combined(self, boxes: Boxes, windows: Boxes) -> Boxes:
        """Each box with each window, of one more covariate, in its region."""
        theirs = _by_region(windows)
        pairs = [
            pair
            for k, own in _by_region(boxes).items()
            for pair in product(own, theirs.get(k, np.zeros(0, int))[:_MOST_WINDOWS])
        ]
        box, window = np.array(pairs, int).reshape(-1, 2).T
        first = np.column_stack([boxes.first[box], windows.first[window]])
        return boxes.take(box)._replace(axes=boxes.axes + windows.axes, first=first)

    def _joint_boxes(self, regions: np.ndarray) -> dict[tuple[int, ...], Boxes]:
        """With all other covariates high, a joint step shows in every subset of its covariates."""
        sets = sorted((tuple(sorted(axes)) for axes in self.fit.interacting()), key=len)
        sets = [axes for axes in sets if set(axes) <= set(self._axes)]
        found: dict[tuple[int, ...], Boxes] = {}
        for axis in sorted(set().union(*sets)):
            ends = [self.footprint.high]
            if not self.footprint.monotone.all():
                ends.append(self.footprint.low)
            boxes = _joined([self._scan(axis, regions, held) for held in ends])
            scores = self._scores(boxes, self.pilot, self._large_changes)
            found[axis,] = boxes.take(self._best_apart(boxes, scores, 0.5 * self.least))
        for axes in sets:
            boxes = self._combined(found[axes[:-1]], found[axes[-1:]])
            scores = self._scores(boxes, self.pilot, self._large_changes)
            found[axes] = boxes.take(scores[0] >= 0.5 * self.least)
        return {axes: found[axes] for axes in sets}

    def _short_of_found(self, boxes: Boxes) -> Boxes:
        """Hold the other covariates where no threshold of more covariates adds to the box."""
        held, limits, axes = boxes.held.copy(), self.jumps.limits(boxes), list(boxes.axes)
        for k, own in _by_region(boxes).items():
            for larger, theirs in self._found.get(k, ()):
                if set(axes) < set(larger):
                    inside = own[_overlap(limits[own], theirs[np.isin(larger, axes)])]
                    cells = np.ix_(inside, larger)
                    held[cells] = np.minimum(held[cells], theirs[:, 0])
        return boxes._replace(held=held)

    def _has_data(self, k: int, axes: tuple[int, ...], place: np.ndarray) -> bool:
        """Whether rows lie past the place, and also short of it in each covariate alone."""
        short = self.footprint.rows[k][:, axes] < place
        missed = short.sum(axis=1)
        return bool(min((missed == 0).sum(), *short[missed == 1].sum(axis=0)) >= _FEWEST_ROWS)

    def _thresholds(self, boxes: Boxes, shares: np.ndarray) -> Iterator[Threshold]:
        boxes = self._short_of_found(boxes)
        scores = self._scores(boxes, self.pilot, self.jumps.sizes)
        boxes = boxes.take(self._best_apart(boxes, scores, 0.5 * self.least))
        count = np.clip(_MEASUREMENTS // max(len(boxes.region), 1), _FEWEST_DRAWS, MOST_DRAWS)
        draws, axes = self.fit.spaced_draws(int(count)), list(boxes.axes)
        signs = self.footprint.signs[axes, None]
        for batch in _batches(len(boxes.region), len(draws) * _POINTS_PER_BOX):
            sizes = self.jumps.sizes(boxes.take(batch), draws)
            probability = (~np.isnan(sizes)).mean(axis=0)
            likely = probability >= self.least
            if not likely.any():
                continue
            own, sizes = boxes.take(batch).take(likely), sizes[:, likely]
            places = self.jumps.places(own, draws, ~np.isnan(sizes), shares)
            quantiles = np.nanquantile(sizes, shares, axis=0).T
            columns = own.region, probability[likely], places, quantiles, self.jumps.limits(own)
            for k, chance, signed, jump, limits in zip(*columns, strict=True):
                if self._has_data(k, own.axes, signed[:, 0]):
                    self._found.setdefault(k, []).append((own.axes, limits))
                    place = np.full((len(self.footprint.signs), len(shares)), np.nan)
                    place[axes] = signs * np.where(signs > 0, signed, signed[:, [0, 2, 1]])
                    yield Threshold(k, chance, place, jump)

    def run(self, regions: np.ndarray, ends: tuple[float, float]) -> Iterator[Threshold]:
        """Thresholds of many covariates come first, so that those of fewer can keep clear.

        The covariates that a threshold does not involve are held at their medians, and at their
        low ends: where either of two covariates sets off a jump, only those show it.
        """
        shares = np.array([0.5, *ends])

        def holds(axes: tuple[int, ...]) -> list[np.ndarray]:
            return [self.footprint.middle, self.footprint.low][: 1 + bool(self.fit.partners(axes))]

        for axes, boxes in reversed(self._joint_boxes(regions).items()):
            if len(boxes.region):
                versions = [boxes._replace(held=held[boxes.region]) for held in holds(axes)]
                yield from self._thresholds(_joined(versions), shares)
        for axis in self._axes:
            lines = [self._scan(axis, regions, held) for held in holds((axis,))]
            yield from self._thresholds(_joined(lines), shares)


def _overlap(limits: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether each box (box, axis, end) overlaps another (axis, end)."""
    return ((limits[..., 0] < other[:, 1]) & (other[:, 0] < limits[..., 1])).all(axis=1)
