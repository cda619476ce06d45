"""The windows of warm-up, and the step size. The kernel knows nothing of either."""

import math
from dataclasses import dataclass, field

import numpy as np

WINDOWS = (10, 15, 25, 40, 60, 100, 100)  # after each but the last, the metric is built anew
FEWEST_PATHS = 120
_DRAWS_FOR_A_LENGTH = 70
_GOALS = (0.6, 3.0), (0.35, 8.0)  # one minus an autocorrelation, and the most that it may cost
_FIRST_SIZE, _LARGEST_SIZE = 0.1, 1.0


def window_ends(paths: int) -> list[int]:
    """A long warm-up lengthens the last windows, and a short one leaves out some."""
    ends = np.cumsum(WINDOWS)
    if paths > ends[-1]:
        ends[-3:] += (np.array([0.2, 0.7, 1]) * (paths - ends[-1])).astype(int)
    last = max(paths - max(min(WINDOWS[-1], paths // 4), 1), 0) if paths < ends[-1] else ends[-2]
    return [*(int(end) for end in ends if end < 0.7 * last), int(last), paths]


@dataclass
class StepSize:
    """Robbins and Monro's search for the size at which paths are accepted at the `target` rate."""

    target: float
    size: float = _FIRST_SIZE
    logs: list[float] = field(default_factory=list)

    def learn(self, acceptance_rate: float) -> None:
        change = (acceptance_rate - self.target) * 2 / math.sqrt(len(self.logs) + 5)
        self.size = min(self.size * math.exp(change), _LARGEST_SIZE)
        self.logs.append(math.log(self.size))

    def settle(self) -> None:
        """End a window. The median ignores a spell in a stiff corner, which retries can handle."""
        if self.logs:
            self.size, self.logs = math.exp(np.median(self.logs[len(self.logs) // 3 :])), []


def longer(factor: float, draws: np.ndarray) -> float:
    """The next factor of the paths' length, from successive draws of what may mix slowly.

    A slow coordinate diffuses, so one minus its autocorrelation grows as the length's square.
    """
    if len(draws) < _DRAWS_FOR_A_LENGTH or not draws.size:
        return factor
    fresh = np.mean(np.diff(draws, axis=0) ** 2, axis=0) / (2 * draws.var(axis=0) + 1e-300)
    slowest = max(fresh.min(), 1e-3)
    return max(np.clip(factor * np.sqrt(goal / slowest), 1, most) for goal, most in _GOALS)
