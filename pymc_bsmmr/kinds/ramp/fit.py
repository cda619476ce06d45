"""A ramp field in a trace."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr.analysis.fit import Evaluate, Fit, Move, Problem
from pymc_bsmmr.kinds.ramp.advice import run_problems
from pymc_bsmmr.kinds.ramp.differences import regional_differences
from pymc_bsmmr.kinds.ramp.op import RampOp, RowEvaluator
from pymc_bsmmr.kinds.ramp.spec import RampSpec
from pymc_bsmmr.kinds.ramp.terms.ramps import Pair


class RampFit(Fit, reads=RampSpec):
    spec: RampSpec
    takes_either_direction = True

    def __init__(self, idata: Any, name: str, draws: str = "posterior") -> None:
        super().__init__(idata, name, draws)
        self._check_labels()
        self._variables = [self.variable(suffix) for suffix in self.spec.variables]
        self.link, self.region_column = self.spec.link, self.spec.region_column
        self.response_name = self.spec.response

    def _check_labels(self) -> None:
        """Draws are read by position, so they must not have been selected or sorted by label."""
        spec, layout = self.spec, self.spec.layout
        regions = [] if spec.regions is None else [spec.regions]
        shown = [layout.curves[curve].label for curve in layout.shown]
        labels: dict[str, list[Any]] = {"level": regions, "amplitude": [shown, *regions]}
        for warp, terms in layout.warped.items():
            labels[warp.suffix] = [
                [placed.term.label for placed in terms],
                *regions * warp.regional,
            ]
        labels |= {term.suffix: [*filter(None, [term.coefficients()])] for term in layout.gaussian}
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
        one_draw = RampOp(self.spec).evaluator(X, region)

        def evaluate(draws: np.ndarray) -> np.ndarray:
            return np.array([one_draw(*(v[draw] for v in self._variables)) for draw in draws])

        return evaluate, 1

    def mover(self, X: np.ndarray, region: np.ndarray, axes: list[int]) -> Move:
        rows = RowEvaluator(self.spec.layout, X.copy(), region, moving=True)

        def move(draw: int, values: np.ndarray) -> np.ndarray:
            rows.move(axes, values)
            return rows(*(variable[draw] for variable in self._variables))

        return move

    def interacting(self) -> list[tuple[int, ...]]:
        joint = (tuple(sorted(term.columns)) for term in self.spec.terms)
        return list(dict.fromkeys(columns for columns in joint if len(columns) > 1))

    def course(self, axis: int) -> str:
        terms = [t for t in self.spec.terms if axis in t.columns and not isinstance(t, Pair)]
        courses = {term.course_along(axis) for term in terms}
        courses = courses - {"offset"} or courses
        return courses.pop() if len(courses) == 1 else "either"

    def remarks(self) -> Iterator[str]:
        return regional_differences(self)

    def problems(self, lam: np.ndarray, table: pd.DataFrame) -> Iterator[Problem]:
        def statistic(suffix: str) -> np.ndarray:
            values = self.stat(suffix)
            return np.zeros(0) if values is None else values

        table.attrs["acceptance"] = self.acceptance()
        return run_problems(self.name, self.spec, statistic)


def _in_place(found: np.ndarray, expected: Any) -> bool:
    """Other labels than the field's own are the user's, for the same things in the same order."""
    found_text, own = list(map(str, found)), list(map(str, expected))
    return len(found_text) == len(own) and (found_text == own or set(found_text) != set(own))
