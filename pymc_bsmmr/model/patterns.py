"""Patterns in the rows' scores that point to one cause each: "Misfit" in docs/sampler.md."""

import numpy as np
from scipy import sparse, stats

from pymc_bsmmr.checks.advice import STRETCHES
from pymc_bsmmr.model.predictor import Predictor
from pymc_bsmmr.terms.sources import columns_of

_BINS, _WIDTHS, _LEAST_FLANK, _FEWEST_ROWS = 64, (1, 2, 4, 8, 16, 24, 32, 40), 8, 5
_STEEPER, _CLIFF, _LARGEST_SQUARE, _REGIONS = 1.5, 2.5, 9.0, 15
_BINS_A_KNOT, _LEAST_RUN, _COMMON = (3, 12), 0.25, 2.0
_FEWEST_SPARE, _CAUTION = 4, 0.8
_TINY = 1e-300


def run_on(values: np.ndarray, follows: np.ndarray | bool = True) -> tuple[float, float]:
    """The correlation of each value with the one that it follows, and its z-score."""
    products = (values[1:] * values[:-1]) * follows
    squares = (values[1:] ** 2 + values[:-1] ** 2) * follows / 2
    total = products.sum()
    return total / (squares.sum() + _TINY), total / np.sqrt((products**2).sum() + _TINY)


class Series:
    """The rows of each region in the order of some values. Ties fall at random."""

    def __init__(self, values: np.ndarray, region: np.ndarray) -> None:
        self._order = np.lexsort((np.random.default_rng(0).random(len(values)), values, region))
        self._follows = np.diff(region[self._order]) == 0

    def run_on(self, score: np.ndarray) -> tuple[float, float]:
        return run_on(score[self._order], self._follows)

    def is_sorted(self, working: np.ndarray, score: np.ndarray) -> bool:
        """Whether the order is that of the response, as when all cases precede the controls."""
        rises = np.diff(working[self._order])[self._follows]
        crossings = (np.diff(score[self._order] > 0) & self._follows).sum()
        few = crossings <= (~self._follows).sum() + 1 and len(rises) > 30 * crossings
        return bool(few or abs(np.sign(rises.round(9)).sum()) > 0.95 * (rises.round(9) != 0).sum())


def stiffness(x: np.ndarray, knots: int, score: np.ndarray) -> float:
    """Whether the scores of all regions together run on along a smooth's argument."""
    found, place = 0.0, (stats.rankdata(x, "min") - 1) / len(x)
    for count in _BINS_A_KNOT:
        _, bins = np.unique((place * count * knots).astype(int), return_inverse=True)
        correlation, z = run_on(np.bincount(bins, score))
        found = max(found, z * (correlation > _LEAST_RUN))
    return found


