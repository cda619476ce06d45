"""Joint moves along the ridges that a field's marks form with other variables."""

import math
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors

from pymc_bsmmr.field.points import prior_of
from pymc_bsmmr.field.prior import Prior
from pymc_bsmmr.kernel.chain import Chain
from pymc_bsmmr.likelihood.density import Density, Evaluator, Values
from pymc_bsmmr.sampler.directions import Block, find_block, linear_predictor, shifted

_GLOBAL_TRIES = 4
_ROUNDS = 3
_BUDGET, _CALL_OVERHEAD = 600_000, 2000  # per draw and per logp call, in rows' worth of time
_TARGET_ACCEPTANCE = 0.3


class InterceptGauge:
    """The change in the linear predictor, in units of λ, by region with rows."""

    scales = False

    def __init__(self, predictor: Evaluator, field: str, region: np.ndarray, values: Values):
        self._predictor, self._field = predictor, field
        self.names = predictor.names
        base, slope = self._line(values)
        row = self._at(values | {field: np.arange(len(region), dtype=float)}) - base
        self._entries = np.flatnonzero(np.abs(slope) > 1e-12)
        row = np.rint(row[self._entries] / slope[self._entries]).astype(int)
        self.regions, self.group = np.unique(region[row], return_inverse=True)

    def _at(self, values: Values) -> np.ndarray:
        return np.ravel(self._predictor(values))

    def _line(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        zero = np.zeros_like(values[self._field])
        base = self._at(values | {self._field: zero})
        return base, self._at(values | {self._field: zero + 1}) - base

    def relative_to(self, reference: Values) -> Any:
        """The worth, by entry, of going from the reference to other values. λ plays no part."""
        base, slope = (part[self._entries] for part in self._line(reference))
        zero = {self._field: np.zeros_like(reference[self._field])}
        return lambda values: (self._at(values | zero)[self._entries] - base) / slope


class Ridge:
    """Metropolis-Hastings moves that warp the marks and move blocks of variables against them.

    A move's direction depends only on variables that no move here changes, so it is symmetric.
    """

    def __init__(
        self, field: str, gauge: Any, blocks: list[Block], reference: Values, regional: bool
    ) -> None:
        self._field, self._gauge, self._blocks = field, gauge, blocks
        self._reference = {block.name: reference[block.name] for block in blocks}
        self._first = np.unique(gauge.group, return_index=True)[1]
        self._level = next((i for i, block in enumerate(blocks) if _is_level(block)), None)
        self.companions: dict[str, list[str]] = {}
        n = len(gauge.regions)
        self._global = [(i, None) for i, block in enumerate(blocks) if self._spans_all(block)]
        self._regional = [
            (i, j)
            for j in range(n if regional else 0)
            for i, block in enumerate(blocks)
            if len(block.reach) == n and block.reach[j, j] > 0.45
        ]

    def _spans_all(self, block: Block) -> bool:
        return bool(np.mean(block.reach.sum(axis=1)) > 0.8)

    def __bool__(self) -> bool:
        return bool(self._global or self._regional)

    def start(self) -> None:
        self._width = dict.fromkeys(self._global + self._regional, 0.02)
        self._turn = 0
        self.proposed = self.accepted = 0

    def _stretches(self, values: Values) -> list[np.ndarray]:
        """How much more each block is worth now than at the reference: a scale has moved, say."""
        base = values | self._reference
        worth = self._gauge.relative_to(base)
        stretches = []
        for block in self._blocks:
            now = worth(shifted(base, block.name, block.probe.reshape(base[block.name].shape)))
            now = now[self._first] if len(block.reach) > 1 else now[self._first].mean(keepdims=True)
            stretch = now / block.probe_worth
            stretches.append(np.where(np.isfinite(stretch) & (stretch != 0), stretch, 1.0))
        return stretches

    def _direction(self, move: tuple[int, Any], stretches: list[np.ndarray]) -> Values:
        i, j = move
        block, stretch = self._blocks[i], stretches[i]
        if j is None:
            direction = {block.name: block.inverse @ (1 / stretch)}
            return direction | {
                name: direction[block.name].mean() for name in self.companions.get(block.name, ())
            }
        direction = {block.name: block.inverse[:, j] / stretch[j]}
        if self._level is not None and self._level != i:
            # An effect that sums to zero moves the other regions too; the intercept restores them.
            missed = -stretch * block.reach[:, j] / stretch[j]
            missed[j] += 1
            level = self._blocks[self._level]
            direction[level.name] = level.inverse.sum(axis=1) * np.mean(
                missed / stretches[self._level]
            )
        return direction

    def _moves(self, budget: int) -> list[tuple[int, Any]]:
        tries = max(1, min(_GLOBAL_TRIES, budget // (4 * max(len(self._global), 1))))
        moves: list[tuple[int, Any]] = list(self._global) * tries
        n_regional = min(max(budget - len(moves), 1), max(len(self._regional), 4 * _GLOBAL_TRIES))
        for _ in range(n_regional if self._regional else 0):
            self._turn = (self._turn + 1) % len(self._regional)
            moves.append(self._regional[self._turn])
        return moves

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
        stretches, current = self._stretches(values), float(logp(values))
        unit = 1.0 if self._gauge.scales else chain.space.ceiling - chain.space.floor
        moves = self._moves(budget)
        sizes = unit * rng.normal(size=len(moves)) * 4 ** rng.uniform(-1, 1, len(moves))
        squeezed = 0.5 * rng.random((len(moves), 2)) ** 3
        for move, size, shares, slack in zip(
            moves, sizes, squeezed.tolist(), rng.exponential(size=len(moves)), strict=True
        ):
            step = float(size * self._width[move])
            region = None if move[1] is None else int(self._gauge.regions[move[1]])
            shift, scale = (0.0, math.exp(step)) if self._gauge.scales else (step, 1.0)
            log_ratio, undo = chain.warp(region, shift, scale, shares)
            accept = False
            if log_ratio > -np.inf:
                trial = values | {self._field: chain.state.level[site]}
                for name, change in self._direction(move, stretches).items():
                    trial = shifted(trial, name, -step * np.reshape(change, values[name].shape))
                proposed = float(logp(trial))
                accept = -slack < log_ratio + proposed - current < np.inf
            if accept:
                values.update(trial)
                current = proposed
            else:
                undo()
            self.proposed += 1
            self.accepted += accept
            if tune:
                factor = math.exp(0.1 * (accept - _TARGET_ACCEPTANCE))
                self._width[move] = min(self._width[move] * factor, 0.5)


def _is_level(block: Block) -> bool:
    return block.rank == 1 and bool(np.mean(block.reach.sum(axis=1)) > 0.8)


class RidgeMoves:
    """All of one field's ridges; there may be none."""

    def __init__(self, ridges: list[Ridge], density: Density, field: str, effort: float) -> None:
        self._ridges = ridges
        self.rounds = 1
        if ridges:
            self._logp = density.total()
            calls = effort * _BUDGET / (len(density.fields[field].X) + _CALL_OVERHEAD)
            self.rounds = int(np.clip(calls // 40, 1, _ROUNDS))
            self._budget = int(calls / self.rounds / len(ridges))

    def start(self) -> None:
        for ridge in self._ridges:
            ridge.start()

    def run(
        self, chain: Chain, site: np.ndarray, values: Values, rng: np.random.Generator, tune: bool
    ) -> None:
        with np.errstate(all="ignore"):
            for ridge in self._ridges:
                ridge.run(chain, site, values, self._logp, self._budget, rng, tune)

    def pop_acceptance(self) -> float:
        """The acceptance rate since the last call; 0 without ridges."""
        proposed = sum(ridge.proposed for ridge in self._ridges)
        accepted = sum(ridge.accepted for ridge in self._ridges)
        for ridge in self._ridges:
            ridge.proposed = ridge.accepted = 0
        return accepted / max(proposed, 1)


def _companions(density: Density, name: str, reference: Values, exclude: list[str]) -> list[str]:
    """Scalars such as the mean of a centred effect: moving with it leaves its logp unchanged."""
    model = density.model
    term = density.terms[model.values_to_rvs[density.inputs[name]].name]
    logp = density.interpret_terms([term.sum()])
    moved = shifted(reference, name, 1.0)
    before = logp(reference)[0]
    return [
        other
        for other in logp.names
        if other not in exclude
        and reference[other].size == 1
        and reference[other].dtype.kind == "f"
        and np.isclose(logp(shifted(moved, other, 1.0))[0], before, rtol=1e-9)
    ][:1]


def find_ridges(
    density: Density, field: str, prior: Prior, values: Values, effort: float = 1.0
) -> RidgeMoves:
    rng = np.random.default_rng(0)
    model = density.model
    free = [v.name for v in model.continuous_value_vars if not prior_of(model.values_to_rvs[v])]
    # At the start many variables are 0, which would hide what they multiply.
    reference = dict(values)
    for name in free:
        reference = shifted(reference, name, 0.1 * rng.normal(size=values[name].shape))
    ridges = []
    predictor = linear_predictor(density, field)
    if predictor is not None and any(
        density.inputs[n] in set(ancestors([predictor])) for n in free
    ):
        rows = density.fields[field]
        with np.errstate(all="ignore"):
            gauge = InterceptGauge(density.compile(predictor), field, rows.region, reference)
            worth = gauge.relative_to(reference)
            names = [name for name in gauge.names if name in free and len(gauge.group)]
            found = [find_block(name, worth, gauge.group, reference, rng) for name in names]
            blocks = [block for block in found if block is not None]
            ridge = Ridge(field, gauge, blocks, reference, prior.spec.n_regions > 1)
            for block in blocks:
                ridge.companions[block.name] = _companions(density, block.name, reference, names)
        ridges.append(ridge)
    return RidgeMoves([ridge for ridge in ridges if ridge], density, field, effort)
