"""Warm-up: it watches a chain, and hands the moves new settings after each tuning step.

"Warm-up" in docs/sampler.md describes it.
"""

import math
from dataclasses import replace

import numpy as np

from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.companions import Companions
from pymc_bsmmr.kinds.ramp.kernel.lines import BIRTH
from pymc_bsmmr.kinds.ramp.mixing import Mixing
from pymc_bsmmr.kinds.ramp.schedule import Needs, Schedule, Workload
from pymc_bsmmr.kinds.ramp.settings import Settings, ShiftFit
from pymc_bsmmr.kinds.ramp.start import SECANT
from pymc_bsmmr.kinds.ramp.terms.warps import SHIFT

_LONGEST_MEMORY = 100  # a running mean averages over at most about so many steps
# The likelihood is differenced over so many posterior sds, which gives about its average slope and
# curvature. The limits are in units of `sigma`; nearly separated binary rows need the long steps.
_SECANT_SDS, _SECANTS = 1.5, (1e-7, 4.0)
# Precise data would freeze the first ramps that fit, so the likelihood is tempered at first.
FIRST_INFORMATION = 1e4  # what the tempered data hold at the start, in units of `sigma`
_SLOWEST_COOLING = 1.01  # the power grows by at least this factor in a step
_COOLING_SHARE = 0.6  # it reaches 1 within this share of tuning
# Each pace adapts until this share of its batches is accepted. Below a short pace, a kind of batch
# is a random walk, which gets further with longer steps that are accepted less often.
_TARGET, _SHORT_PACE, _TARGET_IF_SHORT = 0.6, 0.25, 0.25
_RATE, _LEAST_PACE = 0.08, 1e-3
_FIRST_SCALE_STEPS = (0.3, 1.0)  # of log σ and logit ρ
# The shifts' σ is held for this share of tuning, or it would collapse before they settle.
_HOLDING_SHARE = 0.1
# Data are precise if they accept less than this share of births. Informative data have a higher
# limit, which large counts with small effects still pass.
_FEW_BIRTHS, _FEW_IF_INFORMATIVE = 0.35, 0.6
# Below this share, other data get slides too: without them a chain can keep a jump frozen in place,
# and yet seem to mix well.
SLIDING_BIRTHS = 0.5
# Data are informative if one row, or all together, hold this information in units of `sigma`.
_PRECISE_ROW, _PRECISE_DATA = 100, 1e5
_SETTLING = 100  # these first steps say nothing of the chain's autocorrelation
WARM = 20  # a chain is warm once it has run for so many autocorrelation times
_RESTING = 6  # it then moves only once in so many tuning steps
_SHARE_WHILE_TUNING = 0.35  # of a draw's work: tuning needs no independent draws
_CHOOSE_AT = (1, 30, 150)  # steps at which the companions' directions are chosen


