"""Moves of one change point's places under a table of log likelihoods: docs/sampler.md.

Region k has the place centre + spread × offset[k]. Every move here is reversible, and they are
taken in random order, so that the whole is reversible too.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inner
from pymc_bsmmr.terms.jumps import PLACE_SD, gate_at

MOVES = 64
_STRENGTH_SD = 0.5
_EXACT_CHANCE, _SWEEP_CHANCE = 1 / 200, 1 / 3
_SHORTEST_STEP, _LONGEST_STEP = 0.002, 2.0
_NEGLIGIBLE = 45.0  # a stretch this far below the present one, in log density, is never drawn


class Table(NamedTuple):
    """Region k has the rows `starts[k]` to `starts[k + 1]`, in order, and one stretch more."""

    starts: np.ndarray
    logits: np.ndarray
    gains: np.ndarray  # the log likelihood with the place in each stretch


class Offsets(NamedTuple):
    """Their precision is this sparse matrix, plus `common` in every entry."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    common: float
    spread_rate: float


@entry
def fill_table(
    table: Table,
    powers: np.ndarray,
    side: float,
    turns: np.ndarray,
    logits: np.ndarray,
    middles: np.ndarray,
) -> None:
    """`powers` holds each row's gain as a cubic in the share of the height that the jump has."""
    for k in range(len(table.starts) - 1):
        first, last = table.starts[k], table.starts[k + 1]
        a = b = c = 0.0
        for count in range(last - first + 1):
            row = last - count if side > 0 else first + count - 1  # the last to gain
            if count:
                a, b, c = a + powers[0, row], b + powers[1, row], c + powers[2, row]
            gate = 1.0
            if len(turns) and count:
                gate = gate_at(table.logits[row], side, turns[k], logits, middles)[0]
            table.gains[k + (row if side > 0 else row + 1)] = gate * (a + gate * (b + gate * c))


def add_refits(table: Table, side: float, sigma: float, *by_row: np.ndarray) -> None:
    """For the start: add what each place would gain from a Newton step in its region's level and
    strength. Else those make up for a wrong place, and then hold it there.

    Each row has its score, the jump's change to that, its curvature, and the curve's value.
    """
    (score, change, weight, curve), counts = by_row, np.diff(table.starts)
    region, k = (np.repeat(np.arange(len(counts)), counts + extra) for extra in (0, 1))

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(region, values, len(counts))

    weight = weight.clip(0)
    centred = curve - (total(weight * curve) / (total(weight) + 1e-300))[region]
    for basis in (sigma, _STRENGTH_SD * centred):  # each in units of its prior sd
        sums = np.r_[0, np.cumsum(basis * change)]
        stepped = side * (sums[table.starts[k + (side > 0)]] - sums[np.arange(len(k)) - k])
        slope, curvature = total(basis * score)[k] + stepped, total(weight * basis**2)[k] + 1
        table.gains[:] += slope**2 / (2 * curvature)


