"""Which terms move together, and how many sweeps a draw makes.

Both follow from sizes and counts, never from a clock, so a seed fixes the draws.
"""

import numpy as np

from pymc_bsmmr.kinds.ramp.design import FittedRows
from pymc_bsmmr.kinds.ramp.ramp_moves import SPARES

BLOCK = 3  # terms; a block's cost grows with the square of its ramps
_SAMPLE_ROWS, _LEAST_AFFINITY = 5000, 0.02
# Work is in microseconds, roughly. A draw may take a fixed amount, and more on larger data.
_WORK, _WORK_PER_ROW, _WORK_PER_REGION, _MOST_WORK = 6000, 0.7, 8.0, 40_000
_PER_BLOCK, _PER_COLUMN, _PER_CELL, _PER_PRODUCT, _PER_REGION = 450, 3.0, 7e-4, 7e-6, 2.5
MOST_SWEEPS = 8


class Schedule:
    def __init__(self, rows: FittedRows) -> None:
        design = rows.design
        self._n_rows, self._n_regions = len(rows), len(rows.share)
        rank = design.u[1][:, :: len(rows) // _SAMPLE_ROWS + 1].astype(float)
        a, b = design.axes.T
        by_term = rank[a] + np.where(b[:, None] < 0, 0, rank[b])
        by_term -= by_term.mean(axis=1, keepdims=True)
        by_term /= np.sqrt((by_term**2).sum(axis=1, keepdims=True)) + 1e-300
        self._affinity = np.einsum("ai,bi->ab", by_term, by_term) ** 2 + _LEAST_AFFINITY

    def blocks(self, rng: np.random.Generator) -> list[np.ndarray]:
        """A random partition, in which terms that can stand in for each other tend to meet."""
        n_terms = len(self._affinity)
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

    def sweeps(self, n_ramps: float, effort: float) -> float:
        """How many times a draw can afford to move every term, given the usual number of ramps."""
        n_terms = len(self._affinity)
        n_blocks = -(-n_terms // BLOCK)
        columns = 2 * (n_ramps + SPARES * n_terms) / n_blocks
        per_row = columns * (_PER_CELL + _PER_PRODUCT * columns)
        cost = _PER_BLOCK + _PER_COLUMN * columns + per_row * self._n_rows
        cost += (per_row + _PER_REGION) * self._n_regions
        work = min(
            _WORK + _WORK_PER_ROW * self._n_rows + _WORK_PER_REGION * self._n_regions, _MOST_WORK
        )
        return effort * float(np.clip(work / (n_blocks * cost), 1, MOST_SWEEPS))
