"""λ at given rows from the stored points, in NumPy and as a PyTensor Op."""

from collections.abc import Callable, Sequence

import numpy as np

from pymc_bsmmr.field.op import ONLY_MONOTONE_STEP, FieldOp
from pymc_bsmmr.paper.kernel.pool import evaluate_pools, is_well_formed


class RowEvaluator:
    """Evaluates draws of the points at fixed rows. `region` holds positions."""

    def __init__(
        self, X: np.ndarray, region: np.ndarray, directions: Sequence[int], n_regions: int
    ) -> None:
        self._signs = np.array(directions, dtype=float)
        distinct, inverse = np.unique(
            np.column_stack([region, X * self._signs]), axis=0, return_inverse=True
        )
        self._x = np.ascontiguousarray(distinct[:, 1:].T)
        self._start = np.searchsorted(distinct[:, 0], np.arange(n_regions + 1))
        self._inverse = inverse.ravel()

    def __call__(self, pools: np.ndarray, floor: float) -> np.ndarray:
        """λ as (draw, row), from points as (draw, slot, part)."""
        pools = np.require(pools, requirements=["C", "W"])
        m, n_regions = len(self._signs), len(self._start) - 1
        if pools.shape[2] != m + 2 or not is_well_formed(pools, m, n_regions):
            raise ValueError(f"These are not valid points of this field. {ONLY_MONOTONE_STEP}")
        lam = evaluate_pools(pools, self._x, self._start, self._signs, floor)
        return np.take(lam, self._inverse, axis=1)


class PaperOp(FieldOp):
    """(points, X, region) -> λ."""

    __props__ = ("directions", "n_regions", "floor")

    def __init__(self, directions: tuple[int, ...], n_regions: int, floor: float) -> None:
        self.directions, self.n_regions, self.floor = directions, n_regions, floor

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> Callable[..., np.ndarray]:
        evaluate = RowEvaluator(X, region, self.directions, self.n_regions)
        return lambda points: evaluate(points[None], self.floor)[0]
