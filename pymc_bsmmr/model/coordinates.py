"""The sampler's coordinates for one predictor: "Scales" in docs/sampler.md.

A coefficient with the prior sd s is its coordinate times (s / s₀)ᵃ, where a is the share of its
precision that comes from the prior. In a map, each of the smoothest modes has its own s and a, and
the rest share one.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymc_bsmmr.compiled.program import Index, Kernel, Matrix, Step, Vector, as_index, load
from pymc_bsmmr.compiled.vector import add_scaled, dot, exp, log, sum_of
from pymc_bsmmr.model.layout import Layout
from pymc_bsmmr.model.leroux import HIGHEST, LOWEST, Leroux, clipped, series_at
from pymc_bsmmr.terms.base import Law


class Frame(NamedTuple):
    """At the scales of `reference`, the coordinates are the coefficients."""

    reference: np.ndarray
    shares: np.ndarray  # a, for each entry of the vector outside the maps
    mode_shares: np.ndarray  # (map, mode), and then that of the rest

    def times(self, factor: float) -> "Frame":
        """With -1, it turns coefficients into coordinates."""
        return Frame(self.reference, factor * self.shares, factor * self.mode_shares)


class Stretch(NamedTuple):
    vector: Vector
    gradient: Vector
    reference: Vector
    position: Index
    scale: Index
    share: Vector
    factor: Vector


@Kernel
def _stretch(address: int) -> float:
    """Return the log of the Jacobian."""
    d = load(address, Stretch)
    for i in range(len(d.factor)):
        d.factor[i] = d.share[i] * (d.vector[d.scale[i]] - d.reference[d.scale[i]])
    total = sum_of(d.factor)
    for i in range(len(d.factor)):
        d.factor[i] = exp(d.factor[i])
    for i in range(len(d.factor)):
        d.vector[d.position[i]] *= d.factor[i]
    return total


@Kernel
def _stretch_back(address: int) -> float:
    d = load(address, Stretch)
    for i in range(len(d.factor)):
        at = d.position[i]
        d.gradient[d.scale[i]] += d.share[i] * (d.gradient[at] * d.vector[at] + 1.0)
        d.gradient[at] *= d.factor[i]
    return 0.0


class Modes(NamedTuple):
    """The matrices but `modes` are (map, mode), with a last column for the rest."""

    vector: Vector
    gradient: Vector
    start: Index
    scale: Index
    rho: Index
    rows: Vector  # each region's share of them
    modes: Matrix
    counts: Vector
    log_g: Vector
    eigenvalue: Matrix
    log_sd: Matrix  # at the reference
    share: Matrix
    factor: Matrix
    amount: Matrix


@Kernel
def _stretch_modes(address: int) -> float:
    d = load(address, Modes)
    total, rest = 0.0, len(d.modes)
    for i in range(len(d.start)):
        values, factor = d.vector[d.start[i] : d.start[i] + len(d.rows)], d.factor[i]
        t = clipped(d.vector[d.rho[i]])[0]
        common, kappa = d.vector[d.scale[i]] - 0.5 * series_at(d.log_g, t)[0], exp(-t)
        share, eigenvalue, log_sd = d.share[i], d.eigenvalue[i], d.log_sd[i]
        for j in range(len(factor)):
            factor[j] = share[j] * (common - 0.5 * log(eigenvalue[j] + kappa) - log_sd[j])
        total += dot(factor, d.counts)
        for j in range(len(factor)):
            factor[j] = exp(factor[j])
        for j in range(rest):
            d.amount[i, j] = dot(d.modes[j], values)
        for k in range(len(values)):
            values[k] *= factor[rest]
        for j in range(rest):
            add_scaled(values, (factor[j] - factor[rest]) * d.amount[i, j], d.modes[j])
        mean = dot(d.rows, values)
        for k in range(len(values)):
            values[k] -= mean
    return total


@Kernel
def _stretch_modes_back(address: int) -> float:
    d = load(address, Modes)
    rest = len(d.modes)
    for i in range(len(d.start)):
        span = slice(d.start[i], d.start[i] + len(d.rows))
        gradient, factor, amount = d.gradient[span], d.factor[i], d.amount[i]
        t, by_t = clipped(d.vector[d.rho[i]])
        common, kappa = -0.5 * series_at(d.log_g, t)[1], exp(-t)
        add_scaled(gradient, -sum_of(gradient), d.rows)
        left, by_scale, by_rho = dot(gradient, d.vector[span]), 0.0, 0.0
        for j in range(rest + 1):
            by_log = left
            if j < rest:
                by_amount = dot(d.modes[j], gradient)
                by_log, amount[j] = by_amount * factor[j] * amount[j], by_amount
            left -= by_log
            by_log_sd = d.share[i, j] * (by_log + d.counts[j])
            by_scale += by_log_sd
            by_rho += by_log_sd * (common + 0.5 * kappa / (d.eigenvalue[i, j] + kappa))
        d.gradient[d.scale[i]] += by_scale
        d.gradient[d.rho[i]] += by_t * by_rho
        for k in range(len(gradient)):
            gradient[k] *= factor[rest]
        for j in range(rest):
            add_scaled(gradient, (factor[j] - factor[rest]) * amount[j], d.modes[j])
    return 0.0


class Coordinates:
    def __init__(self, layout: Layout, leroux: Leroux | None, rows: np.ndarray) -> None:
        self.layout, self.rows, self._leroux = layout, rows, leroux
        scaled = layout.used & (layout.scale < layout.size - 1)
        self._scaled = np.flatnonzero(scaled & (layout.law != Law.MAP))
        self.entries = layout.maps.start[:, None] + np.arange(layout.n_regions)
        self._modes, self._eigenvalues = np.zeros((0, layout.n_regions)), np.zeros(0)
        if leroux is not None and len(self.entries):
            self._modes, self._eigenvalues = leroux.modes
        self._counts = np.r_[np.ones(len(self._modes)), layout.n_regions - 1 - len(self._modes)]

    def frame(self, reference: np.ndarray, share: float = 0.0) -> Frame:
        modes = np.full((len(self.entries), len(self._counts)), share)
        return Frame(reference, np.full(self.layout.size, share), modes)

    def _spectrum(self, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By map and mode: the eigenvalue, the log prior sd, and the slope of that in logit ρ.

        The rest get the eigenvalue that gives their mean variance.
        """
        assert self._leroux is not None
        maps, values = self.layout.maps, self._eigenvalues
        t = reference[maps.rho, None].clip(LOWEST, HIGHEST)
        kappa, log_g = np.exp(-t), self._leroux.log_g(t)
        left = len(self.rows) * np.exp(log_g) - (1 / (values + kappa)).sum(axis=1, keepdims=True)
        rest = np.maximum(self._counts[-1] / left.clip(1e-12) - kappa, values[-1])
        values = np.c_[np.tile(values, (len(t), 1)), rest]
        log_sd = reference[maps.scale, None] - (log_g + np.log(values + kappa)) / 2
        return values, log_sd, (kappa / (values + kappa) - self._leroux.log_g(t, 1)) / 2

    def steps(
        self, frame: Frame, vector: np.ndarray, gradient: np.ndarray
    ) -> tuple[list[Step], list[Step]]:
        """Those that turn coordinates into coefficients in place, and those for the gradient."""
        at, maps = self._scaled, self.layout.maps
        places = as_index(at), as_index(self.layout.scale[at])
        own = Stretch(
            vector, gradient, frame.reference, *places, frame.shares[at], np.ones(len(at))
        )
        if self._leroux is None or not len(maps.start):
            return [_stretch(own)], [_stretch_back(own)]
        modes = Modes(
            vector,
            gradient,
            *map(as_index, maps[:3]),
            self.rows,
            self._modes,
            self._counts,
            self._leroux.series[0],
            *self._spectrum(frame.reference)[:2],
            frame.mode_shares,
            *np.empty((2, *frame.mode_shares.shape)),
        )
        return [_stretch(own), _stretch_modes(modes)], [
            _stretch_back(own),
            _stretch_modes_back(modes),
        ]

    def fitted(
        self,
        reference: np.ndarray,
        prior: sparse.csr_array,
        posterior: sparse.csr_array,
        draws: np.ndarray,
        pushes: np.ndarray,
    ) -> Frame:
        """The prior's shares, from `draws` of a Gaussian with the `posterior` precision.

        `pushes` are that precision times the draws. A variance is estimated as the conditional one
        plus that of the conditional mean, which is nearly exact where the prior prevails.
        """

        def variances(amounts: np.ndarray, pushed: np.ndarray, precision: np.ndarray) -> np.ndarray:
            return 1 / precision + np.mean((amounts - pushed / precision) ** 2, axis=0)

        frame, at, diagonal = self.frame(reference), self._scaled, posterior.diagonal()
        own = variances(draws[:, at], pushes[:, at], diagonal[at])
        frame.shares[at] = np.minimum(prior.diagonal()[at] * own, 1)
        if not len(self.entries):
            return frame
        directions = self._modes - (self._modes @ self.rows)[:, None]
        squares = np.exp(-2 * self._spectrum(reference)[1]) / self.layout.maps.width[:, None] ** 2
        for i, entries in enumerate(self.entries):
            span = slice(entries[0], entries[-1] + 1)
            precision = np.einsum("mk,km->m", directions, posterior[span, span] @ directions.T)
            amounts = draws[:, span] @ self._modes.T
            own = variances(amounts, pushes[:, span] @ directions.T, precision)
            centred = draws[:, span] - draws[:, span].mean(axis=1, keepdims=True)
            whole = np.sum(centred * (prior[span, span] @ centred.T).T) / len(draws)
            rest = (whole - np.mean(amounts**2, axis=0) @ squares[i, :-1]) / max(
                self._counts[-1], 1
            )
            frame.mode_shares[i] = np.clip(np.r_[own * squares[i, :-1], rest], 0, 1)
        return frame

    def leftover(self, frame: Frame) -> sparse.csr_array:
        """The curvature that the log scales and the logits of ρ get from the priors' constants."""
        layout, maps, at = self.layout, self.layout.maps, self._scaled
        parts = [((1 - frame.shares[at]) ** 2, layout.scale[at], layout.scale[at])]
        if len(maps.start):
            left, slope = (1 - frame.mode_shares) ** 2, self._spectrum(frame.reference)[2]
            same, cross, other = (left * slope**power @ self._counts for power in range(3))
            parts += [(same, maps.scale, maps.scale), (other, maps.rho, maps.rho)]
            parts += [(cross, maps.scale, maps.rho), (cross, maps.rho, maps.scale)]
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, columns)), (layout.size, layout.size))
