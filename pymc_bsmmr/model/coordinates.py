"""The sampler's coordinates for one predictor: "Scales" in docs/sampler.md.

At its prior sd s₀, let a coefficient have the posterior mean m, and the share a of its precision
from the prior. At another s, a Gaussian posterior would be wider by the factor

    r = (a (s₀ / s)² + 1 - a)^(-1/2),

and have the mean r² m. So the coefficient is r (q - m) + r² m, and its coordinate q is nearly
independent of s. In a map, each of the smoothest modes has its own s and a, and the rest share one.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymc_bsmmr.compiled.jit import fused
from pymc_bsmmr.compiled.program import Index, Kernel, Matrix, Step, Vector, as_index, load
from pymc_bsmmr.compiled.vector import add_scaled, dot, exp, log, plus, sum_of
from pymc_bsmmr.model.layout import Layout
from pymc_bsmmr.model.leroux import HIGHEST, LOWEST, Leroux, clipped, series_at
from pymc_bsmmr.model.shear import Shear
from pymc_bsmmr.terms.base import Law


class Frame(NamedTuple):
    """At the scales of `reference`, the coordinates are the coefficients."""

    reference: np.ndarray
    means: np.ndarray
    shares: np.ndarray  # a, for each entry of the vector outside the maps
    mode_shares: np.ndarray  # (map, mode), and then that of the rest
    shear: Shear | None = None


@fused
def _widening(share: float, shrink: float) -> tuple[float, float]:
    """r, and the slope of log r in log s, from (s₀ / s)²."""
    square = 1.0 / (share * shrink + (1.0 - share))
    return math.sqrt(square), share * shrink * square


@fused
def _weights(r: float, inverse: int) -> tuple[float, float]:
    """Of the value and of the mean."""
    return (1.0 / r, 1.0 - r) if inverse else (r, r * r - r)


class Stretch(NamedTuple):
    vector: Vector
    gradient: Vector
    inverse: int  # if so, from coefficients to coordinates
    reference: Vector
    position: Index
    scale: Index
    mean: Vector
    share: Vector
    r: Vector
    slope: Vector


@Kernel
def _stretch(address: int) -> float:
    """Return the log of the Jacobian."""
    d = load(address, Stretch)
    total = 0.0
    for i in range(len(d.r)):
        d.slope[i] = d.reference[d.scale[i]] - d.vector[d.scale[i]]
    for i in range(len(d.r)):
        r, d.slope[i] = _widening(d.share[i], exp(2.0 * d.slope[i]))
        d.r[i], total = r, plus(total, log(r))
    for i in range(len(d.r)):
        own, mean = _weights(d.r[i], d.inverse)
        d.vector[d.position[i]] = own * d.vector[d.position[i]] + mean * d.mean[i]
    return total


@Kernel
def _stretch_back(address: int) -> float:
    d = load(address, Stretch)
    for i in range(len(d.r)):
        at, r = d.position[i], d.r[i]
        by_log_r = d.gradient[at] * (d.vector[at] + r * r * d.mean[i]) + 1.0
        d.gradient[d.scale[i]] += d.slope[i] * by_log_r
        d.gradient[at] *= r
    return 0.0


class Modes(NamedTuple):
    """The last seven are (map, mode), with a last column for the rest."""

    vector: Vector
    gradient: Vector
    inverse: int
    start: Index
    scale: Index
    rho: Index
    rows: Vector  # each region's share of them
    modes: Matrix
    counts: Vector
    log_g: Vector
    mean: Matrix  # (map, region)
    mean_amount: Matrix
    eigenvalue: Matrix
    variance: Matrix  # s₀²
    share: Matrix
    r: Matrix
    slope: Matrix
    amount: Matrix


@Kernel
def _stretch_modes(address: int) -> float:
    d = load(address, Modes)
    total, rest = 0.0, len(d.modes)
    for i in range(len(d.start)):
        values, amount = d.vector[d.start[i] : d.start[i] + len(d.rows)], d.amount[i]
        t, r, slope = clipped(d.vector[d.rho[i]])[0], d.r[i], d.slope[i]
        precision, kappa = exp(series_at(d.log_g, t)[0] - 2.0 * d.vector[d.scale[i]]), exp(-t)
        share, eigenvalue, variance = d.share[i], d.eigenvalue[i], d.variance[i]
        for j in range(len(r)):
            r[j], slope[j] = _widening(share[j], variance[j] * precision * (eigenvalue[j] + kappa))
        for j in range(len(r)):
            total = plus(total, d.counts[j] * log(r[j]))
        for j in range(rest):
            amount[j] = dot(d.modes[j], values)
        (common, of_mean), mean = _weights(r[rest], d.inverse), d.mean[i]
        for k in range(len(values)):
            values[k] = common * values[k] + of_mean * mean[k]
        for j in range(rest):
            own, own_mean = _weights(r[j], d.inverse)
            before = common * amount[j] + of_mean * d.mean_amount[i, j]
            amount[j] = own * amount[j] + own_mean * d.mean_amount[i, j]
            add_scaled(values, amount[j] - before, d.modes[j])
        level = dot(d.rows, values)
        for k in range(len(values)):
            values[k] -= level
    return total


@Kernel
def _stretch_modes_back(address: int) -> float:
    d = load(address, Modes)
    rest = len(d.modes)
    for i in range(len(d.start)):
        span = slice(d.start[i], d.start[i] + len(d.rows))
        gradient, r, amount = d.gradient[span], d.r[i], d.amount[i]
        t, by_t = clipped(d.vector[d.rho[i]])
        common, kappa = -0.5 * series_at(d.log_g, t)[1], exp(-t)
        add_scaled(gradient, -sum_of(gradient), d.rows)
        # The gradient times the coefficients and times their mean, less the modes' parts so far.
        left, left_mean = dot(gradient, d.vector[span]), dot(gradient, d.mean[i])
        by_scale = by_rho = 0.0
        for j in range(rest + 1):
            own, own_mean = left, left_mean
            if j < rest:
                by_amount = dot(d.modes[j], gradient)
                own, own_mean = by_amount * amount[j], by_amount * d.mean_amount[i, j]
                amount[j] = by_amount
            left, left_mean = left - own, left_mean - own_mean
            by_log_sd = d.slope[i, j] * (own + r[j] * r[j] * own_mean + d.counts[j])
            by_scale += by_log_sd
            by_rho += by_log_sd * (common + 0.5 * kappa / (d.eigenvalue[i, j] + kappa))
        d.gradient[d.scale[i]] += by_scale
        d.gradient[d.rho[i]] += by_t * by_rho
        for k in range(len(gradient)):
            gradient[k] *= r[rest]
        for j in range(rest):
            add_scaled(gradient, (r[j] - r[rest]) * amount[j], d.modes[j])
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
        return Frame(reference, np.zeros(len(reference)), np.full(self.layout.size, share), modes)

    def _spectrum(self, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By map and mode: the eigenvalue, the prior variance, and its log sd's slope in logit ρ.

        The rest get the eigenvalue that gives their mean variance.
        """
        assert self._leroux is not None
        maps, values = self.layout.maps, self._eigenvalues
        t = reference[maps.rho, None].clip(LOWEST, HIGHEST)
        kappa, log_g = np.exp(-t), self._leroux.log_g(t)
        left = len(self.rows) * np.exp(log_g) - (1 / (values + kappa)).sum(axis=1, keepdims=True)
        rest = np.maximum(self._counts[-1] / left.clip(1e-12) - kappa, values[-1])
        values = np.c_[np.tile(values, (len(t), 1)), rest]
        variance = np.exp(2 * reference[maps.scale, None] - log_g) / (values + kappa)
        return values, variance, (kappa / (values + kappa) - self._leroux.log_g(t, 1)) / 2

    def steps(
        self, frame: Frame, vector: np.ndarray, gradient: np.ndarray, inverse: bool = False
    ) -> tuple[list[Step], list[Step]]:
        """Those that turn coordinates into coefficients in place, and those for the gradient."""
        at, maps = self._scaled, self.layout.maps
        places = as_index(at), as_index(self.layout.scale[at])
        arrays, settings = (vector, gradient, int(inverse)), (frame.means[at], frame.shares[at])
        own = Stretch(*arrays, frame.reference, *places, *settings, *np.ones((2, len(at))))
        if self._leroux is None or not len(maps.start):
            return [_stretch(own)], [_stretch_back(own)]
        modes = Modes(  # type: ignore[call-arg]
            *arrays,
            *map(as_index, maps[:3]),
            self.rows,
            self._modes,
            self._counts,
            self._leroux.series[0],
            frame.means[self.entries],
            frame.means[self.entries] @ self._modes.T,
            *self._spectrum(frame.reference)[:2],
            frame.mode_shares,
            *np.empty((3, *frame.mode_shares.shape)),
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
        squares = 1 / (self._spectrum(reference)[1] * self.layout.maps.width[:, None] ** 2)
        from_data = pushes - (prior @ draws.T).T
        for i, entries in enumerate(self.entries):
            span = slice(entries[0], entries[-1] + 1)
            precision = np.einsum("mk,km->m", directions, posterior[span, span] @ directions.T)
            amounts = draws[:, span] @ self._modes.T
            own = variances(amounts, pushes[:, span] @ directions.T, precision)
            centred = draws[:, span] - draws[:, span].mean(axis=1, keepdims=True)
            whole = np.sum(centred * (prior[span, span] @ centred.T).T) / len(draws)
            frame.mode_shares[i, :-1] = np.clip(own * squares[i, :-1], 0, 1)
            # The data's part has its own estimate, since it may be far below the noise of `whole`.
            of_prior = max(whole - np.mean(amounts**2, axis=0) @ squares[i, :-1], 0)
            data = from_data[:, span]
            of_data = np.sum(draws[:, span] * data) - np.sum(amounts * (data @ directions.T))
            if self._counts[-1] and of_prior:
                frame.mode_shares[i, -1] = of_prior / (of_prior + max(of_data / len(draws), 0))
        return frame

    def with_means(self, frame: Frame, means: np.ndarray, count: float) -> Frame:
        """`means` are of so many draws. Where the prior prevails they are mostly noise."""

        def trust(share: np.ndarray) -> np.ndarray:
            return (1 - share) / (1 - share + share / count)

        maps, trusted = means[self.entries], trust(frame.mode_shares)
        smooth = (maps @ self._modes.T * (trusted[:, :-1] - trusted[:, -1:])) @ self._modes
        maps, means = trusted[:, -1:] * maps + smooth, trust(frame.shares) * means
        means[self.entries] = maps - (maps @ self.rows)[:, None]
        return frame._replace(means=means)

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
