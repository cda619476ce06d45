"""The prior of a ramp field, and exact draws from it."""

import math
from collections.abc import Iterator

import numpy as np

from pymc_bsmmr.compiled.random import seed_stream
from pymc_bsmmr.field.contract import FieldPrior, Statistic
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.kinds.ramp import advice
from pymc_bsmmr.kinds.ramp.design import FittedRows
from pymc_bsmmr.kinds.ramp.kernel.law import Law, draw_ramps
from pymc_bsmmr.kinds.ramp.kernel.shapes import HEIGHT, N_PARTS, RATE, TERM
from pymc_bsmmr.kinds.ramp.maps import INTERCEPT_SDS, AmplitudePrior, LevelPrior
from pymc_bsmmr.kinds.ramp.sampler import RampSampler
from pymc_bsmmr.kinds.ramp.spec import RampSpec
from pymc_bsmmr.kinds.ramp.stored import Stored, pack
from pymc_bsmmr.likelihood.density import Density
from pymc_bsmmr.priors.laplacian import ScaledLaplacian

# Many small ramps mix better than few large ones, between which chains cannot pass.
# The low shape lets an idle term have next to none.
COUNT_SHAPE, COUNT_MEAN = 2.0, 18.0
JUMP_SCALES, SLOPE_SCALES = (0.04, 2.0), (0.03, 0.3)  # in units of `sigma`
FEW_ROWS = 5.0
# The prior's count passes this room with a probability below 1e-6, whatever the number of terms.
SHARED_ROOM, ROOM_PER_TERM = 150, 40


class RampPrior(FieldPrior):
    """Its draws are for the rows that the field was built with."""

    spec: RampSpec

    def __init__(
        self, spec: RampSpec, graph: RegionGraph | None, X: np.ndarray, region: np.ndarray
    ) -> None:
        self.spec, self.rows = spec, FittedRows(spec, X, region)
        scales = spec.sigma * np.r_[JUMP_SCALES, SLOPE_SCALES]
        self.law = Law(COUNT_SHAPE, COUNT_MEAN, *scales.tolist(), FEW_ROWS)  # type: ignore[call-arg]
        self.capacity = SHARED_ROOM + ROOM_PER_TERM * len(spec.axes)
        laplacian = None if graph is None else ScaledLaplacian(graph)
        self.level = LevelPrior(laplacian, spec.sigma) if spec.level else None
        rate = -math.log(spec.alpha) / spec.U
        self.amplitude = AmplitudePrior(laplacian, rate) if laplacian and spec.varying else None

    @property
    def suffixes(self) -> list[str]:
        regional = self.level is not None and self.level.regional
        scales = ["intercept", "level_sigma", "level_rho"] * regional
        return self.spec.variables + scales + ["amplitude_sigma"] * bool(self.spec.varying)

    def sampler(self, name: str, density: Density, effort: float) -> RampSampler:
        return RampSampler(name, self, density, effort)

    def run_warnings(self, name: str, statistic: Statistic, tune: int) -> Iterator[str]:
        return (problem.advice for problem in advice.run_problems(name, self.spec, statistic))

    def no_ramps(self) -> np.ndarray:
        zeros = np.zeros(len(self.spec.axes))
        return pack(Stored(zeros, zeros, self.rows.knots, np.zeros((0, N_PARTS))), self.capacity)

    def draw_intercept(self, rng: np.random.Generator) -> float:
        return rng.normal(self.spec.mu, INTERCEPT_SDS * self.spec.sigma)

    def draw_level_sigma(self, rng: np.random.Generator) -> float:
        return rng.exponential(self.spec.sigma)

    def draw_level(
        self, rng: np.random.Generator, intercept: float, tau: float, rho: float
    ) -> np.ndarray:
        assert self.level is not None
        return intercept + self.level.draw_deviations(rng, float(tau), float(rho))

    def draw_amplitude_sigma(self, rng: np.random.Generator) -> np.ndarray:
        assert self.amplitude is not None
        return rng.exponential(1 / self.amplitude.rate, len(self.spec.varying))

    def draw_amplitude(self, rng: np.random.Generator, sigmas: np.ndarray) -> np.ndarray:
        assert self.amplitude is not None
        amplitude = np.exp([self.amplitude.draw(rng, sigma) for sigma in sigmas])
        return amplitude / (amplitude * self.rows.share).sum(axis=1, keepdims=True)

    def draw_ramps(self, rng: np.random.Generator, *amplitudes: np.ndarray) -> np.ndarray:
        """Given the amplitudes' scales and the amplitudes, whose lost mean is drawn here."""
        law, design, n_terms = self.law, self.rows.design, len(self.spec.axes)
        log_mean = np.zeros(n_terms)
        if self.amplitude is not None:
            for term, sigma, known in zip(self.spec.varying, *amplitudes, strict=True):
                log_mean[term] = self.amplitude.draw_shift(rng, sigma, np.log(known))
        share = law.count_shape / (law.count_shape + law.count_mean)
        counts = rng.negative_binomial(law.count_shape, share, n_terms)
        while counts.sum() > self.capacity:
            counts = rng.negative_binomial(law.count_shape, share, n_terms)
        terms = np.repeat(np.arange(n_terms), counts)
        ramps = np.zeros((len(terms), N_PARTS))
        draw_ramps(seed_stream(rng), terms, design.axes, design.free, ramps)
        ramps = self.rows.with_rates(law, ramps)
        ramps[:, HEIGHT] = rng.exponential(1 / ramps[:, RATE]) * np.exp(log_mean[terms])
        centre = [self.rows.function(ramps[ramps[:, TERM] == t]).mean() for t in range(n_terms)]
        return pack(Stored(np.array(centre), log_mean, self.rows.knots, ramps), self.capacity)
