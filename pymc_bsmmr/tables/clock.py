"""Times as numbers of steps."""

from typing import NamedTuple, Self

import numpy as np

from pymc_bsmmr.tables.coding import Coding
from pymc_bsmmr.tables.times import days_as_dates

_SLACK = 1e-3  # of a step: single precision and decimals such as 2020.083 are not exact
_DIGITS = {"yyyyq": (10, 4), "yyyymm": (100, 12)}  # what a year adds, and its parts
_SHORTEST_MONTH, _USUAL_MONTH = 28, 30.436875


class Clock(NamedTuple):
    """It reads a column as its `Coding` gives it.

    `scale` is "plain"; "local", for days on the wall clock; "month", for dates that are whole
    months apart; or "yyyymm", "yyyyq" or "yyyymmdd", for numbers whose digits are a date.
    """

    scale: str = "plain"
    zone: str | None = None
    origin: float = 0.0
    step: float = 1.0

    @classmethod
    def of(cls, times: np.ndarray, coding: Coding, series: np.ndarray | None = None) -> Self:
        """Its step is the most common spacing within a series."""
        clock = cls(_scale(np.unique(times), coding), coding.zone)
        even, series = clock.steps(times), np.zeros(len(times)) if series is None else series
        order = np.lexsort((even, series))
        gaps = np.diff(even[order])[np.diff(series[order]) == 0]
        if not len(gaps := gaps[gaps > 0]) and not len(gaps := np.diff(np.unique(even))):
            return clock._replace(origin=float(even.min()))
        # Spacings that differ only by rounding count as one.
        gaps = np.sort(gaps)
        run = np.cumsum(np.r_[False, np.diff(np.log(gaps)) > 20 * _SLACK])
        step = gaps[run == np.bincount(run).argmax()].mean()
        span = np.ptp(even) / step
        step *= span / round(span) if abs(span - round(span)) < 0.1 else 1
        return clock._replace(origin=float(even.min()), step=float(step))

    def steps(self, times: np.ndarray) -> np.ndarray:
        """Since the origin. A time between two steps gives a fraction."""
        steps = (self._even(np.asarray(times, float)) - self.origin) / self.step
        return np.where(np.abs(steps - steps.round()) < 20 * _SLACK, steps.round(), steps)

    def times(self, steps: np.ndarray) -> np.ndarray:
        """The reverse of `steps`; on the wall clock, to within the change to summer time."""
        even = self.origin + self.step * np.asarray(steps, float)
        if self.scale in _DIGITS:
            base, count = _DIGITS[self.scale]
            return (even.round() - 1) // count * base + (even.round() - 1) % count + 1
        if self.scale == "yyyymmdd":
            return np.char.replace(even.round().astype("M8[D]").astype(str), "-", "").astype(float)
        if self.scale == "month":
            even = even.round().astype("M8[M]").astype("M8[D]").astype(float)
        return even if self.scale == "plain" else 2 * even - _local_days(even, self.zone)

    def _even(self, times: np.ndarray) -> np.ndarray:
        if self.scale in _DIGITS:
            base, count = _DIGITS[self.scale]
            return times // base * count + times % base
        if self.scale == "yyyymmdd":
            months = (times // 10_000 - 1970) * 12 + times // 100 % 100 - 1
            return months.astype("M8[M]").astype("M8[D]").astype(float) + times % 100 - 1
        if self.scale == "plain":
            return times
        days = _local_days(times, self.zone)
        if self.scale == "local":
            return days
        return np.floor(days).astype("M8[D]").astype("M8[M]").astype(float)


def _local_days(times: np.ndarray, zone: str | None) -> np.ndarray:
    if zone is None:
        return times
    wall = days_as_dates(times, zone).tz_localize(None).to_numpy()
    return (wall - np.datetime64(0, "s")) / np.timedelta64(1, "D")


def _scale(times: np.ndarray, coding: Coding) -> str:
    """`times` are distinct and sorted."""
    if coding.kind == "date" and len(times) > 1:
        days = _local_days(times, coding.zone)
        gaps = np.diff(days)
        months = Clock("month", coding.zone).steps(times)
        # Every four weeks is not every month.
        weekly = len(times) > 2 and not (gaps % 7).any()
        monthly = np.abs(gaps - _USUAL_MONTH * np.diff(months)).max() < 4 and not weekly
        if monthly and gaps.min() >= _SHORTEST_MONTH:
            return "month"
        return "local" if coding.zone and np.median(gaps) > 0.9 else "plain"
    if coding.takes_numbers and not (times % 1).any():
        for scale, (base, count) in (_DIGITS | {"yyyymmdd": (10_000, 0)}).items():
            year, rest = np.divmod(times, base)
            valid = (rest >= 1) & (rest <= count)
            if not count:
                valid = (rest >= 101) & (rest <= 1231) & (rest % 100 >= 1) & (rest % 100 <= 31)
            if valid.all() and year[0] >= 1600 and year[-1] <= 2400:
                return scale
    return "plain"
