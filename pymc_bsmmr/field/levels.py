"""λ at given rows from the stored points, in NumPy and as a PyTensor Op."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.covariates import as_matrix
from pymc_bsmmr.kernel.pool import evaluate_pools, is_well_formed

ONLY_MONOTONE_STEP = (
    "A monotone field has no gradient and a varying number of points, so only MonotoneStep can "
    "fit it. Use plain pm.sample(), not find_MAP, ADVI, SMC, an external nuts_sampler or "
    "another step method for the points."
)


def check_lengths(X: np.ndarray, region: np.ndarray) -> None:
    if len(X) != len(region):
        raise ValueError(
            f"X has {len(X)} rows but region has {len(region)}: their lengths differ. Give one "
            "region per row of X; with pm.set_data, set both."
        )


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
        levels = evaluate_pools(pools, self._x, self._start, self._signs, floor)
        return np.take(levels, self._inverse, axis=1)


class _Memo:
    """The rows of a `Levels` node, and its last results: NUTS asks again at every leapfrog step."""

    def __init__(self, X: np.ndarray, region: np.ndarray, key: tuple[Any, ...]) -> None:
        directions, n_regions, shared, _ = self.key = key
        self.X, self.region = X.copy(), region.copy()
        self._constants: tuple[Any, Any] = (None, None)
        self.results: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=3)
        check_lengths(X, region)
        if X.shape[1] != len(directions):
            raise ValueError(f"X has {X.shape[1]} columns, but the field has {len(directions)}.")
        outside = np.flatnonzero((region < 0) | (region >= n_regions) | (region % 1 != 0))
        if len(outside):
            raise ValueError(
                f"region must hold positions from 0 to {n_regions - 1}, but holds "
                f"{listing(region[outside])} in row(s) {listing(outside)}. "
                "Convert labels with graph.index(labels)."
            )
        self.evaluate = RowEvaluator(as_matrix(X), region * (not shared), directions, n_regions)

    def holds(self, X: np.ndarray, region: np.ndarray, constant: bool) -> bool:
        """Constants are compared once only: on large data it costs a fifth of a gradient."""
        if self._constants[0] is X and self._constants[1] is region:
            return True
        same = np.array_equal(self.X, X) and np.array_equal(self.region, region)
        if same and constant:
            self._constants = (X, region)
        return same


_MEMOS: deque[_Memo] = deque(maxlen=12)  # a pooled field takes up to six


def _levels(
    points: np.ndarray, X: np.ndarray, region: np.ndarray, key: tuple[Any, ...], constant: bool
) -> np.ndarray:
    for memo in tuple(_MEMOS):
        if memo.key == key and memo.holds(X, region, constant):
            break
    else:
        memo = _Memo(X, region, key)
        _MEMOS.appendleft(memo)
    for known, result in tuple(memo.results):
        if np.array_equal(known, points):
            return result.copy()
    result = memo.evaluate(points[None], key[-1])[0]
    memo.results.appendleft((points.copy(), result))
    return result.copy()


class Levels(Op):
    """(points, X, region) -> λ. If `shared`, every region has the function of region 0."""

    __props__ = ("directions", "n_regions", "shared", "floor")

    def __init__(
        self, directions: tuple[int, ...], n_regions: int, shared: bool, floor: float
    ) -> None:
        self.directions, self.n_regions = directions, n_regions
        self.shared, self.floor = shared, floor

    def make_node(self, points: Any, X: Any, region: Any) -> Apply:
        inputs = [pt.as_tensor(value) for value in (points, X, region)]
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=inputs[1].type.shape[:1])])

    def check_rows(self, X: np.ndarray, region: np.ndarray) -> None:
        """Raise for rows that `pm.set_data` has made invalid."""
        _Memo(X, region, self._props())

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        points, X, region = inputs
        constant = all(isinstance(variable, Constant) for variable in node.inputs[1:])
        outputs[0][0] = _levels(points, X, region, self._props(), constant)

    def infer_shape(self, *args: Any) -> list[Any]:
        input_shapes = args[-1]  # PyTensor 2 and 3 differ in what comes before
        return [input_shapes[1][:1]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False], [False]]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        undefined = grad_undefined(self, 0, inputs[0], ONLY_MONOTONE_STEP)
        return [undefined, DisconnectedType()(), DisconnectedType()()]

    L_op = pullback  # its name in PyTensor 2


@register_funcify_default_op_cache_key(Levels)
def _levels_in_numba(op: Levels, node: Apply, **kwargs: Any) -> Any:
    key = op._props()

    @numba_njit
    def levels(points: np.ndarray, X: np.ndarray, region: np.ndarray) -> np.ndarray:
        with numba.objmode(out="float64[::1]"):
            out = _levels(points, X, region, key, False)
        return out

    return levels
