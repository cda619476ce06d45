"""Where a fit has data, judged on what its terms read."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.tables.coding import Coding

_ROUNDING = 1e-6


def by_group(
    low: np.ndarray, high: np.ndarray, group: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest in each group; low is above high where it has no rows."""
    lowest = np.full((count, *low.shape[1:]), np.inf)
    highest = -lowest
    np.fmin.at(lowest, group, low)
    np.fmax.at(highest, group, high)
    return lowest, highest


def boxes(
    X: np.ndarray, region: np.ndarray, n_regions: int, codings: Sequence[Coding], free: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """As (region, covariate). No value of the `free` covariates is beyond a region's data."""
    low, high = by_group(X, X, region, n_regions)
    # A bound also covers what single precision rounds it to, or has rounded it from.
    numbers = np.array([coding.kind == "number" for coding in codings], bool)
    with np.errstate(over="ignore"):
        single = ((X.astype(np.float32) == X) | np.isnan(X)).all(axis=0)
        for corner, wider in ((low, np.minimum), (high, np.maximum)):
            rounded = corner.astype(np.float32)
            other = np.where(single, rounded.astype(str).astype(float), rounded)
            wider(corner, other, out=corner, where=(single | numbers) & np.isfinite(other))
    cells = np.ix_(np.unique(region), np.array(free, int))
    low[cells], high[cells] = -np.inf, np.inf
    return low, high


class Range(NamedTuple):
    """Each region's range of an argument that its columns' own ranges do not give."""

    columns: tuple[int, ...]
    values: Callable[[np.ndarray], np.ndarray]  # at rows of X
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(
        cls,
        columns: tuple[int, ...],
        argument: Callable[[np.ndarray], np.ndarray],
        cyclic: bool,
        rows: tuple[np.ndarray, np.ndarray],
        n_regions: int,
    ) -> "Range":
        """A cycle's argument goes round from 0 to 1. It is cut open where the rows are fewest."""
        x, values = argument(rows[0]), argument
        slack = _ROUNDING * np.abs(x)
        if cyclic:
            phases = np.unique(x.round(9))
            gaps = np.diff(phases, append=phases[0] + 1)
            cut, slack = phases[gaps.argmax()] + gaps.max() / 2, np.clip(np.median(gaps), 0.01, 0.1)

            def values(X: np.ndarray) -> np.ndarray:  # type: ignore[misc]
                return (argument(X) - cut) % 1

            x = values(rows[0])
        return cls(columns, values, *by_group(x - slack, x + slack, rows[1], n_regions))
