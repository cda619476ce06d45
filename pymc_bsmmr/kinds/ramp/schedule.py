"""Which terms move together, and how much work a draw does.

Both follow from sizes, counts and the chain's memory, never a clock, so a seed fixes the draws.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.kinds.ramp.design import FittedRows

BLOCK = 3  # terms; a block's cost grows with the square of its ramps
_SAMPLE_ROWS, _LEAST_AFFINITY = 5000, 0.02
# The spare ramps in a pool, as a share of the prior's mean count. Precise data mix slower with
# fewer. Other data get fewer beyond so many rows, where one pool takes most of a draw's time.
SPARES, _MANY_ROWS = 0.4, 40_000
_ROWS_PER_REGION = 10  # a region costs about as much as so many rows
# A draw has a fixed cost in PyMC, so small data get more sweeps: this number, divided by the square
# root of the data's size.
_SWEEPS, _MOST_SWEEPS = 180, 4
# A fast chain needs no more sweeps than a share of its autocorrelation time. That time may be
# underestimated, so the chain keeps a least share of its usual sweeps.
_SHARE_OF_MEMORY, _LEAST_SHARE = 0.4, 0.4
# A chain whose autocorrelation time is more draws than this gets more sweeps. Precise data with
# slides have modes that outlast tuning, so their time is underestimated and their limit is lower.
_LONGEST_MEMORY, _LONGEST_WITH_SLIDES = 8, 3
_MOST_EXTRA, _MOST_EXTRA_IN_TUNING = 4, 2  # up to so many times as many
# Each slide passes over the rows, so large data get fewer, or none.
_SLID_ROWS, _FEWEST_SLIDES, MOST_SLIDES = 45_000, 2, 9
_SWEEPS_WITH_SLIDES = 2
# On a small map, more moves of the amplitudes cost little beside the call itself.
_REGIONS_A_VISIT, _LEAST_ROUNDS, _MOST_ROUNDS = 200, 0.6, 4.0


class Needs(NamedTuple):
    """What warm-up has learned of a chain."""

    n_ramps: float  # its usual number
    slides: bool
    precise: bool
    memory: float | None  # the autocorrelation time in sweeps, once it is known


class Workload(NamedTuple):
    sweeps: int  # in a draw
    spares: float
    slides: int  # moves in a sweep, for each block
    rounds: float  # of the amplitudes' moves, in a sweep


class Schedule:
    def __init__(self, rows: FittedRows) -> None:
        layout = rows.layout
        self._curves = [placed.curves for placed in layout.placed]
        self._n_rows, self._n_regions = len(rows), layout.n_regions
        self._n_shifted = sum(len(layout.warped[warp]) for warp in layout.regional_warps)
        rank = rows.plain[1][:, :: len(rows) // _SAMPLE_ROWS + 1].astype(float)
        by_term = np.zeros((len(self._curves), rank.shape[1]))
        for own, curves in zip(by_term, self._curves, strict=True):
            own += rank[[*layout.curves[curves[0]].inputs]].sum(axis=0)
            own -= own.mean()
            own /= np.sqrt((own**2).sum()) + 1e-300
        self._affinity = np.einsum("ai,bi->ab", by_term, by_term) ** 2 + _LEAST_AFFINITY

    def blocks(self, rng: np.random.Generator) -> list[np.ndarray]:
        """The curves of a random partition of the terms, in which correlated ones tend to meet.

        Each block takes a random term, and then others with odds of their affinity to it.
        """
        blocks, left = [], np.arange(len(self._curves))
        for n_blocks in range(math.ceil(len(left) / BLOCK), 0, -1):
            if n_blocks > 1:
                left = rng.permutation(left)
                waits = rng.exponential(size=len(left) - 1) / self._affinity[left[0], left[1:]]
                left[1:] = left[1:][np.argsort(waits)]
            size = math.ceil(len(left) / n_blocks)
            blocks.append(np.concatenate([self._curves[term] for term in left[:size]]))
            left = left[size:]
        return blocks

    def plan(self, needs: Needs, effort: float, tuning: bool) -> Workload:
        precise, memory = needs.precise, needs.memory
        n_blocks = max(math.ceil(len(self._curves) / BLOCK), 1)
        size = (self._n_rows + _ROWS_PER_REGION * self._n_regions) * n_blocks
        slides = min(_SLID_ROWS / size, MOST_SLIDES)
        sweeps = min(_SWEEPS / math.sqrt(size * (1 + self._n_shifted / n_blocks)), _MOST_SWEEPS)
        affordable = max(sweeps, 1)
        if not needs.slides or slides < _FEWEST_SLIDES:
            slides = 0
        elif precise:
            sweeps, affordable = _SWEEPS_WITH_SLIDES, min(affordable, _SWEEPS_WITH_SLIDES)
        if memory is not None:
            extra = min(_MOST_EXTRA, _MOST_EXTRA_IN_TUNING) if tuning else _MOST_EXTRA
            longest = _LONGEST_WITH_SLIDES if precise and slides and not tuning else _LONGEST_MEMORY
            needed = min(memory / longest, extra * affordable)
            sweeps = max(min(_SHARE_OF_MEMORY * memory, sweeps), _LEAST_SHARE * sweeps, needed)
        return Workload(
            sweeps=max(1, round(effort * max(sweeps, 1))),
            spares=0.7 * SPARES if self._n_rows > _MANY_ROWS and not precise else SPARES,
            slides=round(slides * needs.n_ramps / n_blocks),
            rounds=float(np.clip(_REGIONS_A_VISIT / self._n_regions, _LEAST_ROUNDS, _MOST_ROUNDS)),
        )
