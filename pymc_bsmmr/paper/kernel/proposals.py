"""Random choices that only this kernel makes."""

import numpy as np

from pymc_bsmmr.compiled.jit import inline
from pymc_bsmmr.paper.kernel.random import choose, uniform


@inline
def choose_weighted(stream: np.ndarray, probability: np.ndarray) -> int:
    u, passed, chosen = uniform(stream), 0.0, 0
    for i in range(len(probability) - 1):
        passed += probability[i]
        chosen += u >= passed
    return chosen


@inline
def mixed_step(stream: np.ndarray, scale: float) -> float:
    """A symmetric step whose width is `scale` times a random power of two, 1/8 to 8."""
    return scale * 0.125 * (1 << choose(stream, 7)) * (2.0 * uniform(stream) - 1.0)
