"""A field of ramps in a trace."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr.checks.advice import run_problems
from pymc_bsmmr.field.contract import Problem
from pymc_bsmmr.report.differences import regional_differences
from pymc_bsmmr.saved.ramps.op import RampOp
from pymc_bsmmr.saved.ramps.spec import RampSpec
from pymc_bsmmr.saved.ramps.values import Evaluator
from pymc_bsmmr.traces.fit import Evaluate
from pymc_bsmmr.traces.terms import TermFit

_LOWEST_ACCEPTANCE = 0.05


class RampFit(TermFit, reads=RampSpec):
    spec: RampSpec

    def _labels(self) -> dict[str, list[Any]]:
        spec, layout = self.spec, self.spec.layout
        regions = [] if spec.regions is None else [spec.regions]
        labels: dict[str, list[Any]] = {
            "level": regions,
            "amplitude": [layout.shown.values(), *regions],
            "shift": [[term.label for term in layout.shifted], *regions],
            "turn": [[term.label for term in layout.turning]],
        }
        labels |= {term.suffix: [*filter(None, [term.coefficients])] for term in layout.others}
        return labels

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> tuple[Evaluate, int]:
        lam, variables = RampOp(self.spec).evaluator(X, region), self._variables.values()
        return lambda draws: np.array([lam(*(v[draw] for v in variables)) for draw in draws]), 1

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
