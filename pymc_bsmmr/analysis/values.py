"""Values of the covariates, between the user's names and labels and the fit's numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr._messages import listing
from pymc_bsmmr.analysis.fit import Fit


def axis_of(covariate: Any, fit: Fit, argument: str) -> int:
    if not isinstance(covariate, str) or covariate not in fit.spec.covariates:
        raise ValueError(
            f"`{argument}` names {covariate!r}, but the covariates of {fit.name!r} are "
            f"{listing(fit.spec.covariates)}."
        )
    return fit.spec.covariates.index(covariate)


def has_levels(fit: Fit, axis: int) -> bool:
    """Whether the covariate has no values between its own: it is a category or a boolean."""
    return fit.spec.coding(axis).kind in ("category", "boolean")


def encode(values: Any, fit: Fit, axis: int, argument: str, count: int | None = None) -> np.ndarray:
    """The numbers for `count` values of a covariate, or for any number of them."""
    coding = fit.spec.coding(axis)
    noun = "finite number" if coding.kind == "number" else "value"
    wanted = {1: f"one {noun}", 2: f"two {noun}s, as (from, to)", None: f"{noun}s"}[count]
    error = f"`{argument}` must give {fit.spec.covariates[axis]!r} {wanted}, not {values!r}."
    if isinstance(values, xr.DataArray | np.ndarray):
        values = np.atleast_1d(values)
    listed = values if pd.api.types.is_list_like(values) else [values]
    if isinstance(listed, Mapping | set) or np.ndim(listed) != 1 or pd.isna(list(listed)).any():
        raise ValueError(error)
    try:
        numbers = np.asarray(coding.encode(pd.Series(list(listed))), dtype=float)
    except (TypeError, ValueError) as cause:
        raise ValueError(f"{error} {cause}") from None
    if len(numbers) != (count or max(len(numbers), 1)) or not np.isfinite(numbers).all():
        raise ValueError(error)
    return numbers


def decode(numbers: np.ndarray, fit: Fit, axis: int) -> pd.Series:
    """The user's values for numbers that may include NaN."""
    return pd.Series(fit.spec.coding(axis).decode(numbers))


def by_name(given: Any, fit: Fit, argument: str, example: str) -> dict[int, Any]:
    """What a dict, a Series, a labelled DataArray or one row of a frame gives each covariate."""
    if isinstance(given, xr.DataArray) and given.ndim == 1:
        given = given.to_series()
    if isinstance(given, pd.DataFrame) and len(given) == 1:
        given = given.astype(object).iloc[0]
    if not isinstance(given, Mapping | pd.Series):
        raise TypeError(
            f"`{argument}` must give values by covariate, such as "
            f"{{{fit.spec.covariates[-1]!r}: {example}}}, but is {given!r}."
        )
    found = {axis_of(covariate, fit, argument): value for covariate, value in given.items()}
    if len(found) < len(given):
        raise ValueError(f"`{argument}` names a covariate twice. Give each only once.")
    return found


def medians(fit: Fit) -> np.ndarray:
    X = fit.rows[0]
    observed = [fit.spec.coding(axis).kind != "number" for axis in range(X.shape[1])]
    return np.where(observed, np.quantile(X, 0.5, axis=0, method="lower"), np.median(X, axis=0))


def held_values(at: Any, fit: Fit, argument: str = "at") -> dict[int, float]:
    """The one number that `at` gives each of some covariates, by position."""
    given = {} if at is None else by_name(at, fit, argument, "value")
    return {axis: encode(value, fit, axis, argument, 1)[0] for axis, value in given.items()}


def filled(row: np.ndarray, held: dict[int, float]) -> np.ndarray:
    return np.array([held.get(axis, value) for axis, value in enumerate(row)])


def bulk(fit: Fit, axis: int, tail: float) -> np.ndarray:
    """Two observed values that leave out this share at either end, or none if they would meet."""
    x = fit.rows[0][:, axis]
    ends = np.quantile(x, [tail, 1 - tail], method="nearest")
    return ends if ends[0] < ends[1] else np.array([x.min(), x.max()])


def short(value: Any) -> str:
    """A number, date, duration or label, for a title or a table."""
    if isinstance(value, pd.Timestamp):
        return value.strftime("%Y-%m-%d" if value == value.normalize() else "%Y-%m-%d %H:%M")
    if isinstance(value, pd.Timedelta):
        rounded = value.round("s") if abs(value) > pd.Timedelta("1min") else value
        return str(rounded).removesuffix(" 00:00:00")
    if isinstance(value, float | np.floating):
        return f"{value:.3g}" if abs(float(value)) < 100 else f"{value:.0f}"
    return str(value)


def describe(row: np.ndarray, fit: Fit, without: list[int]) -> str:
    """Such as ``price = 1.2, year = 1990``."""
    names = enumerate(fit.spec.covariates)
    shown = {c: decode(row[[j]], fit, j).iloc[0] for j, c in names if j not in without}
    return ", ".join(f"{covariate} = {short(value)}" for covariate, value in shown.items())
