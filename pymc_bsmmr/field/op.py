"""λ at given rows as a PyTensor Op of a field's variables."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import basic as numba_dispatch

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.spec import default_names
from pymc_bsmmr.tables.columns import check_finite

ONLY_MONOTONE_STEP = (
    "A monotone field has no gradient and a varying number of points, so only MonotoneStep can "
    "fit it. Use plain pm.sample(), not find_MAP, ADVI, SMC, an external nuts_sampler or "
    "another step method for the points."
)
_KEPT_ROWS = 4  # the fitted ones, and a few other sets
_KEPT_RESULTS = 3  # chains report to one process in turn


def check_lengths(X: np.ndarray, region: np.ndarray) -> None:
    if len(X) != len(region):
        raise ValueError(
            f"X has {len(X)} rows but region has {len(region)}: their lengths differ. Give one "
            "region per row of X; with pm.set_data, set both."
        )


class _Rows:
    """One set of rows, with the last results there: NUTS asks again at every leapfrog step."""

    def __init__(self, op: "FieldOp", X: np.ndarray, region: np.ndarray) -> None:
        op.check_rows(X, region)
        self._X, self._region = X.copy(), region.copy()
        self._has_gaps = bool(op.gaps)
        self._constants: tuple[Any, Any] = (None, None)
        self._evaluate = op.evaluator(np.array(X, float, order="C"), region.astype(np.int64))
        self._results: deque[tuple[Any, np.ndarray]] = deque(maxlen=_KEPT_RESULTS)

    def holds(self, X: np.ndarray, region: np.ndarray, constant: bool) -> bool:
        """Constants are compared once only: on large data it costs a fifth of a gradient."""
        if self._constants[0] is X and self._constants[1] is region:
            return True
        same = np.array_equal(self._X, X, self._has_gaps) and np.array_equal(self._region, region)
        if same and constant:
            self._constants = (X, region)
        return same

    def lam(self, state: Sequence[np.ndarray]) -> np.ndarray:
        key = [(value.shape, value.dtype, value.tobytes()) for value in map(np.asarray, state)]
        for known, result in tuple(self._results):
            if known == key:
                return result.copy()
        result = self._evaluate(*state)
        self._results.appendleft((key, result))
        return result.copy()


class FieldOp(Op):
    """(*the field's variables, X, region) -> λ, where `region` holds positions.

    λ must depend on nothing but the inputs and the `__props__`. Each Op remembers its last rows and
    results, and forgets them when it is pickled.
    """

    directions: tuple[int, ...]
    n_regions: int
    gaps: tuple[int, ...] = ()  # the columns of X that may hold NaN

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> Callable[..., np.ndarray]:
        """A function from one draw of the variables to λ at these rows."""
        raise TypeError(f"{type(self).__name__} must define `evaluator`.")

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=tensors[-2].type.shape[:1])])

    def check_rows(self, X: np.ndarray, region: np.ndarray) -> None:
        """Raise for rows that `pm.set_data` has made invalid."""
        check_lengths(X, region)
        if X.shape[1] != len(self.directions):
            raise ValueError(
                f"X has {X.shape[1]} columns, but the field has {len(self.directions)}."
            )
        outside = np.flatnonzero((region < 0) | (region >= self.n_regions) | (region % 1 != 0))
        if len(outside):
            raise ValueError(
                f"region must hold positions from 0 to {self.n_regions - 1}, but holds "
                f"{listing(region[outside])} in row(s) {listing(outside)}. "
                "Convert labels with graph.index(labels)."
            )
        check_finite(X, default_names(X.shape[1]), self.gaps)

    def lam(self, inputs: Sequence[np.ndarray], constant: bool = False) -> np.ndarray:
        *state, X, region = inputs
        known = self.__dict__.setdefault("_known_rows", deque(maxlen=_KEPT_ROWS))
        rows = next((rows for rows in tuple(known) if rows.holds(X, region, constant)), None)
        if rows is None:
            known.appendleft(rows := _Rows(self, X, region))
        return rows.lam(state)

    def __getstate__(self) -> dict[str, Any]:
        return {key: item for key, item in vars(self).items() if key != "_known_rows"}

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        constant = all(isinstance(variable, Constant) for variable in node.inputs[-2:])
        outputs[0][0] = self.lam(inputs, constant)

    def infer_shape(self, *args: Any) -> list[Any]:
        input_shapes = args[-1]  # PyTensor 2 and 3 differ in what comes before
        return [input_shapes[-2][:1]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True] for _ in node.inputs[:-2]] + [[False], [False]]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        state = enumerate(inputs[:-2])
        undefined = [grad_undefined(self, i, variable, ONLY_MONOTONE_STEP) for i, variable in state]
        return [*undefined, DisconnectedType()(), DisconnectedType()()]

    L_op = pullback  # its name in PyTensor 2


def _lam_in_numba(op: FieldOp, node: Apply, **kwargs: Any) -> Any:
    evaluate = op.lam

    @numba_dispatch.numba_njit
    def lam(*inputs: np.ndarray) -> np.ndarray:
        with numba.objmode(out="float64[::1]"):
            out = evaluate(inputs)
        return out

    return lam


# Should PyTensor move these, it runs the Op in its own, slower object mode.
if {"numba_njit", "register_funcify_default_op_cache_key"} <= set(vars(numba_dispatch)):
    numba_dispatch.register_funcify_default_op_cache_key(FieldOp)(_lam_in_numba)
