"""Where the likelihood is expanded: the predictor's running mean, frozen when tuning ends."""

from typing import NamedTuple

import numpy as np

from pymc_bsmmr.kinds.ramp.chain import Chain

_SECANT_SDS = 1.5  # such a secant has about the posterior's average slope and curvature
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 0.1, 1e-3, 1.0  # in units of `sigma`
_LONGEST_MEMORY = 100  # draws
_LEAST_ROWS = 30  # fewer say nothing of the data's scale
_FIRST_INFORMATION, _SLOWEST_COOLING = 1e4, 1.01  # the latter is a factor for each step


class Cooling(NamedTuple):
    """Precise data would freeze the first ramps that fit, so tuning lets their weight in slowly."""

    done: int  # steps
    most: float  # after so many, the weight is whole

    def power(self, information: float) -> float:
        """Of a likelihood with this total weight, in units of `sigma`."""
        if self.done >= self.most or not information > _FIRST_INFORMATION:
            return 1.0
        log_first = np.log(_FIRST_INFORMATION / information)
        rate = max(np.log(_SLOWEST_COOLING), -log_first / self.most)
        return float(np.exp(min(log_first + rate * self.done, 0.0)))


class Anchor:
    """It is kept for the whole predictor: `rest`, by site, is the part that is not `chain.eta`."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._sigma = chain, chain.prior.spec.sigma
        self._step = _FIRST_STEP * self._sigma * chain.ones
        self._variance, self._seen = (self._step / _SECANT_SDS) ** 2, 0

    def reset(self, rest: np.ndarray | float) -> None:
        self._mean = self._chain.eta + rest

    def follow(self, rest: np.ndarray | float) -> None:
        self._seen += 1
        share = 1 / min(2 + self._seen / 4, _LONGEST_MEMORY)
        gap = self._chain.eta + rest - self._mean
        self._mean += share * gap
        self._variance += share * (gap**2 - self._variance)
        limits = self._sigma * _SHORTEST_STEP, self._sigma * _LONGEST_STEP
        self._step = np.clip(_SECANT_SDS * np.sqrt(self._variance), *limits)

    def expand(self, rest: np.ndarray | float, damped: bool, cooling: Cooling) -> None:
        """`damped` keeps every row's Newton step within `sigma`, for a start far from the data."""
        at = self._mean - rest
        slope, weight = self._chain.likelihood.expand(at, self._step)
        if damped:
            weight = np.maximum(weight, np.abs(slope) / self._sigma)
        self._chain.power = power = cooling.power(weight.sum() * self._sigma**2)
        if power < 1:
            slope, weight = power * slope, power * weight
        self._chain.set_quadratic(at, slope, weight)

    def is_quadratic(self) -> bool:
        """Whether the likelihood is a Normal's, with λ in its mean."""
        chain = self._chain
        here, there = (
            chain.likelihood.differentiate(chain.eta + shift, self._sigma * chain.ones)
            for shift in (0, self._sigma)
        )
        close = np.isclose(here[0] - there[0], self._sigma * here[1], rtol=1e-3, atol=0)
        fits = np.isclose(here[1], there[1], rtol=1e-3, atol=0)
        return bool(np.mean(close & fits) > 0.5)

    def data_scale(self, levels: np.ndarray, quadratic: bool) -> tuple[float, float]:
        """The centre and the spread that the data suggest for λ; NaN where they suggest none.

        For a Normal these are the responses' own. Under a link the working responses are noisy, so
        the spread is reported only if λ's own, or the standard error of its mean, exceeds `sigma`.
        """
        chain = self._chain
        total = chain.weight.sum() / chain.power
        if len(levels) < _LEAST_ROWS or not chain.score().any():
            return np.nan, np.nan
        working = levels + chain.score() / chain.weight
        centre = float(np.average(working, weights=chain.weight))
        spread = float(np.sqrt(np.average((working - centre) ** 2, weights=chain.weight)))
        far = max(levels.std(), total**-0.5) > self._sigma
        if not quadratic and not far:
            return centre, self._sigma
        return centre, spread if quadratic or total**-0.5 > self._sigma else float(levels.std())
