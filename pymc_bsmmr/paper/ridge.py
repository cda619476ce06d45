"""Joint moves along the ridge that a field's marks form with other variables.

In `intercept + λ`, raising all marks and lowering the intercept leaves the likelihood alone, so
updates of one given the other crawl. A ridge move changes both. It draws a step s, symmetric about
0, and maps

    marks δ  ->  w_s(δ),        other variables θ  ->  θ - s v.

The warp w_s (kernel/warp.py) moves the bulk of the marks by s, and keeps all of them within the
bounds. The direction v (directions.py) is the change in θ that is worth a step of 1. It depends on
neither δ nor θ, and w_(-s) undoes w_s, so the step -s undoes the move. The Jacobian is that of the
warp alone, Π_j w_s'(δ_j), and the move is accepted with probability

    min(1, Π_j w_s'(δ_j) · exp(-ω ΔΣD) · exp(Δ the model's logp)).

`Chain.warp` returns the logarithm of the first two factors.
"""

import math
from collections.abc import Iterator
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.field.contract import Values
from pymc_bsmmr.paper.directions import Directions
from pymc_bsmmr.paper.kernel.chain import Chain
from pymc_bsmmr.paper.likelihood.density import Density
from pymc_bsmmr.paper.likelihood.linearity import shifted
from pymc_bsmmr.paper.likelihood.offset import find_offset
from pymc_bsmmr.paper.regional import TARGET_ACCEPTANCE, KernelShifts

ALL = -1  # the move of all regions; the others go by their place among the regions that have one
# A move is made only if the other variables can undo this share of it. An effect that sums to zero
# over two regions undoes half of a change in one.
_REACH_OF_ALL, _REACH_OF_ONE = 0.8, 0.45
TRIES = 4  # of each move in a round, at most: after that it has found its place given the points
_MOST_REPEATED = 16  # regional moves in a round, where there are few enough regions to repeat them
_CALLS_PER_MOVE_OF_ALL = 8  # the regional moves get the rest of a round's calls of the logp
# Steps are shares of the bounds. Each is spread by up to a factor either way, since
# the room for a shift changes with the lowest and highest marks.
_FIRST_WIDTH, _WIDEST, _WIDTH_SPREAD = 0.02, 0.5, 4
_ADAPTATION_RATE = 0.1
# The shares of marks that are squeezed against each bound: mostly a few strays, at times many.
_MOST_SQUEEZED, _SQUEEZE_SKEW = 0.5, 3
_DERIVE_AT = (20, 80, 320)  # tuning steps; the priors' scales, and so the directions, settle
_MOST_ROUNDS, _CALLS_PER_ROUND = 6, 30  # rounds alternate with sweeps of the points
_BUDGET, _CALL_OVERHEAD = 600_000, 2000  # per draw and per logp call, in rows' worth of time
FEW_REGIONS = 30
_NUDGE = 0.1  # at the start many variables are 0, which would hide what they multiply


class _Proposal(NamedTuple):
    move: int
    size: float  # the step s, over the move's tuned width
    squeezed: tuple[float, float]
    slack: float  # minus the log of the uniform number that decides


