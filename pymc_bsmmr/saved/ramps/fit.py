"""A field of ramps in a trace."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr.analysis.advice import run_problems
from pymc_bsmmr.analysis.differences import regional_differences
from pymc_bsmmr.analysis.fit import Evaluate, Fit, Problem
from pymc_bsmmr.saved.ramps.op import RampOp
from pymc_bsmmr.saved.ramps.spec import RampSpec
from pymc_bsmmr.saved.ramps.values import Evaluator

_LOWEST_ACCEPTANCE = 0.05


class RampFit(Fit, reads=RampSpec):
    spec: RampSpec
    takes_either_direction = True

    def __init__(self, idata: Any, name: str, draws: str = "posterior") -> None:
        super().__init__(idata, name, draws)
        self._check_labels()
        self._variables = {suffix: self.variable(suffix) for suffix in self.spec.variables}
        self.link, self.region_column = self.spec.link, self.spec.region_column
        self.response_name = self.spec.response

    def _check_labels(self) -> None:
        """Draws are read by position, so they must not have been selected or sorted by label."""
        spec, layout = self.spec, self.spec.layout
        regions = [] if spec.regions is None else [spec.regions]
        labels: dict[str, list[Any]] = {
            "level": regions,
            "amplitude": [layout.shown.values(), *regions],
            "shift": [[term.label for term in layout.shifted], *regions],
            "turn": [[term.label for term in layout.turning]],
        }
        labels |= {term.suffix: [*filter(None, [term.coefficients])] for term in layout.others}
        for suffix, expected in labels.items():
            if suffix in spec.variables and (key := f"{self.name}_{suffix}") in self.draws:
                values = self.draws[key]
                dims = [dim for dim in values.dims if dim not in ("chain", "draw")]
                found = [values[dim].to_numpy() for dim in dims]
                if len(found) != len(expected) or not all(map(_in_place, found, expected)):
                    raise ValueError(
                        f"The regions or terms of {key!r} have been selected or reordered. Pass "
                        "the whole trace, and choose regions with `region`."
                    )

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> tuple[Evaluate, int]:
        lam, variables = RampOp(self.spec).evaluator(X, region), self._variables.values()
        return lambda draws: np.array([lam(*(v[draw] for v in variables)) for draw in draws]), 1

    def interacting(self) -> list[tuple[int, ...]]:
        joint = (tuple(sorted(term.columns)) for term in self.spec.terms)
        return list(dict.fromkeys(columns for columns in joint if len(columns) > 1))

    def course(self, axis: int) -> str:
        terms = [term for term in self.spec.terms if axis in term.columns and term.kind != "pair"]
        courses = {term.course_along(axis) for term in terms}
        courses = courses - {"offset"} or courses
        return courses.pop() if len(courses) == 1 else "either"

    def remarks(self) -> Iterator[str]:
        return regional_differences(self, self.spec.layout.terms, self._curves)

    def _curves(self, grid: np.ndarray, regions: np.ndarray, draws: np.ndarray) -> list[np.ndarray]:
        layout, found = self.spec.layout, []
        rows = Evaluator(layout, np.tile(grid, (len(regions), 1)), np.repeat(regions, len(grid)))
        for i in draws:
            draw = {suffix: values[i] for suffix, values in self._variables.items()}
            stored = layout.unpack(draw)
            parts = rows.curves(stored, draw).reshape(-1, len(regions), len(grid))
            amplitude = stored.amplitude[:, regions]
            found.append(
                [
                    amplitude[own[0]]
                    if term.kind == "pair"
                    else np.einsum("ck,ckg->kg", amplitude[own], parts[own])
                    for term, own in zip(layout.terms, layout.curves, strict=True)
                ]
            )
        return [np.array(values) for values in zip(*found, strict=True)]

    def _statistic(self, suffix: str) -> np.ndarray:
        values = self.stat(suffix)
        return np.zeros(0) if values is None else values

    def problems(self, lam: np.ndarray, table: pd.DataFrame) -> Iterator[Problem]:
        table.attrs["acceptance"], troubles = self.acceptance(), list(self._troubles())
        shared = run_problems(self.name, self.spec, self.spec.layout.singles, self._statistic)
        # A misfit says nothing while the sampler is in trouble.
        return iter([found for found in shared if found.slows_mixing or not troubles] + troubles)

    def _troubles(self) -> Iterator[Problem]:
        if refused := int(self._statistic("refused_births").sum()):
            advice = (
                f"{self.name!r} has run out of room for ramps: {refused} births found none, so its "
                "posterior is cut off. Fit the model again."
            )
            yield Problem("no room for ramps", True, advice, slows_mixing=True)
        rates = np.maximum(self._statistic("accept_batch"), self._statistic("accept_joint"))
        if self.spec.layout.terms and rates.size and rates.mean() < _LOWEST_ACCEPTANCE:
            advice = (
                f"The sampler of {self.name!r} is stuck: the likelihood accepts {rates.mean():.1%} "
                "of its batches of moves. Fit the model again."
            )
            yield Problem("stuck", True, advice, slows_mixing=True)


def _in_place(found: np.ndarray, expected: Any) -> bool:
    """Other labels than the field's own are the user's, for the same things in the same order."""
    found_text, own = list(map(str, found)), list(map(str, expected))
    return len(found_text) == len(own) and (found_text == own or set(found_text) != set(own))
