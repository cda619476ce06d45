"""Averages of the response over rows, with some covariates set to chosen values. Arrays only.

Rows that share a region and the values of those covariates' partners form a cell. Within a cell, λ
is one curve plus a rest that differs by row, but not along the curve. So each draw evaluates the
curve once for each cell, and the rest once for each row.
"""

from collections.abc import Iterator
from copy import copy
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit

from pymc_bsmmr.traces.fit import Move
from pymc_bsmmr.traces.response import Response

# What the caller needs of a curve. The less it needs, the more often other terms cancel out.
Need = Literal["values", "differences", "ratios", "order"]

_POINTS = 200_000  # the most points that are evaluated at once
_BORROWED_ROWS = 200
_SPACING = 0.25  # in log odds; cubic interpolation of a probability is then within 0.00002
_MANY_VALUES = 8  # for fewer values, binning costs more than it saves


class Rows(NamedTuple):
    """Rows to average over. Each counts toward one of the groups 0, 1, ..., by its weight."""

    X: np.ndarray
    region: np.ndarray
    group: np.ndarray
    weight: np.ndarray
    source: np.ndarray  # its position among the fitted rows, or the user's

    def take(self, chosen: np.ndarray | slice) -> "Rows":
        return Rows(*(column[chosen] for column in self))


def together(X: np.ndarray, region: np.ndarray, weight: np.ndarray | None = None) -> Rows:
    """In one group, without the rows that have no weight."""
    weight = np.ones(len(X)) if weight is None else weight
    return Rows(X, region, np.zeros(len(X), np.int64), weight, np.arange(len(X))).take(weight > 0)


def by_region(rows: Rows, regions: np.ndarray, lent: Rows | None = None) -> Rows:
    """A group for each of `regions`, which include all of the rows'. Empty ones get `lent`."""
    if lent is not None:
        empty, count = np.setdiff1d(regions, rows.region), len(lent.X)
        lent = lent.take(np.tile(np.arange(count), len(empty)))
        lent = lent._replace(region=np.repeat(empty, count))
        rows = Rows(*map(np.concatenate, zip(rows, lent, strict=True)))
    group = np.zeros(regions.max() + 1, np.int64)
    group[regions] = np.arange(len(regions))
    return rows._replace(group=group[rows.region])


def borrowed(count: int) -> np.ndarray:
    """A fixed sample of so many rows' positions, for a region without its own."""
    return np.random.default_rng(0).permutation(count)[:_BORROWED_ROWS]


def thinned(rows: Rows, most: int) -> Rows:
    """About `most` of the rows, weighted so that each region keeps its share."""
    if len(rows.X) <= most:
        return rows
    order = np.random.default_rng(0).permutation(len(rows.X))
    rows = rows.take(order[np.argsort(rows.region[order], kind="stable")])
    counts = np.bincount(rows.region)
    kept = np.ceil(counts * most / len(order))
    rank = np.arange(len(order)) - (np.cumsum(counts) - counts)[rows.region]
    rows, totals = rows.take(rank < kept[rows.region]), np.bincount(rows.region, rows.weight)
    left = np.bincount(rows.region, rows.weight)
    return rows._replace(weight=rows.weight * totals[rows.region] / left[rows.region])


def _keys(rows: Rows, axes: list[int]) -> np.ndarray:
    """A missing value is one more value."""
    return np.column_stack([rows.group, rows.region, np.nan_to_num(rows.X[:, axes], nan=np.inf)])


def in_order(rows: Rows, axes: list[int]) -> Rows:
    """Sorted by group, region and these covariates."""
    return rows.take(np.lexsort(_keys(rows, axes).T[::-1]))


def runs(rows: Rows, axes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of sorted rows that agree on these covariates begins, and each row's run."""
    keys = _keys(rows, axes)
    begins = np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)]
    return np.flatnonzero(begins), np.cumsum(begins) - 1


