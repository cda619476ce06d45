"""Refuse a run whose trace cannot fit in memory, before it starts."""

from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pytensor

from pymc_bsmmr.field.arguments import python_mode
from pymc_bsmmr.hooks.guard import guarded

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def available_memory() -> int:
    available = psutil.virtual_memory().available
    limit = _CONTAINER_LIMIT.read_text().strip() if _CONTAINER_LIMIT.exists() else ""
    return min(available, int(limit)) if limit.isdigit() else available


def _trace_sizes(run: dict[str, Any]) -> dict[str, int]:
    model, point = run["model"], run["initial_point"]
    recorded = run["trace_vars"] or model.unobserved_value_vars
    evaluate = pytensor.function(
        model.value_vars, recorded, mode=python_mode(recorded), on_unused_input="ignore"
    )
    values = evaluate(*(point[value.name] for value in model.value_vars))
    # PyMC keeps the tuning draws too, and copies the others at the end.
    copies = run["chains"] * (2 * run["expected_length"] - run["tune"])
    return {
        v.name: np.asarray(value).nbytes * copies for v, value in zip(recorded, values, strict=True)
    }


def check_memory(run: dict[str, Any]) -> None:
    needed = available = 0
    with guarded("the check of memory"):
        sizes = _trace_sizes(run)
        needed, available = sum(sizes.values()), available_memory()
    if needed > available:
        largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:2]
        shares = " and ".join(f"{sizes[name] / 1e9:.1f} GB for {name!r}" for name in largest)
        raise MemoryError(
            f"The trace would need about {needed / 1e9:.1f} GB of memory ({shares}), but "
            f"{available / 1e9:.1f} GB is available. Leave λ at the rows out with "
            "store_rows=False (bs.predict rebuilds it), or take fewer draws "
            "with more moves in each: pm.sample(draws=..., monotone={'effort': 4})."
        )
