"""The prior of a ramp field, and exact draws from it."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from pymc_bsmmr.compiled.random import seed_stream
from pymc_bsmmr.field.contract import FieldPrior, Statistic
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.kinds.ramp import advice
from pymc_bsmmr.kinds.ramp.design import FittedRows, centred_curves
from pymc_bsmmr.kinds.ramp.kernel.law import Law, draw_ramps
from pymc_bsmmr.kinds.ramp.kernel.shapes import HEIGHT, N_PARTS, RATE
from pymc_bsmmr.kinds.ramp.kernel.tails import Tail, log_tails
from pymc_bsmmr.kinds.ramp.maps import MapPrior
from pymc_bsmmr.kinds.ramp.nodes import Coefficients, Group, Level
from pymc_bsmmr.kinds.ramp.sampler import RampSampler
from pymc_bsmmr.kinds.ramp.spec import RampSpec
from pymc_bsmmr.kinds.ramp.stored import Stored, header_shapes, pack, warp_values
from pymc_bsmmr.kinds.ramp.terms.base import Scales
from pymc_bsmmr.kinds.ramp.terms.warps import COMMON_SHIFT, SHIFT_ALPHA, SHIFT_U
from pymc_bsmmr.likelihood.density import Density
from pymc_bsmmr.priors.laplacian import ScaledLaplacian

JUMP_SCALES, SLOPE_SCALES = (0.04, 2.0), (0.03, 0.3)  # in units of `sigma`
FEW_ROWS, LITTLE_JOINT = 5.0, 0.25
# The prior's count passes this room with a probability below 1e-6, whatever the number of terms.
SHARED_ROOM, ROOM_PER_TERM = 150, 40
TAIL_WIDTH = 1 / 3  # of the largest amplitude's Normal tail, as a share of where that begins
START_SPREAD = 0.3  # of the level, in units of `sigma`, and of a map, in units of its U
_MOST_TRIES = 100_000


class RampPrior(FieldPrior):
    """Its draws are for the rows that the field was built with."""

    spec: RampSpec

    def __init__(
        self, spec: RampSpec, graph: RegionGraph | None, X: np.ndarray, region: np.ndarray
    ) -> None:
        self.spec, self.layout = spec, spec.layout
        layout, self.rows = self.layout, FittedRows(self.layout, X, region)
        shapes, means = np.reshape([curve[2:] for curve in layout.curves], (-1, 2)).T.copy()
        scales = spec.sigma * np.r_[JUMP_SCALES, SLOPE_SCALES]
        self.law = Law(shapes, means, *scales.tolist(), FEW_ROWS, LITTLE_JOINT)  # type: ignore[call-arg]
        self.capacity = max(
            SHARED_ROOM * bool(layout.placed) + ROOM_PER_TERM * len(layout.placed), 1
        )
        laplacian = None if graph is None else ScaledLaplacian(graph)
        self.level = Level(laplacian, spec.mu, spec.sigma) if spec.level else None
        self._map = None if laplacian is None else MapPrior(laplacian)
        self.amplitude_rate = -math.log(spec.alpha) / spec.U
        self.shift_rate = -math.log(SHIFT_ALPHA) / SHIFT_U
        given = Scales(spec.sigma, spec.U, spec.alpha, self._map and self._map.matrix)
        self.coefficients = [Coefficients(term, given) for term in layout.gaussian]
        self.groups: list[Group] = [*filter(None, [self.level]), *self.coefficients]
        self.varies = np.isin(np.arange(len(layout.curves)), layout.shown + layout.hidden)
        # By curve: the one whose amplitudes add to its own in one strength, or itself.
        self.partner = np.arange(len(layout.curves))
        self.partner[layout.hidden] = np.reshape(layout.hidden, (-1, 2))[:, ::-1].ravel()

    @property
    def map(self) -> MapPrior:
        """Only a field with a graph has one."""
        assert self._map is not None
        return self._map

    @property
    def suffixes(self) -> list[str]:
        regional = self.level is not None and self.level.regional
        scales = ["intercept", "level_sigma", "level_rho"] * regional
        scales += ["amplitude_sigma"] * bool(self.layout.shown)
        return (
            self.spec.variables + scales + [f"{w.suffix}_sigma" for w in self.layout.regional_warps]
        )

    def sampler(self, name: str, density: Density, effort: float) -> RampSampler:
        return RampSampler(name, self, density, effort)

    def run_warnings(self, name: str, statistic: Statistic, tune: int) -> Iterator[str]:
        return (problem.advice for problem in advice.run_problems(name, self.spec, statistic))

    def tail(self, share: np.ndarray, curves: np.ndarray) -> Tail:
        """Without it the largest amplitude has a log-Normal tail, and a relative risk no mean."""
        # A term's two curves stand side by side, in any list of curves.
        partner = np.arange(len(curves)) + self.partner[curves] - curves
        return Tail(share, math.exp(self.spec.U), TAIL_WIDTH, partner)

    def no_ramps(self) -> np.ndarray:
        blank = Stored._make([*map(np.zeros, header_shapes(self.layout)), np.zeros((0, N_PARTS))])
        blank.sigma[:], blank.amplitude[:] = START_SPREAD * self.spec.U, 1.0
        return pack(blank._replace(knots=self.rows.knots), self.capacity)

    def _draw_strength(
        self, rng: np.random.Generator, draw_sigmas: Callable[[], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The σ and the log amplitudes of an effect's curves, by rejection for their tail."""
        for _ in range(_MOST_TRIES):
            sigmas = draw_sigmas()
            log_amplitude = np.array([self.map.draw(rng, sigma) for sigma in sigmas])
            tail = Tail(self.rows.share, math.exp(self.spec.U), TAIL_WIDTH, np.zeros(1, np.int64))
            if -rng.exponential() < log_tails(tail, np.exp(log_amplitude).sum(0, keepdims=True)):
                return sigmas, log_amplitude
        raise ValueError(f"The prior all but rules out amplitudes with a spread of {sigmas}.")

    def _draw_free(self, rng: np.random.Generator, n_curves: int) -> tuple[np.ndarray, np.ndarray]:
        return self._draw_strength(rng, lambda: rng.exponential(1 / self.amplitude_rate, n_curves))

    def draw_amplitude_sigma(self, rng: np.random.Generator) -> np.ndarray:
        return np.concatenate([self._draw_free(rng, 1)[0] for _ in self.layout.shown])

    def draw_amplitude(self, rng: np.random.Generator, sigmas: np.ndarray) -> np.ndarray:
        amplitude = np.exp([self._draw_strength(rng, own.copy)[1][0] for own in sigmas[:, None]])
        return amplitude / (amplitude @ self.rows.share)[:, None]

    def draw_warp_sigma(self, n_terms: int, rng: np.random.Generator) -> np.ndarray:
        return rng.exponential(1 / self.shift_rate, n_terms)

    def draw_warp(self, rng: np.random.Generator, sigmas: np.ndarray) -> np.ndarray:
        maps = np.array([self.map.draw(rng, sigma) for sigma in sigmas])
        return maps - (maps @ self.rows.share)[:, None]

    def _draw_header(self, rng: np.random.Generator, given: dict[str, np.ndarray]) -> Stored:
        """The maps' lost means, and the hidden amplitudes."""
        layout, share = self.layout, self.rows.share
        stored = Stored._make([*map(np.zeros, header_shapes(layout)), np.zeros(0)])
        for i, curve in enumerate(layout.shown):
            common = self.map.draw_common(rng, given["amplitude_sigma"][i])
            stored.log_mean[curve] = common - self.map.common(np.log(given["amplitude"][i]))
        for i in range(0, len(layout.hidden), 2):
            stored.sigma[i : i + 2], log_amplitude = self._draw_free(rng, 2)
            mean = np.exp(log_amplitude) @ share
            stored.amplitude[i : i + 2] = np.exp(log_amplitude) / mean[:, None]
            stored.log_mean[layout.hidden[i : i + 2]] = np.log(mean)
        stored.warp_mean[:] = [
            rng.normal(0, COMMON_SHIFT) - self.map.common(known)
            for warp in layout.regional_warps
            for known in given[warp.suffix]
        ]
        return stored

    def draw_ramps(
        self, parents: list[str], rng: np.random.Generator, *values: np.ndarray
    ) -> np.ndarray:
        """Given the amplitudes and the warps, with their scales, which `parents` names."""
        law, layout, given = self.law, self.layout, dict(zip(parents, values, strict=True))
        stored, share = (
            self._draw_header(rng, given),
            law.count_shape / (law.count_shape + law.count_mean),
        )
        counts = rng.negative_binomial(law.count_shape, share)
        while counts.sum() > self.capacity:
            counts = rng.negative_binomial(law.count_shape, share)
        every = np.arange(len(counts))
        curves = np.repeat(every, counts)
        ramps = np.zeros((len(curves), N_PARTS))
        draw_ramps(seed_stream(rng), curves, layout.axes, layout.free, ramps)
        ramps = self.rows.with_rates(law, ramps)
        ramps[:, HEIGHT] = rng.exponential(1 / ramps[:, RATE]) * np.exp(stored.log_mean[curves])
        design = self.rows.design(warp_values(stored, given, layout))
        centre = centred_curves(design, every, ramps)[1]
        return pack(
            stored._replace(centre=centre, knots=self.rows.knots, ramps=ramps), self.capacity
        )
