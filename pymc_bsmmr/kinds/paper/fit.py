"""The paper's field in a trace."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bsmmr.analysis.fit import Evaluate, Fit, Problem
from pymc_bsmmr.kinds.paper import diagnosis, search
from pymc_bsmmr.kinds.paper.levels import RowEvaluator
from pymc_bsmmr.kinds.paper.spec import PaperSpec


class Component(NamedTuple):
    """A function of points that is a term of λ."""

    fit: "PaperFit"
    axes: list[int]  # of its covariates, among λ's
    weight: np.ndarray | None  # (draw, region), where all regions use its one function


class PaperFit(Fit, reads=PaperSpec):
    spec: PaperSpec

    def __init__(self, idata: Any, name: str, draws: str = "posterior") -> None:
        super().__init__(idata, name, draws)
        for suffix in self.spec.variables:
            self.variable(suffix)

    @cached_property
    def components(self) -> list[Component]:
        """The functions whose heights add up to λ's, above the floor of the first."""
        return [Component(self, self.axes_of(self), None)]

    @property
    def floor(self) -> float:
        return self.components[0].fit.spec.bounds[0]

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> tuple[Evaluate, int]:
        evaluate = RowEvaluator(X, region, self.spec.directions, self.spec.n_regions)
        pools = self.variable("points")
        return lambda draws: evaluate(pools[draws], self.floor), pools[0].size

    def problems(self, levels: np.ndarray, table: pd.DataFrame) -> Iterator[Problem]:
        yield from diagnosis.room_problems(self, table)
        yield from diagnosis.bounds_problems(self, table)
        yield from diagnosis.sampler_problems(self, levels, table)

    def convergence_warnings(self, levels: np.ndarray) -> Iterator[str]:
        apart = diagnosis.disagreement(self, levels)
        if apart > diagnosis.LARGEST_DISAGREEMENT:
            yield (
                f"The chains disagree on the learned omega or intensity of {self.name!r}, enough "
                f"to move its posterior by {apart:.1f} standard deviations. Tune longer, or fix "
                "them at the chains' average in sample_stats."
            )

    def find_jumps(
        self, footprint: Any, regions: np.ndarray, smallest: float, width: float, least: float
    ) -> Iterator[Any]:
        # Heights that cancel leave rounding errors, which are not jumps.
        smallest = max(smallest, 1e-6 * (self.spec.bounds[1] - self.spec.bounds[0]))
        return search.find(search.Search(footprint, smallest, width), regions, least)