class Ridge:
    """The moves of all regions together, and of each alone. A draw makes `rounds` of them."""

    def __init__(
        self, density: Density, field: str, directions: Directions, n_regions: int, effort: float
    ) -> None:
        self._field, self.directions, self._logp = field, directions, density.total()
        calls = effort * _BUDGET / (len(density.fields[field].X) + _CALL_OVERHEAD)
        # A round shifts every region, and on a larger map the sweeps are worth more.
        most = _MOST_ROUNDS // (1 if n_regions <= FEW_REGIONS else 2)
        self.rounds = int(np.clip(calls // _CALLS_PER_ROUND, 1, most))
        self._budget = int(calls / self.rounds)  # calls of the logp in a round

    @np.errstate(all="ignore")
    def start(self, chain: Chain, values: Values) -> None:
        self.directions.derive(values)
        together, alone = self.directions.reach()
        self._moves_all = together > _REACH_OF_ALL
        own = (alone > _REACH_OF_ONE) & (len(alone) > 1 or not self._moves_all)
        self._regional = np.flatnonzero(own)
        self._find_regional_directions()
        self._width = dict.fromkeys([ALL, *range(len(self._regional))], _FIRST_WIDTH)
        self._turns = cycle(range(len(self._regional)))
        self._tuning_steps, self.proposed, self.accepted = 0, 0, 0.0
        self.in_kernel = self._kernel_shifts(chain)

    def __getstate__(self) -> dict[str, object]:
        return {key: item for key, item in vars(self).items() if key != "_turns"}

    def _kernel_shifts(self, chain: Chain) -> KernelShifts | None:
        if len(self._regional) == 0 or chain.problem.terms.external:
            return None
        regions, space = self.directions.regions[self._regional], chain.space
        return KernelShifts(self._field, self.directions, regions, space.ceiling - space.floor)

    def _find_regional_directions(self) -> None:
        reach = self.directions.reach()[1][self._regional, None]
        self._in_one = self.directions.worth_one_in(self._regional) / reach

    @np.errstate(all="ignore")
    def prepare(self, values: Values, tune: bool) -> None:
        """Begin a draw."""
        self._tuning_steps += tune
        if tune and self._tuning_steps in _DERIVE_AT:
            self.directions.derive(values)
            self._find_regional_directions()
        if self.in_kernel is not None:
            rate, stretch = self.directions.measure(values)
            self.in_kernel.prepare(values, -self._in_one * rate[self._regional, None] / stretch)

    def _moves(self) -> list[int]:
        n = 0 if self.in_kernel else len(self._regional)
        n_all = self._moves_all * max(1, min(TRIES, self._budget // _CALLS_PER_MOVE_OF_ALL))
        n_one = min(max(self._budget - n_all, 1), max(n, min(TRIES * n, _MOST_REPEATED)))
        return [ALL] * n_all + list(islice(self._turns, n_one))

    def _warped_region(self, move: int) -> int | None:
        """The region whose marks a move warps; None for all."""
        return None if move == ALL else int(self.directions.regions[self._regional[move]])

    def _proposals(
        self, moves: list[int], chain: Chain, rng: np.random.Generator
    ) -> Iterator[_Proposal]:
        unit, n = chain.space.ceiling - chain.space.floor, len(moves)
        sizes = unit * rng.normal(size=n) * _WIDTH_SPREAD ** rng.uniform(-1, 1, n)
        squeezed = _MOST_SQUEEZED * rng.random((n, 2)) ** _SQUEEZE_SKEW
        return map(_Proposal, moves, sizes, squeezed.tolist(), rng.exponential(size=n))

    def _record(self, move: int, accepted: bool, tune: bool) -> None:
        self.proposed += 1
        self.accepted += accepted
        if tune:
            factor = math.exp(_ADAPTATION_RATE * (accepted - TARGET_ACCEPTANCE))
            self._width[move] = min(self._width[move] * factor, _WIDEST)

    def _run_in_kernel(
        self, chain: Chain, site: np.ndarray, values: Values, tune: bool
    ) -> float | None:
        """Make the regional moves in their fast form, if there is one. Return the new logp."""
        if self.in_kernel is None:
            return None
        acceptance, current = self.in_kernel.run(chain, site, values, self._logp, tune)
        self.accepted += acceptance
        self.proposed += 1
        if not self.in_kernel.valid:
            self.in_kernel = None
        return current

    @np.errstate(all="ignore")
    def run(
        self, chain: Chain, site: np.ndarray, values: Values, rng: np.random.Generator, tune: bool
    ) -> None:
        """Make a round of moves. Update the chain and `values` in place."""
        known = self._run_in_kernel(chain, site, values, tune)
        moves = self._moves()
        if not moves:
            return
        rate, stretch = self.directions.measure(values)
        in_all = self.directions.worth(rate)
        current = float(self._logp(values)) if known is None else known
        for move, size, squeezed, slack in self._proposals(moves, chain, rng):
            # 1. Warp the marks by the step s.
            step = float(size * self._width[move])
            log_ratio, undo = chain.warp(self._warped_region(move), step, squeezed)
            accept = False
            if log_ratio > -np.inf:
                # 2. Move the other variables by -s v.
                worth = in_all if move == ALL else self._in_one[move] * rate[self._regional[move]]
                trial = self.directions.moved(values, -step * worth / stretch)
                trial[self._field] = chain.state.lam[site]
                # 3. Accept or reject both.
                proposed = float(self._logp(trial))
                accept = bool(-slack < log_ratio + proposed - current < np.inf)
            if accept:
                values.update(trial)
                current = proposed
            else:
                undo()
            self._record(move, accept, tune)

    def pop_acceptance(self) -> float:
        """The rate since the last call."""
        rate = self.accepted / max(self.proposed, 1)
        self.proposed, self.accepted = 0, 0.0
        return rate


def find_ridge(
    density: Density, field: str, n_regions: int, values: Values, effort: float
) -> Ridge | None:
    """None if no variable can undo a shift of the field."""
    rng, reference = np.random.default_rng(0), dict(values)
    for name in density.continuous:
        reference = shifted(reference, {name: _NUDGE * rng.normal(size=values[name].size)})
    with np.errstate(all="ignore"):
        if (rest := find_offset(density, field, reference)) is None:
            return None
        directions = Directions(density, field, rest, reference)
    return Ridge(density, field, directions, n_regions, effort) if directions.names else None
