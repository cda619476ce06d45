"""The prior and the sampler of one of a pooled field's functions, which all regions share."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pymc_bsmmr.kinds.paper.field_sampler import FieldSampler
from pymc_bsmmr.kinds.paper.gauges import Gauge
from pymc_bsmmr.kinds.paper.kernel.chain import Chain
from pymc_bsmmr.kinds.paper.learning import Learner
from pymc_bsmmr.kinds.paper.prior import Prior
from pymc_bsmmr.kinds.paper.ridge import FEW_REGIONS, Ridge, RidgeMoves
from pymc_bsmmr.likelihood.density import Density, Values

_LEAST_REACH = 1e-6  # above rounding
_REGIONAL_MOVES = 2  # in a round


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionPrior(Prior):
    start_marks: tuple[float, ...]  # evenly spaced on each axis, as shares of the bounds
    sweeps: int  # in one draw, if affordable
    effort: float = 1.0  # multiplies the step method's
    lift: float = 0.0  # the hyperprior's further rise, in points, at low intensities
    multiplier: str | None = None  # the model's name for a vector that scales it by region
    record: str | None = None  # the model's name for the field's rows, if it has all their columns

    def sampler(self, name: str, density: Density, effort: float) -> FieldSampler:
        return _Sampler(name, self, density, effort * self.effort)

    def rows_record(self, name: str) -> str | None:
        return self.record

    def start_points(self) -> np.ndarray:
        return self.staircase(self.start_marks)


class _Learner(Learner):
    def __init__(self, prior: FunctionPrior, chain: Chain, rng: np.random.Generator) -> None:
        super().__init__(prior, chain, rng)
        self._lift = self._by_value((prior.lift, 0.0))

    def _gradient(self, gap: np.ndarray, log_values: np.ndarray, scale: np.ndarray) -> np.ndarray:
        lift = self._lift * np.maximum(1 - np.exp(log_values - self._soft), 0)
        return super()._gradient(gap, log_values, scale) + lift


class _Ridge(Ridge):
    """Every move warps the one function; a regional one differs in the variables that undo it."""

    def _has_own_move(self, reach: np.ndarray) -> np.ndarray:
        # Scaling the function while one region's amplitude undoes it helps when that region holds
        # most of the information, which takes a small map.
        helps = self.scales and len(reach) <= FEW_REGIONS and not self._moves_all
        return (reach > _LEAST_REACH) & helps

    def _kernel_shifts(self, chain: Chain) -> None:
        return None

    def _quotas(self, budget: int) -> tuple[int, int]:
        return budget, min(len(self._regional), _REGIONAL_MOVES)

    def _warped_region(self, move: int) -> None:
        return None


class _RidgeMoves(RidgeMoves):
    _prior: FunctionPrior
    ridge_class = _Ridge

    def _gauges(self, density: Density, reference: Values) -> list[Gauge]:
        """The logarithm of the multiplier competes with the function's scale."""
        gauges, regions = super()._gauges(density, reference), density.fields[self._field].region
        if self._prior.multiplier is not None and len(regions):
            (factor,) = density.model.replace_rvs_by_values([density.model[self._prior.multiplier]])
            regions = np.unique(regions)
            gauges.append(Gauge(pt.log(factor)[regions], pt.ones(len(regions)), regions, True))
        return gauges

    def _most_rounds(self) -> int:
        return 1


class _Sampler(FieldSampler):
    prior: FunctionPrior
    learner_class, ridge_moves_class = _Learner, _RidgeMoves
    glides = False

    def _usual_moves(self, per_sweep: int) -> int:
        return self.prior.sweeps * per_sweep
