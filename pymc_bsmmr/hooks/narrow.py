"""Hold λ of the paper's field in single precision while sampling, where that loses nothing.

PyMC keeps every draw, tuning included, and copies the kept ones at the end. The finished trace has
the same values and type as it would have without this.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pymc as pm
from pymc.backends.ndarray import NDArray
from pytensor.compile.ops import ViewOp

from pymc_bsmmr.hooks.guard import guarded
from pymc_bsmmr.paper.op import PaperOp

LEAST_BYTES = 50_000_000  # of one chain's λ; a smaller trace is left as it is


def floors_in(model: pm.Model) -> Iterator[tuple[str, float]]:
    """The named λ that take only float32 marks and one other value, with that value."""
    for named in model.deterministics:
        node = named.owner
        while node is not None and isinstance(node.op, ViewOp):
            node = node.inputs[0].owner
        if node is not None and isinstance(node.op, PaperOp) and node.inputs[0].dtype == "float32":
            yield named.name, node.op.floor


def _narrowed(traces: Any, model: pm.Model) -> dict[str, float]:
    if not isinstance(traces, list | tuple) or any(type(t) is not NDArray for t in traces):
        return {}
    return {
        name: floor
        for name, floor in floors_in(model)
        if all(name in t.samples and t.samples[name].dtype == np.float32 for t in traces)
    }


def start_in_single_precision(original: Callable[[], Any], run: dict[str, Any]) -> Any:
    result = original()
    with guarded("the saving of memory"):
        for name, _ in floors_in(run["model"]) if run["backend"] is None else ():
            for trace in result[1]:
                draws = trace.samples.get(name) if type(trace) is NDArray else None
                if draws is not None and draws.nbytes >= LEAST_BYTES:
                    trace.samples[name] = np.empty(draws.shape, np.float32)
    return result


def _widened(draws: np.ndarray, floor: float) -> np.ndarray:
    wide = draws.astype(np.float64)
    if float(np.float32(floor)) != floor:
        for part in wide:
            part[part == np.float32(floor)] = floor
    return wide


def _release_tuning(trace: NDArray, name: str, tune: int) -> None:
    """Pages that are never written take no memory."""
    draws = trace.samples[name]
    trace.samples[name] = np.zeros(draws.shape, draws.dtype)
    trace.samples[name][tune:] = draws[tune:]


def finish_in_full_precision(original: Callable[[], Any], run: dict[str, Any]) -> Any:
    """Make `pm.sample`'s result, with λ in float64 again."""
    traces = run["traces"]
    floors = _narrowed(traces, run["model"])
    for name, floor in floors.items():
        for trace in traces:
            if not run["return_inferencedata"]:
                trace.samples[name] = _widened(trace.samples[name], floor)
            elif run["discard_tuned_samples"] and len(trace) > run["tune"]:
                _release_tuning(trace, name, run["tune"])
    result = original()
    for name, floor in floors.items() if run["return_inferencedata"] else ():
        for trace in traces:
            del trace.samples[name]
        for group in ("posterior", "warmup_posterior"):
            if group in result and name in result[group]:
                variable = result[group][name].variable
                variable.data = _widened(variable.data, floor)
    return result
