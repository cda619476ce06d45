"""Moves of all the nodes at once, and of their scales: "Nodes" in docs/sampler.md."""

import math

import numpy as np

from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.kernel.curves import inner_product
from pymc_bsmmr.kinds.ramp.moves.base import Move
from pymc_bsmmr.kinds.ramp.settings import Settings


def refresh(rng: np.random.Generator, white: np.ndarray, share: float) -> tuple[np.ndarray, float]:
    """Draw a share of standard Normal numbers afresh. Also return their log density's gain."""
    fresh = math.sqrt(1 - share) * white + math.sqrt(share) * rng.normal(size=len(white))
    return fresh, 0.5 * (inner_product(white, white) - inner_product(fresh, fresh))


class WholeNodes(Move):
    """Under the quadratic the nodes are N(m, M⁻¹), with M = L L'.

    Their standardised deviation ε = L'(nodes - m) is either partly drawn afresh, or kept while a
    group's scales, and so m and L, change. The latter map has the Jacobian det L / det L_new.
    """

    kinds = ("level", "scales")

    def run(self, chain: Chain, settings: Settings, blocks: list[np.ndarray]) -> None:
        if len(chain.nodes) == 0:
            return
        gaussian, factoriser = chain.gaussian, chain.gaussian.factoriser
        white = factoriser.whiten(
            chain.factor(), chain.pull(chain.nodes) - gaussian.sums(chain.score())
        )
        fresh, log_proposal = refresh(chain.rng, white, settings.pace_of("level"))
        lift = factoriser.colour(chain.factor(), fresh - white)
        eta = chain.eta + gaussian.at_rows(lift)
        if chain.judge("level", eta, chain.log_prior_gain(lift), log_proposal):
            chain.nodes, white = chain.nodes + lift, fresh
        for i, root in enumerate(settings.scale_steps):
            if len(root):
                step = chain.rng.uniform(0.5, 2.5) * (root @ chain.rng.normal(size=len(root)))
                _move_scales(chain, white, i, chain.scales[i] + step)


def _move_scales(chain: Chain, white: np.ndarray, i: int, new: np.ndarray) -> None:
    gaussian = chain.gaussian
    factoriser, group = gaussian.factoriser, gaussian.groups[i]
    scales = [*chain.scales[:i], new, *chain.scales[i + 1 :]]
    precision = gaussian.precision(scales)
    factor = factoriser.factor(precision, chain.information)
    to_mean = gaussian.sums(chain.score()) - gaussian.pull(precision, chain.nodes)
    lift = factoriser.colour(factor, factoriser.whiten(factor, to_mean) + white)
    nodes = chain.nodes + lift
    energy = inner_product(nodes, gaussian.pull(precision, nodes))
    energy -= inner_product(chain.nodes, chain.pull(chain.nodes))
    log_prior = group.log_prior(new) - group.log_prior(chain.scales[i]) - 0.5 * energy
    log_jacobian = factoriser.log_determinant(chain.factor()) - factoriser.log_determinant(factor)
    if chain.judge("scales", chain.eta + gaussian.at_rows(lift), log_prior + log_jacobian, 0.0):
        chain.nodes = nodes
        chain.set_scales(scales, factor)
