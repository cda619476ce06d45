"""Moves of the amplitudes and the level, given the ramps: "Amplitudes" in docs/sampler.md."""

import math

import numpy as np
from scipy import sparse

from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.companions import Companions
from pymc_bsmmr.kinds.ramp.factor import as_rows
from pymc_bsmmr.kinds.ramp.kernel import patterns, regions
from pymc_bsmmr.kinds.ramp.kernel.local import Local, Plan, RowState, Spread, summarise
from pymc_bsmmr.kinds.ramp.kernel.shapes import HEIGHT, RATE, add_by_row
from pymc_bsmmr.kinds.ramp.moves.base import Move
from pymc_bsmmr.kinds.ramp.settings import Settings

MOVES_PER_PARAMETER = 2  # in a round, at each region
PATTERN_MOVES = 6  # in a round, for each curve
TRADES = 0.5  # the share of an amplitude's moves in which another curve's gives way


def spread_of(chain: Chain, rate: float) -> Spread:
    if not chain.varies.any():
        return Spread(as_rows(sparse.csr_array((0, 0))), np.zeros((0, 0)), np.zeros(0), rate)
    return chain.prior.map.spread(rate)


class Amplitudes(Move):
    """Region by region, then over the whole map, and then in ways that leave λ alone."""

    kinds = ("regions", "patterns")

    def __init__(self, chain: Chain, companions: Companions) -> None:
        super().__init__(chain, companions)
        self._spread = spread_of(chain, chain.prior.amplitude_rate)

    def run(self, chain: Chain, settings: Settings, blocks: list[np.ndarray]) -> None:
        for block in blocks or [np.zeros(0, np.int64)]:
            curves = block[chain.varies[block]]
            if len(curves) or chain.layout.level:
                self._run_block(chain, settings, curves)

    def _run_block(self, chain: Chain, settings: Settings, curves: np.ndarray) -> None:
        size, n_levels = (chain.layout.n_regions, len(curves) + 1), chain.gaussian.n_levels
        state = chain.log_amplitude[curves], chain.sigma[curves], chain.nodes[:n_levels].copy()
        local = Local(*state, np.empty((*size, size[1])), np.empty(size))
        rows = RowState(chain.rows.start, chain.sites, chain.parts, curves, chain.eta, chain.loglik)
        summarise(rows, chain.weight, chain.score(), chain.ones, local)
        local = self._visit(chain, settings, local, rows)
        _keep(chain, curves, local)
        if len(curves):
            self._move_patterns(chain, settings, local, curves)
        for curve in curves.tolist():
            v = chain.log_amplitude[curve]
            chain.sigma[curve] = patterns.move_sigma(
                chain.stream, self._spread, v, chain.sigma[curve]
            )
            self._move_ridge(chain, curve)

    def _visit(self, chain: Chain, settings: Settings, before: Local, rows: RowState) -> Local:
        pace, likelihood = settings.pace_of("regions"), chain.likelihood.terms
        n_regions = len(before.slope)
        n_parameters = len(before.sigma) + chain.layout.level
        n_moves = round(max(settings.work.rounds, 1) * MOVES_PER_PARAMETER * n_parameters)
        if likelihood.external:  # one verdict for all, so the pace thins the regions
            visits = chain.rng.integers(n_regions, size=math.ceil(pace * n_regions))
        else:
            visits, n_moves = np.arange(n_regions), math.ceil(pace * n_moves)
        local, rows = _copy(before), rows._replace(eta=rows.eta.copy(), loglik=rows.loglik.copy())
        priors, plan = (
            (self._spread, chain.level_prior()),
            Plan(n_moves, TRADES, chain.tail(rows.curves)),
        )
        kept, gain = regions.visit_regions(
            chain.stream, priors, local, rows, likelihood, visits, plan, chain.power
        )
        if likelihood.external:
            return local if chain.judge("regions", rows.eta, 0.0, gain) else before
        chain.eta, chain.loglik = rows.eta, rows.loglik
        chain.verdicts["regions"].append(kept / n_regions)
        return local

    def _move_patterns(
        self, chain: Chain, settings: Settings, before: Local, curves: np.ndarray
    ) -> None:
        n_moves = settings.pace_of("patterns") * settings.work.rounds * PATTERN_MOVES * len(curves)
        local, priors = _copy(before), (self._spread, chain.level_prior())
        plan = Plan(math.ceil(n_moves), TRADES, chain.tail(curves))
        gain = patterns.move_patterns(chain.stream, priors, local, plan)
        eta, changes = chain.eta.copy(), np.exp(local.log_amplitude) - np.exp(before.log_amplitude)
        add_by_row(eta, chain.parts[curves], changes, chain.rows.region)
        if len(local.level):
            eta += (local.level - before.level)[chain.rows.region]
        if chain.judge("patterns", eta, 0.0, gain):
            _keep(chain, curves, local)

    def _move_ridge(self, chain: Chain, curve: int) -> None:
        ramps, v = chain.ramps[curve], chain.log_amplitude[curve]
        load = float((ramps[:, HEIGHT] * ramps[:, RATE]).sum())
        d = patterns.move_ridge(chain.stream, self._spread, v, chain.sigma[curve], len(ramps), load)
        # Only where two curves add up to one strength does that change its tail.
        if curve in chain.layout.hidden:
            both = np.sort([curve, chain.prior.partner[curve]])
            new = chain.log_amplitude[both] + d * (both == curve)[:, None]
            if not -chain.rng.exponential() < chain.tails_gain(both, new):
                return
        v += d
        for values in (ramps[:, HEIGHT], chain.parts[curve], chain.centre[curve : curve + 1]):
            values *= math.exp(-d)


def _keep(chain: Chain, curves: np.ndarray, local: Local) -> None:
    chain.log_amplitude[curves], chain.sigma[curves] = local.log_amplitude, local.sigma
    chain.nodes[: len(local.level)] = local.level


def _copy(local: Local) -> Local:
    return Local(*[values.copy() for values in local])
