"""Arrange the fitted rows the way the kernel reads them."""

import numpy as np

from pymc_bsmmr.kinds.ramp.kernel.gram import Design
from pymc_bsmmr.kinds.ramp.kernel.law import Law, set_rates
from pymc_bsmmr.kinds.ramp.kernel.shapes import HEIGHT, N_PARTS, N_SAVED, add_ramps
from pymc_bsmmr.kinds.ramp.scales import find_knots, to_scales
from pymc_bsmmr.kinds.ramp.spec import RampSpec

_PILOT_ROWS = 64


class FittedRows:
    """The rows, sorted by region. `site[i]` is the place of the user's row i."""

    def __init__(self, spec: RampSpec, X: np.ndarray, region: np.ndarray) -> None:
        self.order = np.argsort(region, kind="stable")
        self.site = np.argsort(self.order)
        self.knots = find_knots(X, spec.directions)
        u = to_scales(X[self.order], spec.directions, self.knots)
        region = region[self.order].astype(np.int64)
        pilot = np.linspace(0, len(X) - 1, _PILOT_ROWS).astype(int)
        self.design = Design(
            u=u,
            pilot=np.ascontiguousarray(u[:, :, pilot]),
            region=region,
            start=np.searchsorted(region, np.arange(spec.n_regions + 1)),
            axes=spec.axes,
            free=np.equal(spec.directions, 0).astype(np.int64),
        )
        self.share = np.diff(self.design.start) / len(X)

    def __len__(self) -> int:
        return len(self.order)

    def function(self, ramps: np.ndarray) -> np.ndarray:
        """The sum of these ramps at the rows."""
        total, axes = np.zeros((1, len(self))), self.design.axes
        add_ramps(ramps, axes, self.design.u, np.zeros(len(axes), np.int64), total)
        return total[0]

    def with_rates(self, law: Law, saved: np.ndarray) -> np.ndarray:
        """Saved ramps, with the rates of their heights' priors."""
        ramps = np.zeros((len(saved), N_PARTS))
        ramps[:, :N_SAVED], ramps[:, HEIGHT] = saved[:, :N_SAVED], 1.0
        covered = np.array([len(self) * self.function(ramp[None]).var() for ramp in ramps])
        set_rates(law, ramps, covered)
        ramps[:, HEIGHT] = saved[:, HEIGHT]
        return ramps
