"""How bold each kind of batch is. It changes only while tuning."""

import math

_TARGET = 0.6  # of batches that the exact likelihood accepts
_RATE, _LEAST = 0.08, 1e-3


class Pace:
    """A share of a batch's full size, and the count of its verdicts."""

    def __init__(self) -> None:
        self.share, self.tuning = 1.0, True
        self._proposed, self._accepted = 0, 0.0

    def record(self, accepted: float) -> None:
        self._proposed += 1
        self._accepted += accepted
        if self.tuning:
            self.share = min(max(self.share * math.exp(_RATE * (accepted - _TARGET)), _LEAST), 1.0)

    def pop_rate(self) -> float:
        """The acceptance rate since the last call; 0 if nothing was tried."""
        rate = self._accepted / max(self._proposed, 1)
        self._proposed, self._accepted = 0, 0.0
        return rate
