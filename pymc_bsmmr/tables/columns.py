"""The columns that a model reads, on their way to numbers. Fitted rows and new ones share it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import in_rows, listing, nearest
from pymc_bsmmr.tables.coding import Coding
from pymc_bsmmr.tables.libraries import blanked
from pymc_bsmmr.tables.table import Table


class _Place(Protocol):
    def error(self, message: str) -> ValueError: ...


# Where a column is named: at a place in a formula, by an argument such as "region", or nowhere.
Origin = _Place | str | None


def error_at(origin: Origin, message: str) -> ValueError:
    if isinstance(origin, str):
        return ValueError(f"In `{origin}`: {message}")
    return ValueError(message) if origin is None else origin.error(message)


@contextmanager
def at(origin: Origin) -> Iterator[None]:
    """Give a place to the errors of code that knows of none."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if origin is None:
            raise
        raise error_at(origin, str(error)) from None


def check_present(table: Table, name: str, what: str, fix: str = "") -> None:
    labels = table.labels or ()
    if labels.count(name) > 1:
        raise ValueError(f"{what} has several columns named {name!r}. Keep one.")
    if name not in labels:
        hint = nearest(name, (*labels, *table.unread), "columns")
        if name in table.frame.index.names:
            hint = "It is in the index: call .reset_index() first."
        raise ValueError(f"{what} has no column {name!r}. {hint} {fix}".strip())


class Columns(NamedTuple):
    """Dropped rows stay in place, as missing values, so that errors count the user's rows."""

    frame: pd.DataFrame  # under the names that the model has for them
    kept: np.ndarray
    origins: Mapping[str, Origin]

    @classmethod
    def of(cls, frame: pd.DataFrame, names: Sequence[str]) -> "Columns":
        """All of these rows and columns."""
        return cls(frame.set_axis(list(names), axis=1), np.ones(len(frame), bool), {})

    def column(self, name: str) -> pd.Series:
        return blanked(self.frame[name], ~self.kept)

    def lacking(self, name: str) -> np.ndarray:
        """Which of the kept rows have no value."""
        return self.frame[name].isna().to_numpy() & self.kept

    def matrix(self, codings: Sequence[Coding]) -> np.ndarray:
        """As (row, covariate): finite, but for dropped rows and the gaps that a coding takes."""
        X = np.empty((len(self.kept), len(codings)))
        for axis, coding in enumerate(codings):
            with at(self.origins.get(coding.name)):
                X[:, axis] = coding.numbers(self.column(coding.name))
        gaps = [axis for axis, coding in enumerate(codings) if coding.takes_missing]
        advice = {coding.name: coding.for_new_level for coding in codings}
        check_finite(np.where(self.kept[:, None], X, 0), [c.name for c in codings], gaps, advice)
        return X

    def quantity(self, name: str) -> np.ndarray:
        """A column of numbers or booleans, with NaN where it has no value."""
        return self.matrix([Coding(takes_missing=True, name=name)])[:, 0]


def check_finite(
    X: np.ndarray, names: Sequence[str], gaps: Sequence[int], advice: Mapping[str, str] = {}
) -> None:
    """The columns at the positions `gaps` may hold NaN."""
    bad = ~np.isfinite(X)
    bad[:, list(gaps)] = np.isinf(X[:, list(gaps)])
    if bad.any():
        faulty = [names[j] for j in range(len(names)) if bad[:, j].any()]
        raise ValueError(
            f"A value is missing or infinite {in_rows(bad.any(axis=1))}, in column "
            f"{listing(faulty)}. Drop or fill in those rows. {advice.get(faulty[0], '')}".strip()
        )
