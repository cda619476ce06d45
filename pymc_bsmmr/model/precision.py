"""The posterior's precision at fixed scales, and its factors."""

import numpy as np
from scipy import sparse

from pymc_bsmmr.hamiltonian.metric import Metric
from pymc_bsmmr.model.information import Information, apart, information
from pymc_bsmmr.model.layout import Layout
from pymc_bsmmr.model.posterior import Posterior
from pymc_bsmmr.model.prior import prior_precision
from pymc_bsmmr.terms.base import Law

_BUDGET, _FEWEST_MAPS = 250_000, 8  # regions × maps², for the maps that are factored together
_OCCUPIED = 0.9


class Precision:
    """Of the coefficients and θ, given the mean scales of some draws."""

    def __init__(self, posterior: Posterior, draws: np.ndarray) -> None:
        self._posterior, self.reference = posterior, draws.mean(axis=0)
        # The mean of a scale's log would follow its long tail, and large scales are the stiff ones.
        for own in posterior.members:
            layout = own.predictor.layout
            at = own.span.start + np.flatnonzero(layout.is_hyper & (layout.law == Law.GAMMA))
            self.reference[at] = np.log(np.exp(draws[:, at]).mean(axis=0))
        self.data: Information = information(posterior, draws)
        self.priors = [
            prior_precision(
                own.predictor.layout,
                own.fitted.leroux,
                draws[:, own.span],
                self.reference[own.span],
            )
            for own in posterior.members
        ]
        none = sparse.csr_array((draws[0, posterior.theta].size,) * 2)
        self.prior = sparse.csr_array(sparse.block_diag([*self.priors, none]))
        self.whole = self.data.matrix + self.prior
        self.moves, self.block = posterior.used & ~posterior.is_hyper, _blocks(posterior)
        for own in posterior.members:
            # The height in a slot that is often empty has no one curvature.
            if side := own.predictor.layout.variables.get("term_jump_side"):
                height = own.predictor.layout.variables["term_jump_height"]
                occupied = np.mean(draws[:, own.span][:, side.span] != 0, axis=0)
                self.moves[own.span][height.span] = occupied > _OCCUPIED

    def metrics(self, moves: np.ndarray) -> list[Metric]:
        """One for each `block`."""
        size, is_dense = self._posterior.size, self.data.is_dense.copy()
        groups, means, firsts = (
            np.zeros(size, int),
            [sparse.csr_array((0, size))],
            [np.zeros(0, int)],
        )
        for own in self._posterior.members:
            entries = own.coordinates.entries + own.span.start
            is_dense[own.span.stop : own.wide.stop] = True
            starts = entries.shape[1] * np.arange(len(entries) + 1)
            weights = np.tile(own.coordinates.rows, len(entries))
            means.append(sparse.csr_array((weights, entries.ravel(), starts), (len(entries), size)))
            firsts.append(entries[:, 0])
            groups[entries] = _groups(own.predictor.layout, groups.max())[:, None]
        constraints, found = sparse.vstack(means, "csr"), []
        for block in range(self.block.max() + 1):
            inside = self.block == block
            inner, border = (np.flatnonzero(moves & inside & own) for own in (~is_dense, is_dense))
            own_means = constraints[inside[np.concatenate(firsts)]]
            found.append(Metric(self.whole, inner, border, own_means, groups[inner]))
        return found


def _blocks(posterior: Posterior) -> np.ndarray:
    """By coordinate: 0, or the number of a term that is coupled to no other."""
    blocks = np.zeros(posterior.size, int)
    for own in posterior.members:
        layout = own.predictor.layout
        for block, i in enumerate(apart(layout), blocks.max() + 1):
            blocks[own.span][np.r_[tuple(layout.spans[i].values())]] = block
        blocks[own.span.stop : own.wide.stop] = blocks[own.span][layout.maps.start]
    return blocks


def _groups(layout: Layout, first: int) -> np.ndarray:
    """For each map. Whole terms join a group until its factor would cost too much."""
    most, starts = max((_BUDGET / layout.n_regions) ** 0.5, _FEWEST_MAPS), layout.maps.start
    groups, size = np.zeros(len(starts), int), 0
    for spans in layout.spans:
        own = np.any(
            [(span.start <= starts) & (starts < span.stop) for span in spans.values()], axis=0
        )
        if size + np.sum(own) > most:
            first, size = first + 1, 0
        groups[own], size = first, size + int(np.sum(own))
    return groups
