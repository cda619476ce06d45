"""A predictor in a trace."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr.checks.advice import run_problems
from pymc_bsmmr.field.contract import Problem
from pymc_bsmmr.model.between_remarks import describe_between
from pymc_bsmmr.model.jump_remarks import describe_jumps
from pymc_bsmmr.model.predictor import Predictor
from pymc_bsmmr.model.spec import PredictorSpec
from pymc_bsmmr.model.views import Views
from pymc_bsmmr.report.differences import regional_differences
from pymc_bsmmr.terms.base import Varying
from pymc_bsmmr.traces.fit import Change, Changer, Evaluate, Move
from pymc_bsmmr.traces.transforms import transform_of


class PredictorFit(Views, reads=PredictorSpec):
    def __init__(self, idata: Any, name: str, draws: str = "posterior") -> None:
        super().__init__(idata, name, draws)
        self.family, self.left_out = self.spec.family, self.spec.left_out
        self.transform = transform_of(self.spec.response_tree, self.spec.formula)

    def owns(self, variable: str) -> bool:
        """The user's own may begin with its name too."""
        word = variable.removeprefix(self.name).removeprefix("_").partition("_")[0]
        words = {suffix.partition("_")[0] for suffix in self.spec.layout.variables}
        return super().owns(variable) and word in {"", "noise", *words}

    def _labels(self) -> dict[str, list[Any]]:
        labels = {}
        for variable in self.spec.layout.read:
            block = variable.block
            own: list[Any] = [range(length) for length in block.shape]
            if block.by_region or block.labels:
                own[-1] = block.labels or self.spec.regions
            labels[variable.suffix] = [
                [term.label for term in variable.terms]
            ] * block.by_term + own
        return labels

    def _at(
        self, X: np.ndarray, region: np.ndarray
    ) -> tuple[Predictor, Callable[[int], np.ndarray]]:
        """A predictor on only the regions of these rows, and its draws by position."""
        regions, region = np.unique(region, return_inverse=True)
        chosen: slice | np.ndarray
        if 2 * len(regions) > self.spec.n_regions or not len(regions):
            layout, region, chosen = self.spec.layout, regions[region], slice(None)
        else:
            layout, chosen = self.spec.layout_for(len(regions)), regions
        parts = [
            (self._variables[own.suffix], (..., chosen) if own.block.by_region else ...)
            for own in layout.read
        ]

        def draw(i: int) -> np.ndarray:
            return np.concatenate([values[i][part] for values, part in parts], axis=None)

        return Predictor(layout, X, region), draw

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> tuple[Evaluate, int]:
        predictor, draw = self._at(X, region)
        return lambda draws: np.array([predictor.values(draw(i)) for i in draws]), 1

    def mover(self, X: np.ndarray, region: np.ndarray, axes: list[int]) -> Move:
        X, (predictor, draw) = X.copy(), self._at(X, region)

        def move(i: int, values: np.ndarray) -> np.ndarray:
            X[:, axes] = values
            predictor.move(X, axes)
            return predictor.values(draw(i))

        return move

    def changer(self, X: np.ndarray, region: np.ndarray, axes: list[int]) -> Changer:
        predictor, draw = self._at(X, region)
        original = np.zeros(predictor.layout.n_regions, int)
        original[predictor.region] = region

        def values(i: int, change: Change | None) -> np.ndarray:
            if change is not None:
                predictor.change(axes, lambda X, own: change(X, original[own]))
            return predictor.values(draw(i))

        return values

    def other_columns(self) -> dict[str, pd.Series]:
        if self.spec.time is None:
            return {}
        steps = self._constants[f"{self.name}_rows"].to_numpy()[:, 1 + len(self.tabled.covariates)]
        return {self.spec.time.name: pd.Series(self.spec.time.labels(steps))}

    def remarks(self) -> Iterator[str]:
        terms = [term for term in self.spec.terms if isinstance(term, Varying)]
        yield from regional_differences(self, terms, self._curves)
        yield from describe_jumps(self)
        yield from describe_between(self)

    def _curves(self, grid: np.ndarray, regions: np.ndarray, draws: np.ndarray) -> list[np.ndarray]:
        predictor, draw = self._at(np.tile(grid, (len(regions), 1)), np.repeat(regions, len(grid)))
        terms = {i: own for i, own in enumerate(predictor.layout.terms) if isinstance(own, Varying)}
        found = np.empty((len(terms), len(draws), len(regions), len(grid)))
        for at, position in enumerate(draws):
            predictor.layout.from_natural(draw(position), predictor.vector)
            found[:, at] = np.reshape([predictor.part(i) for i in terms], found[:, at].shape)
        both = zip(terms.values(), found, strict=True)
        return [
            np.ptp(values, axis=2) if term.course == "pair" else values for term, values in both
        ]

    def problems(self, lam: np.ndarray, table: pd.DataFrame) -> Iterator[Problem]:
        table.attrs["acceptance"] = self.acceptance()
        return run_problems(self.name, self.spec, self.spec.curves, self._statistic)
