"""Random walks of order 1 and 2."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_bsmmr.effects.bases import walk_basis
from pymc_bsmmr.effects.dims import Dims, labelled, length_of
from pymc_bsmmr.effects.scaling import Scale
from pymc_bsmmr.priors.statement import between, whole_number

DAY = pd.Timedelta(days=1)


def _gaps(times: pd.Index) -> np.ndarray:
    """Return the distances between successive times; for dates, in days."""
    if times.inferred_type in ("date", "datetime"):
        times = pd.DatetimeIndex(times)
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        times = (times - times[0]) / DAY
    if not pd.api.types.is_numeric_dtype(times):
        raise TypeError(
            f"times must be numbers or dates; got {times.dtype}. For evenly spaced labels, "
            "give their number and put the labels in dims."
        )
    gaps = np.diff(times.to_numpy(dtype=float, na_value=np.nan))
    if not np.all(np.isfinite(gaps) & (gaps > 0)):
        raise ValueError(
            "times must be finite, distinct and increasing. For a column of data, use "
            "`times, index = np.unique(column, return_inverse=True)` and then `effect[index]`."
        )
    return gaps


def _closing_gap(gaps: np.ndarray, period: Any) -> float:
    """Return the distance from the last time round to the first."""
    if period is None:
        if not np.allclose(gaps, gaps[0], rtol=1e-6, atol=0):
            raise ValueError(
                "The times are unevenly spaced, so the length of the cycle is unknown. Give period."
            )
        return gaps[0]
    if isinstance(period, datetime.timedelta | np.timedelta64):
        period = pd.Timedelta(period) / DAY
    span = gaps.sum()
    meaning = f"a cycle through times that span {span:g}"
    return between("period", period, span * (1 + 1e-9), np.inf, meaning) - span


def random_walk(
    name: str,
    times: Any = None,
    *,
    U: float = 1.0,
    alpha: float = 0.01,
    order: int = 1,
    cyclic: bool = False,
    period: Any = None,
    rank: int | None = None,
    centered: bool | None = None,
    dims: Dims = None,
) -> Any:
    """Add a random walk that sums to zero, with σ² the geometric mean of its variances.

    A walk of order 2 that is not cyclic is the departure from a straight line, and has no linear
    trend of its own: add a slope on time beside it. The model gains ``{name}_sigma`` and
    ``{name}_raw``.

    Parameters
    ----------
    name : str
        The name of the effect in the model.
    times : int or sequence, optional
        A number of evenly spaced times, or increasing numbers or dates at any spacing. By default,
        as many evenly spaced times as `dims` has labels.
    U, alpha, centered
        As in `icar`.
    order : {1, 2}
        Whether changes of level or of slope are independent.
    cyclic : bool
        Whether the first time follows the last.
    period : float or timedelta, optional
        The length of the cycle; for dates, a number is in days. Uneven cyclic times need it.
    rank : int, optional
        Keep only this many of the smoothest eigenvectors. A gradient costs len(times) × rank.
    dims : str, optional
        The effect's dimension. If the model lacks it, it is added with `times` as its labels.

    Returns
    -------
    TensorVariable
        The effect at each time.
    """
    scale, order, cyclic = (
        Scale(U, alpha, centered),
        whole_number("order", order, 1, 2),
        bool(cyclic),
    )
    if period is not None and not cyclic:
        raise ValueError("period is the length of a cycle: pass cyclic=True, or omit period.")
    if np.ndim(times) > 1:
        raise ValueError(f"times must be one-dimensional; got shape {np.shape(times)}.")
    counted = np.ndim(times) == 0
    n = length_of(name, times if counted else len(times), dims, least=order + 1)
    labels = pd.RangeIndex(n) if counted else pd.Index(times)
    gaps = _gaps(labels)
    if cyclic:
        gaps = np.append(gaps, _closing_gap(gaps, period))
    full = n - (1 if cyclic else order)
    basis = walk_basis(
        gaps, order, cyclic, full if rank is None else whole_number("rank", rank, 1, full)
    )
    dim = labelled(name, dims, labels)
    effect = scale.combination(f"{name}_raw", scale.sigma(name), basis)
    return pm.Deterministic(name, effect, dims=dim)
