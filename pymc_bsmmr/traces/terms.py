"""A field that is a sum of terms, in a trace."""

from functools import cached_property
from typing import Any

import numpy as np

from pymc_bsmmr.traces.fit import Fit

GRADUAL = ("smooth", "cyclic", "walk", "offset")  # the kinds of term that have no thresholds


class TermFit(Fit):
    """Its spec has `terms`, and what a formula records."""

    spec: Any
    takes_either_direction = True

    def __init__(self, idata: Any, name: str, draws: str = "posterior") -> None:
        super().__init__(idata, name, draws)
        self._check_labels()
        self._variables = {suffix: self.variable(suffix) for suffix in self.spec.variables}
        self.link, self.region_column = self.spec.link, self.spec.region_column
        self.response_name = self.spec.response

    def _labels(self) -> dict[str, list[Any]]:
        """By suffix: the labels along each dimension of a variable."""
        return {}

    def _check_labels(self) -> None:
        """Draws are read by position, so they must not have been selected or sorted by label."""
        for suffix, expected in self._labels().items():
            if suffix in self.spec.variables and (key := f"{self.name}_{suffix}") in self.draws:
                values = self.draws[key]
                dims = [dim for dim in values.dims if dim not in ("chain", "draw")]
                found = [values[dim].to_numpy() for dim in dims]
                if len(found) != len(expected) or not all(map(_in_place, found, expected)):
                    raise ValueError(
                        f"The regions or terms of {key!r} have been selected or reordered. Pass "
                        "the whole trace, and choose regions with `region`."
                    )

    def interacting(self) -> list[tuple[int, ...]]:
        joint = (tuple(sorted(term.columns)) for term in self.spec.terms)
        return list(dict.fromkeys(columns for columns in joint if len(columns) > 1))

    def reading(self, axis: int) -> list[Any]:
        """The terms that read a covariate, but for pairs and offsets."""
        return self._reading.get(axis, [])

    @cached_property
    def _reading(self) -> dict[int, list[Any]]:
        found: dict[int, list[Any]] = {}
        for term in self.spec.terms:
            for axis in term.columns if term.kind not in ("pair", "offset") else ():
                found.setdefault(axis, []).append(term)
        return found

    def course(self, axis: int) -> str:
        courses = {term.course_along(axis) for term in self.reading(axis)} or {"offset"}
        return courses.pop() if len(courses) == 1 else "either"

    def courses(self, axis: int) -> set[str]:
        return {term.course_along(axis) for term in self.reading(axis)}

    def can_step(self, axis: int) -> bool:
        return super().can_step(axis) and any(t.kind not in GRADUAL for t in self.reading(axis))

    def _statistic(self, suffix: str) -> np.ndarray:
        values = self.stat(suffix)
        return np.zeros(0) if values is None else values


def _in_place(found: np.ndarray, expected: Any) -> bool:
    """Other labels than the field's own are the user's, for the same things in the same order."""
    found_text, own = list(map(str, found)), list(map(str, expected))
    return len(found_text) == len(own) and (found_text == own or set(found_text) != set(own))
