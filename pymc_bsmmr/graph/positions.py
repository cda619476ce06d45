"""Telling positions in a graph from integer labels."""

import hashlib
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph.labels import as_column, lookup, positions_of
from pymc_bsmmr.tables.spelling import loose, spelling_hint

_REMEMBERED = 1024
_FIX = (
    "Pass graph.index(labels) for exactly these rows; if they are positions already, "
    "pass graph.index(graph.ids[positions])."
)


class Positions(np.ndarray):
    """An array known to hold positions. Its slices are too; the results of arithmetic are not."""

    ids: pd.Index | None  # the labels of the graph that they are positions in

    @classmethod
    def among(cls, positions: np.ndarray, ids: pd.Index | None) -> "Positions":
        marked = positions.view(cls)
        marked.ids = ids
        return marked

    def __array_finalize__(self, source: Any) -> None:
        self.ids = getattr(source, "ids", None)

    def __reduce__(self) -> Any:
        return Positions.among, (self.view(np.ndarray), self.ids)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = array.view(np.ndarray)
        return plain[()] if return_scalar else plain

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))


def labels_behind(values: Any, ids: pd.Index) -> Any:
    """The labels that a result of `graph.index` stands for, and anything else as it is."""
    if not isinstance(values, Positions):
        return values
    return (ids if values.ids is None else values.ids)[as_column(values, "region")]


class Issued:
    """Digests of the latest results of `graph.index`, since `pm.Data` keeps only their values."""

    def __init__(self) -> None:
        self._digests: dict[bytes, None] = {}

    @staticmethod
    def _digest(positions: np.ndarray) -> bytes:
        return hashlib.blake2b(positions.tobytes(), digest_size=16).digest()

    def add(self, positions: np.ndarray) -> None:
        digest = self._digest(positions)
        self._digests.pop(digest, None)
        self._digests[digest] = None
        if len(self._digests) > _REMEMBERED:
            del self._digests[next(iter(self._digests))]

    def __contains__(self, positions: np.ndarray) -> bool:
        return self._digest(positions) in self._digests


def _read_as_labels(ids: pd.Index, numbers: np.ndarray) -> np.ndarray:
    """Return the position of the region each number names, or -1. The label "07" counts as 7."""
    if pd.api.types.is_integer_dtype(ids):
        return lookup(ids, numbers)
    known = {loose(label): position for position, label in enumerate(ids)}
    return np.array([known.get(str(number), -1) for number in numbers], dtype=np.int64)


def _refuse_if_ambiguous(ids: pd.Index, numbers: np.ndarray) -> None:
    named = _read_as_labels(ids, numbers)
    found = named >= 0
    differing = np.flatnonzero(found & (named != numbers))
    # Labels with a few strays among them must not pass for positions. A stray 0 is no typo,
    # though: it is how positions show themselves when the labels count from 1.
    could_be_labels = 2 * found.sum() > found.size and 0 not in numbers[~found]
    if differing.size and could_be_labels:
        number = numbers[differing[0]]
        raise ValueError(
            f"region is ambiguous: its integers could be labels or positions. {number} is a "
            f"region's label, and also the position of region {listing([ids[number]])}. {_FIX}"
        )


def resolve(ids: pd.Index, values: Any, issued: Issued, labels_allowed: bool) -> np.ndarray:
    """Return int64 positions from positions or labels, refusing what could be either."""
    if isinstance(values, Positions) and values.ids is not None and not values.ids.equals(ids):
        return positions_of(ids, labels_behind(values, ids))
    column = as_column(values, "region")
    if column.dtype == object:
        if labels_allowed:
            return positions_of(ids, column)
        raise ValueError(
            f"region must hold whole-number positions here, but holds "
            f"{listing(pd.unique(column), 4)}. Pass graph.index(labels)."
        )

    marked = isinstance(values, Positions)
    outside = np.flatnonzero((column < 0) | (column >= len(ids)))
    if outside.size == 0:
        if not marked and column not in issued:
            _refuse_if_ambiguous(ids, np.unique(column))
        return column

    if labels_allowed and not marked and pd.api.types.is_integer_dtype(ids):
        mostly_labels = 2 * np.count_nonzero(lookup(ids, column) >= 0) >= column.size
        if mostly_labels or 2 * outside.size > column.size:
            return positions_of(ids, column)
    strays = pd.unique(column[outside])
    hint = "" if pd.api.types.is_integer_dtype(ids) else spelling_hint(ids, strays)
    raise ValueError(
        f"region holds positions that are not in the graph: {listing(strays)}, in row(s) "
        f"{listing(outside)}. Positions run from 0 to {len(ids) - 1}. If these are labels, "
        f"pass graph.index(labels).{hint}"
    )
