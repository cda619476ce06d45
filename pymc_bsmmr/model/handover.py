"""The stretches of a curve's tree, which trade their rise with a change point: docs/sampler.md."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_expit, ndtr, ndtri

from pymc_bsmmr.terms.curves import Tree
from pymc_bsmmr.terms.grid import Grid
from pymc_bsmmr.terms.jumps import PLACE_SD, logit_ranks


class Stretch(NamedTuple):
    """One stretch, and the splits that lead to it from the top."""

    log_rise: float
    others: np.ndarray  # the log rises of the halves that are passed by
    logits: np.ndarray  # of the halves that are taken
    signs: np.ndarray  # 1 where that is the lower half
    splits: np.ndarray  # their positions in the vector


class Handover:
    def __init__(self, tree: Tree, grid: Grid, spans: dict[str, slice]) -> None:
        self._tree, self._rise, self._blend = tree, spans["rise"].start, spans["blend"].start
        self._splits = spans["splits"].start + tree.slot.astype(int)
        (_, first, middle, last), cell = grid.halvings().T, np.arange(grid.cells)[:, None]
        self._signs = np.where(cell < middle, 1, -1) * ((first <= cell) & (cell < last))
        self._knots = logit_ranks(grid, np.array(grid.knots))
        self._below = ndtr(self._knots / PLACE_SD)  # the prior's chance of a place below each knot

    def _logits(self, vector: np.ndarray) -> np.ndarray:
        return self._tree.straight + vector[self._blend] * self._tree.lean + vector[self._splits]

    def _log_shares(self, vector: np.ndarray) -> np.ndarray:
        logits = self._logits(vector)
        return (self._signs > 0) @ log_expit(logits) + (self._signs < 0) @ log_expit(-logits)

    def _cell(self, place: float) -> int:
        return int(self._knots[1:-1].searchsorted(place))

    def draw_place(self, vector: np.ndarray, rng: np.random.Generator) -> float:
        """In a cell that is chosen by its share of the rise, and within that from the prior."""
        cell = np.argmax(self._log_shares(vector) + rng.gumbel(size=len(self._signs)))
        return float(PLACE_SD * ndtri(rng.uniform(*self._below[cell : cell + 2])))

    def log_preference(self, vector: np.ndarray, place: float) -> float:
        """The density of `draw_place` over the prior's."""
        cell = self._cell(place)
        return float(self._log_shares(vector)[cell] - np.log(np.diff(self._below)[cell]))

    def stretch_around(self, vector: np.ndarray, place: float, rng: np.random.Generator) -> Stretch:
        """At a random depth, from the whole grid to the place's own cell."""
        signs = self._signs[self._cell(place)]
        path = np.flatnonzero(signs)
        path = path[: rng.integers(len(path) + 1)]
        logits = signs[path] * self._logits(vector)[path]
        rises = np.cumsum(np.append(vector[self._rise], log_expit(logits)))
        return Stretch(rises[-1], rises[1:] - logits, logits, signs[path], self._splits[path])

    def set_rise(self, vector: np.ndarray, stretch: Stretch, log_rise: float) -> None:
        """The cells outside the stretch keep their rises."""
        rises = np.logaddexp.accumulate(np.append(log_rise, stretch.others[::-1]))[::-1]
        vector[self._rise] = rises[0]
        vector[stretch.splits] += stretch.signs * (rises[1:] - stretch.others - stretch.logits)
