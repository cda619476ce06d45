"""Values of the covariates, between the user's names and labels and the fit's numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr._messages import listing
from pymc_bsmmr.arguments.labelled import as_row, axis_named
from pymc_bsmmr.tables.libraries import is_foreign, read_column
from pymc_bsmmr.traces.arguments import squeezed
from pymc_bsmmr.traces.fit import Fit


def named_in(*given: Any) -> list[Any]:
    """The covariates that some arguments name: as they are, in lists, or as keys."""
    names: list[Any] = []
    for own in given:
        if isinstance(own, Mapping | pd.Series | pd.DataFrame):
            names += named_in(*own.keys())
        elif isinstance(own, list | tuple | np.ndarray | pd.Index):
            names += named_in(*own)
        elif isinstance(own, str | int):
            names.append(own)
    return names


def axis_of(covariate: Any, fit: Fit, argument: str) -> int:
    axis = axis_named(covariate, fit.spec.namings)
    if axis is None and fit.spec is not fit.tabled:
        axis = axis_named(squeezed(str(covariate)), [list(map(squeezed, fit.spec.covariates))])
    if axis is None:
        known = dict.fromkeys([*fit.spec.covariates, *fit.about().spec.covariates])
        raise ValueError(
            f"`{argument}` names {covariate!r}, but the covariates of {fit.name!r} are "
            f"{listing(known)}."
        )
    return axis


def axes_of(covariate: Any, fit: Fit) -> list[int]:
    """One covariate, or several that are set to the same values, such as its lags."""
    names = list(covariate) if pd.api.types.is_list_like(covariate) else [covariate]
    axes = [axis_of(name, fit, "covariate") for name in names]
    if not axes or len(set(axes)) < len(axes):
        raise ValueError("`covariate` must name one covariate or more, each only once.")
    if len({(c.kind, c.categories, c.zone) for c in map(fit.spec.coding, axes)}) > 1:
        raise ValueError(
            f"{listing(names)} cannot be set to the same values, since their types or levels "
            "differ. Ask for each by itself."
        )
    return axes


def subject_of(idata: Any, name: str, covariate: Any) -> tuple[Fit, list[int]]:
    """The fit and the covariates that an answer is about."""
    fit = Fit(idata, name).about(named_in(covariate))
    return fit, axes_of(covariate, fit)


def has_levels(fit: Fit, axis: int) -> bool:
    """Whether the covariate has no values between its own: a category, factor or boolean."""
    return fit.spec.coding(axis).kind in ("category", "factor", "boolean")


def is_whole(fit: Fit, axis: int) -> bool:
    """Whether all its values are whole numbers, or whole days."""
    return not has_levels(fit, axis) and not (fit.observed(axis) % 1).any()


def spread_values(fit: Fit, axes: list[int], count: int, tail: float) -> np.ndarray:
    """The covariates' own values if they are few or levels, else about `count` quantiles."""
    x = np.concatenate([fit.observed(axis) for axis in axes])
    distinct, shares = np.unique(x), np.linspace(tail, 1 - tail, count)
    if len(distinct) <= count or has_levels(fit, axes[0]):
        return distinct
    values = np.unique(np.quantile(x, shares, method="nearest"))
    if 2 * len(values) < count:  # most rows tie, so the distinct values fill it up
        shares = np.linspace(tail, 1 - tail, count - len(values))
        values = np.union1d(values, np.quantile(distinct, shares, method="nearest"))
    return values


def encode(values: Any, fit: Fit, axis: int, argument: str, count: int | None = None) -> np.ndarray:
    """The numbers for `count` values of a covariate, or for any number of them."""
    coding = fit.spec.coding(axis)
    noun = "finite number" if coding.kind == "number" else "value"
    wanted = {1: f"one {noun}", 2: f"two {noun}s, as (from, to)", None: f"{noun}s"}[count]
    error = f"`{argument}` must give {fit.spec.covariates[axis]!r} {wanted}, not {values!r}."
    if isinstance(values, xr.DataArray | np.ndarray):
        values = np.atleast_1d(values)
    elif is_foreign(values):
        values = read_column(values)
    listed = values if pd.api.types.is_list_like(values) else [values]
    if isinstance(listed, Mapping | set) or np.ndim(listed) != 1 or pd.isna(list(listed)).any():
        raise ValueError(error)
    try:
        numbers = coding.encode(list(listed))
    except (TypeError, ValueError) as cause:
        raise ValueError(f"{error} {cause}") from None
    if len(numbers) != (count or max(len(numbers), 1)) or not np.isfinite(numbers).all():
        raise ValueError(error)
    if coding.kind == "factor" and not np.isin(numbers, coding.codes).all():
        raise ValueError(
            f"{error} Its levels are {listing(coding.labels)}; predict takes new ones."
        )
    return numbers


