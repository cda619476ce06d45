"""A pooled field in a trace."""

from functools import cached_property
from typing import cast

import numpy as np

from pymc_bsmmr.analysis.fit import Evaluate
from pymc_bsmmr.kinds.paper.fit import Component, PaperFit
from pymc_bsmmr.kinds.pooled.spec import PooledSpec


class PooledFit(PaperFit, reads=PooledSpec):
    spec: PooledSpec
    has_omega = False

    @cached_property
    def components(self) -> list[Component]:
        """The shared function, then the departures."""
        found = []
        for function, factors in self.spec.terms.items():
            part = cast(PaperFit, self.member(function))
            weight = np.ones((self.shape[0] * self.shape[1], self.spec.n_regions))
            for factor in factors:
                weight *= self.variable(factor).reshape(len(weight), -1)
            found.append(Component(part, self.axes_of(part), weight))
        return found

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> tuple[Evaluate, int]:
        functions = [fit.evaluator(X[:, axes], 0 * region) for fit, axes, _ in self.components]

        def evaluate(draws: np.ndarray) -> np.ndarray:
            total = np.array(self.floor)
            for (lam, _), (fit, _, weight) in zip(functions, self.components, strict=True):
                assert weight is not None
                total = total + weight[draws][:, region] * (lam(draws) - fit.floor)
            return np.maximum(total, self.spec.bounds[0])

        return evaluate, max(size for _, size in functions)
