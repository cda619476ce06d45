"""Find the jumps that recur across draws.

The points of a few draws propose places; those that recur get a window each; and every window is
then measured in many more.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr.analysis.footprint import Footprint
from pymc_bsmmr.analysis.options import MOST_DRAWS
from pymc_bsmmr.kinds.paper.jumps import Points, Windows, measure, rises

_PILOT_DRAWS = 60
_MOST_PIECES = 5  # a point proposes a place if this many like it would make a jump
_SLOTS, _PAIRS = 500_000, 500_000  # handled at once
_MEASUREMENTS, _FEWEST_DRAWS = 2_000_000, 250  # many windows are measured in fewer draws
_FEWEST_ROWS = 2  # on either side of a threshold


def _points(footprint: Footprint, draws: np.ndarray, base: np.ndarray) -> Points:
    fit: Any = footprint.fit
    n_regions, m = footprint.low.shape
    components = fit.components
    each = components[0].fit.spec.n_regions
    n_functions = each * len(components)
    corners, heights, keys = [], [], []
    weights = np.ones((len(draws), len(components), n_regions))
    for c, (part, axes, weight) in enumerate(components):
        pools = part.variable("points")[draws]
        used = pools[:, :, 0] > 0
        stored = pools[used].astype(float)
        code = stored[:, 0].astype(np.int64)
        involved = code[:, None] >> np.arange(len(axes)) & 1
        corner = np.full((len(code), m), -np.inf)
        corner[:, axes] = np.where(involved, stored[:, 1:-1] * footprint.signs[axes], -np.inf)
        corners.append(corner)
        heights.append(stored[:, -1] - part.spec.bounds[0])
        keys.append(used.nonzero()[0] * n_functions + c * each + (code >> len(axes)))
        if weight is not None:
            weights[:, c] = weight[draws]
    key, height = np.concatenate(keys), np.concatenate(heights)
    order = np.argsort(key - 0.5 * height / (height.max(initial=0.0) or 1.0))
    wanted = np.arange(len(draws))[:, None] * n_functions + np.arange(n_functions + 1)
    return Points(
        corner=np.concatenate(corners)[order],
        height=height[order],
        start=np.searchsorted(key[order], wanted),
        function=np.arange(len(components))[:, None] * each + np.arange(n_regions) % each,
        weight=weights,
        base=base - fit.floor,
    )


def _clusters(holds: np.ndarray, draw: np.ndarray, fewest: float) -> Iterator[np.ndarray]:
    """Yield the sightings in the window that most draws support, then likewise among the rest."""
    by_draw = (np.unique(draw)[:, None] == draw).astype(np.float32)
    counts, left = by_draw @ holds, np.ones(len(draw), bool)
    while (support := left * np.count_nonzero(counts, axis=0)).max() >= max(fewest, 1):
        members = np.flatnonzero(holds[:, support.argmax()] & left)
        yield members
        left[members] = False
        counts -= by_draw[:, members] @ holds[members]


class Search:
    """A place is a row of signed coordinates, with NaN for the covariates it does not involve."""

    def __init__(self, footprint: Footprint, smallest: float, width: float) -> None:
        self.footprint, self.smallest = footprint, smallest
        self.reach = 0.5 * width * np.ptp(footprint.fit.rows[0], axis=0)
        boxes = zip(footprint.rows, footprint.low, footprint.high, strict=True)
        self._values = [np.sort(rows.clip(low, high), axis=0).T for rows, low, high in boxes]

    def _chunks(self, draws: np.ndarray, n_windows: int) -> Iterator[Points]:
        fit: Any = self.footprint.fit
        slots = sum(c.fit.variable("points").shape[1] for c in fit.components)
        size = max(1, min(_SLOTS // slots, _PAIRS // max(n_windows, 1)))
        base = self.footprint.base_levels(draws)
        for start in range(0, len(draws), size):
            yield _points(self.footprint, draws[start : start + size], base[start : start + size])

    def windows(self, region: np.ndarray, places: np.ndarray) -> Windows:
        """Windows reach out to observed values: between those, data cannot place a jump."""
        low, high = self.footprint.low, self.footprint.high
        lower, upper = low[region], low[region]
        for k, chosen in pd.Series(region).groupby(region).indices.items():
            for axis, values in enumerate(self._values[k]):
                rows = chosen[~np.isnan(places[chosen, axis])]
                centre, reach = places[rows, axis], self.reach[axis]
                before = np.searchsorted(values, centre - reach, side="right") - 1
                lower[rows, axis] = values.take(before, mode="clip")
                upper[rows, axis] = values.take(values.searchsorted(centre + reach), mode="clip")
        return Windows(region, lower, upper, low, high)

    def sightings(self, regions: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, ...]:
        """The region, draw and place of each jump that a point of these draws lies in."""
        found, done = [], 0
        for points in self._chunks(draws, 100 * len(regions)):
            rise = rises(points)
            counts = np.diff(points.start, axis=1)
            owners = np.repeat(np.arange(counts.size), counts.ravel())
            draw, function = np.divmod(owners, counts.shape[1])
            by_function = pd.Series(function).groupby(function).indices
            pairs = []
            for k in regions:
                for c, own in enumerate(points.function[:, k]):
                    i = by_function.get(own, np.zeros(0, np.intp))
                    i = i[_MOST_PIECES * rise[i] * points.weight[draw[i], c, k] > self.smallest]
                    pairs.append(np.column_stack([np.full(len(i), k), i]))
            region, i = np.concatenate(pairs).T
            corner = points.corner[i]
            involved = corner > self.footprint.low[region]
            inside = involved.any(axis=1) & (corner <= self.footprint.high[region]).all(axis=1)
            region, i, places = (
                region[inside],
                i[inside],
                np.where(involved, corner, np.nan)[inside],
            )
            windows = self.windows(region, places)
            jumps = measure(points, windows, draw[i], np.arange(len(i)), self.smallest)
            seen = ~np.isnan(jumps[:, -1])
            found.append((region[seen], done + draw[i][seen], jumps[seen, :-1]))
            done += len(counts)
        return tuple(np.concatenate(column) for column in zip(*found, strict=True))

    def recurring(
        self, k: int, draw: np.ndarray, places: np.ndarray, fewest: float
    ) -> Iterator[np.ndarray]:
        """The places in region `k` whose windows hold sightings from `fewest` draws or more."""
        windows = self.windows(np.full(len(places), k), places)
        subspace = ~np.isnan(places) @ 2 ** np.arange(places.shape[1])
        for code in np.unique(subspace):
            own = np.flatnonzero(subspace == code)
            holds = np.ones((len(own), len(own)), bool)  # (sighting, window)
            for axis in np.flatnonzero(~np.isnan(places[own[0]])):
                x = places[own, axis, None]
                holds &= (windows.lower[own, axis] <= x) & (x <= windows.upper[own, axis])
            for members in _clusters(holds, draw[own], fewest):
                yield np.sort(places[own[members]], axis=0)[len(members) // 2]

    def measure_all(self, windows: Windows, draws: np.ndarray) -> np.ndarray:
        """Place and size as (window, draw, covariate + 1); NaN in the draws without a jump."""
        n, m = windows.lower.shape
        out, done = np.empty((n, len(draws), m + 1)), 0
        for points in self._chunks(draws, n):
            size = len(points.start)
            draw, window = np.divmod(np.arange(size * n), n)
            jumps = measure(points, windows, draw, window, self.smallest)
            out[:, done : done + size] = jumps.reshape(size, n, m + 1).swapaxes(0, 1)
            done += size
        return out

    def has_data(self, k: int, place: np.ndarray) -> bool:
        """Whether rows lie past the place, and also short of it in each covariate alone."""
        involved = ~np.isnan(place)
        short = self.footprint.rows[k][:, involved] < place[involved]
        missed = short.sum(axis=1)
        return bool(min((missed == 0).sum(), *short[missed == 1].sum(axis=0)) >= _FEWEST_ROWS)


def find(search: Search, regions: np.ndarray, min_probability: float) -> Iterator[Any]:
    """Yield each threshold's region, probability, and (draw, covariate + 1) where it occurs."""
    fit = search.footprint.fit
    pilot = fit.spaced_draws(max(_PILOT_DRAWS, min(int(6 / min_probability), 300)))
    region, draw, places = search.sightings(regions, pilot)
    fewest = 0.5 * min_probability * len(pilot)
    candidates = [
        (k, centre)
        for k, seen in pd.Series(region).groupby(region).indices.items()
        for centre in search.recurring(k, draw[seen], places[seen], fewest)
        if search.has_data(k, centre)
    ]
    if not candidates:
        return
    region, centres = map(np.array, zip(*candidates, strict=True))
    windows = search.windows(region, centres)
    n_draws = int(np.clip(_MEASUREMENTS // len(region), _FEWEST_DRAWS, MOST_DRAWS))
    jumps = search.measure_all(windows, fit.spaced_draws(n_draws))
    occurs = ~np.isnan(jumps[:, :, -1])
    for k in regions:
        own = np.flatnonzero(region == k)
        kept: list[int] = []
        for i in own[np.argsort(-occurs[own].sum(axis=1), kind="stable")]:
            # Windows may overlap, and a jump that a likelier one has found must not count again.
            new = occurs[i].copy()
            involved = ~np.isnan(centres[i])
            for j in kept:
                if (involved == ~np.isnan(centres[j])).all():
                    inside = (windows.lower[j] < jumps[i, :, :-1]) & (
                        jumps[i, :, :-1] <= windows.upper[j]
                    )
                    new &= ~(occurs[j] & inside[:, involved].all(axis=1))
            if new.mean() >= min_probability:
                kept.append(i)
                yield k, new.mean(), jumps[i, new]