class WarmUp:
    def __init__(self, chain: Chain, schedule: Schedule, n_steps: int, effort: float) -> None:
        self._schedule, self._n_steps, self._effort = schedule, n_steps, effort
        self._sigma, self._mixing, self.steps = chain.prior.spec.sigma, Mixing(chain), 0
        self._n_ramps, self._births = float(chain.prior.law.count_mean.sum()), 0.5
        self._informative = False
        self._scales = list(chain.scales)
        self._covariances = [
            np.diag(np.square(_FIRST_SCALE_STEPS[: len(own)])) for own in chain.scales
        ]
        self._variance = (SECANT * self._sigma / _SECANT_SDS) ** 2 * chain.ones
        self._probed = np.zeros((3, *chain.warps.get(SHIFT.suffix, np.zeros((0, 0))).shape))

    def first(self, chain: Chain, rest: np.ndarray) -> Settings:
        """`rest` is the part of the whole predictor that is not `chain.eta`."""
        step = _SECANT_SDS * np.sqrt(self._variance)
        return Settings(
            anchor=chain.eta + rest,
            step=step,
            power=self._power(chain.likelihood.expand(chain.eta, step)[1]),
            work=self._plan(tuning=True),
            pace={},
            scale_steps=[np.sqrt(covariance) for covariance in self._covariances],
            shifts=ShiftFit(*np.zeros_like(self._probed[:2])),
            holds_shift_sigma=True,
            directions=None,
        )

    def next(self, chain: Chain, companions: Companions, old: Settings) -> Settings:
        self.steps += 1
        # On precise data a chain may seem warm within a mode that it has yet to leave.
        warm = self._mixing.memories_seen > WARM and not self._precise
        resting = warm and self.steps % _RESTING > 0
        if old.resting:
            return old if resting else replace(old, resting=False)
        share = 1 / min(2 + self.steps / 4, _LONGEST_MEMORY)  # of this step, in a running mean
        proposed, accepted = chain.tally[:, BIRTH]
        self._births += share * (accepted / max(proposed, 1) - self._births)
        self._n_ramps += share * (sum(map(len, chain.ramps)) - self._n_ramps)
        enough = min(_PRECISE_ROW * len(chain.rows), _PRECISE_DATA)
        self._informative = bool(chain.weight.sum() * self._sigma**2 > enough)
        if self.steps > _SETTLING and old.power == 1:
            self._mixing.follow(chain, old.work.sweeps)
        directions = companions.recentred(old.directions, share)
        if self.steps in _CHOOSE_AT:
            directions = companions.choose_directions(chain.weight, self._sigma)
        anchor, step = self._follow_predictor(chain, companions.rest, old.anchor, share)
        return Settings(
            anchor=anchor,
            step=step,
            power=self._power(chain.weight / old.power),
            work=self._plan(tuning=True),
            pace=old.pace | {k: _adapted(old.pace_of(k), own) for k, own in chain.verdicts.items()},
            scale_steps=self._follow_scales(chain, share / 3),
            shifts=self._follow_shifts(chain, old.shifts, share),
            holds_shift_sigma=self.steps < _HOLDING_SHARE * self._n_steps,
            directions=directions,
            resting=resting,
        )

    def last(self, old: Settings) -> Settings:
        """For the draws that are kept."""
        work = self._plan(tuning=False)
        return replace(old, power=1.0, work=work, holds_shift_sigma=False, resting=False)

    @property
    def _precise(self) -> bool:
        return self._births < (_FEW_IF_INFORMATIVE if self._informative else _FEW_BIRTHS)

    def _plan(self, tuning: bool) -> Workload:
        precise, memory = self._precise, self._mixing.memory
        effort = self._effort * (_SHARE_WHILE_TUNING if tuning and not precise else 1.0)
        needs = Needs(self._n_ramps, precise or self._births < SLIDING_BIRTHS, precise, memory)
        return self._schedule.plan(needs, effort, tuning)

    def _power(self, weight: np.ndarray) -> float:
        information, most = weight.sum() * self._sigma**2, _COOLING_SHARE * self._n_steps
        if self.steps >= most or not FIRST_INFORMATION < information < np.inf:
            return 1.0
        log_first = math.log(FIRST_INFORMATION / information)
        rate = max(math.log(_SLOWEST_COOLING), -log_first / most)
        return math.exp(min(log_first + rate * self.steps, 0.0))

    def _follow_predictor(
        self, chain: Chain, rest: np.ndarray, anchor: np.ndarray, share: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The anchor is a running mean, which fits better than a draw unless it lags."""
        gap = chain.eta + rest - anchor
        self._variance += share * (gap**2 - self._variance)
        # A row's λ is known no worse than its own response tells.
        self._variance = np.minimum(self._variance, chain.power / chain.weight)
        lags = not (chain.likelihood.logliks(anchor - rest) - chain.loglik).sum() > -math.sqrt(
            len(gap)
        )
        step = np.clip(_SECANT_SDS * np.sqrt(self._variance), *np.multiply(_SECANTS, self._sigma))
        return anchor + (1 if lags else share) * gap, step

    def _follow_scales(self, chain: Chain, share: float) -> list[np.ndarray]:
        for i, scales in enumerate(chain.scales):
            gap = scales - self._scales[i]
            self._scales[i] = self._scales[i] + 3 * share * gap
            self._covariances[i] += share * (np.outer(gap, gap) - self._covariances[i])
        return [np.linalg.cholesky(own + 1e-5 * np.eye(len(own))) for own in self._covariances]

    def _follow_shifts(self, chain: Chain, old: ShiftFit, share: float) -> ShiftFit:
        """By least squares on what steps of a shift did to the quadratic.

        A step d from s has the scatter information × d², and the slope (pull - information × s) d.
        """
        if not chain.shift_probes:
            return old
        self._probed *= 1 - share
        for row, s, step, slope, scatter in chain.shift_probes:
            self._probed[:, row] += np.nan_to_num([scatter, step * slope + s * scatter, step**2])
        return ShiftFit(*self._probed[:2] / self._probed[2])


def _adapted(pace: float, verdicts: list[float]) -> float:
    target = _TARGET if pace > _SHORT_PACE else _TARGET_IF_SHORT
    change = _RATE * (sum(verdicts) - target * len(verdicts))
    return min(max(pace * math.exp(change), _LEAST_PACE), 1.0)
