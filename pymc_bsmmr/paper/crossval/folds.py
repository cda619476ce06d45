"""Splits of the field's rows into training and held-out rows."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing


class Fold(NamedTuple):
    """`train` and `test` are masks over the rows. The folds of one repeat share no test row."""

    repeat: int
    train: np.ndarray
    test: np.ndarray


def make_folds(
    folds: Any,
    repeats: int,
    X: np.ndarray,
    region: np.ndarray,
    answered: np.ndarray,
    rng: np.random.Generator,
) -> list[Fold]:
    """Read `ego_cv`'s `folds`. `answered` marks the rows that have a response."""
    if isinstance(folds, Integral):
        return _within_regions(int(folds), repeats, region, answered, rng)
    if isinstance(folds, str | bytes) or not (
        hasattr(folds, "split") or isinstance(folds, Iterable)
    ):
        raise TypeError(
            "`folds` must be a whole number, one label per row, (train, test) pairs of row "
            f"positions or a scikit-learn splitter, but is {folds!r}."
        )
    if not isinstance(folds, Iterable):
        return _from_pairs(_split(folds, X, region), answered)
    items = list(folds)
    if all(np.isscalar(item) or not isinstance(item, Iterable) for item in items):
        items = _by_label(items, len(region))
    return _from_pairs(items, answered)


def _within_regions(
    n_folds: int, repeats: int, region: np.ndarray, answered: np.ndarray, rng: np.random.Generator
) -> list[Fold]:
    rows = np.flatnonzero(answered)
    if not 2 <= n_folds <= len(rows):
        raise ValueError(
            f"`folds` must be from 2 to {len(rows)}, the rows with a response, but is {n_folds}."
        )
    folds = []
    for repeat in range(repeats):
        # Dealing on from one region to the next spreads small regions evenly over the folds.
        order = rng.permutation(rows)
        turn = rng.permutation(region.max() + 1)[region[order]]
        label = np.full(len(region), -1)
        label[order[np.argsort(turn, kind="stable")]] = np.arange(len(rows)) % n_folds
        folds += [Fold(repeat, answered & (label != k), label == k) for k in range(n_folds)]
    return folds


def _split(splitter: Any, X: np.ndarray, region: np.ndarray) -> list[Any]:
    try:
        return list(splitter.split(X, region))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{type(splitter).__name__}.split(X, region) failed: {error} If it needs other "
            "arguments, split the rows yourself: folds=list(splitter.split(X, groups=...))."
        ) from error


def _by_label(labels: list[Any], n_rows: int) -> list[Any]:
    if len(labels) != n_rows:
        raise ValueError(
            f"`folds` has {len(labels)} labels, but the field has {n_rows} rows. Give one per row."
        )
    codes, distinct = pd.factorize(pd.Series(labels))
    if (codes < 0).any():
        raise ValueError(
            f"`folds` has no label in row(s) {listing(np.flatnonzero(codes < 0))}. Label every "
            "row, or pass (train, test) pairs to leave rows out."
        )
    if len(distinct) < 2:
        raise ValueError("`folds` needs at least two different labels, since each is held out.")
    return [(codes != code, codes == code) for code in range(len(distinct))]


def _mask(rows: Any, n_rows: int, number: int) -> np.ndarray:
    rows = np.asarray(rows)
    if rows.dtype == bool and rows.shape == (n_rows,):
        return rows
    positions = rows.ndim == 1 and (rows.dtype.kind in "iu" or rows.size == 0)
    if not positions or ((rows < 0) | (rows >= n_rows)).any():
        raise ValueError(
            f"Fold {number} must give its rows as positions from 0 to {n_rows - 1}, or as a "
            f"boolean mask of length {n_rows}."
        )
    return np.isin(np.arange(n_rows), rows)


def _from_pairs(pairs: list[Any], answered: np.ndarray) -> list[Fold]:
    folds, repeat, seen = [], 0, np.zeros_like(answered)
    for number, pair in enumerate(pairs):
        if not hasattr(pair, "__len__") or len(pair) != 2:
            raise ValueError(f"Fold {number} is not a pair (train, test) of row positions.")
        train, test = (_mask(rows, len(answered), number) & answered for rows in pair)
        if (train & test).any():
            raise ValueError(
                f"Fold {number} both trains on and holds out row(s) "
                f"{listing(np.flatnonzero(train & test))}. Put each on one side."
            )
        if not train.any() or not test.any():
            side = "held-out" if train.any() else "training"
            raise ValueError(f"Fold {number} has no {side} row with a response. Leave it out.")
        if (seen & test).any():
            repeat, seen = repeat + 1, np.zeros_like(answered)
        seen |= test
        folds.append(Fold(repeat, train, test))
    return folds
