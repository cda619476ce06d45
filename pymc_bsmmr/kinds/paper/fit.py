"""The paper's field in a trace."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bsmmr.analysis.fit import Evaluate, Fit, Problem
from pymc_bsmmr.kinds.paper import diagnosis
from pymc_bsmmr.kinds.paper.op import RowEvaluator
from pymc_bsmmr.kinds.paper.spec import PaperSpec


class Component(NamedTuple):
    """A function of points that is a term of λ."""

    fit: "PaperFit"
    axes: list[int]  # of its covariates, among λ's
    weight: np.ndarray | None  # (draw, region), where all regions use its one function


class PaperFit(Fit, reads=PaperSpec):
    spec: PaperSpec
    has_floor = True
    has_omega = True

    def __init__(self, idata: Any, name: str, draws: str = "posterior") -> None:
        super().__init__(idata, name, draws)
        for suffix in self.spec.variables:
            self.variable(suffix)

    @cached_property
    def components(self) -> list[Component]:
        """The functions whose heights add up to λ's, above the floor of the first."""
        return [Component(self, self.axes_of(self), None)]

    @property
    def learnable(self) -> str:
        """The arguments that the field can learn, for a message."""
        return "omega or intensity" if self.has_omega else "intensity"

    @property
    def floor(self) -> float:
        return self.components[0].fit.spec.bounds[0]

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> tuple[Evaluate, int]:
        evaluate = RowEvaluator(X, region, self.spec.directions, self.spec.n_regions)
        pools = self.variable("points")
        return lambda draws: evaluate(pools[draws], self.floor), pools[0].size

    def problems(self, lam: np.ndarray, table: pd.DataFrame) -> Iterator[Problem]:
        yield from diagnosis.room_problems(self, table)
        yield from diagnosis.bounds_problems(self, table)
        yield from diagnosis.sampler_problems(self, lam, table)

    def convergence_warnings(self, lam: np.ndarray) -> Iterator[str]:
        apart = diagnosis.disagreement(self, lam)
        if apart > diagnosis.LARGEST_DISAGREEMENT:
            yield (
                f"The chains disagree on the learned {self.learnable} of {self.name!r}, enough "
                f"to move its posterior by {apart:.1f} standard deviations. Tune longer, or fix "
                "them at the chains' average in sample_stats."
            )
