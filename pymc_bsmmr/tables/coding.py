"""How a column becomes numbers, and how numbers become its labels again."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from pymc_bsmmr._messages import listing, warn
from pymc_bsmmr.tables import levels, times
from pymc_bsmmr.tables.libraries import read_column
from pymc_bsmmr.tables.spelling import in_number_order, sorted_as_text, spelling_hint

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "empty")
_KINDS = (
    dict.fromkeys(_NUMBERS, "number")
    | dict.fromkeys(("datetime64", "datetime", "date", "period"), "date")
    | dict.fromkeys(("timedelta64", "timedelta"), "duration")
    | {"boolean": "boolean"}
)
_LABELLED = ("category", "factor")
TO_ORDER = (
    "Convert text with pd.to_numeric or pd.to_datetime, or declare an order with "
    "pd.Categorical(values, categories=[lowest, ..., highest], ordered=True)."
)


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
            return cls("category", tuple(map(levels.stored, column.dtype.categories)), name=name)
        present = _plain(column).dropna()
        kind = kind_of(present)
        if kind is None:
            raise TypeError(
                f"Covariate {name!r} is not numeric and has no order: it holds "
                f"{listing(present.unique(), 3)}.{levels.strays_hint(column)} {TO_ORDER}"
            )
        return cls(kind, zone=times.zone_of(present) if kind == "date" else None, name=name)

    @classmethod
    def of_labels(cls, column: pd.Series, name: str, takes_new: bool) -> "Coding":
        """A factor, whose levels are sorted unless the column has categories."""
        return cls("factor", levels.levels_of(column, name), takes_new=takes_new, name=name)

    @property
    def for_new_level(self) -> str:
        """Advice for rows that do not say which level they have, if they can have a new one."""
        advice = f"To predict for a new {self.name!r}, give it a label that the fit has not seen."
        return advice if self.takes_new else ""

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
        """`numbers`, for a list or an array. One label gives an array without dimensions."""
        return self.numbers(read_column(values)).reshape(np.shape(values))

    def numbers(self, column: pd.Series) -> np.ndarray:
        """Labels as numbers, with NaN for a missing value."""
        present = column.notna().to_numpy()
        numbers = np.full(len(column), np.nan)
        if not present.any():
            return numbers
        values = _plain(column[present])
        if self.kind in _LABELLED:
            numbers[present] = self._category_numbers(values, column.dtype)
            if len(unseen := np.flatnonzero(present & np.isnan(numbers))):
                unknown = column.iloc[unseen].unique()
                raise ValueError(
                    f"Column {self.name!r} has unknown categories in row(s) {listing(unseen)} "
                    f"(counting from 0): {listing(unknown)}. It has {listing(self.labels)}."
                    f"{spelling_hint(self.categories, unknown)} Correct or drop those rows."
                )
        elif self.kind == "date":
            numbers[present] = times.dates_as_days(values, self.zone, self.name)
        elif self.kind == "duration":
            numbers[present] = times.durations_as_days(values, self.name)
        elif kind_of(values) in ("number", "boolean"):
            numbers[present] = values.to_numpy(dtype=float)
        else:
            raise TypeError(
                f"Column {self.name!r} takes numbers or booleans, but is given "
                f"{listing(values.unique(), 3)}.{levels.strays_hint(column)} Convert text with "
                f"pd.to_numeric, or make a boolean of it, as with data[{self.name!r}] == 'yes'."
            )
        return numbers

    def decode(self, numbers: Any) -> pd.Index:
        """Numbers as labels: the nearest, for categories and booleans. NaN is a missing value."""
        numbers = np.ravel(np.asarray(numbers, dtype=float))
        if self.kind == "number":
            return pd.Index(numbers)
        if self.kind in (*_LABELLED, "boolean"):
            nearest = np.searchsorted((self.codes[1:] + self.codes[:-1]) / 2, numbers)
            if self.kind == "boolean":
                return pd.Index(pd.arrays.BooleanArray(nearest > 0, np.isnan(numbers)))
            nearest[np.isnan(numbers)] = -1
            ordered = self.kind == "category"
            return pd.Index(pd.Categorical.from_codes(nearest, self.labels, ordered=ordered))
        if self.kind == "duration":
            return times.days_as_durations(numbers)
        return times.days_as_dates(numbers, self.zone)

    def _category_numbers(self, values: pd.Series, dtype: Any) -> np.ndarray:
        code = dict(zip(self.categories, self.codes, strict=True))
        code |= {str(pd.Interval(*c)): code[c] for c in code if isinstance(c, tuple)}
        position, distinct = pd.factorize(values)
        labels = list(map(levels.stored, distinct))
        for label in set(labels) - code.keys():
            if (level := levels.same_in_single_precision(label, self.categories)) is not None:
                code[label] = code[level]
        if self.takes_new and (new := [label for label in labels if label not in code]):
            levels.check_digits(values, self.name)
            code |= zip(new, levels.new_codes(new, self.categories), strict=True)
        numbers = np.array([code.get(label, np.nan) for label in labels])[position]
        plain = not isinstance(dtype, pd.CategoricalDtype) and kind_of(values) == "number"
        if plain and self.kind == "category" and self.takes_numbers:
            # A number between two categories has its place too.
            given = values.to_numpy(dtype=float)
            return np.where((self.codes[0] <= given) & (given <= self.codes[-1]), given, numbers)
        return numbers


def _warn_if_sorted_as_text(categories: list[Any], name: str) -> None:
    if sorted_as_text(categories):
        warn(
            f"The categories of covariate {name!r} are in the order of the alphabet "
            f"({listing(categories)}), not of their numbers ({listing(in_number_order(categories))}"
            "). They are used as they are. Declare another order with pd.Categorical(values, "
            "categories=[lowest, ..., highest], ordered=True)."
        )


def _plain(column: pd.Series) -> pd.Series:
    return column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column


def kind_of(present: pd.Series) -> str | None:
    """The kind of coding for these values, none of which is missing; None for text."""
    return _KINDS.get(infer_dtype(_plain(present)))
