"""The fast form of the regional intercept moves, for Gaussian priors and a compiled likelihood."""

import numpy as np

from pymc_bsmmr.field.contract import Values
from pymc_bsmmr.paper.directions import Directions
from pymc_bsmmr.paper.kernel.chain import Chain
from pymc_bsmmr.paper.kernel.shifts import Shifts, shift_regions
from pymc_bsmmr.paper.likelihood.density import Evaluator

TARGET_ACCEPTANCE = 0.3
_MOST_REGIONS = 128  # in one draw; each costs a gradient of the priors


class KernelShifts:
    """Runs the moves in the kernel, on the assumption that the model has the form that it expects.

    Every run is held against the model's own logp. On a mismatch it is undone and `valid` turns
    False, which leaves the slower moves that assume nothing.
    """

    def __init__(
        self, field: str, directions: Directions, regions: np.ndarray, width: float
    ) -> None:
        self._field, self._directions, self._regions = field, directions, regions
        self._width, self._next = np.full(len(regions), 0.02 * width), 0
        self._widest, self.valid = 0.5 * width, True

    def prepare(self, values: Values, changes: np.ndarray) -> None:
        """Begin a draw. `changes[i]` undoes a shift of 1 in the i-th region."""
        n = len(self._regions)
        self._chosen = (self._next + np.arange(min(n, _MOST_REGIONS))) % n
        self._next = (self._chosen[-1] + 1) % n
        self._changes = changes[self._chosen]
        self._curvature = self._directions.curvature(values, self._changes)

    def run(
        self, chain: Chain, site: np.ndarray, values: Values, logp: Evaluator, tune: bool
    ) -> tuple[float, float]:
        """Update the chain and `values` in place. Return the acceptance rate and the new logp."""
        chosen, before, pool = self._chosen, float(logp(values)), chain.dump()
        shifts = Shifts(
            regions=self._regions[chosen],
            slope=self._changes @ self._directions.prior_gradient(values),
            curvature=self._curvature,
            width=self._width[chosen],
            z=np.zeros(len(chosen)),
            accepted=np.zeros(len(chosen)),
        )
        gain = chain.call(shift_regions, chain.problem, chain.state, chain.scratch, shifts)
        moved = self._directions.moved(values, shifts.z @ self._changes)
        moved[self._field] = chain.state.lam[site]
        after = float(logp(moved))
        if not abs(after - before - gain) < 1e-5 + 1e-9 * abs(before):
            chain.load(pool)
            self.valid = False
            return 0.0, before
        values.update(moved)
        if tune:
            width = shifts.width * np.exp(0.3 * (shifts.accepted - TARGET_ACCEPTANCE))
            self._width[chosen] = np.minimum(width, self._widest)
        return float(shifts.accepted.mean()), after
