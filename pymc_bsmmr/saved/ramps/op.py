"""λ of a saved field of ramps as a PyTensor Op."""

from collections.abc import Callable

import numpy as np

from pymc_bsmmr.field.op import FieldOp
from pymc_bsmmr.saved.ramps.spec import RampSpec
from pymc_bsmmr.saved.ramps.values import Evaluator
from pymc_bsmmr.terms.sources import evaluate

_MOST_CELLS = 2_000_000  # curves times rows, evaluated at once


class RampOp(FieldOp):
    """(*the variables of `spec.variables`, X, region) -> λ."""

    __props__ = ("spec",)

    def __init__(self, spec: RampSpec) -> None:
        self.spec, self.directions, self.n_regions = spec, spec.directions, spec.n_regions
        self.gaps = tuple(j for j in range(len(spec.covariates)) if spec.coding(j).takes_missing)

    def __str__(self) -> str:
        return "SavedRamps"

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> Callable[..., np.ndarray]:
        layout, suffixes = self.spec.layout, self.spec.variables
        offsets = sum(evaluate(t.sources[0], X) for t in layout.others if t.kind == "offset")
        others = [term.evaluator(X, region) for term in layout.others if term.suffix]
        # Answers set a covariate to one value in many rows, whose ramps then need one evaluation.
        read = [j for term in layout.singles for j in term.columns]
        cells = np.column_stack([region, X[:, read]])
        begins = np.diff(cells, axis=0, prepend=np.nan).any(axis=1)
        first, run = np.flatnonzero(begins), np.cumsum(begins) - 1
        blocks = np.array_split(first, 1 + len(first) * len(layout.axes) // _MOST_CELLS)
        parts = [Evaluator(layout, X[rows], region[rows]) for rows in blocks]

        def lam(*values: np.ndarray) -> np.ndarray:
            draw = dict(zip(suffixes, values, strict=True))
            total = offsets + np.concatenate([part(draw) for part in parts])[run]
            return sum((term(draw) for term in others), total)

        return lam
