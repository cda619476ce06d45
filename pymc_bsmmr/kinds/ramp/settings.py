"""What warm-up hands to the moves. Any settings that do not change leave the posterior exact."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.kinds.ramp.companions import Directions
from pymc_bsmmr.kinds.ramp.schedule import Workload


class ShiftFit(NamedTuple):
    """The likelihood is near exp(Σ pull s - information s² / 2), by term and region.

    Here s is the shifts less their common part.
    """

    information: np.ndarray
    pull: np.ndarray


@dataclass(frozen=True)
class Settings:
    anchor: np.ndarray  # of the whole predictor, where the likelihood is expanded
    step: np.ndarray  # of the secants there
    power: float  # of the likelihood; 1 for the posterior
    work: Workload
    pace: dict[str, float]  # by kind of batch: its share of its full size
    scale_steps: list[
        np.ndarray
    ]  # by group of nodes: a root of the covariance of its scales' steps
    shifts: ShiftFit
    holds_shift_sigma: bool
    directions: Directions | None  # in which the companions move
    resting: bool = False  # whether this tuning step is left to the model's other variables

    def pace_of(self, kind: str) -> float:
        return self.pace.get(kind, 1.0)