@inner
def _stretch(table: Table, k: int, place: float) -> int:
    """The first of the region's rows that lies above the place."""
    low, high = table.starts[k], table.starts[k + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if table.logits[middle] > place else (middle + 1, high)
    return low


@inner
def _gain(table: Table, k: int, place: float) -> float:
    return table.gains[k + _stretch(table, k, place)]


@entry
def total_gain(table: Table, centre: float, spread: float, offset: np.ndarray) -> float:
    total = 0.0
    for k in range(len(offset)):
        total += _gain(table, k, centre + spread * offset[k])
    return total


@inner
def _log_prior(
    law: Offsets, centre: float, spread: float, offset: np.ndarray, a: float, b: float
) -> float:
    """With the offsets a + b × `offset`, and against the log of the spread."""
    square = total = 0.0
    for k in range(len(law.starts) - 1):
        total += a + b * offset[k]
        for at in range(law.starts[k], law.starts[k + 1]):
            square += (a + b * offset[k]) * law.values[at] * (a + b * offset[law.columns[at]])
    square += law.common * total**2 + (centre / PLACE_SD) ** 2
    return math.log(spread) - law.spread_rate * spread - 0.5 * square


@inner
def _mass(low: float, high: float) -> float:
    """Of a standard normal, from the nearer tail so that far stretches keep their precision."""
    low, high = (-high, -low) if high < 0 else (low, high)
    return 0.5 * (math.erfc(low * 0.5**0.5) - math.erfc(high * 0.5**0.5))


@inner
def _ends(table: Table, k: int, row: int, mean: float, sd: float) -> tuple[float, float]:
    """Of the stretch below this row, standardised."""
    low = table.logits[row - 1] if row > table.starts[k] else -np.inf
    high = table.logits[row] if row < table.starts[k + 1] else np.inf
    return max((low - mean) / sd, -37.0), min((high - mean) / sd, 37.0)


@inner
def _draw_place(
    table: Table,
    k: int,
    place: float,
    mean: float,
    sd: float,
    u: float,
    v: float,
    weights: np.ndarray,
) -> float:
    """From N(mean, sd²) times the table: a stretch by `u`, and a place within it by `v`."""
    first, last = table.starts[k], table.starts[k + 1]
    floor = _gain(table, k, place) - 0.5 * ((place - mean) / sd) ** 2 - _NEGLIGIBLE
    top = -np.inf
    for row in range(first, last + 1):
        low, high = _ends(table, k, row, mean, sd)
        gain, nearest = table.gains[k + row], max(low, -high, 0.0)
        counts = low < high and gain - 0.5 * nearest**2 > floor
        weights[row - first] = gain + math.log(_mass(low, high) + 1e-320) if counts else -np.inf
        top = max(top, weights[row - first])
    if not np.isfinite(top):
        return place
    total = 0.0
    for i in range(last - first + 1):
        total += math.exp(weights[i] - top) if weights[i] > -np.inf else 0.0
        weights[i] = total
    row = first
    while weights[row - first] <= u * total and row < last:
        row += 1
    low, high = _ends(table, k, row, mean, sd)
    start, wanted = low, v * _mass(low, high)
    for _ in range(36):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if _mass(start, middle) < wanted else (low, middle)
    return mean + sd * 0.5 * (low + high)


@inner
def _sweep(
    table: Table,
    law: Offsets,
    centre: float,
    spread: float,
    offset: np.ndarray,
    noise: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Exact draws if there is room for their `weights`, and else Metropolis steps from the prior.

    `noise` has a row for the direction, and then one for each region.
    """
    total = 0.0
    for k in range(len(offset)):
        total += offset[k]
    for turn in range(len(offset)):
        k = len(offset) - 1 - turn if noise[0, 0] < 0.5 else turn
        precision, pull = law.common, law.common * (total - offset[k])
        for at in range(law.starts[k], law.starts[k + 1]):
            if law.columns[at] == k:
                precision += law.values[at]
            else:
                pull += law.values[at] * offset[law.columns[at]]
        mean, sd = centre - spread * pull / precision, spread / math.sqrt(precision)
        place, u, v = centre + spread * offset[k], noise[k + 1, 0], noise[k + 1, 1]
        if len(weights):
            place = _draw_place(table, k, place, mean, sd, u, v, weights)
        else:
            loss = _gain(table, k, place) - _gain(table, k, mean + sd * v)
            place = mean + sd * v if loss <= 0 or u < math.exp(-loss) else place
        total, offset[k] = total + (place - centre) / spread - offset[k], (place - centre) / spread


@entry
def move_places(
    table: Table,
    law: Offsets,
    centre: float,
    spread: float,
    offset: np.ndarray,
    rng: np.random.Generator,
    moves: int,
    sweeps: int,
) -> tuple[float, float]:
    """Return the centre and the spread, and change the offsets in place.

    The first `sweeps` moves are sweeps, which is not reversible, and so only for the start.
    """
    weights = np.empty(len(table.logits) + 1)
    if len(law.starts) == 1:  # all regions share the place
        return _draw_place(
            table, 0, centre, 0.0, PLACE_SD, rng.random(), rng.random(), weights
        ), spread
    noise = np.empty((len(offset) + 1, 2))
    for move in range(moves):
        kind = rng.random() * (move >= sweeps)
        if kind < _SWEEP_CHANCE:
            exact = kind < _EXACT_CHANCE
            for k in range(len(noise)):
                noise[k, 0] = rng.random()
                noise[k, 1] = rng.random() if exact else rng.standard_normal()
            _sweep(table, law, centre, spread, offset, noise, weights[: exact * len(weights)])
            continue
        step = (
            (2 * rng.random() - 1)
            * _SHORTEST_STEP
            * (_LONGEST_STEP / _SHORTEST_STEP) ** rng.random()
        )
        new_centre, new_spread = (
            (centre + step, spread) if rng.random() < 0.5 else (centre, spread * math.exp(step))
        )
        if rng.random() < 0.5:  # the places follow
            a, b = 0.0, 1.0
            log_ratio = total_gain(table, new_centre, new_spread, offset) - total_gain(
                table, centre, spread, offset
            )
        else:  # the places stay
            a, b = (centre - new_centre) / new_spread, spread / new_spread
            log_ratio = len(offset) * math.log(b)
        log_ratio += _log_prior(law, new_centre, new_spread, offset, a, b) - _log_prior(
            law, centre, spread, offset, 0.0, 1.0
        )
        if math.log(rng.random()) < log_ratio:
            centre, spread = new_centre, new_spread
            for k in range(len(offset)):
                offset[k] = a + b * offset[k]
    return centre, spread
