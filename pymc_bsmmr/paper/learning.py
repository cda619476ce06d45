"""Empirical Bayes for ω and the intensities, by stochastic approximation while tuning.

The prior is an exponential family in θ = (log ρ_i, ω), so the gradient of the log marginal
likelihood is the posterior mean of the statistics (n_i, -ΣD) less their prior mean. A second
chain, on the prior alone, supplies the latter. No normalising constant is needed.
"""

from typing import TYPE_CHECKING

import numpy as np

from pymc_bsmmr.paper.kernel.chain import Chain

if TYPE_CHECKING:
    from pymc_bsmmr.paper.prior import Prior

FEWEST_TUNING_STEPS = 200  # after fewer, the learned values still show where they started

# Pairs are (for an intensity, for ω in units of `Prior.unit_omega`).

# Where the data say little the marginal likelihood is flat. A weak hyperprior then decides: its
# log-density rises slowly in each log value, and falls as a Normal's beyond a soft limit.
_RISE, _SOFT_VARIANCE, _SOFT_LIMIT = 0.1, 4.0, (30.0, 3000.0)
# Between identical neighbours the marginal likelihood creeps up without end, toward ever more
# points under an ever stiffer pull, where moves freeze. So past the soft limit, each factor of e
# must be earned by a further gap of this share between the prior's statistic and the posterior's.
_PRICE = (0.01, 0.03)
# Points that use three covariates or more can hide in corners, or pass for a smaller subspace's,
# and so keep an idle covariate in the fit. Each covariate beyond two lowers the soft limit.
_WARINESS = 1e-3
_LOWEST, _HIGHEST = (1e-3, 1e-2), (1e7, 3e5)
# The prior's chain lags behind a rising ω, which reads as a reason to raise it further.
_LONGEST_STEP = (0.4, 0.15)
# Under a strong pull the prior has a flat phase and a sloping one, and a chain can stay in the
# wrong one. Restarting it from the posterior's points every so many steps keeps the two comparable.
_RESTART = 50
_FULLEST = 0.7  # share of the room for points that learning may ask for


class Learner:
    """Moves the chain's ω and intensities; those that the user fixed stay."""

    def __init__(self, prior: "Prior", chain: Chain, rng: np.random.Generator) -> None:
        self._chain, self._rng = chain, rng
        self._prior_chain = Chain(chain.space, chain.links, rng, glides=chain.glides)
        omega, intensity = prior.start_values()
        self._start = np.r_[intensity, omega]
        self._free = np.r_[np.full(len(intensity), prior.intensity is None), prior.omega is None]
        unit = self._by_value((1.0, prior.unit_omega))
        self._soft, self._lowest, self._highest = (
            np.log(self._by_value(pair) * unit) for pair in (_SOFT_LIMIT, _LOWEST, _HIGHEST)
        )
        self._price, self._longest = self._by_value(_PRICE), self._by_value(_LONGEST_STEP)
        beyond_pairs = np.r_[[max(len(axes) - 2, 0) for axes in prior.spec.subspaces], 0][
            self._free
        ]
        self._soft += np.log(_WARINESS) * beyond_pairs
        self._price *= 1 + beyond_pairs
        self._history = [np.log(self._start[self._free])]
        self._size = np.zeros(self._free.sum())
        self._apply(self._history[-1])

    def _by_value(self, pair: tuple[float, float]) -> np.ndarray:
        return np.repeat(pair, [len(self._start) - 1, 1])[self._free]

    def _apply(self, log_values: np.ndarray) -> None:
        values = self._start.copy()
        values[self._free] = np.exp(log_values)
        for chain in (self._chain, self._prior_chain):
            chain.settings.intensity[:], chain.settings.omega[0] = values[:-1], values[-1]

    def _statistics(self, chain: Chain) -> np.ndarray:
        """The derivatives of the unnormalised log prior by the log values."""
        pull = chain.settings.omega[0] * chain.discrepancy() if self._free[-1] else 0.0
        return np.r_[chain.count_by_subspace(), -pull][self._free]

    def _gradient(self, gap: np.ndarray, log_values: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The marginal likelihood's gradient, `gap`, plus the hyperprior's."""
        resistance = 1 / _SOFT_VARIANCE + self._price * scale
        return gap + _RISE - np.maximum(log_values - self._soft, 0) * resistance

    def update(self, n_sweeps: int, memory: float) -> None:
        """One step, after the posterior chain has run."""
        chain, other = self._chain, self._prior_chain
        if len(self._history) % _RESTART == 0:
            other.load(chain.dump())
        other.clear_tally()
        other.run(n_sweeps)
        other.warp_freely(self._rng)
        other.adapt(memory)

        posterior, prior = self._statistics(chain), self._statistics(other)
        current, step = self._history[-1], len(self._history)
        # The statistics' variances are about their sizes. Past sizes scale the step: the present
        # ones are correlated with the gradient and would bias it.
        size = 0.5 * (np.abs(posterior) + np.abs(prior))
        scale = (size if step == 1 else self._size) + 3
        self._size += max(1 / step, 0.1) * (size - self._size)
        gradient = self._gradient(posterior - prior, current, scale)
        # The gain must fall early: where the marginal likelihood is flat, the values wander.
        gain = 2 * self._longest / (1 + step / 40) ** 0.8
        change = np.clip(gain * gradient / scale, -self._longest, self._longest)

        space, state = chain.space, chain.state
        fullness = max(state.total[0] / space.capacity, state.count.max() / space.region_capacity)
        if fullness > _FULLEST and self._free[0]:
            n_intensities = len(self._start) - 1
            change[:n_intensities] -= change[:n_intensities].clip(0).max()
        self._history.append(np.clip(current + change, self._lowest, self._highest))
        self._apply(self._history[-1])

    def freeze(self) -> None:
        """Fix the values at their average over the second half of tuning."""
        self._apply(np.mean(self._history[len(self._history) // 2 :], axis=0))
