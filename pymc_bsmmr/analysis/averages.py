"""Averages of the response over rows, with some covariates set to chosen values. Arrays only."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymc_bsmmr.analysis.fit import Fit
from pymc_bsmmr.analysis.response import Response

_POINTS = 200_000  # evaluated at once
_BORROWED_ROWS = 200


class Rows(NamedTuple):
    """Rows to average over. Each counts toward one of the groups 0, 1, ..., by its weight."""

    X: np.ndarray
    region: np.ndarray
    group: np.ndarray
    weight: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> "Rows":
        return Rows(*(column[chosen] for column in self))


def together(X: np.ndarray, region: np.ndarray) -> Rows:
    return Rows(X, region, np.zeros(len(X), np.int64), np.ones(len(X)))


def by_region(X: np.ndarray, region: np.ndarray, regions: np.ndarray, lent: np.ndarray) -> Rows:
    """A group for each of `regions`, which include all in `region`. Empty ones get `lent`."""
    empty = np.setdiff1d(regions, region)
    X = np.concatenate([X, np.tile(lent, (len(empty), 1))])
    region = np.concatenate([region, np.repeat(empty, len(lent))])
    group = np.zeros(regions.max() + 1, np.int64)
    group[regions] = np.arange(len(regions))
    return Rows(X, region, group[region], np.ones(len(X)))


def borrowed_rows(fit: Fit) -> np.ndarray:
    """A fixed sample of the whole map's rows, for a region without its own."""
    X = fit.rows[0]
    return X[np.random.default_rng(0).permutation(len(X))[:_BORROWED_ROWS]]


def thinned(rows: Rows, most: int) -> Rows:
    """About `most` of the rows, weighted so that each region keeps its share."""
    if len(rows.X) <= most:
        return rows
    order = np.random.default_rng(0).permutation(len(rows.X))
    rows = rows.take(order[np.argsort(rows.region[order], kind="stable")])
    counts = np.bincount(rows.region)
    kept = np.ceil(counts * most / len(order))
    rank = np.arange(len(order)) - (np.cumsum(counts) - counts)[rows.region]
    weight = rows.weight * counts[rows.region] / kept[rows.region]
    return rows._replace(weight=weight).take(rank < kept[rows.region])


def _distinct(rows: Rows, axes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """One row for each combination of the region and these covariates, and each row's."""
    keys = np.column_stack([rows.region, rows.X[:, axes]])
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first, inverse.ravel()


def averages(
    response: Response, rows: Rows, axes: list[int], values: np.ndarray, *, changes: bool = False
) -> np.ndarray:
    """The mean response as (draw, group, value), with `axes` set to each row of `values`.

    With `changes`, only differences between the values need be right, which may cost far less.
    """
    total = np.bincount(rows.group, rows.weight)
    rows = rows._replace(weight=rows.weight / total[rows.group])
    partners = response.fit.partners(axes)
    changes &= response.inverse_link is None
    # Rows that differ only in covariates that merely add up have the same changes.
    rows = rows.take(np.argsort(_distinct(rows, partners)[1], kind="stable"))
    out = np.zeros((len(response.positions), len(total), len(values)))
    size = max(1, _POINTS // (len(values) + 1))
    for start in range(0, len(rows.X), size):
        _add(out, response, rows.take(slice(start, start + size)), axes, partners, values, changes)
    return out


def _add(
    out: np.ndarray,
    response: Response,
    rows: Rows,
    axes: list[int],
    partners: list[int],
    values: np.ndarray,
    changes: bool,
) -> None:
    first, inverse = _distinct(rows, partners)
    n, n_rows = len(values) * len(first), len(rows.X)
    X, region = np.tile(rows.X[first], (len(values), 1)), np.tile(rows.region[first], len(values))
    X[:, axes] = np.repeat(values, len(first), axis=0)
    has_rest = not changes and len(axes) + len(partners) < X.shape[1]
    if has_rest:
        starts = rows.X.copy()
        starts[:, axes] = values[0]
        X, region = np.concatenate([X, starts]), np.concatenate([region, rows.region])
    shape = (out.shape[1], n_rows)
    of_rows = sparse.csr_array((rows.weight, (rows.group, np.arange(n_rows))), shape)
    of_distinct = sparse.csr_array((rows.weight, (rows.group, inverse)), (shape[0], len(first)))
    for draws, levels in response.level_chunks(X, region):
        curves = levels[:, :n].reshape(len(levels), len(values), len(first))
        rest = levels[:, n:] - curves[:, 0, inverse] if has_rest else None
        linear = response.inverse_link is None
        if linear and rest is not None:
            out[draws] += (of_rows @ rest.T).T[:, :, None]
        for i in range(len(values)):
            if linear or rest is None:
                at_value = of_distinct @ response.of(curves[:, i], draws, rows.region[first]).T
            else:
                at_value = of_rows @ response.of(curves[:, i, inverse] + rest, draws, rows.region).T
            out[draws, :, i] += at_value.T
