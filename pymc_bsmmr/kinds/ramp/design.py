"""Arrange the fitted rows the way the kernel reads them."""

import numpy as np
from scipy import sparse

from pymc_bsmmr.kinds.ramp.factor import as_rows
from pymc_bsmmr.kinds.ramp.kernel.curves import centred
from pymc_bsmmr.kinds.ramp.kernel.gram import Design
from pymc_bsmmr.kinds.ramp.kernel.law import Law, Pilot, set_rates
from pymc_bsmmr.kinds.ramp.kernel.shapes import HEIGHT, N_PARTS, N_SAVED, add_ramps
from pymc_bsmmr.kinds.ramp.layout import Layout, WarpValues
from pymc_bsmmr.kinds.ramp.scales import unit_knots

_PILOT_ROWS = 256


class FittedRows:
    """The rows, sorted by region. `site[i]` is the place of the user's row i."""

    def __init__(self, layout: Layout, X: np.ndarray, region: np.ndarray) -> None:
        order = np.argsort(region, kind="stable")
        self.layout, self.site = layout, np.argsort(order)
        self.X, self.region = X[order], region[order].astype(np.int64)
        self.use_knots(layout.find_knots(X))
        self.start = np.searchsorted(self.region, np.arange(layout.n_regions + 1))
        self.share = np.diff(self.start) / len(X)
        self.known = layout.known_values(self.X)

    def use_knots(self, knots: np.ndarray) -> None:
        self.knots, self.unit_knots = knots, unit_knots(knots)
        self.scaled = self.layout.to_scales(self.X, knots)
        self.plain = self.layout.see(self.scaled, self.unit_knots, {}, self.region)
        spaced = np.linspace(0, len(self) - 1, min(len(self), _PILOT_ROWS)).round().astype(int)
        u = np.ascontiguousarray(self.plain[:, :, spaced])
        self.pilot = Pilot(u, np.argsort(u[1], axis=1, kind="stable"), self.layout.axes)

    def __len__(self) -> int:
        return len(self.region)

    def shared_warps(self, warps: WarpValues) -> WarpValues:
        """Those that enter the centring."""
        return {w.suffix: warps[w.suffix] for w in self.layout.warped if not w.regional}

    def design(self, warps: WarpValues, basis: sparse.csr_array | None = None) -> Design:
        """Under these warps. `basis` holds the Gaussian terms' columns, by node."""
        layout, shared = self.layout, self.shared_warps(warps)
        passes = np.zeros(len(layout.free) + 1, np.int64)  # by input; the last stands for none
        for placed in layout.scaled:
            passes[[*placed.inputs]] = bool(placed.warps) + any(
                not w.regional for w in placed.warps
            )
        unshifted = self.plain
        if shared:
            unshifted = layout.see(self.scaled, self.unit_knots, shared, self.region)
        return Design(
            u=layout.see(self.scaled, self.unit_knots, warps, self.region),
            unshifted=unshifted,
            plain=self.plain,
            warps=passes[layout.axes].max(axis=1),
            pilot=self.pilot.u,
            region=self.region,
            start=self.start,
            axes=layout.axes,
            free=layout.free,
            has_level=layout.level,
            basis=as_rows(basis if basis is not None and basis.nnz else sparse.csr_array((0, 0))),
        )

    def with_rates(self, law: Law, saved: np.ndarray) -> np.ndarray:
        """Saved ramps, with the rates of their heights' priors."""
        ramps, slot = np.zeros((len(saved), N_PARTS)), np.zeros(len(self.layout.axes), np.int64)
        ramps[:, :N_SAVED], ramps[:, HEIGHT] = saved[:, :N_SAVED], 1.0
        covered = np.zeros(len(ramps))
        for j in range(len(ramps)):
            phi = np.zeros((1, len(self)))
            add_ramps(ramps[j : j + 1], self.layout.axes, self.plain, slot, phi)
            covered[j] = len(self) * phi.var()
        set_rates(law, self.pilot, ramps, covered)
        ramps[:, HEIGHT] = saved[:, HEIGHT]
        return ramps


def slots(design: Design, curves: np.ndarray) -> np.ndarray:
    """By curve: its place among these."""
    slot = np.zeros(len(design.axes), np.int64)
    slot[curves] = np.arange(len(curves))
    return slot


def sum_ramps(design: Design, u: np.ndarray, curves: np.ndarray, ramps: np.ndarray) -> np.ndarray:
    """These curves at `u`, as (curve, row), from all their ramps."""
    parts = np.zeros((len(curves), u.shape[2]))
    add_ramps(ramps, design.axes, u, slots(design, curves), parts)
    return parts


def centred_curves(
    design: Design, curves: np.ndarray, ramps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """These curves at the rows, less their centres; and those."""
    return centred(ramps, design.axes, design.u, design.unshifted, design.warps, curves)
