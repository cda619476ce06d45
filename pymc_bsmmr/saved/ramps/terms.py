"""A saved term, and the values of one that is not made of ramps."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from pymc_bsmmr._messages import listing
from pymc_bsmmr.terms.sources import Source, columns_of, evaluate, trend

Draw = Mapping[str, np.ndarray]  # the field's variables, by suffix
_COURSES = {"pair": "pair", "factor": "factor", "group": "factor", "offset": "offset"}
_WAYS = {1: "increasing", -1: "decreasing", 0: "either"}
# The four splines that are not 0 in an interval, by powers of the place in it.
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(frozen=True, kw_only=True)
class Term:
    """The saved fields of every kind of term, but for those that only its prior needs."""

    kind: str
    label: str
    sources: tuple[Source, ...]
    vary: str = "none"  # "ramps", "valley" and "pair"
    way: int = 0  # "ramps"
    peak: bool = False  # "valley"
    of: tuple[int, ...] = ()  # "pair": the places of its two terms
    suffix: str = ""  # of the coefficients' name, in the kinds below
    centre: float = 0.0  # "slope", "regional slope" and "missing"
    regions: tuple[str, ...] = ()  # "regional slope"
    levels: tuple[str, ...] = ()  # "factor" and "group"
    codes: tuple[float, ...] = ()  # the source's value for each level
    low: float = 0.0  # "smooth" and "cyclic"
    high: float = 0.0
    intervals: int = 0

    @property
    def columns(self) -> tuple[int, ...]:
        # The term for missing rows is 0 at all others, so it changes no course.
        return () if self.kind == "missing" else columns_of(("", *self.sources))

    @property
    def course(self) -> str:
        """How it runs along its source, as in `Fit.course`."""
        if self.kind == "valley":
            return "peak" if self.peak else "valley"
        return _COURSES.get(self.kind, _WAYS[self.way])

    def course_along(self, column: int) -> str:
        if self.kind not in ("ramps", "valley"):
            return self.course
        way = trend(self.sources[0], column)
        return self.course if way and self.kind == "valley" else _WAYS[way * self.way]

    @property
    def suffixes(self) -> list[str]:
        has_sigma = self.kind in ("regional slope", "group", "smooth", "cyclic")
        return [self.suffix] * bool(self.suffix) + [f"{self.suffix}_sigma"] * has_sigma

    @property
    def coefficients(self) -> tuple[str, ...]:
        """Their labels, if there are several."""
        if self.intervals:
            return tuple(map(str, range(self.intervals + 3 * (self.kind == "smooth"))))
        return self.regions or self.levels[self.kind == "factor" :]

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> Callable[[Draw], np.ndarray]:
        """The values of a term that has coefficients."""
        x = evaluate(self.sources[0], X)
        if self.levels:
            return self._level_effects(x)
        if self.intervals:
            splines = self._splines(x)
            return lambda draw: splines @ draw[self.suffix]
        x, own = x - self.centre, region if self.regions else 0
        return lambda draw: x * np.ravel(draw[self.suffix])[own]

    def _splines(self, x: np.ndarray) -> sparse.csr_array:
        place, size = (x - self.low) / (self.high - self.low), len(self.coefficients)
        place = (place % 1 if self.kind == "cyclic" else np.clip(place, 0, 1)) * self.intervals
        first = np.minimum(place.astype(np.int64), self.intervals - 1)
        values = np.vander(place - first, 4, increasing=True) @ _CUBIC
        where = np.repeat(np.arange(len(x)), 4), (first[:, None] + np.arange(4)).ravel() % size
        return sparse.csr_array((values.ravel(), where), (len(x), size))

    def _level_effects(self, x: np.ndarray) -> Callable[[Draw], np.ndarray]:
        positions = pd.Index(self.codes, dtype=float).get_indexer(x)
        new = np.flatnonzero(positions < 0)
        if self.kind == "factor":
            if len(new):
                raise ValueError(
                    f"{self.label} has a level that the fit has not seen in row(s) {listing(new)} "
                    f"(counting from 0). Its levels are {listing(self.levels)}. Correct or drop "
                    "those rows, or fit it as group(...), which takes new levels."
                )
            return lambda draw: np.append(0.0, draw[self.suffix])[positions]
        labels = _scrambled((x[new].astype(np.float64) + 0.0).view(np.uint64))  # -0.0 becomes 0.0

        def values(draw: Draw) -> np.ndarray:
            effects = np.ravel(draw[self.suffix]).astype(np.float64)
            result = effects[positions]
            if len(new):
                result[new] = draw[f"{self.suffix}_sigma"] * _normals(labels, effects)
            return result

        return values


def _scrambled(bits: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64."""
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)


def _normals(labels: np.ndarray, draw: np.ndarray) -> np.ndarray:
    """Standard normals that depend only on a label and a draw, so that all answers agree."""
    key = np.frombuffer(hashlib.blake2b(draw.tobytes(), digest_size=8).digest(), "<u8")
    return ndtri(((_scrambled(labels ^ key) >> 12) + 0.5) / 2.0**52)
