"""Dates and durations as days, and back."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from pymc_bsmmr._messages import listing

_DAY = np.timedelta64(1, "D")
_EPOCH = np.datetime64(0, "s")
_UNNAMED = "unnamed"  # stands for a time zone that no name can bring back


def _wrong_type(values: pd.Series, name: str, wanted: str, fix: str = "") -> TypeError:
    given = listing(values.unique(), 3)
    return TypeError(f"Column {name!r} takes {wanted}, but is given {given}.{fix}")


def _parsed(text: pd.Series) -> pd.Series:
    try:
        return pd.to_datetime(text, format="ISO8601")
    except ValueError:  # also for several offsets, and in pandas 2 for years before 1677
        return pd.Series([datetime.datetime.fromisoformat(one) for one in text], dtype=object)


def dates_as_days(values: pd.Series, zone: str | None, name: str) -> np.ndarray:
    """Days since 1970, in UTC if there is a zone. Text, dates and periods are local to it."""
    found = infer_dtype(values)
    if found == "period":
        # Here and below in microseconds, since pandas 2's nanoseconds reach only from 1677 to 2262.
        values = pd.Series(pd.PeriodIndex(values).asfreq("us", "start").asi8.view("M8[us]"))
    elif found == "string":
        try:
            values = _parsed(values)
        except ValueError:
            wanted = "dates, as text only like '2020-12-31'"
            fix = " Convert them with pd.to_datetime(..., format=...)."
            raise _wrong_type(values, name, wanted, fix) from None
    elif found not in ("datetime64", "datetime", "date"):
        raise _wrong_type(values, name, "dates")
    aware = zone_of(values) is not None
    mixed = values.dtype == object and len({_tzinfo(v) is None for v in values}) > 1
    local = not aware and found in ("string", "date", "period")
    if mixed or (aware != (zone is not None) and not local):
        raise ValueError(
            f"Column {name!r} mixes times with and without a time zone, which have no order. Give "
            "them all one with .dt.tz_localize(zone), or none with .dt.tz_localize(None)."
        )
    if local and zone == _UNNAMED:
        raise ValueError(
            f"Column {name!r} was fitted in a time zone that has no name, so "
            f"{listing(values.unique(), 3)} cannot be placed in it. Give the times a zone, as in "
            "'2020-12-31 10:00-07:00'."
        )
    unit = "datetime64[us, UTC]" if aware else "datetime64[us]"
    dates = pd.DatetimeIndex(values, dtype=unit if values.dtype == object else None)
    dates = dates.tz_localize(zone) if local else dates
    return _days((dates if dates.tz is None else dates.tz_convert(None)).to_numpy() - _EPOCH)


def durations_as_days(values: pd.Series, name: str) -> np.ndarray:
    found = infer_dtype(values)
    if found == "timedelta" and all(type(value) is datetime.timedelta for value in values):
        return _days(np.array(values.tolist(), "m8[us]"))  # pandas 2 stops at 292 years
    # Text without a unit would be read as nanoseconds.
    text = found == "string" and values.str.contains("[a-zA-Z:]").all()
    if text or found in ("timedelta64", "timedelta"):
        spans = pd.to_timedelta(values, errors="coerce")
        if spans.notna().all():
            return _days(spans.to_numpy())
    raise _wrong_type(values, name, "durations, such as pd.Timedelta(days=3)")


def _spans(days: np.ndarray, tick: np.timedelta64) -> np.ndarray:
    known = np.isfinite(days)
    whole, part = np.divmod(np.where(known, days, 0), 1)
    spans = whole.astype(int) * _DAY + np.rint(part * (_DAY / tick)).astype(int) * tick
    spans[~known] = np.timedelta64("NaT", "us")
    return spans


def days_as_dates(days: np.ndarray, zone: str | None) -> pd.Index:
    dates = pd.DatetimeIndex(_EPOCH + _spans(days, np.timedelta64(1, "us")))
    if zone is None:
        return dates
    return dates.tz_localize("UTC").tz_convert("UTC" if zone == _UNNAMED else zone)


def days_as_durations(days: np.ndarray) -> pd.Index:
    short = (np.abs(days[np.isfinite(days)]) < 1).all()
    return pd.TimedeltaIndex(_spans(days, np.timedelta64(1, "ns" if short else "us")))


def _tzinfo(date: Any) -> datetime.tzinfo | None:
    return getattr(date, "tzinfo", None)


def zone_of(dates: pd.Series) -> str | None:
    """A name by which pandas finds the time zone again."""
    if _tzinfo(dates.iloc[0]) is None:
        return None
    each = dates if dates.dtype == object else dates.iloc[:1]
    zones = {id(zone): zone for zone in map(_tzinfo, each) if zone is not None}
    names = {_zone_name(zone) for zone in zones.values()}
    return names.pop() if len(names) == 1 else _UNNAMED


def _zone_name(zone: datetime.tzinfo) -> str:
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # of zoneinfo, or of pytz
    if name is None and (offset := zone.utcoffset(None)) is not None:
        name = str(datetime.timezone(offset))
    if name is None and (file := re.fullmatch(r"tzfile\('(.*zoneinfo/)?(.*)'\)", repr(zone))):
        name = file[2]  # dateutil keeps only the path
    try:
        return name if name and pd.Timestamp(0, tz=name).tz is not None else _UNNAMED
    except (KeyError, ValueError):
        return _UNNAMED


def _days(spans: np.ndarray) -> np.ndarray:
    """Whole days are split off first, so that every unit rounds alike."""
    whole, rest = np.divmod(spans, _DAY)
    return whole + rest / _DAY
