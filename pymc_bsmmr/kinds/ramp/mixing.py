"""How fast a chain forgets, measured while tuning. It sets the work of the draws that are kept."""

from collections import deque

import numpy as np

from pymc_bsmmr.kinds.ramp.chain import Chain

_PROBES = 100  # points at which λ is followed
_SLOW = 0.95  # the memory is this quantile of the points' autocorrelation times
_BATCHES = 10  # batch means from which a time is estimated
_SHORTEST, _LONGEST = 20, 60  # the lengths of a batch, in tuning steps


class Mixing:
    """Follows λ at some rows' covariates in other rows' regions, where it is least pinned down."""

    def __init__(self, chain: Chain) -> None:
        self._rows, lenders = np.random.default_rng(0).integers(len(chain.rows), size=(2, _PROBES))
        self._regions = chain.rows.region[lenders]
        self._seen: deque[np.ndarray] = deque(maxlen=_BATCHES * _LONGEST)
        self._steps = 0
        self.memory: float | None = None  # the autocorrelation time in sweeps, once it is known
        self.memories_seen = 0.0  # how many of those the chain has been followed for

    def follow(self, chain: Chain, sweeps: int) -> None:
        """After a tuning step that made so many sweeps."""
        amplitude = np.exp(chain.log_amplitude[:, self._regions])
        lam = (amplitude * chain.parts[:, self._rows]).sum(axis=0)
        lam += chain.nodes[self._regions] if chain.layout.level else 0.0
        self._seen.append(np.append(lam, sweeps))
        self._steps += 1
        if self._steps % _SHORTEST == 0 and self._steps >= _BATCHES * _SHORTEST:
            self._measure(np.array(self._seen))

    def _measure(self, seen: np.ndarray) -> None:
        """By batch means, so a chain that still drifts has a long memory."""
        lam, sweeps = seen[:, :-1], seen[:, -1]
        between = lam.reshape(_BATCHES, -1, _PROBES).mean(axis=1).var(axis=0, ddof=1)
        share = np.quantile(between / (lam.var(axis=0) + 1e-300), _SLOW)
        # A chain that stands still has a share of only 1, but its time must be very long.
        self.memory = float(sweeps.sum() / _BATCHES * share / max(1 - share, 1e-3))
        self.memories_seen = float(sweeps.sum() / max(self.memory, 1e-3))