def decode(numbers: np.ndarray, fit: Fit, axis: int) -> pd.Series:
    """The user's values for numbers that may include NaN."""
    return pd.Series(fit.spec.coding(axis).decode(numbers))


def in_days(values: np.ndarray) -> np.ndarray:
    """Of durations, or of dates since 1970."""
    since = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
    return since / np.timedelta64(1, "D")


def by_name(given: Any, fit: Fit, argument: str, example: str) -> dict[int, Any]:
    """What a dict, a Series, a labelled DataArray or one row of a frame gives each covariate."""
    given = as_row(given, argument)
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
    """A typical row. A factor has no median, and takes its commonest level."""

    def typical(axis: int) -> float:
        x = fit.observed(axis)
        if fit.course(axis) == "factor":
            levels, counts = np.unique(x, return_counts=True)
            return levels[counts.argmax()]
        between = fit.spec.coding(axis).kind == "number"
        return float(np.median(x) if between else np.quantile(x, 0.5, method="lower"))

    return np.array([typical(axis) for axis in range(len(fit.spec.covariates))])


def held_values(at: Any, fit: Fit, argument: str = "at") -> dict[int, float]:
    """The one number that `at` gives each of some covariates, by position."""
    given = {} if at is None else by_name(at, fit, argument, "value")
    return {axis: encode(value, fit, axis, argument, 1)[0] for axis, value in given.items()}


def filled(row: np.ndarray, held: dict[int, float]) -> np.ndarray:
    return np.array([held.get(axis, value) for axis, value in enumerate(row)])


def bulk(fit: Fit, axis: int, tail: float) -> np.ndarray:
    """Two observed values that leave out this share at either end, or none if they would meet."""
    x = fit.observed(axis)
    ends = np.quantile(x, [tail, 1 - tail], method="nearest")
    return ends if ends[0] < ends[1] else np.array([x.min(), x.max()])


def span_of(fit: Fit, axis: int) -> float:
    """The width of most of a covariate's values, which sets the digits that they need."""
    return float(np.ptp(bulk(fit, axis, 0.05) if len(fit.rows[0]) else fit.spec.domain[axis]))


def short(value: Any, span: float = 0) -> str:
    """A number, date, duration or label, with the digits to place it within `span`."""
    if isinstance(value, pd.Timestamp):
        if 0 < span < 1 / 24:  # days
            return str(value.tz_localize(None).round("s" if span > 1e-3 else "us"))
        return value.strftime("%Y-%m-%d" if value == value.normalize() else "%Y-%m-%d %H:%M")
    if isinstance(value, pd.Timedelta):
        coarse = abs(value) > pd.Timedelta("1min") and not 0 < span < 1e-3
        return str(value.round("s") if coarse else value).removesuffix(" 00:00:00")
    if not isinstance(value, float | np.floating) or not np.isfinite(value):
        return str(value)
    size = abs(float(value))
    digits = 3 if size <= span or span == 0 else int(np.ceil(np.log10(size / span))) + 2
    if float(f"{value:.5g}") == value:  # as someone typed it
        digits = max(digits, 5)
    if 100 <= size < 1e15:
        digits = max(digits, int(np.log10(size)) + 1)
    return f"{value:.{min(digits, 17)}g}"


def text_of(number: float, fit: Fit, axis: int) -> str:
    """One value of a covariate, in the user's terms."""
    return short(decode(np.array([number]), fit, axis).iloc[0], span_of(fit, axis))


def describe(row: np.ndarray, fit: Fit, without: list[int]) -> str:
    """Such as ``price = 1.2, year = 1990``."""
    names, without = enumerate(fit.spec.covariates), [*without, *fit.unread]
    return ", ".join(f"{c} = {text_of(row[j], fit, j)}" for j, c in names if j not in without)
