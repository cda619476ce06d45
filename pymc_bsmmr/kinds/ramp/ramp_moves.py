"""Batches of moves of the ramps in a block of terms, which take the level along.

Under the quadratic, the level and the companions are Gaussian given the heights. The moves see the
heights' marginal, with those integrated out. Afterwards both follow their conditional mean, which
is a shear: it keeps their deviation from that mean.
"""

import math

import numpy as np

from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.companions import Companions, Conditional
from pymc_bsmmr.kinds.ramp.kernel import gram, lines
from pymc_bsmmr.kinds.ramp.kernel.law import draw_ramps, set_rates
from pymc_bsmmr.kinds.ramp.kernel.pool import make_twins
from pymc_bsmmr.kinds.ramp.kernel.shapes import HEIGHT, N_PARTS, TERM, add_ramps, add_regional
from pymc_bsmmr.kinds.ramp.pace import Pace
from pymc_bsmmr.kinds.ramp.products import Multiplier

MOVES_PER_MEMBER = 5  # by then most members have met their twins
TOGGLE_SHARE, CHANGE_SHARE = 0.25, 0.35
_JOINT_SHARE = 0.75  # of the pools; the rest go on if a companion's prior is far from Normal
_MOST_BATCHES = 4  # on one pool, when the exact likelihood accepts only short ones


class RampMoves:
    def __init__(self, chain: Chain, companions: Companions) -> None:
        self._chain, self._companions = chain, companions
        self.pace, self.joint_pace = Pace(), Pace()  # without the companions, and with them
        self.tally = np.zeros((2, lines.REFUSED + 1), np.int64)
        self.multiplier = Multiplier(chain.rows.design)

    def _draw_pool(self, terms: np.ndarray, intensity: float) -> np.ndarray:
        chain, design = self._chain, self._chain.rows.design
        spare_terms = np.repeat(terms, chain.rng.poisson(intensity, len(terms)))
        spares = np.zeros((len(spare_terms), N_PARTS))
        draw_ramps(chain.stream, spare_terms, design.axes, design.free, spares)
        pool = np.concatenate([*(chain.ramps[term] for term in terms), spares] * 2)
        make_twins(chain.stream, pool, terms, design.axes, design.free, len(chain.rows))
        return pool

    def _products(self, pool: np.ndarray, slot: np.ndarray, amplitude: np.ndarray) -> gram.Products:
        """Of the pool, the residual and the companions, with the level integrated out.

        `by_region` comes back whitened by the level's factor.
        """
        chain, level = self._chain, self._chain.prior.level
        others = np.empty((1 + len(self._companions.columns), len(chain.rows)))
        np.divide(chain.score(), chain.root, out=others[0])
        np.multiply(self._companions.columns, chain.root, out=others[1:])
        weights, n_nodes = (chain.root, others), len(chain.nodes)
        products = self.multiplier.products(pool, slot, amplitude, weights, n_nodes)
        if level is not None:
            products.by_region[:, len(pool)] -= chain.level_pull(chain.nodes)
            level.factoriser.whiten(chain.factor(), products.by_region)
            tile = self.multiplier.tile(len(products.gram))
            gram.subtract_squares(products.by_region, tile, products.gram)
        return products

    def run(self, terms: np.ndarray, spares: float) -> None:
        """On one pool, with so many spare ramps for each term on average."""
        chain, pool = self._chain, self._draw_pool(terms, spares)
        n, law = len(pool), chain.prior.law
        products = self._products(pool, slots(chain, terms), np.exp(chain.log_amplitude[terms]))
        set_rates(law, pool, products.covered)
        joint = len(self._companions.phi) > 0 and chain.rng.random() < _JOINT_SHARE
        conditional = self._companions.integrate_out(products.gram, n) if joint else None
        slope = products.gram[n, :n].copy()
        batch = lines.Batch(pool, np.arange(n // 2), products.gram, slope, products.covered)
        count = np.array([len(ramps) for ramps in chain.ramps])
        pace = self.joint_pace if joint else self.pace
        share = pace.share
        for _ in range(min(math.ceil(1 / share), _MOST_BATCHES)):
            n_moves = math.ceil(share * MOVES_PER_MEMBER * n / 2)
            room = chain.prior.capacity - int(count.sum())
            plan = lines.Plan(n_moves, TOGGLE_SHARE, CHANGE_SHARE, spares, room)
            trial = batch._replace(
                pool=batch.pool.copy(), held=batch.held.copy(), slope=batch.slope.copy()
            )
            new_count = count.copy()
            lines.run_moves(chain.stream, law, plan, trial, new_count, self.tally)
            accepted = self._judge_batch(batch, trial, terms, products.by_region, conditional)
            pace.record(accepted)
            if accepted:
                batch, count = trial, new_count

    def _judge_batch(
        self,
        before: lines.Batch,
        after: lines.Batch,
        terms: np.ndarray,
        whitened: np.ndarray,
        conditional: Conditional | None,
    ) -> bool:
        chain, change = self._chain, after.pool[:, HEIGHT] - before.pool[:, HEIGHT]
        log_proposal = 0.5 * float((change * (before.slope + after.slope)).sum())
        eta, log_prior = chain.eta.copy(), 0.0
        if conditional is not None:
            moved = conditional.propose(change, self.joint_pace.share, chain.rng)
            eta += self._companions.effect(moved.step)
            log_prior, log_proposal = moved.log_prior, log_proposal + moved.log_proposal
            change = np.concatenate([change, [0.0], moved.step])
        white = np.einsum("kc,c->k", whitened[:, : len(change)], -change)
        accepted = judge_ramps(chain, terms, after.pool, white, eta, log_prior, log_proposal)
        if accepted and conditional is not None:
            conditional.keep(moved)
        return accepted


def slots(chain: Chain, terms: np.ndarray) -> np.ndarray:
    """By term: its place among these."""
    slot = np.zeros(len(chain.ramps), np.int64)
    slot[terms] = np.arange(len(terms))
    return slot


def judge_ramps(
    chain: Chain,
    terms: np.ndarray,
    pool: np.ndarray,
    white: np.ndarray,
    eta: np.ndarray,
    log_prior: float,
    log_proposal: float,
) -> bool:
    """Give these terms the pool's ramps, if the exact likelihood accepts that.

    `white` is the level's shift, whitened. The last three hold any other change in the batch.
    """
    design, ramps = chain.rows.design, pool[pool[:, HEIGHT] > 0]
    parts = np.zeros((len(terms), len(chain.rows)))
    add_ramps(ramps, design.axes, design.u, slots(chain, terms), parts)
    centre, nodes = parts.mean(axis=1), chain.nodes
    parts -= centre[:, None]
    for term, part, amplitude in zip(terms, parts, np.exp(chain.log_amplitude[terms]), strict=True):
        add_regional(eta, part - chain.parts[term], amplitude, design.region)
    if chain.prior.level is not None:
        lift = chain.prior.level.factoriser.colour(chain.factor(), white)
        add_regional(eta, chain.ones, lift, design.region)
        log_prior -= float((lift * chain.level_pull(nodes + 0.5 * lift)).sum())
        nodes = nodes + lift
    if not chain.judge(eta, log_prior, log_proposal):
        return False
    chain.nodes, chain.parts[terms], chain.centre[terms] = nodes, parts, centre
    for term in terms:
        chain.ramps[term] = ramps[ramps[:, TERM] == term]
    return True
