"""Batches of moves of the ramps in a block, which take the nodes along: "Pools" in docs/sampler.md.

Under the quadratic, the nodes and the companions are Gaussian given the heights. The moves see the
heights' marginal, with those integrated out. Afterwards both follow their conditional mean, which
is a shear: it keeps their deviation from that mean.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.companions import Companions, Conditional
from pymc_bsmmr.kinds.ramp.design import centred_curves, slots
from pymc_bsmmr.kinds.ramp.kernel import gram, lines
from pymc_bsmmr.kinds.ramp.kernel.curves import add_change, inner_product
from pymc_bsmmr.kinds.ramp.kernel.law import draw_ramps, set_rates
from pymc_bsmmr.kinds.ramp.kernel.pool import make_twins
from pymc_bsmmr.kinds.ramp.kernel.shapes import CURVE, HEIGHT, N_PARTS
from pymc_bsmmr.kinds.ramp.moves.base import Move
from pymc_bsmmr.kinds.ramp.products import Multiplier
from pymc_bsmmr.kinds.ramp.settings import Settings

MOVES_PER_MEMBER = 15  # moves cost little beside computing the pool's products
# This share of the pools moves the companions too. The others keep the ramps moving where joint
# moves fail, as they do if a companion's prior is far from Normal.
_JOINT_SHARE = 0.75
_MOST_BATCHES = 4  # on one pool, when the exact likelihood accepts only short ones


class NewRamps(NamedTuple):
    """Other ramps for some curves and a lift of the nodes, and what they would do to the chain."""

    curves: np.ndarray
    ramps: np.ndarray
    parts: np.ndarray
    centre: np.ndarray
    lift: np.ndarray
    eta: np.ndarray

    @classmethod
    def of(
        cls, chain: Chain, curves: np.ndarray, pool: np.ndarray, white: np.ndarray
    ) -> "NewRamps":
        """`white` is the lift, whitened by the nodes' factor."""
        lift = chain.gaussian.factoriser.colour(chain.factor(), white)
        parts, centre = centred_curves(chain.design, curves, pool)
        eta = chain.eta + chain.gaussian.at_rows(lift)
        add_change(eta, curves, parts, chain.parts, chain.log_amplitude, chain.rows.start)
        return cls(curves, pool[pool[:, HEIGHT] > 0], parts, centre, lift, eta)

    def keep(self, chain: Chain) -> None:
        chain.nodes = chain.nodes + self.lift
        chain.parts[self.curves], chain.centre[self.curves] = self.parts, self.centre
        owner = self.ramps[:, CURVE]
        for curve in self.curves.tolist():
            chain.ramps[curve] = self.ramps[owner == curve]

    def judge(self, chain: Chain, kind: str, log_prior: float, log_proposal: float) -> bool:
        log_prior += chain.log_prior_gain(self.lift)
        if accepted := chain.judge(kind, self.eta, log_prior, log_proposal):
            self.keep(chain)
        return accepted


def net_products(
    chain: Chain, multiplier: Multiplier, curves: np.ndarray, pool: np.ndarray, others: np.ndarray
) -> gram.Products:
    """Of the pool, the residual and any other columns, with the nodes integrated out.

    `by_node` comes back whitened by the nodes' factor.
    """
    weighted = np.empty((1 + len(others), len(chain.rows)))
    np.divide(chain.score(), chain.root, out=weighted[0])
    np.multiply(others, chain.root, out=weighted[1:])
    block = slots(chain.design, curves), np.exp(chain.log_amplitude[curves])
    products = multiplier.products(
        chain.design, pool, *block, (chain.root, weighted), len(chain.nodes)
    )
    products.by_node[:, len(pool)] -= chain.pull(chain.nodes)
    chain.gaussian.factoriser.whiten(chain.factor(), products.by_node)
    gram.subtract_squares(products.by_node, multiplier.tile(len(products.gram)), products.gram)
    return products


class Pools(Move):
    kinds = ("batch", "joint")  # without the companions, and with them

    def __init__(self, chain: Chain, companions: Companions) -> None:
        super().__init__(chain, companions)
        self.multiplier = Multiplier(chain.design)

    def run(self, chain: Chain, settings: Settings, blocks: list[np.ndarray]) -> None:
        for curves in blocks:
            self._run_pool(chain, settings, curves, _draw_pool(chain, curves, settings.work.spares))

    def _run_pool(
        self, chain: Chain, settings: Settings, curves: np.ndarray, pool: np.ndarray
    ) -> None:
        n, law, companions = len(pool), chain.prior.law, self._companions
        products = net_products(chain, self.multiplier, curves, pool, companions.columns)
        shrunk = set_rates(law, chain.rows.pilot, pool, products.covered)
        joint = len(companions.phi) > 0 and chain.rng.random() < _JOINT_SHARE
        conditional = companions.integrate_out(products.gram, n) if joint else None
        slope = products.gram[n, :n].copy()
        batch = lines.Batch(pool, np.arange(n // 2), products.gram, slope, shrunk)
        count, kind = np.array([len(ramps) for ramps in chain.ramps]), self.kinds[joint]
        pace = settings.pace_of(kind)
        for _ in range(min(math.ceil(1 / pace), _MOST_BATCHES)):
            room = chain.prior.capacity - int(count.sum())
            plan = lines.Plan(
                math.ceil(pace * MOVES_PER_MEMBER * n / 2), settings.work.spares, room
            )
            trial = lines.Batch(
                batch.pool.copy(), batch.held.copy(), batch.gram, batch.slope.copy(), shrunk
            )
            new_count = count.copy()
            lines.run_moves(chain.stream, law, plan, trial, new_count, chain.tally)
            if self._judge(chain, kind, pace, (batch, trial), curves, products, conditional):
                batch, count = trial, new_count

    def _judge(
        self,
        chain: Chain,
        kind: str,
        pace: float,
        batches: tuple[lines.Batch, lines.Batch],
        curves: np.ndarray,
        products: gram.Products,
        conditional: Conditional | None,
    ) -> bool:
        before, after = batches
        change = after.pool[:, HEIGHT] - before.pool[:, HEIGHT]
        log_prior, log_proposal = 0.0, 0.5 * inner_product(change, before.slope + after.slope)
        if conditional is not None:
            moved = conditional.propose(change, pace, chain.rng)
            log_prior, log_proposal = moved.log_prior, log_proposal + moved.log_proposal
            change = np.concatenate([change, [0.0], moved.step])
        white = np.einsum("kc,c->k", products.by_node[:, : len(change)], -change)
        new = NewRamps.of(chain, curves, after.pool, white)
        if conditional is not None:
            new.eta[:] += self._companions.effect(moved.step)
        accepted = new.judge(chain, kind, log_prior, log_proposal)
        if accepted and conditional is not None:
            conditional.keep(moved)
        return accepted


def _draw_pool(chain: Chain, curves: np.ndarray, spares: float) -> np.ndarray:
    """The block's ramps and the spares, and then a twin of each."""
    layout, means = chain.layout, chain.prior.law.count_mean
    counts = [(c, chain.rng.poisson(spares * means[c])) for c in curves.tolist()]
    owners = np.array([curve for curve, count in counts for _ in range(count)], np.int64)
    drawn = np.zeros((len(owners), N_PARTS))
    draw_ramps(chain.stream, owners, layout.axes, layout.free, drawn)
    pool = np.concatenate([chain.ramps_of(curves), drawn] * 2)
    make_twins(chain.stream, pool, curves, layout.axes, layout.free, len(chain.rows))
    return pool
