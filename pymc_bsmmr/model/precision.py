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
        self.moves = posterior.used & ~posterior.is_hyper
        for own in posterior.members:
            # The height in a slot that is often empty has no one curvature.
            if side := own.predictor.layout.variables.get("term_jump_side"):
                height = own.predictor.layout.variables["term_jump_height"]
                occupied = np.mean(draws[:, own.span][:, side.span] != 0, axis=0)
                self.moves[own.span][height.span] = occupied > _OCCUPIED

    def metric(self, moves: np.ndarray) -> Metric:
        size, is_dense = self._posterior.size, self.data.is_dense.copy()
        groups, constraints = np.zeros(size, int), [sparse.csr_array((0, size))]
        for own in self._posterior.members:
            entries = own.coordinates.entries + own.span.start
            is_dense[own.span.stop : own.wide.stop] = True
            starts = entries.shape[1] * np.arange(len(entries) + 1)
            weights = np.tile(own.coordinates.rows, len(entries))
            constraints.append(
                sparse.csr_array((weights, entries.ravel(), starts), (len(entries), size))
            )
            groups[entries] = _groups(own.predictor.layout, groups.max())[:, None]
            for i in apart(own.predictor.layout):
                group = groups.max() + 1
                for span in own.predictor.layout.spans[i].values():
                    groups[own.span][span] = group
        inner, border = np.flatnonzero(moves & ~is_dense), np.flatnonzero(moves & is_dense)
        return Metric(self.whole, inner, border, sparse.vstack(constraints, "csr"), groups[inner])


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
