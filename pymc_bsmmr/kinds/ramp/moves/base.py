"""What every move is."""

from abc import ABC, abstractmethod

import numpy as np

from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.companions import Companions
from pymc_bsmmr.kinds.ramp.settings import Settings


class Move(ABC):
    """It leaves the chain's target invariant, and keeps nothing between calls but scratch space."""

    # Of batch, under which it files verdicts and finds its pace. A space and a number may follow.
    kinds: tuple[str, ...]

    def __init__(self, chain: Chain, companions: Companions) -> None:
        self._companions = companions

    @abstractmethod
    def run(self, chain: Chain, settings: Settings, blocks: list[np.ndarray]) -> None:
        """One sweep's worth. `blocks` partitions the curves."""
