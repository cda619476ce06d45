"""The labels of categories and factors: how they are stored, and how they are found again."""

import datetime
import hashlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import in_rows, listing, warn
from pymc_bsmmr.tables.libraries import may_be_rounded
from pymc_bsmmr.tables.spelling import bare, tidy, twins_hint

_NUMBER = re.compile(r"[-+−]?[$€£]?\s?(\d[\d.,'\s]*|\.\d+)([eE][-+]?\d+)?\s?[%€]?")
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?")
_FEW_LEVELS = 10


def stored(label: Any) -> Any:
    """As JSON holds it. An interval is (left, right, closed)."""
    if isinstance(label, pd.Interval) and pd.api.types.is_number(label.left):
        return (stored(label.left), stored(label.right), label.closed)
    if isinstance(label, np.datetime64 | datetime.date):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    if isinstance(label, np.timedelta64 | datetime.timedelta):
        return str(pd.Timedelta(label))
    label = label.item() if isinstance(label, np.generic) else label
    return label if type(label) in (str, int, float, bool) else str(label)


def _level(label: Any) -> Any:
    """One missing value makes floats of a column of whole numbers, which must not rename them."""
    label = stored(label)
    return int(label) if isinstance(label, float) and label.is_integer() else label


def check_digits(column: pd.Series, name: str) -> None:
    if may_be_rounded(column):
        raise ValueError(
            f"Column {name!r} holds labels as floats, such as {column.abs().max():.0f}, which are "
            "too long for floats to tell apart. Read it as text, or with dtype='Int64'."
        )


def levels_of(column: pd.Series, name: str) -> tuple[Any, ...]:
    """The labels that occur, sorted unless the column has categories."""
    check_digits(column, name)
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    found = column.cat.remove_unused_categories().cat.categories if declared else column.dropna()
    found = found.unique()
    if found.dtype == np.float32:  # as they were typed: 0.1, and not 0.10000000149
        found = [x if x.is_integer() else float(str(x)) for x in np.asarray(found)]
    levels = list(dict.fromkeys(map(_level, found)))
    if hint := twins_hint(levels, tidy):
        raise ValueError(f"Column {name!r} has one label in two spellings.{hint} Use one of them.")
    if hint := twins_hint(levels):
        warn(
            f"Column {name!r} has labels that differ only in spelling, and each is fitted as a "
            f"level of its own.{hint} If they are the same, spell them alike."
        )
    if not declared:
        levels.sort(key=lambda v: (isinstance(v, str), isinstance(v, tuple), v))
    return tuple(levels)


def same_in_single_precision(label: Any, levels: Sequence[Any]) -> Any:
    """The one level that is this fraction before or after float32 rounded it; else None."""
    if not isinstance(label, float) or label.is_integer():
        return None
    rounded = float(np.float32(label))
    fractions = (level for level in levels if isinstance(level, float))
    same = [x for x in fractions if float(np.float32(x)) == rounded and rounded in (x, label)]
    return same[0] if len(same) == 1 else None


def new_codes(labels: Sequence[Any], levels: Sequence[Any]) -> list[float]:
    """Numbers that depend on nothing but these labels, far from those of the known levels.

    A level in another spelling, such as 7 for "07", is a mistake and not new. It gets NaN.
    """
    known = set(map(bare, levels))

    def code(label: Any) -> float:
        digest = hashlib.blake2b(repr(label).encode(), digest_size=6).digest()
        return np.nan if bare(label) in known else -float(2**52 + int.from_bytes(digest))

    return [code(_level(label)) for label in labels]


def _written_as_values(column: pd.Series) -> tuple[list[str], list[Any]]:
    """The distinct labels that look like numbers or dates, if most do, and the others."""
    texts = {label: str(label).strip() for label in column.dropna().unique()}
    strays = [k for k, text in texts.items() if not (_NUMBER.fullmatch(text) or _DATE.match(text))]
    if 2 * len(strays) >= len(texts):
        return [], []
    return [texts[label] for label in texts.keys() - set(strays)], strays


def strays_hint(column: pd.Series) -> str:
    """A sentence on the few values that keep a column from being numbers or dates, or nothing."""
    values, strays = _written_as_values(column)
    if not strays:
        numbers = pd.Series(sorted(text for text in values if not _DATE.match(text)), dtype=object)
        odd = numbers[pd.to_numeric(numbers, errors="coerce").isna()]
        return f" Numbers such as {listing(odd, 3)} must first be written plainly." * any(odd)
    rows = in_rows(column.isin(strays).to_numpy())
    return f" Most of it looks like numbers or dates, but it has {listing(strays, 3)} {rows}."


def check_is_labels(column: pd.Series, name: str) -> None:
    """For a column that is a factor by its type alone, which one stray word can decide."""
    values, strays = _written_as_values(column)
    declared = isinstance(column.dtype, pd.CategoricalDtype) and (column.cat.ordered or not strays)
    if not values or declared or any(re.fullmatch(r"0\d+", text) for text in values):
        return
    message = (
        f"Column {name!r} holds numbers or dates as text, which makes it a factor of "
        f"{column.nunique():,} levels.{strays_hint(column)} Convert it with pd.to_numeric or "
        f"pd.to_datetime, or write C({name}) if they are labels."
    )
    many, codes = len(values) > _FEW_LEVELS, not strays and all(map(str.isdigit, values))
    if many and not codes:
        raise ValueError(message)
    if many or not codes:
        warn(message)
