"""What other values of a term's warps would do: "Shifts and turns" in docs/sampler.md."""

from typing import NamedTuple

import numpy as np

from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.kernel import warps
from pymc_bsmmr.kinds.ramp.kernel.tables import add_curves
from pymc_bsmmr.kinds.ramp.layout import Placed, WarpValues
from pymc_bsmmr.kinds.ramp.terms.warps import Warp


class Warped(NamedTuple):
    """A proposal, in which the amplitudes and the level follow the warp."""

    values: WarpValues
    u: np.ndarray  # the term's inputs
    parts: np.ndarray
    centre: np.ndarray
    gains: np.ndarray  # of the log amplitudes
    lift: np.ndarray  # of the regions' levels
    change: np.ndarray  # of λ at the rows
    scatter: np.ndarray  # by region: that change's weighted squares


class Warping:
    """Proposals for one term, for as long as the ramps and all scales stay as they are."""

    def __init__(self, chain: Chain, placed: Placed) -> None:
        self.chain, self.placed, axes = chain, placed, chain.layout.axes
        self.curves = curves = chain.layout.readers[placed.scaled]  # its own, and its pairs'
        self.varies, self._ramps = chain.varies[curves], chain.ramps_of(curves)
        self._slot = np.zeros(len(axes), np.int64)
        self._slot[curves] = np.arange(len(curves))
        # Only a pair reads other inputs than the term's own.
        self._paired = len(curves) > len(placed.curves)
        self._axes = axes if self._paired else np.maximum(axes - placed.inputs[0], -1)
        self._precision = np.full((len(curves), chain.layout.n_regions), np.inf)
        if self.varies.any():
            sigma = chain.sigma[curves[self.varies], None]
            self._precision[self.varies] = chain.prior.map.diagonal / sigma**2
        self._stiffness = chain.level_stiffness()

    def see(self, values: WarpValues) -> np.ndarray:
        rows = self.chain.rows
        return self.placed.see(rows.scaled, rows.unit_knots, values, rows.region)

    def _add_curves(self, inputs: np.ndarray, parts: np.ndarray) -> np.ndarray:
        if self._paired:
            own, inputs = inputs, self.chain.design.u.copy()
            inputs[:, self.placed.own] = own
        add_curves(self._ramps, self._axes, np.ascontiguousarray(inputs), self._slot, parts)
        return parts

    def propose(self, warp: Warp, value: np.ndarray) -> Warped:
        chain, curves = self.chain, self.curves
        values = chain.warps | {warp.suffix: chain.warps[warp.suffix].copy()}
        values[warp.suffix][self.placed.warps[warp]] = value
        centre, parts = chain.centre[curves], np.empty((len(curves), len(chain.eta)))
        if not warp.regional:
            unshifted = self.see(chain.rows.shared_warps(values))
            centre = self._add_curves(unshifted, np.zeros_like(parts)).mean(axis=1)
        u, parts[:] = self.see(values), -centre[:, None]
        self._add_curves(u, parts)
        followers = warps.Followers(chain.log_amplitude[curves], self._precision, self._stiffness)
        rows = chain.rows.start, chain.weight
        return Warped(
            values, u, parts, centre, *warps.follow(*rows, chain.parts[curves], parts, followers)
        )

    def judge(self, new: Warped, kind: str, log_prior: float, log_proposal: float) -> bool:
        """Keep all of a proposal, or none. `log_prior` is the gain of the warp's own prior."""
        chain, curves = self.chain, self.curves
        lift, v = np.zeros(len(chain.nodes)), chain.log_amplitude[curves]
        if chain.layout.level:
            lift[: len(new.lift)] = new.lift
        log_prior += chain.log_prior_gain(lift)
        if self.varies.any():  # the gains of the others are 0
            log_prior += chain.tails_gain(curves[self.varies], (v + new.gains)[self.varies])
            log_prior += warps.maps_gain(chain.prior.map.rows, v, new.gains, chain.sigma[curves])
        if accepted := chain.judge(kind, chain.eta + new.change, log_prior, log_proposal):
            chain.warps, chain.nodes = dict(new.values), chain.nodes + lift
            chain.parts[curves], chain.centre[curves] = new.parts, new.centre
            chain.log_amplitude[curves] = v + new.gains
            chain.design.u[:, self.placed.own] = new.u
        return accepted
