"""λ at given rows from the stored variables, in NumPy and as a PyTensor Op."""

from collections.abc import Callable

import numpy as np

from pymc_bsmmr.field.levels import FieldOp
from pymc_bsmmr.kinds.ramp.kernel.shapes import TERM, add_ramps, add_regional
from pymc_bsmmr.kinds.ramp.scales import to_scales
from pymc_bsmmr.kinds.ramp.spec import RampSpec, term_axes
from pymc_bsmmr.kinds.ramp.stored import unpack


class RampLevels(FieldOp):
    """(ramps, level if there is one, amplitude if there is one, X, region) -> λ."""

    __props__ = ("directions", "n_regions", "pairs", "varying", "level")

    def __init__(self, spec: RampSpec) -> None:
        self.directions, self.n_regions = spec.directions, spec.n_regions
        self.pairs, self.varying, self.level = spec.pairs, spec.varying, spec.level

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> Callable[..., np.ndarray]:
        return _RowEvaluator(self, X, region)


class _RowEvaluator:
    def __init__(self, op: RampLevels, X: np.ndarray, region: np.ndarray) -> None:
        self._op, self._X = op, X
        self._region = np.require(region, np.int64, ["C", "W"])
        self._axes = term_axes(len(op.directions), op.pairs)
        self._knots = np.empty(0)

    def __call__(self, array: np.ndarray, *regional: np.ndarray) -> np.ndarray:
        op, n_terms, n_rows = self._op, len(self._axes), len(self._X)
        stored = unpack(array, len(op.directions), n_terms)
        if not np.array_equal(stored.knots, self._knots):
            self._u = to_scales(self._X, op.directions, stored.knots)
            self._knots = stored.knots.copy()
        if any(np.shape(values)[-1:] not in ((), (op.n_regions,)) for values in regional):
            raise ValueError(
                f"These draws are not of a field on {op.n_regions} regions. Use the graph that "
                "the field was fitted with."
            )
        amplitude = np.ones((n_terms, op.n_regions))
        if op.varying:
            amplitude[list(op.varying)] = regional[-1]
        total = np.ravel(regional[0]).astype(float)[self._region] if op.level else np.zeros(n_rows)
        part, slot = np.empty((1, n_rows)), np.zeros(n_terms, np.int64)
        for term in range(n_terms):
            part[:] = -stored.centre[term]
            add_ramps(stored.ramps[stored.ramps[:, TERM] == term], self._axes, self._u, slot, part)
            add_regional(total, part[0], amplitude[term], self._region)
        return total