def coarsened(rows: Rows, partners: list[int], most: int) -> Rows:
    """At most so many cells a region: strata of equal weight take their middle row's partners."""
    rows = in_order(rows, partners)
    first, region = runs(rows, [])
    crowded = np.bincount(region[runs(rows, partners)[0]]) > most
    before = np.cumsum(rows.weight) - rows.weight
    before -= before[first][region]
    totals = np.bincount(region, rows.weight)[region]
    stratum = (most * (before + rows.weight / 2) / totals).astype(int).clip(max=most - 1)
    middle = (region + before / totals).searchsorted(region + (stratum + 0.5) / most, "right") - 1
    X = rows.X.copy()
    X[:, partners] = X[np.where(crowded[region], middle, np.arange(len(X)))][:, partners]
    return rows._replace(X=X)


def with_values(X: np.ndarray, axes: list[int], values: np.ndarray | float) -> np.ndarray:
    X = X.copy()
    X[:, axes] = values
    return X


class _Nodes(NamedTuple):
    """Stand-ins for the rests of the rows: one for each cell, unless `cell` says whose they are."""

    rest: np.ndarray  # (draw, node)
    weight: np.ndarray  # (draw or 1, node)
    cell: np.ndarray | None = None


def _binned(rest: np.ndarray, weight: np.ndarray, first: np.ndarray, cell: np.ndarray) -> _Nodes:
    """Share each row's weight among four nodes of an even grid, by cubic interpolation.

    The rows themselves are the nodes if they are not many more.
    """
    low = np.minimum.reduceat(rest, first, axis=1)
    span = (np.maximum.reduceat(rest, first, axis=1) - low).max() / _SPACING
    if not 2 * (span + 4) * len(first) < len(cell):
        return _Nodes(rest, weight[None], cell)
    size = int(span) + 4
    weights = np.zeros((len(rest), len(first) * size))
    for own, values, lowest in zip(weights, rest, low, strict=True):
        t = (values - lowest[cell]) / _SPACING
        node = t.astype(np.int64)
        t -= node
        node += cell * size
        inner, outer = weight * (t + 1) * (t - 2) / 2, weight * t * (t - 1) / 6
        shares = outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)
        for step, share in enumerate(shares):
            own += np.bincount(node + step, share, len(own))
    places = low[:, :, None] + _SPACING * (np.arange(size) - 1)
    return _Nodes(places.reshape(weights.shape), weights, np.repeat(np.arange(len(first)), size))


