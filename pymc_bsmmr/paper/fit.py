"""The paper's field in a trace."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr.field.contract import Problem
from pymc_bsmmr.paper import diagnosis
from pymc_bsmmr.paper.op import RowEvaluator
from pymc_bsmmr.paper.spec import PaperSpec
from pymc_bsmmr.traces.fit import Evaluate, Fit


class PaperFit(Fit, reads=PaperSpec):
    spec: PaperSpec
    has_floor = True
    has_omega = True

    def __init__(self, idata: Any, name: str, draws: str = "posterior") -> None:
        super().__init__(idata, name, draws)
        for suffix in self.spec.variables:
            self.variable(suffix)

    @cached_property
    def functions(self) -> list["PaperFit"]:
        """The functions of points from which λ is made."""
        return [self]

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> tuple[Evaluate, int]:
        evaluate = RowEvaluator(X, region, self.spec.directions, self.spec.n_regions)
        pools = self.variable("points")
        return lambda draws: evaluate(pools[draws], self.spec.bounds[0]), pools[0].size

    def problems(self, lam: np.ndarray, table: pd.DataFrame) -> Iterator[Problem]:
        yield from diagnosis.room_problems(self, table)
        yield from diagnosis.bounds_problems(self, table)
        yield from diagnosis.sampler_problems(self, lam, table)

    def convergence_warnings(self, lam: np.ndarray) -> Iterator[str]:
        apart = diagnosis.disagreement(self, lam)
        return (own.advice for own in diagnosis.disagreement_problems(self, apart))
