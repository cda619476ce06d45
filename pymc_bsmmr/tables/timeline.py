"""Rows in time: where each stands in its region's series, and what went before it.

A panel's matrix of rows has the covariates, then the step of time, and then each lagged covariate's
earlier values, the nearest first. A matrix of the covariates alone stands for values that last.
"""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from pymc_bsmmr._messages import in_rows, listing
from pymc_bsmmr.tables.clock import Clock
from pymc_bsmmr.tables.coding import Coding

_PHASES = 64  # a power of 2, so that steps stay exact


class Timeline(NamedTuple):
    """What a fit knows of its column of time."""

    saved: tuple[Any, ...]  # the column's `Coding`
    clock: tuple[Any, ...]
    depths: tuple[tuple[int, int], ...] = ()  # (covariate, the most lags that a term has of it)
    # (covariate, region, step, value) of the history that no fitted row holds
    unfitted: tuple[tuple[float, ...], ...] = ()
    units: tuple[int, ...] = ()  # the covariates whose labels part a region's errors into series

    @classmethod
    def of(cls, column: pd.Series, name: str, region: np.ndarray) -> Self:
        is_text = infer_dtype(column) == "string" and column.dtype != "category"
        coding = Coding("date", name=name) if is_text else Coding.of(column, name)
        times = coding.numbers(column)
        known = np.isfinite(times) & (region >= 0)
        clock = Clock.of(times[known], coding, region[known]) if known.any() else Clock()
        return cls(coding.saved, tuple(clock))

    @property
    def name(self) -> str:
        return self.saved[0]

    def steps(self, column: pd.Series) -> np.ndarray:
        """NaN where a row has no time."""
        times = Coding(*self.saved[1:], name=self.name).numbers(column)  # type: ignore[misc]
        steps, known = np.full(len(times), np.nan), np.isfinite(times)
        steps[known] = Clock(*self.clock).steps(times[known])
        return steps

    def series(self, X: np.ndarray, region: np.ndarray) -> np.ndarray:
        """A number for each row, which is the same within a series of errors."""
        for axis in self.units:
            levels = pd.factorize(X[:, axis], use_na_sentinel=False)[0]
            region = pd.factorize(_keys(region, levels))[0]
        return region

    def labels(self, steps: np.ndarray) -> pd.Index:
        """As dates or numbers. A month is its first day."""
        return Coding(*self.saved[1:]).decode(Clock(*self.clock).times(steps))

    def columns(self, width: int) -> dict[int, np.ndarray]:
        """For each lagged one of so many covariates, the columns of its earlier values."""
        found, end = {}, width + 1
        for axis, depth in self.depths:
            found[axis] = np.arange(end, end := end + depth)
        return found

    def history(self, X: np.ndarray, region: np.ndarray, width: int, axis: int) -> "Known":
        """All that these fitted rows, and the others of the fit, say of a covariate."""
        columns = np.r_[axis, self.columns(width)[axis]]
        # The rows' stretches overlap, so only those that begin a run add earlier times.
        begins = earlier_rows(region, X[:, width], region, X[:, width] - 1) < 0
        steps = X[begins, width, None] - np.arange(len(columns))
        spare = np.array([own[1:] for own in self.unfitted if own[0] == axis]).reshape(-1, 3)
        return Known(
            np.r_[region, np.repeat(region[begins], len(columns)), spare[:, 0]],
            np.r_[X[:, width], steps.ravel(), spare[:, 1]],
            np.r_[X[:, axis], X[begins][:, columns].ravel(), spare[:, 2]],
        )


class Known(NamedTuple):
    """Values of a covariate, by region and step."""

    region: np.ndarray
    step: np.ndarray
    value: np.ndarray


def _keys(region: np.ndarray, step: np.ndarray) -> np.ndarray:
    """NumPy sorts complex numbers by their real parts, and then by the imaginary ones."""
    return region + 1j * step


