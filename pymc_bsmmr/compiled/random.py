"""xoshiro256+ (Blackman and Vigna, 2021), which inlines where a NumPy generator cannot."""

import math

import numpy as np

from pymc_bsmmr.compiled.jit import inline, inner


def seed_stream(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(1, 2**64, size=4, dtype=np.uint64)


@inline
def uniform(stream: np.ndarray) -> float:
    """A draw from the open interval (0, 1)."""
    a, b, c, d = stream[0], stream[1], stream[2], stream[3]
    bits = np.int64((a + d) >> np.uint64(12))
    c ^= a
    d ^= b
    stream[0] = a ^ d
    stream[1] = b ^ c
    stream[2] = c ^ (b << np.uint64(17))
    stream[3] = (d << np.uint64(45)) | (d >> np.uint64(19))
    return (bits + 0.5) * 2.0**-52


@inline
def choose(stream: np.ndarray, n: int) -> int:
    return int(uniform(stream) * n)


@inner
def normal(stream: np.ndarray) -> float:
    """A standard Normal draw, by Marsaglia's polar method."""
    for _ in range(100):  # each try succeeds with probability π / 4
        a, b = 2.0 * uniform(stream) - 1.0, 2.0 * uniform(stream) - 1.0
        square = a * a + b * b
        if square < 1.0:
            return a * math.sqrt(-2.0 * math.log(square) / square)
    return 0.0


@inner
def accepts(stream: np.ndarray, log_ratio: float) -> bool:
    """A Metropolis-Hastings decision. A ratio that is NaN or infinite is a rejection."""
    return 0.0 <= log_ratio < np.inf or math.log(uniform(stream)) < log_ratio < 0.0