def is_common(x: np.ndarray, region: np.ndarray, score: np.ndarray) -> bool:
    """Whether regions err alike at the same place, so that a shared curve could follow them."""
    bins = np.unique((stats.rankdata(x, "min") * 4 * _BINS // len(x)), return_inverse=True)[1]
    own = np.unique(bins * (region.max() + 1) + region, return_inverse=True)[1]
    shared, apart = ((np.bincount(cell, score) ** 2).sum() for cell in (bins, own))
    return bool(shared >= min(_COMMON, (own.max() + 1) / (bins.max() + 1) * 0.75) * apart)


def blur(rank: np.ndarray, curve: np.ndarray, score: np.ndarray, weight: np.ndarray) -> float:
    """Whether the rows scatter more where a curve is steep than on either side of that.

    A blurred threshold does that, wherever each region has it and however few its rows are.
    """
    size, bins = np.minimum(score**2 / weight, _LARGEST_SQUARE), (rank * _BINS * 0.9999).astype(int)
    count, first, second, height = (
        np.r_[0, np.cumsum(np.bincount(bins, own, _BINS))] for own in (None, size, size**2, curve)
    )
    # Rare events seldom show their variance, so a flank counts as no quieter than the likelihood.
    floor, found = float(np.ptp(weight) > 1e-3 * weight.mean()), 0.0

    def mean(sums: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        start, end = start.clip(0, _BINS), end.clip(0, _BINS)
        return (sums[end] - sums[start]) / (count[end] - count[start])

    for width in _WIDTHS:
        start, reach = np.arange(2, _BINS - width - 1), max(width // 2, _LEAST_FLANK)
        end = start + width
        before, after = (start - reach).clip(0), (end + reach).clip(max=_BINS)
        edges = [mean(height, at - 1, at + 1) for at in (before, start, end, after)]
        slopes = np.abs(np.diff(edges, axis=0)) / np.diff([before, start, end, after], axis=0)
        quiet = np.maximum(mean(first, before, start), mean(first, end, after)).clip(floor)
        variance = np.maximum(mean(second, before, start), mean(second, end, after)) - quiet**2
        inside = count[end] - count[start]
        flank = np.minimum(count[start] - count[before], count[after] - count[end])
        error = np.sqrt(np.maximum(variance, 1.8 * quiet**2) * (1 / inside + 1 / flank))
        steep = (slopes[1] > _STEEPER * slopes[[0, 2]].max(axis=0)) & (inside >= _FEWEST_ROWS)
        z = np.nan_to_num((mean(first, start, end) - quiet) / error)
        found = max(found, z[steep].max(initial=0))
    return found


class Profile:
    """A curve at evenly spaced quantiles, in some regions."""

    def __init__(self, predictor: Predictor, place: int, X: np.ndarray) -> None:
        term, region = predictor.layout.terms[place], np.sort(predictor.region)
        order, columns = np.argsort(term.argument(X)), list(columns_of(term.sources[0]))
        grid = np.tile(X[0], (_BINS + 1, 1))
        grid[:, columns] = X[order[np.linspace(0, len(X) - 1, _BINS + 1).astype(int)]][:, columns]
        regions = region[((np.arange(_REGIONS) + 0.5) * len(X) / _REGIONS).astype(int)]
        self._x, self._values = term.argument(grid), np.zeros((_REGIONS, _BINS + 1))
        eta = self._values.reshape(-1)
        slots = predictor.layout.slots(place, predictor.vector, 0 * predictor.vector, eta, 0 * eta)
        self._bound = term.bind(np.tile(grid, (_REGIONS, 1)), regions.repeat(_BINS + 1), slots)

    def values(self) -> np.ndarray:
        self._values[:] = 0
        for step in self._bound.forward:
            step()
        return self._values

    def cliff(self, values: np.ndarray) -> float:
        """A typical region's greatest rise that is far steeper than the curve on either side."""
        if len(np.unique(self._x)) < _BINS // 3:  # between few values, every curve has steps
            return 0.0
        w = _LEAST_FLANK
        rise, width = np.abs(values[:, w:] - values[:, :-w]), self._x[w:] - self._x[:-w]
        slope = rise / np.where(width > 0, width, np.inf)
        by_rank, by_value = (np.maximum(own[:, : -2 * w], own[:, 2 * w :]) for own in (rise, slope))
        rise, usual = rise[:, w:-w], np.maximum(by_rank, by_value * width[w:-w])
        return float(np.median(((rise - usual) * (rise > _CLIFF * usual)).max(axis=1)))


def stretches(
    rank: np.ndarray, region: np.ndarray, curve: np.ndarray, score: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """As (2, stretch), z-scores of the trend in what the fit leaves over, and in the data."""
    found = np.zeros((2, len(STRETCHES)))
    for i, (low, high) in enumerate(STRETCHES):
        rows = np.flatnonzero((low <= rank) & (rank <= high))
        x, k, w = rank[rows], region[rows], weight[rows]
        if len(rows) < 2 * _FEWEST_ROWS or not np.ptp(x):
            continue
        centred = x - np.average(x, weights=w)
        within = x - (np.bincount(k, w * x) / np.bincount(k, w).clip(_TINY))[k]
        information, own = (w * centred**2).sum(), (w * within**2).sum()
        if own > 0.01 * information:
            left, slope = (centred * score[rows]).sum(), (w * within * curve[rows]).sum() / own
            error = np.sqrt(max(information, ((centred * score[rows]) ** 2).sum()))
            found[:, i] = left / error, (left + slope * information) / error
    return found


def trends_between(
    X: np.ndarray,
    region: np.ndarray,
    links: sparse.csr_array,
    working: np.ndarray,
    weight: np.ndarray,
) -> np.ndarray:
    """z-scores of a regression among the regions' means: all that there is of an areal column."""
    present, k = np.unique(region, return_inverse=True)
    if (spare := len(present) - X.shape[1] - 1) < _FEWEST_SPARE:
        return np.zeros(X.shape[1])
    y, *means = (np.bincount(k, weight * own) / np.bincount(k, weight) for own in (working, *X.T))
    ranks = stats.rankdata(np.array(means, np.float32), axis=1).T - (len(y) + 1) / 2
    solver, links = np.linalg.pinv(ranks), links[present][:, present]
    left = y - y.mean() - ranks @ (slopes := solver @ y)
    t = slopes / np.sqrt((solver**2).sum(axis=1) * (left @ left) / spare + _TINY)

    def moran(values: np.ndarray) -> float:
        return values @ (links @ values) / max(links.sum(), 1) / (values.var() + _TINY)

    # Two smooth maps go together by chance more often than two rough ones.
    alike = np.clip([moran(x) * moran(left) for x in ranks.T], 0, 0.8)
    t *= _CAUTION * np.sqrt((1 - alike) / (1 + alike))
    return np.sign(t) * np.sqrt(spare * np.log1p(t**2 / spare))