def earlier_rows(
    region: np.ndarray,
    step: np.ndarray,
    of_region: np.ndarray,
    of_step: np.ndarray,
    exact: bool = True,
) -> np.ndarray:
    """For each wanted time, the first row at that time, or -1.

    Unless `exact`, it is the first row at the region's latest time before that one.
    """
    keys, rows = np.unique(_keys(region, step), return_index=True)
    if not len(keys):
        return np.full(np.shape(of_step), -1)
    wanted = _keys(of_region, of_step)
    at = keys.searchsorted(wanted) - (not exact)
    nearest = keys.take(at, mode="clip")
    found = nearest == wanted if exact else (at >= 0) & (nearest.real == of_region)
    return np.where(found, rows.take(at, mode="clip"), -1)


def where(rows: np.ndarray, region: np.ndarray, labels: Any) -> str:
    """Such as "in 2 row(s): 3, 4 (counting from 0), of region 'a'"."""
    regions = "" if labels is None else listing((labels[k] for k in np.unique(region[rows])), 4)
    return in_rows(rows) + f", of region(s) {regions}" * bool(regions)


def repeated(region: np.ndarray, step: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
    """The rows that share their region and time with another; with `values`, one that differs."""
    _, first, which, counts = np.unique(
        _keys(region, step), return_index=True, return_inverse=True, return_counts=True
    )
    if values is None:
        return counts[which] > 1
    return np.bincount(which, values != values[first][which])[which] > 0


def _on_their_grids(
    region: np.ndarray, step: np.ndarray, fitted_region: np.ndarray, fitted_step: np.ndarray
) -> np.ndarray:
    """Whole steps from each series' usual phase, such as its own day of the week; or NaN."""
    phases = np.zeros(max(region.max(initial=0), fitted_region.max(initial=0)) + 1)
    keys, counts = np.unique(_keys(region, np.round(step * _PHASES) % _PHASES), return_counts=True)
    keys = keys[np.argsort(counts, kind="stable")]  # so that the commonest is written last
    phases[keys.real.astype(int)] = keys.imag / _PHASES
    phases[fitted_region] = fitted_step % 1
    exact = phases[region] + np.round(step - phases[region])
    return np.where(np.abs(step - exact) < 2 / _PHASES, exact, np.nan)


def with_history(
    timeline: Timeline,
    X: np.ndarray,
    step: np.ndarray,
    region: np.ndarray,
    names: Any,
    labels: Any,
    fitted: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """The whole matrix, with NaN for what neither these rows nor the `fitted` ones know.

    A row without a region has -1. `names` are the covariates', and `labels` the regions'.
    """
    placed = np.isfinite(step) & (region >= 0)
    step = step.copy()
    if timeline.depths:
        before = (region[:0], step[:0]) if fitted is None else (fitted[1], fitted[0][:, X.shape[1]])
        step[placed] = _on_their_grids(region[placed], step[placed], *before)
    if (between := placed & np.isnan(step)).any():
        raise ValueError(
            f"Column {timeline.name!r} lies between the usual steps of time "
            f"{where(between, region, labels)}. Lags need evenly spaced times, though some may be "
            "absent. Round the times, or drop those rows."
        )
    parts = [X, step[:, None]]
    for axis, depth in timeline.depths:
        has = placed & ~np.isnan(X[:, axis])
        known, twice = Known(region[has], step[has], X[has, axis]), np.zeros(len(X), bool)
        twice[has] = repeated(*known)
        if twice.any():
            fix = (
                ""
                if fitted is None
                else f" For a grid of values that last, leave out {timeline.name!r}."
            )
            raise ValueError(
                f"{names[axis]!r} has different values at the same {timeline.name!r} "
                f"{where(twice, region, labels)}, so its lags are ambiguous. Keep one value for "
                "each region and time, or make each series a region of its own; without a map, the "
                f"graph is RegionGraph.from_edges([], ids=labels).{fix}"
            )
        if fitted is not None:
            older = timeline.history(*fitted, X.shape[1], axis)
            known = Known(*map(np.concatenate, zip(known, older, strict=True)))
        earlier, values = np.full((len(X), depth), np.nan), np.r_[known.value, np.nan]
        wanted = region[placed, None], step[placed, None] - np.arange(1, depth + 1)
        earlier[placed] = values[earlier_rows(known.region, known.step, *wanted)]
        parts.append(earlier)
    return np.hstack(parts)
