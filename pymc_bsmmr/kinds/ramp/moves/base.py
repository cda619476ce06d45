"""What every move is."""

from abc import ABC, abstractmethod

import numpy as np

from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.companions import Companions
from pymc_bsmmr.kinds.ramp.settings import Settings


class Move(ABC):
    """It leaves the chain's target invariant, and keeps nothing between calls but scratch space."""

    # The names under which a move records its batches' acceptance, and looks up their pace. A name
    # may be followed by a space and a term's number.
    kinds: tuple[str, ...]

    def __init__(self, chain: Chain, companions: Companions) -> None:
        self._companions = companions

    @abstractmethod
    def run(self, chain: Chain, settings: Settings, blocks: list[np.ndarray]) -> None:
        """One sweep's worth. `blocks` partitions the curves."""
