"""From a map to the logs of the regions' strengths: "Regions" in docs/model.md.

Above 0 the log is asinh of the map, so a strength grows only in proportion to it. A lognormal
strength would leave a response under a log link without a posterior mean.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.program import Kernel, Vector, load
from pymc_bsmmr.compiled.vector import log
from pymc_bsmmr.terms.base import Block, Bound, Slots


def temper(values: np.ndarray) -> np.ndarray:
    return np.minimum(values, np.arcsinh(values.clip(0)))


def untemper(logs: np.ndarray) -> np.ndarray:
    return np.where(logs > 0, np.sinh(logs.clip(0)), logs)


class Tempering(NamedTuple):
    own: Vector
    by_own: Vector
    logs: Vector
    by_logs: Vector


@Kernel
def _temper(address: int) -> float:
    d = load(address, Tempering)
    for k in range(len(d.own)):
        high = d.own[k] if d.own[k] > 0 else 0.0
        d.logs[k], d.by_logs[k] = d.own[k] - high + log(high + math.sqrt(1.0 + high * high)), 0.0
    return 0.0


@Kernel
def _temper_back(address: int) -> float:
    d = load(address, Tempering)
    for k in range(len(d.own)):
        high = d.own[k] if d.own[k] > 0 else 0.0
        d.by_own[k] += d.by_logs[k] / math.sqrt(1.0 + high * high)
    return 0.0


def tempered(blocks: Iterable[Block], slots: Slots) -> tuple[Slots, Bound]:
    """Slots that hold the logs, and the steps for before and after the term's own."""
    values, gradients, steps = dict(slots.values), dict(slots.gradients), []
    for suffix in (block.suffix for block in blocks if block.tempered):
        values[suffix], gradients[suffix] = logs = np.zeros((2, len(values[suffix])))
        steps.append(Tempering(*slots.vectors(suffix), *logs))  # type: ignore[call-arg]
    around = Bound([*map(_temper, steps)], [*map(_temper_back, steps)])
    return slots._replace(values=values, gradients=gradients), around
