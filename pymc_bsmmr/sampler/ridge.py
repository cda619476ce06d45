"""Joint moves along the ridges that a field's marks form with other variables."""

import math
from itertools import cycle, islice

import numpy as np

from pymc_bsmmr.field.prior import Prior
from pymc_bsmmr.kernel.chain import Chain
from pymc_bsmmr.likelihood.density import Density, Evaluator, Values
from pymc_bsmmr.sampler.directions import Directions, continuous_names, shifted
from pymc_bsmmr.sampler.gauges import intercept_gauge, scale_gauge
from pymc_bsmmr.sampler.regional import TARGET_ACCEPTANCE, KernelShifts

_ALL = -1  # the move of all regions; the others go by their region's place in the gauge
_TRIES = 4  # of each move in a round, at most
_MOST_ROUNDS, _CALLS_PER_ROUND = 6, 30  # rounds alternate with sweeps of the points
_BUDGET, _CALL_OVERHEAD = 600_000, 2000  # per draw and per logp call, in rows' worth of time
_DERIVE_AT = (20, 80, 320)  # tuning steps
_FEW_REGIONS = 30


class Ridge:
    """Metropolis-Hastings moves that warp the marks and move other variables against them."""

    def __init__(self, field: str, directions: Directions, scales: bool, shared: bool) -> None:
        self._field, self.directions = field, directions
        self.scales, self._shared = scales, shared

    def start(self, chain: Chain, values: Values) -> None:
        self.directions.derive(values)
        together, alone = self.directions.reach()
        self._moves_all = together > 0.8
        if self._shared:
            # Scaling a shared function while one region's amplitude undoes it helps when that
            # region holds most of the information, which takes a small map.
            useful = (alone > 1e-6) & self.scales & (len(alone) <= _FEW_REGIONS)
            useful &= not self._moves_all
        else:
            useful = (alone > 0.45) & (len(alone) > 1 or not self._moves_all)
        self._regional = np.flatnonzero(useful)
        self._find_regional_directions()
        self._width = dict.fromkeys([_ALL, *range(len(self._regional))], 0.02)
        self._turns = cycle(range(len(self._regional)))
        self._tuning_steps, self.proposed, self.accepted = 0, 0, 0.0
        self.in_kernel = None
        if useful.any() and not self._shared and not chain.problem.terms.external:
            regions, width = (
                self.directions.regions[useful],
                chain.space.ceiling - chain.space.floor,
            )
            self.in_kernel = KernelShifts(self._field, self.directions, regions, width)

    def prepare(self, values: Values, tune: bool) -> None:
        """Begin a draw."""
        self._tuning_steps += tune
        if tune and self._tuning_steps in _DERIVE_AT:
            self.directions.derive(values)
            self._find_regional_directions()
        if self.in_kernel is not None:
            rate, stretch = self.directions.measure(values)
            self.in_kernel.prepare(values, -self._in_one * rate[self._regional, None] / stretch)

    def __getstate__(self) -> dict[str, object]:
        return {key: item for key, item in vars(self).items() if key != "_turns"}

    def _find_regional_directions(self) -> None:
        reach = self.directions.reach()[1][self._regional, None]
        self._in_one = self.directions.worth_one_in(self._regional) / reach

    def _moves(self, budget: int) -> list[int]:
        n_regional = 0 if self.in_kernel else len(self._regional)
        n_all = self._moves_all * max(1, min(_TRIES, budget // (1 if self._shared else 8)))
        most = (
            max(n_regional, min(_TRIES * n_regional, 16))
            if not self._shared
            else min(n_regional, 2)
        )
        return [_ALL] * n_all + list(islice(self._turns, min(max(budget - n_all, 1), most)))

    def run(
        self,
        chain: Chain,
        site: np.ndarray,
        values: Values,
        logp: Evaluator,
        budget: int,
        rng: np.random.Generator,
        tune: bool,
    ) -> None:
        """Update the chain and `values` in place."""
        current = None
        if self.in_kernel is not None:
            acceptance, current = self.in_kernel.run(chain, site, values, logp, tune)
            self.accepted += acceptance
            self.proposed += 1
            if not self.in_kernel.valid:
                self.in_kernel = None
        directions, moves = self.directions, self._moves(budget)
        if not moves:
            return
        rate, stretch = directions.measure(values)
        in_all = directions.worth(rate)
        current = float(logp(values)) if current is None else current
        unit = 1.0 if self.scales else chain.space.ceiling - chain.space.floor
        sizes = unit * rng.normal(size=len(moves)) * 4 ** rng.uniform(-1, 1, len(moves))
        squeezed = 0.5 * rng.random((len(moves), 2)) ** 3
        slacks = rng.exponential(size=len(moves))
        for move, size, shares, slack in zip(moves, sizes, squeezed.tolist(), slacks, strict=True):
            step, region, direction = float(size * self._width[move]), None, in_all
            if move != _ALL:
                direction = self._in_one[move] * rate[self._regional[move]]
                region = None if self._shared else int(directions.regions[self._regional[move]])
            shift, scale = (0.0, math.exp(step)) if self.scales else (step, 1.0)
            log_ratio, undo = chain.warp(region, shift, scale, shares)
            accept = False
            if log_ratio > -np.inf:
                trial = directions.moved(values, -step * direction / stretch)
                trial[self._field] = chain.state.level[site]
                proposed = float(logp(trial))
                accept = bool(-slack < log_ratio + proposed - current < np.inf)
            if accept:
                values.update(trial)
                current = proposed
            else:
                undo()
            self.proposed += 1
            self.accepted += accept
            if tune:
                factor = math.exp(0.1 * (accept - TARGET_ACCEPTANCE))
                self._width[move] = min(self._width[move] * factor, 0.5)


class RidgeMoves:
    """All of one field's ridges; there may be none."""

    def __init__(
        self, density: Density, field: str, prior: Prior, values: Values, effort: float
    ) -> None:
        # At the start many variables are 0, which would hide what they multiply.
        rng, reference = np.random.default_rng(0), dict(values)
        for name in continuous_names(density):
            reference = shifted(reference, name, 0.1 * rng.normal(size=values[name].size))
        self.ridges, self.rounds = [], 1
        with np.errstate(all="ignore"):
            gauges = [intercept_gauge(density, field, reference)]
            if prior.multiplier is not None and len(density.fields[field].region):
                gauges.append(scale_gauge(density, field, prior.multiplier))
            for gauge in filter(None, gauges):
                directions = Directions(density, field, gauge, reference)
                if directions.names:
                    shared = density.fields[field].shared
                    self.ridges.append(Ridge(field, directions, gauge.scales, shared))
        if self.ridges:
            self._logp = density.total()
            calls = effort * _BUDGET / (len(density.fields[field].X) + _CALL_OVERHEAD)
            # A round shifts every region, and on a larger map the sweeps are worth more.
            most = _MOST_ROUNDS // (1 if prior.spec.n_regions <= _FEW_REGIONS else 2)
            self.rounds = 1 if shared else int(np.clip(calls // _CALLS_PER_ROUND, 1, most))
            self._budget = int(calls / self.rounds / len(self.ridges))

    def start(self, chain: Chain, values: Values) -> None:
        with np.errstate(all="ignore"):
            for ridge in self.ridges:
                ridge.start(chain, values)

    def prepare(self, values: Values, tune: bool) -> None:
        with np.errstate(all="ignore"):
            for ridge in self.ridges:
                ridge.prepare(values, tune)

    def run(
        self, chain: Chain, site: np.ndarray, values: Values, rng: np.random.Generator, tune: bool
    ) -> None:
        with np.errstate(all="ignore"):
            for ridge in self.ridges:
                ridge.run(chain, site, values, self._logp, self._budget, rng, tune)

    def pop_acceptance(self) -> list[float]:
        """The rates of the shifts and of the scalings since the last call; 0 without such moves."""
        rates = [0.0, 0.0]
        for ridge in self.ridges:
            rates[ridge.scales] = ridge.accepted / max(ridge.proposed, 1)
            ridge.proposed = ridge.accepted = 0
        return rates
