"""The auxiliary ramps that a batch of moves can use.

A pool has *members*: the ramps of a block of terms, and spare ones from a Poisson process with the
prior's shapes. Each member also has a *twin*, from a symmetric random walk. Drawing the spares and
the twins is a Gibbs step. Births, deaths and changes then only relabel what is in the pool, so one
pass over the rows serves them all.
"""

import math

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inner
from pymc_bsmmr.compiled.random import choose, normal, uniform
from pymc_bsmmr.kinds.ramp.kernel.shapes import (
    FORM,
    HEIGHT,
    N_PARTS,
    OBLIQUE,
    PLACE_A,
    RANK,
    SINGLE,
    SMOOTH,
    STYLE,
    WIDTH_A,
    WIDTH_B,
)

_NEW_SCALE, _NEW_SHAPE, _NEW_FORM, _ONE_NUMBER = 0.12, 0.17, 0.2, 0.7  # cumulative shares
_WIDTH_STEP = 3.0  # widths are less well known than places


@inner
def _nudge(stream: np.ndarray, ramp: np.ndarray, part: int, step: float) -> None:
    step *= _WIDTH_STEP if part == WIDTH_A or part == WIDTH_B else 1.0  # noqa: SIM109
    folded = (ramp[part] + step * normal(stream)) % 2.0
    ramp[part] = min(folded, 2.0 - folded)


@entry
def make_twins(stream: np.ndarray, pool: np.ndarray, steps: tuple[float, float]) -> None:
    """Fill the second half of the pool with twins of the first, by steps in this range."""
    n = len(pool) // 2
    for j in range(n):
        twin = pool[n + j]
        for part in range(N_PARTS):
            twin[part] = pool[j, part]
        twin[HEIGHT] = 0.0
        style, kind = int(twin[STYLE]), uniform(stream)
        form = style // FORM
        if kind < _NEW_SHAPE:
            twin[STYLE] = style ^ (RANK if kind < _NEW_SCALE else SMOOTH)
        elif kind < _NEW_FORM and form != SINGLE:
            twin[STYLE] = style % FORM + FORM * (1 + (form + choose(stream, 2)) % 3)
        else:
            n_numbers = 2 if form == SINGLE else 3 if form == OBLIQUE else 4
            step = steps[0] * math.exp(uniform(stream) * math.log(steps[1] / steps[0]))
            chosen = choose(stream, n_numbers) if kind < _ONE_NUMBER else -1
            for number in range(n_numbers):
                if chosen < 0 or number == chosen:
                    _nudge(stream, twin, PLACE_A + number, step)