class Average:
    """The mean response of each group, as a function of some covariates."""

    def __init__(self, response: Response, rows: Rows, axes: list[int], need: Need) -> None:
        self.axes, self.link = axes, response.inverse_link
        partners = response.fit.partners(axes)
        others = [j for j in range(rows.X.shape[1]) if j not in axes and j not in partners]
        rows = in_order(rows, partners)
        rows = rows._replace(weight=rows.weight / np.bincount(rows.group, rows.weight)[rows.group])
        self.n_groups = int(rows.group[-1]) + 1
        alone = len(runs(rows, partners)[0]) == self.n_groups
        if need == "order" and alone and self.link in (np.exp, expit):
            self.link = None
        cancels = (self.link is None and need in ("differences", "order")) or (
            self.link is np.exp and need == "ratios" and alone
        )
        self._others = bool(others) and not cancels
        self._by_row = response.by_row is not None and not cancels
        self.response = response.only(axes) if cancels else response
        if not self._by_row:
            rows = in_order(rows, partners + others) if self._others else rows
            first, run = runs(rows, partners + others * self._others)
            rows = rows.take(first)._replace(weight=np.bincount(run, rows.weight))
        self._partners = partners
        self._use(rows)

    def _use(self, rows: Rows) -> None:
        self.rows = rows
        self._first, self._cell = runs(rows, self._partners)
        self.cells = rows.take(self._first)._replace(weight=np.bincount(self._cell, rows.weight))
        self.groups = np.unique(rows.group)
        self._movers: dict[int, Move] = {}

    def parts(self, most: int) -> Iterator["Average"]:
        """Averages of up to `most` cells each, which add up to this one."""
        ends = np.r_[self._first[::most], len(self._cell)]
        for start, end in pairwise(ends):
            part = copy(self)
            part._use(self.rows.take(slice(start, end)))
            yield part

    def points(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """X and regions of the cells at each value, from (value, cell or 1, covariate or 1)."""
        X = np.tile(self.cells.X, (len(values), 1, 1))
        X[:, :, self.axes] = values
        return X.reshape(-1, X.shape[2]), np.tile(self.cells.region, len(values))

    def mover(self, count: int) -> Move:
        """For `points` at so many values."""
        if count not in self._movers:
            base = np.tile(self._valid, (count, 1, 1))
            self._movers[count] = self.response.mover(*self.points(base), self.axes)
        return self._movers[count]

    def _nodes(self, rest: np.ndarray | None, draws: slice, n_values: int) -> _Nodes:
        weight, cells = self.rows.weight, self.cells
        shift = self.response.shift(draws, cells.region)
        if self._by_row:
            own = self.response.row_shift(draws, self.rows.source)
            rest = own if rest is None else rest + own
        if rest is None:
            return _Nodes(shift, cells.weight[None])
        if self.link is None:
            mean = np.add.reduceat(rest * weight, self._first, axis=1) / cells.weight
            return _Nodes(shift + mean, cells.weight[None])
        if self.link is np.exp:  # the other terms then only multiply the curve
            return _Nodes(shift, np.add.reduceat(np.exp(rest) * weight, self._first, axis=1))
        rest = rest + shift[:, self._cell]
        if self.link is expit and n_values > _MANY_VALUES:
            return _binned(rest, weight, self._first, self._cell)
        return _Nodes(rest, weight[None], self._cell)

    def sweep(self, values: np.ndarray) -> Iterator[tuple["Curves", np.ndarray]]:
        """A few draws at a time: their curves, and those at `values` as (draw, group, value)."""
        response, rows, self._valid = self.response, self.rows, values[0]
        sets = [self.points(values[:, None])]
        if self._others:
            sets.append((with_values(rows.X, self.axes, values[0]), rows.region))
        for draws, (lam, *at_rows) in response.chunks(sets, len(rows.X)):
            rest = at_rows[0] - at_rows[0][:, self._first[self._cell]] if at_rows else None
            curves = Curves(self, draws, self._nodes(rest, draws, len(values)))
            yield curves, curves.means(lam.reshape(len(lam), len(values), -1))


class Curves:
    """An average in a few draws."""

    def __init__(self, average: Average, draws: slice, nodes: _Nodes) -> None:
        self._average, self.draws, self._nodes = average, draws, nodes
        group = average.cells.group if nodes.cell is None else average.cells.group[nodes.cell]
        self._starts = group.searchsorted(average.groups)

    def means(self, lam: np.ndarray) -> np.ndarray:
        """From λ as (draw, value, cell) to the means as (draw, group, value)."""
        (rest, weight, cell), average = self._nodes, self._average
        out = np.empty((len(lam), len(self._starts), lam.shape[1]))
        for i in range(lam.shape[1]):
            values = (lam[:, i] if cell is None else lam[:, i, cell]) + rest
            values = values if average.link is None else average.response.linked(values)
            out[:, :, i] = np.add.reduceat(values * weight, self._starts, axis=1)
        return out

    def at(self, values: np.ndarray) -> np.ndarray:
        """The means at values that differ by draw and group, both as (draw, group, value)."""
        move, group = self._average.mover(values.shape[2]), self._average.cells.group
        by_cell = values[:, group].transpose(0, 2, 1).reshape(len(values), -1, 1)
        lam = [move(draw, own) for draw, own in enumerate(by_cell, self.draws.start)]
        return self.means(np.reshape(lam, (len(values), values.shape[2], -1)))


def averages(
    response: Response, rows: Rows, axes: list[int], values: np.ndarray, need: Need = "values"
) -> np.ndarray:
    """The mean response as (draw, group, value), with `axes` set to each row of `values`."""
    average = Average(response, rows, axes, need)
    out = np.zeros((len(response.positions), average.n_groups, len(values)))
    for part in average.parts(max(1, _POINTS // len(values))):
        for curves, means in part.sweep(values):
            out[curves.draws, part.groups] += means
    return out
