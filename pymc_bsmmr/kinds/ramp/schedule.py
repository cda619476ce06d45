"""Which terms move together, and how many sweeps a draw makes.

Both follow from sizes, counts and the chain's memory, never a clock, so a seed fixes the draws.
"""

from typing import NamedTuple

import numpy as np

from pymc_bsmmr.kinds.ramp.design import FittedRows

# Spare ramps in a pool, for each term. With half as many, precise data mix slower; but on many rows
# one pool is most of a draw.
SPARES, _MANY_ROWS = 10.0, 40_000
BLOCK = 3  # terms; a block's cost grows with the square of its ramps
_SAMPLE_ROWS, _LEAST_AFFINITY = 5000, 0.02
# Work is in microseconds, roughly. A draw may take a fixed amount, and more on larger data.
_WORK, _MOST_WORK = 3500, 30_000
_WORK_PER_TERM, _WORK_PER_ROW, _WORK_PER_REGION = 1500, 0.7, 6.0
_PER_POOL, _PER_COLUMN, _PER_VERDICT, _PER_CELL, _PER_PRODUCT = 200, 3.0, 0.04, 7e-4, 5e-6
_PER_VISIT, _PER_ROW, _PER_REGION = 450, 0.06, 2.2  # the regional moves of a block
_PER_SLIDE, _PER_SLID_ROW, _PER_SLID_PRODUCT = 2.5, 8e-4, 5e-5
# On a small map, more moves of the amplitudes cost little beside the call itself.
_REGIONS_A_VISIT, _LEAST_ROUNDS, _MOST_ROUNDS = 200, 0.6, 4.0
_MOST_SWEEPS, _MOST_POOLS = 4, 3  # more would leave the draws no less correlated
# Precise data accept few births, and leave the ramps a narrow path. They get more work.
_FEW_BIRTHS, _PRECISE_PER_ROW, _MOST_PRECISE_WORK = 0.25, 2.2, 20_000
# Where births begin to fail, slides replace all but one of a sweep's pools.
_SLIDING_BIRTHS, _SLIDES_PER_RAMP, _FEWEST_PER_RAMP, _SLIDES_SHARE = 0.35, 9, 2, 0.6
_LEAST_OF_SLIDES = 0.3
_POOLS_SHARE = 0.7  # of a sweep's work: ramps mix slower than the regional parameters
# A draw needs no more pools than this share of the chain's memory, which may be underestimated.
_SHARE_OF_MEMORY, _LEAST_SHARE = 0.4, 0.5


class Workload(NamedTuple):
    sweeps: int  # in a draw
    pools: int  # in a sweep, for each block
    spares: float
    slides: int  # moves in a sweep, for each block
    rounds: float  # of the amplitudes' moves, in a sweep


class Schedule:
    def __init__(self, rows: FittedRows) -> None:
        design = rows.design
        self._n_rows, self._n_regions = len(rows), len(rows.share)
        self._n_covariates = design.u.shape[1]  # their terms come before the pairs
        rank = design.u[1][:, :: len(rows) // _SAMPLE_ROWS + 1].astype(float)
        a, b = design.axes.T
        by_term = rank[a] + np.where(b[:, None] < 0, 0, rank[b])
        by_term -= by_term.mean(axis=1, keepdims=True)
        by_term /= np.sqrt((by_term**2).sum(axis=1, keepdims=True)) + 1e-300
        self._affinity = np.einsum("ai,bi->ab", by_term, by_term) ** 2 + _LEAST_AFFINITY

    def blocks(self, rng: np.random.Generator, pairs: bool) -> list[np.ndarray]:
        """A random partition, in which terms that can stand in for each other tend to meet."""
        n_terms = len(self._affinity) if pairs else self._n_covariates
        if n_terms <= BLOCK:
            return [np.arange(n_terms)]
        blocks, left = [], rng.permutation(n_terms)
        for n_blocks in range(-(-n_terms // BLOCK), 0, -1):
            size = -(-len(left) // n_blocks)
            waits = rng.exponential(size=len(left) - 1) / self._affinity[left[0], left[1:]]
            left = np.r_[left[0], left[1:][np.argsort(waits)]]
            blocks.append(left[:size])
            left = rng.permutation(left[size:])
        return blocks

    def plan(self, n_ramps: float, births: float, effort: float, memory: float | None) -> Workload:
        """From the usual number of ramps, the share of births accepted and, if it is known, the
        autocorrelation time in pools."""
        n_terms, n_rows, n_regions = len(self._affinity), self._n_rows, self._n_regions
        n_blocks, precise = -(-n_terms // BLOCK), births < _FEW_BIRTHS
        spares = SPARES / 2 if n_rows > _MANY_ROWS and not precise else SPARES
        columns = 2 * (n_ramps + spares * n_terms) / n_blocks
        per_row = _PER_VERDICT + columns * (_PER_CELL + _PER_PRODUCT * columns)
        pool = _PER_POOL + _PER_COLUMN * columns + per_row * (n_rows + 3 * n_regions)
        rounds = float(np.clip(_REGIONS_A_VISIT / n_regions, _LEAST_ROUNDS, _MOST_ROUNDS))
        regional = _PER_VISIT + _PER_ROW * n_rows + _PER_REGION * n_regions
        work = _WORK + _WORK_PER_TERM * n_terms + _WORK_PER_ROW * n_rows
        work = min(work + _WORK_PER_REGION * n_regions, _MOST_WORK)
        if precise:
            work = max(work, min(work + _PRECISE_PER_ROW * n_rows, _MOST_PRECISE_WORK))
        work /= n_blocks
        slides, sliding = self._slides(n_ramps / n_blocks, work * (births < _SLIDING_BIRTHS))
        wanted = min(_POOLS_SHARE / (1 - _POOLS_SHARE) * regional, effort * work - regional) / pool
        pools = int(np.clip(np.ceil(wanted - 0.5), 1, 1 if slides else _MOST_POOLS))
        most = _MOST_SWEEPS * _MOST_POOLS * (3 if precise else 1)
        sweep = regional + _PER_REGION * max(rounds - 1, 0) * n_regions + sliding + pools * pool
        sweeps = np.clip(work / sweep, 1, most / pools)
        if memory is not None:
            needed = max(_SHARE_OF_MEMORY * memory, _LEAST_SHARE * sweeps * pools)
            if needed < sweeps * pools:  # save on the pools first: the amplitudes' scales are slow
                pools = int(np.clip(round(needed / sweeps), 1, pools))
                sweeps = min(sweeps, needed / pools)
        whole = max(1, round(effort * sweeps))
        if sliding:  # fewer slides pay for rounding the sweeps up
            over = sweep * (1 - effort * sweeps / whole)
            slides = round(slides * np.clip(1 - over / sliding, _LEAST_OF_SLIDES, 1))
        return Workload(whole, pools, spares, slides, rounds)

    def _slides(self, n_ramps: float, work: float) -> tuple[int, float]:
        """How many a block with so many ramps gets out of a draw's work, and their cost."""
        length = self._n_rows + 10 * self._n_regions
        each = _PER_SLIDE + length * (_PER_SLID_ROW + _PER_SLID_PRODUCT * n_ramps)
        setup = _PER_POOL + _PER_VERDICT * self._n_rows + each * n_ramps
        slides = int(min(_SLIDES_PER_RAMP * n_ramps, (_SLIDES_SHARE * work - setup) / each))
        return (slides, setup + slides * each) if slides > _FEWEST_PER_RAMP * n_ramps else (0, 0.0)
