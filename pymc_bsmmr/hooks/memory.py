"""Refuse a run whose trace cannot fit in memory, before it starts."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pytensor

from pymc_bsmmr.field.tensors import python_mode
from pymc_bsmmr.field.variables import priors_in
from pymc_bsmmr.hooks.guard import guarded, wrappers_on
from pymc_bsmmr.model.field import fields_in

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The files of a control group's limit and use, and the part of that use which is a cache.
_VERSION_1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_{}active_file")
_VERSION_2 = ("memory.max", "memory.current", "{}active_file")


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text().strip()
    return ""


def _room_in_groups() -> Iterator[int]:
    """Under each limit of this process's control group and those above it, as Slurm nests them."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        limit_file, use_file, cache = _VERSION_1 if controllers else _VERSION_2
        own = Path(path.lstrip("/"))
        for folder in (_GROUPS / controllers / part for part in (own, *own.parents)):
            limit, used = _text(folder / limit_file), _text(folder / use_file)
            if limit.isdigit():
                words = _text(folder / "memory.stat").split()
                stat = dict(zip(words[::2], words[1::2], strict=False))
                cached = sum(int(stat.get(cache.format(state), 0)) for state in ("", "in"))
                yield max(int(limit) - max(int(used or 0) - cached, 0), 0)


def available_memory() -> int:
    return min([psutil.virtual_memory().available, *_room_in_groups()])


def _held_narrow(model: Any, sizes: dict[str, int], length: int) -> set[str]:
    if "narrow.start_in_single_precision" not in wrappers_on:
        return set()
    from pymc_bsmmr.hooks import narrow  # it builds on PyMC's internals

    names = (name for name, _ in narrow.floors_in(model))
    return {name for name in names if sizes.get(name, 0) * length >= narrow.LEAST_BYTES}


def _trace_sizes(run: dict[str, Any]) -> dict[str, int]:
    model, point = run["model"], run["initial_point"]
    recorded = run["trace_vars"] or model.unobserved_value_vars
    evaluate = pytensor.function(
        model.value_vars, recorded, mode=python_mode(recorded), on_unused_input="ignore"
    )
    values = evaluate(*(point[value.name] for value in model.value_vars))
    sizes = {v.name: np.asarray(value).nbytes for v, value in zip(recorded, values, strict=True)}
    length, kept = run["expected_length"], run["expected_length"] - run["tune"]
    # PyMC keeps the tuning draws too, and copies the others at the end. What is held in single
    # precision takes half of that, until its copy is widened.
    usual, halved = length + kept, max(length + kept, 3 * kept) // 2
    narrow = _held_narrow(model, sizes, length)
    return {
        name: size * run["chains"] * (halved if name in narrow else usual)
        for name, size in sizes.items()
    }


def refuse_large_trace(original: Callable[[], Any], run: dict[str, Any]) -> Any:
    if run["backend"] is None and (priors_in(run["model"]) or fields_in(run["model"])):
        _check_memory(run)
    return original()


def _check_memory(run: dict[str, Any]) -> None:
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
