"""Each covariate's effect across its data, which `summary` shows and `diagnose` checks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.answers import averages
from pymc_bsmmr.answers.landmarks import turning_points
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.response import Response
from pymc_bsmmr.traces.stored import MOST_DRAWS
from pymc_bsmmr.traces.values import bulk, has_levels

_TAIL, _OUTER_TAILS, _MOST_ROWS = 0.05, (0.01, 0.0), 3000
_TURN_DRAWS, _AT_ONCE = 200, 20
# An effect that cannot change sign piles up against 0 where there is none, with a median of about
# 1.5 of its sds. The sd is that of the side toward 0, since a long tail is no reason for doubt.
_CLEAR_SDS, _ONE_SD = 2.5, 0.16
_CLEAR_IN_TAIL = 3.5  # sds, since it is a second and a third try


class Effect(NamedTuple):
    axis: int
    start: float
    end: float
    draws: np.ndarray  # over the whole map, as (chain, draw)
    regional: np.ndarray  # the mean of each region that has rows
    in_tail: bool = False  # whether it shows only beyond the 5% or the 95% quantile

    def is_clear(self, sds: float = _CLEAR_SDS) -> bool:
        near, middle = np.quantile(self.draws * np.sign(np.median(self.draws)), [_ONE_SD, 0.5])
        return bool(middle > sds * (middle - near))


def _stops(fit: Fit, rows: averages.Rows, axis: int) -> np.ndarray:
    """The values of a covariate that each effect compares, as (effect, 2)."""
    if fit.course(axis) == "factor":
        levels = np.unique(fit.observed(axis))
        return np.c_[np.full(len(levels), levels[0]), levels][len(levels) > 1 :]
    values = bulk(fit, axis, _TAIL)
    if fit.course(axis) in ("valley", "peak") and values[0] < values[1]:
        response = Response(fit, most_draws=_TURN_DRAWS, quiet=True)
        turns = turning_points(response, rows._replace(group=0 * rows.group), [axis])
        turn = np.quantile(turns, 0.5, method="lower")
        # A side that lies within the tail is followed to its end.
        values = np.where([values[0] < turn, turn < values[1]], values, bulk(fit, axis, 0))
        values = np.unique(np.r_[values, turn])
    return np.c_[values[:-1], values[1:]]


def _measured(
    response: Response, rows: averages.Rows, axis: int, stops: np.ndarray
) -> Iterator[Effect]:
    shares = np.bincount(rows.group, rows.weight) / rows.weight.sum()
    for first in range(0, len(stops), _AT_ONCE):  # a factor may have hundreds of levels
        values, places = np.unique(stops[first : first + _AT_ONCE], return_inverse=True)
        means = averages.averages(response, rows, [axis], values[:, None], "differences")
        for i, j in places.reshape(-1, 2):
            by_region = means[..., j] - means[..., i]
            overall = (by_region @ shares).reshape(response.fit.shape[0], -1)
            yield Effect(axis, values[i], values[j], overall, by_region.mean(axis=0))


def by_level(fit: Fit, effect: Effect, factor: int) -> tuple[np.ndarray, np.ndarray]:
    """A factor's levels, and the effect's mean in the rows of each."""
    rows = averages.together(*fit.rows, fit.cases)
    rows = rows.take(~np.isnan(rows.X[:, factor]))
    levels, group = np.unique(rows.X[:, factor], return_inverse=True)
    response, stops = Response(fit, most_draws=_TURN_DRAWS, quiet=True), np.array([effect[1:3]])
    return levels, next(
        _measured(response, rows._replace(group=group), effect.axis, stops)
    ).regional


def effects_of(fit: Fit) -> list[Effect]:
    """One that is unclear within the 5% and 95% quantiles goes on to where it is clear."""
    rows = averages.together(*fit.rows, fit.cases)
    rows = averages.thinned(averages.by_region(rows, np.unique(rows.region)), _MOST_ROWS)
    most = max(MOST_DRAWS // fit.shape[0], 1) * fit.shape[0]  # as many of each chain
    response, found = Response(fit, most_draws=most, quiet=True), []
    for axis in fit.effects:
        stops = _stops(fit, rows, axis)
        for i, effect in enumerate(_measured(response, rows, axis, stops)):
            if not (effect.is_clear() or has_levels(fit, axis) or fit.course(axis) == "factor"):
                outer = [i == 0, i == len(stops) - 1]  # a turning point stays
                wider = [np.where(outer, bulk(fit, axis, tail), stops[i]) for tail in _OUTER_TAILS]
                tries = (
                    own._replace(in_tail=True)
                    for own in _measured(response, rows, axis, np.array(wider))
                    if own.start <= effect.start and effect.end <= own.end
                )
                effect = next((own for own in tries if own.is_clear(_CLEAR_IN_TAIL)), effect)
            found.append(effect)
    return found
