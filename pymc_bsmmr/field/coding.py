"""How a column becomes numbers, and how numbers become its labels again."""

import datetime
import hashlib
import re
import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph.tables import in_number_order, read_column, sorted_as_text

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "empty")
_KINDS = (
    dict.fromkeys(_NUMBERS, "number")
    | dict.fromkeys(("datetime64", "datetime", "date", "period"), "date")
    | dict.fromkeys(("timedelta64", "timedelta"), "duration")
    | {"boolean": "boolean"}
)
_LABELLED = ("category", "factor")
_DAY = np.timedelta64(1, "D")
_UNNAMED = "unnamed"  # stands for a time zone that no name can bring back


@dataclass(frozen=True)
class Coding:
    """A covariate's type.

    Dates are days since 1970 (in UTC if they have a time zone), durations are days, and booleans
    are 0 and 1. Categories count from 0, unless they are rising numbers, which stay as they are.
    None of this depends on the rows, so a model that is rebuilt on others sees the same numbers.

    A formula adds factors: categories without an order, which are those that the rows hold.
    """

    kind: str = "number"  # or "category", "factor", "boolean", "date", "duration"
    categories: tuple[Any, ...] = ()  # as JSON holds them; an interval is (left, right, closed)
    zone: str | None = None
    takes_new: bool = False  # whether a factor gives a number to a label that it has not seen
    takes_missing: bool = False  # whether a row may lack it, and then holds NaN
    name: str = "x"  # for messages

    @classmethod
    def of(cls, values: Any, name: str) -> "Coding":
        """The coding that a column declares by its type."""
        column = read_column(values)
        if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
            _warn_if_sorted_as_text(list(column.dtype.categories), name)
            return cls("category", tuple(map(_stored, column.dtype.categories)), name=name)
        present = _plain(column).dropna()
        kind = kind_of(present)
        if kind is None:
            raise TypeError(
                f"Covariate {name!r} is not numeric and has no order: it holds "
                f"{listing(present.unique(), 3)}. Declare the order with pd.Categorical(values, "
                "categories=[lowest, ..., highest], ordered=True), convert text with "
                "pd.to_numeric or pd.to_datetime, or leave the column out of X."
            )
        return cls(kind, zone=_zone(present) if kind == "date" else None, name=name)

    @classmethod
    def of_labels(cls, column: pd.Series, name: str, takes_new: bool) -> "Coding":
        """A factor, whose levels are sorted unless the column has categories."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = list(map(_level, column.cat.remove_unused_categories().cat.categories))
        else:
            found = {_level(label) for label in column.dropna().unique()}
            levels = sorted(found, key=lambda v: (isinstance(v, str), isinstance(v, tuple), v))
        return cls("factor", tuple(levels), takes_new=takes_new, name=name)

    @property
    def saved(self) -> tuple[Any, ...]:
        """Its entry in `Spec.ordered`."""
        return self.name, self.kind, self.categories, self.zone, self.takes_new, self.takes_missing

    @property
    def labels(self) -> pd.Index:
        """The categories, or False and True, from lowest to highest. Empty for other kinds."""
        if self.kind == "boolean":
            return pd.Index([False, True])
        return pd.Index([pd.Interval(*c) if isinstance(c, tuple) else c for c in self.categories])

    @property
    def codes(self) -> np.ndarray:
        """The number of each of `labels`."""
        if self.kind in _LABELLED and self.takes_numbers:
            return np.array(self.categories, dtype=float)
        return np.arange(len(self.labels), dtype=float)

    @property
    def takes_numbers(self) -> bool:
        """Whether a number stands for itself."""
        if self.kind not in _LABELLED:
            return self.kind in ("number", "boolean")
        numeric = all(isinstance(category, Real) for category in self.categories)
        return numeric and bool((np.diff(np.array(self.categories, dtype=float)) > 0).all())

    def agrees_with(self, fitted: "Coding") -> bool:
        """Whether every value gets the number that it had in the fit."""
        if self.takes_numbers and fitted.takes_numbers:
            return True
        now, before = (set(zip(c.categories, c.codes, strict=False)) for c in (self, fitted))
        alike = self.kind == fitted.kind and (self.zone is None) == (fitted.zone is None)
        return alike and now <= before

    def encode(self, values: Any) -> np.ndarray:
        """Labels as finite numbers. One label gives an array without dimensions."""
        numbers = self.numbers(read_column(values))
        missing = np.flatnonzero(~np.isfinite(numbers))
        if len(missing):
            raise ValueError(
                f"Covariate {self.name!r} is missing or infinite in row(s) {listing(missing)} "
                "(counting from 0). Drop or fill in those rows."
            )
        return numbers.reshape(np.shape(values))

    def numbers(self, column: pd.Series) -> np.ndarray:
        """`encode`, with NaN for a missing value."""
        present = column.notna().to_numpy()
        numbers = np.full(len(column), np.nan)
        if not present.any():
            return numbers
        values = _plain(column[present])
        if self.kind in _LABELLED:
            numbers[present] = self._category_numbers(values, column.dtype)
            unseen = np.flatnonzero(present & np.isnan(numbers))
            if len(unseen):
                raise ValueError(
                    f"Covariate {self.name!r} has unknown categories in row(s) {listing(unseen)} "
                    f"(counting from 0): {listing(column.iloc[unseen].unique())}. Its categories "
                    f"are {listing(self.labels)}. Correct or drop those rows."
                )
        elif self.kind == "date":
            numbers[present] = _days(self._instants(values) - np.datetime64(0, "s"))
        elif self.kind == "duration":
            numbers[present] = _days(self._durations(values))
        elif kind_of(values) in ("number", "boolean"):
            numbers[present] = values.to_numpy(dtype=float)
        else:
            raise self._wrong_type(values, "numbers (pd.to_numeric converts text)")
        return numbers

    def decode(self, numbers: Any) -> pd.Index:
        """Numbers as labels: the nearest, for categories and booleans. NaN is a missing value."""
        numbers = np.ravel(np.asarray(numbers, dtype=float))
        if self.kind == "number":
            return pd.Index(numbers)
        missing = ~np.isfinite(numbers)
        if self.kind in (*_LABELLED, "boolean"):
            nearest = np.searchsorted((self.codes[1:] + self.codes[:-1]) / 2, numbers)
            if self.kind == "boolean":
                return pd.Index(pd.arrays.BooleanArray(nearest > 0, np.isnan(numbers)))
            nearest[np.isnan(numbers)] = -1
            ordered = self.kind == "category"
            return pd.Index(pd.Categorical.from_codes(nearest, self.labels, ordered=ordered))
        numbers = np.where(missing, 0, numbers)
        short = self.kind == "duration" and np.abs(numbers).max(initial=0) < 1
        tick = np.timedelta64(1, "ns" if short else "us")
        whole, part = np.divmod(numbers, 1)
        spans = whole.astype(int) * _DAY + np.rint(part * (_DAY / tick)).astype(int) * tick
        spans[missing] = np.timedelta64("NaT", "us")
        if self.kind == "duration":
            return pd.TimedeltaIndex(spans)
        dates = pd.DatetimeIndex(np.datetime64(0, "s") + spans)
        zone = "UTC" if self.zone == _UNNAMED else self.zone
        return dates if zone is None else dates.tz_localize("UTC").tz_convert(zone)

    def _wrong_type(self, values: pd.Series, wanted: str) -> TypeError:
        return TypeError(
            f"Covariate {self.name!r} takes {wanted}, but is given {listing(values.unique(), 3)}."
        )

    def _category_numbers(self, values: pd.Series, dtype: Any) -> np.ndarray:
        code = dict(zip(self.categories, self.codes, strict=True))
        code |= {str(pd.Interval(*c)): code[c] for c in code if isinstance(c, tuple)}
        position, distinct = pd.factorize(values)
        if self.takes_new:
            # A known label in another type, such as "7" for 7, is a mistake and not a new level.
            known = set(map(str, self.categories))
            new = (label for label in map(_level, distinct) if str(label) not in known)
            code = {label: _new_code(label) for label in new} | code
        numbers = np.array([code.get(_stored(label), np.nan) for label in distinct])[position]
        plain = not isinstance(dtype, pd.CategoricalDtype) and kind_of(values) == "number"
        if plain and self.kind == "category" and self.takes_numbers:
            # A number between two categories has its place too.
            given = values.to_numpy(dtype=float)
            return np.where((self.codes[0] <= given) & (given <= self.codes[-1]), given, np.nan)
        return numbers

    def _instants(self, values: pd.Series) -> np.ndarray:
        found = infer_dtype(values)
        if found != "string" and kind_of(values) != "date":
            raise self._wrong_type(values, "dates")
        if found == "period":
            values = pd.Series(pd.PeriodIndex(values).to_timestamp())
        elif found == "string":
            try:
                values = pd.to_datetime(values, format="ISO8601")
            except ValueError:
                raise self._wrong_type(values, "dates, as text only like '2020-12-31'") from None
        aware = _zone(values) is not None
        mixed = values.dtype == object and len({_zone_of(v) is None for v in values}) > 1
        local = not aware and found in ("string", "date", "period")
        if mixed or (aware != (self.zone is not None) and not local):
            raise ValueError(
                f"Covariate {self.name!r} mixes times with and without a time zone, which have no "
                "order. Give them all one with .dt.tz_localize(zone), or none with "
                ".dt.tz_localize(None)."
            )
        if local and self.zone == _UNNAMED:
            raise ValueError(
                f"Covariate {self.name!r} was fitted in a time zone that has no name, so "
                f"{listing(values.unique(), 3)} cannot be placed in it. Give the times a zone, as "
                "in '2020-12-31 10:00-07:00'."
            )
        dates = pd.DatetimeIndex(pd.to_datetime(values, utc=aware))
        dates = dates.tz_localize(self.zone) if local else dates
        return (dates if dates.tz is None else dates.tz_convert(None)).to_numpy()

    def _durations(self, values: pd.Series) -> np.ndarray:
        # Text without a unit would be read as nanoseconds.
        text = infer_dtype(values) == "string" and values.str.contains("[a-zA-Z:]").all()
        if text or kind_of(values) == "duration":
            spans = pd.to_timedelta(values, errors="coerce")
            if spans.notna().all():
                return spans.to_numpy()
        raise self._wrong_type(values, "durations, such as pd.Timedelta(days=3)")


def _warn_if_sorted_as_text(categories: list[Any], name: str) -> None:
    if sorted_as_text(categories):
        warnings.warn(
            f"The categories of covariate {name!r} are in the order of the alphabet "
            f"({listing(categories)}), not of their numbers ({listing(in_number_order(categories))}"
            "). They are used as they are. Declare another order with pd.Categorical(values, "
            "categories=[lowest, ..., highest], ordered=True).",
            UserWarning,
            stacklevel=2,
        )


def _plain(column: pd.Series) -> pd.Series:
    return column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column


def kind_of(present: pd.Series) -> str | None:
    """The kind of coding for these values, none of which is missing; None for text."""
    return _KINDS.get(infer_dtype(_plain(present)))


def _stored(label: Any) -> Any:
    if isinstance(label, pd.Interval) and isinstance(label.left, Real):
        return (_stored(label.left), _stored(label.right), label.closed)
    if isinstance(label, np.datetime64 | datetime.date):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    if isinstance(label, np.timedelta64 | datetime.timedelta):
        return str(pd.Timedelta(label))
    label = label.item() if isinstance(label, np.generic) else label
    return label if type(label) in (str, int, float, bool) else str(label)


def _level(label: Any) -> Any:
    """One missing value makes floats of a column of whole numbers, which must not rename them."""
    label = _stored(label)
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _new_code(label: Any) -> float:
    """A number that depends on nothing but the label, far from those of the known levels."""
    digest = hashlib.blake2b(repr(label).encode(), digest_size=6).digest()
    return -float(2**52 + int.from_bytes(digest))


def _zone_of(date: Any) -> datetime.tzinfo | None:
    return getattr(date, "tzinfo", None)


def _zone(dates: pd.Series) -> str | None:
    """A name by which pandas finds the time zone again."""
    if _zone_of(dates.iloc[0]) is None:
        return None
    each = dates if dates.dtype == object else dates.iloc[:1]
    zones = {id(zone): zone for zone in map(_zone_of, each) if zone is not None}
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
