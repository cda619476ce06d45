"""Moves of the amplitudes and the level, given the ramps."""

import math

import numpy as np
from scipy import special

from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.kernel import patterns, regions
from pymc_bsmmr.kinds.ramp.kernel.local import Local, RowState, Sparse, Spread, summarise
from pymc_bsmmr.kinds.ramp.kernel.shapes import HEIGHT, RATE, add_regional
from pymc_bsmmr.kinds.ramp.pace import Pace

MOVES_PER_PARAMETER = 2  # in a round, at each region
PATTERN_MOVES = 12  # in a round, for each term
_NO_MATRIX = Sparse(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0))
_NO_SPREAD = Spread(_NO_MATRIX, np.zeros((0, 0)), np.zeros(0), 1.0)
_FIRST_SPREAD, _FIRST_WEIGHT = (0.3, 1.0), 10  # of log τ and logit ρ; worth so many draws
_MEMORY = 300  # of their covariance, in moves


class RegionalMoves:
    """Region by region, and then over the whole map, for a block of terms."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self.pace, self.pattern_pace = chain, Pace(), Pace()
        self._spread = chain.prior.amplitude.spread if chain.prior.amplitude else _NO_SPREAD

    def run(self, terms: np.ndarray, rounds: float) -> None:
        chain = self._chain
        terms = np.array([term for term in terms if term in chain.varying], np.int64)
        if len(terms) == 0 and len(chain.nodes) == 0:
            return
        size = (chain.prior.spec.n_regions, len(terms) + 1)
        local = Local(
            chain.log_amplitude[terms],
            chain.sigma[terms],
            chain.nodes.copy(),
            np.empty((*size, size[1])),
            np.empty(size),
        )
        rows = RowState(
            chain.rows.design.start, chain.sites, chain.parts, terms, chain.eta, chain.loglik
        )
        summarise(rows, chain.weight, chain.score(), chain.ones, local)
        local = self._visit(local, rows, max(rounds, 1.0))
        if len(terms):
            local = self._move_patterns(local, terms, rounds)
        chain.log_amplitude[terms], chain.sigma[terms], chain.nodes = local[:3]
        for term in terms:
            self._move_scales(term)

    def _priors(self) -> tuple[Spread, Sparse]:
        if self._chain.prior.level is None:
            return self._spread, _NO_MATRIX
        factoriser = self._chain.prior.level.factoriser
        return self._spread, Sparse(
            factoriser.start, factoriser.column, self._chain.level_precision
        )

    def _visit(self, local: Local, rows: RowState, rounds: float) -> Local:
        chain, level, terms = self._chain, self._chain.prior.level, self._chain.likelihood.terms
        n_regions = len(local.slope)
        n_moves = round(rounds * MOVES_PER_PARAMETER * (len(local.sigma) + (level is not None)))
        visits = np.arange(n_regions)
        if terms.external:  # one verdict for all, so the order must be reversible
            visits = chain.rng.integers(n_regions, size=math.ceil(self.pace.share * n_regions))
            before, local, rows = local, _copy(local), rows._replace(eta=rows.eta.copy())
        else:
            n_moves = math.ceil(n_moves * self.pace.share)
        kept, gain = regions.visit_regions(
            chain.stream,
            self._priors(),
            local,
            rows,
            terms,
            visits,
            n_moves,
            chain.greedy,
            chain.power,
        )
        if not terms.external:
            self.pace.record(kept / n_regions)
            return local
        self.pace.record(accepted := chain.judge(rows.eta, 0.0, gain))
        return local if accepted else before

    def _move_patterns(self, before: Local, terms: np.ndarray, rounds: float) -> Local:
        chain, local = self._chain, _copy(before)
        n_moves = math.ceil(self.pattern_pace.share * rounds * PATTERN_MOVES * len(terms))
        gain = patterns.move_patterns(chain.stream, self._priors(), local, n_moves)
        eta, changes = chain.eta.copy(), np.exp(local.log_amplitude) - np.exp(before.log_amplitude)
        for term, change in zip(terms, changes, strict=True):
            add_regional(eta, chain.parts[term], change, chain.rows.design.region)
        if len(local.level):
            add_regional(eta, chain.ones, local.level - before.level, chain.rows.design.region)
        self.pattern_pace.record(accepted := chain.judge(eta, 0.0, gain))
        return local if accepted else before

    def _move_scales(self, term: int) -> None:
        chain, ramps, v = self._chain, self._chain.ramps[term], self._chain.log_amplitude[term]
        load = float((ramps[:, HEIGHT] * ramps[:, RATE]).sum())
        chain.sigma[term], shift = patterns.move_scales(
            chain.stream, self._spread, v, chain.sigma[term], len(ramps), load
        )
        v += shift
        for values in (ramps[:, HEIGHT], chain.parts[term], chain.centre[term : term + 1]):
            values *= math.exp(-shift)


def _copy(local: Local) -> Local:
    return Local(*(values.copy() for values in local))


class LevelMoves:
    """The whole level at once. Under the quadratic it is N(m, M⁻¹), with M = L L'.

    Its standardised deviation ε = L'(level - m) is either partly drawn afresh, or kept while τ and
    ρ, and so m and L, change. The latter map has the Jacobian det L / det L_new.
    """

    def __init__(self, chain: Chain) -> None:
        assert chain.prior.level is not None
        self._chain, self._prior, self.pace = chain, chain.prior.level, Pace()
        self._factoriser = self._prior.factoriser
        self._determinant = (np.nan, np.nan)  # the last ρ, and its half log determinant
        self._covariance, self._seen = np.diag(np.square(_FIRST_SPREAD)), _FIRST_WEIGHT
        self._root = np.diag(_FIRST_SPREAD)
        self._mean: np.ndarray | None = None

    def run(self) -> None:
        chain = self._chain
        data_slope = chain.by_node(chain.score())
        white = -self._factoriser.whiten(chain.factor(), data_slope - chain.level_pull(chain.nodes))
        share, noise = self.pace.share, chain.rng.normal(size=len(white))
        fresh = math.sqrt(1 - share) * white + math.sqrt(share) * noise
        lift = self._factoriser.colour(chain.factor(), fresh - white)
        log_prior = -float((lift * chain.level_pull(chain.nodes + 0.5 * lift)).sum())
        accepted = self._judge(lift, log_prior, -0.5 * float((fresh**2 - white**2).sum()))
        self.pace.record(accepted)
        if accepted:
            white, data_slope = fresh, data_slope - chain.node_weight * lift
        if self._prior.regional:
            self._move_scales(white, data_slope)

    def _judge(self, lift: np.ndarray, log_prior: float, log_proposal: float) -> bool:
        chain, eta = self._chain, self._chain.eta.copy()
        add_regional(eta, chain.ones, lift, chain.rows.design.region)
        if accepted := chain.judge(eta, log_prior, log_proposal):
            chain.nodes = chain.nodes + lift
        return accepted

    def _log_prior(
        self, tau: float, rho: float, determinant: float, nodes: np.ndarray, pull: np.ndarray
    ) -> float:
        """Of the nodes, log τ and logit ρ."""
        scales = math.log(tau * rho * (1 - rho)) - tau / self._prior.sigma
        normaliser = determinant - (len(nodes) - 1) * math.log(tau)
        return scales + normaliser - 0.5 * float((nodes * pull).sum())

    def _propose_scales(self) -> tuple[float, float]:
        chain = self._chain
        if self.pace.tuning and not chain.greedy:
            self._learn_spread(np.array([math.log(chain.tau), special.logit(chain.rho)]))
        step = chain.rng.uniform(0.5, 2.5) * (self._root @ chain.rng.normal(size=2))
        odds = chain.rho * math.exp(step[1])
        return chain.tau * math.exp(step[0]), odds / (odds + (1 - chain.rho))

    def _learn_spread(self, here: np.ndarray) -> None:
        self._seen = min(self._seen + 1, _MEMORY)
        self._mean = here if self._mean is None else self._mean + (here - self._mean) / self._seen
        gap = here - self._mean
        self._covariance += (gap * gap[:, None] - self._covariance) / self._seen
        self._root = np.linalg.cholesky(self._covariance + 1e-5 * np.eye(2))

    def _move_scales(self, white: np.ndarray, data_slope: np.ndarray) -> None:
        chain, factoriser, (tau, rho) = self._chain, self._factoriser, self._propose_scales()
        if not 0 < rho < 1:
            return
        if self._determinant[0] != chain.rho:
            self._determinant = chain.rho, self._prior.half_log_determinant(chain.rho)
        determinant, precision = (
            self._prior.half_log_determinant(rho),
            self._prior.precision(tau, rho),
        )
        factor = factoriser.factor(precision, chain.node_weight)
        to_mean = factoriser.whiten(
            factor, data_slope - factoriser.multiply(precision, chain.nodes)
        )
        lift = factoriser.colour(factor, to_mean + white)
        old, new = chain.nodes, chain.nodes + lift
        log_prior = self._log_prior(tau, rho, determinant, new, factoriser.multiply(precision, new))
        log_prior -= self._log_prior(
            chain.tau, chain.rho, self._determinant[1], old, chain.level_pull(old)
        )
        pivots = factoriser.log_pivots(chain.factor()) - factoriser.log_pivots(factor)
        if self._judge(lift, log_prior + float(pivots.sum()), 0.0):
            chain.tau, chain.rho, self._determinant = tau, rho, (rho, determinant)
            chain.level_precision, chain.level_factor = precision, factor
