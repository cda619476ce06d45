"""xoshiro256+ (Blackman and Vigna, 2021), which inlines where a NumPy generator cannot."""

import numpy as np

from pymc_bsmmr.compiled.jit import inline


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
