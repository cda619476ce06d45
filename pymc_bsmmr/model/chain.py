"""One chain on a posterior: its start, its warm-up and its paths."""

import math
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from pymc_bsmmr.hamiltonian.paths import REFINEMENTS, Info, Paths
from pymc_bsmmr.hamiltonian.warmup import FEWEST_PATHS, StepSize, longer, window_ends
from pymc_bsmmr.model.change_points import ChangePoints, change_points_of
from pymc_bsmmr.model.far_splits import FarSplits
from pymc_bsmmr.model.geometry import Geometry, geometry
from pymc_bsmmr.model.persistence import Persistence
from pymc_bsmmr.model.posterior import Posterior
from pymc_bsmmr.model.start import find_start

LENGTHS = 1.5, 3.0  # of a path, in standard deviations
_SIZES = 0.7, 1.2  # times the step size
_TRIES_IN_WARM_UP = 2
_EARLY_PATHS, _EARLY_STEPS = 50, 32
# A path is not lengthened beyond so many steps, or more in a model of fewer rows and coordinates.
_AFFORDABLE_STEPS, _SMALL_MODEL, _MOST_STEPS = 48, 10_000, 128
_LAST_WINDOWS, _SETTLED_SIZE = 3, 0.12
_KEPT_DRAWS = 60  # of a window


@dataclass
class Memory:
    """All that a chain needs to go on. Unlike the chain, it can be copied and pickled."""

    position: np.ndarray
    geometry: Geometry
    step_size: StepSize
    ends: list[int]  # of the windows to come, in paths
    paths_in_a_step: int
    paths: int = 0
    length: float = 1.0  # a factor of the mean of `LENGTHS`
    scales: list[np.ndarray] = field(default_factory=list)  # at each path of the window
    window: list[np.ndarray] = field(default_factory=list)


def begin(
    posterior: Posterior, vector: np.ndarray, tune: int, target: float, rng: np.random.Generator
) -> Memory:
    """A short warm-up makes several paths in each of its steps."""
    vector, paths = find_start(posterior, vector, rng), math.ceil(FEWEST_PATHS / max(tune, 1))
    first = geometry(posterior, vector[None], rng)
    return Memory(vector, first, StepSize(target), window_ends(paths * tune), paths)


class Chain:
    def __init__(self, posterior: Posterior, memory: Memory, rest: object = None) -> None:
        """`rest` is that of the model's `Assembly`."""
        self._posterior, self.memory = posterior, memory
        self._between_paths: list[ChangePoints | Persistence | FarSplits] = [
            *change_points_of(posterior),
            *Persistence.of(posterior, rest),
            *FarSplits.of(posterior),
        ]
        self._may_be_slow = posterior.is_hyper.copy()
        self._may_be_slow[posterior.theta] = bool(posterior.serial)  # ρ near 1 makes a funnel
        self._connect()
        self._state = self._paths.state_at(memory.position)

    def _connect(self) -> None:
        frames, roots = self.memory.geometry
        self._paths = Paths(self._posterior.density(frames), roots)
        self._stretch = self._posterior.stretcher(frames)
        self._shrink = self._posterior.shrinker(frames)

    @property
    def vector(self) -> np.ndarray:
        return self._stretch(self.memory.position)

    @property
    def log_density(self) -> float:
        return self._state.log_density

    def go_to(self, vector: np.ndarray) -> None:
        self.memory.position = self._shrink(vector)
        self.refresh()

    def refresh(self) -> None:
        """After another step has changed the rest of the model."""
        self._state = self._paths.state_at(self.memory.position)

    def move(
        self, rng: np.random.Generator, effort: float = 1.0, tries: int = len(REFINEMENTS)
    ) -> Info:
        size, infos = self.memory.step_size.size, []
        # Only the upper end grows: lengths around a whole period would undo the fast coordinates.
        longest = self.memory.length * sum(LENGTHS) - LENGTHS[0]
        # While the scales find their level, the step size can be tiny for many paths.
        reach = (
            _EARLY_STEPS * size if self.memory.ends and self.memory.paths < _EARLY_PATHS else np.inf
        )
        for _ in range(max(round(effort), 1)):
            settings = size * rng.uniform(*_SIZES), min(rng.uniform(LENGTHS[0], longest), reach)
            self._state, info = self._paths.step(self._state, *settings, rng, tries)
            self.memory.position = self._state.position
            infos.append(info)
            if due := [own for own in self._between_paths if rng.random() < own.chance]:
                vector = (before := self.vector).copy()
                for own in due:
                    own.move(vector, rng)
                if (vector != before).any():
                    self.go_to(vector)
        rates, lost, energies, steps = zip(*infos, strict=True)
        return Info(sum(rates) / len(rates), any(lost), energies[-1], sum(steps))

    def tune(self, rng: np.random.Generator) -> Info:
        memory = self.memory
        for _ in range(memory.paths_in_a_step):
            info = self.move(rng, tries=_TRIES_IN_WARM_UP)
            memory.step_size.learn(info.acceptance_rate)
            memory.paths += 1
            if memory.ends:
                self._remember(rng)
        return info

    def _remember(self, rng: np.random.Generator) -> None:
        memory = self.memory
        left = memory.ends[0] - memory.paths
        memory.scales.append(memory.position[self._may_be_slow])
        if left % max(memory.ends[0] // (3 * _KEPT_DRAWS), 1) == 0 and len(memory.ends) > 1:
            memory.window.append(self.vector)
        if left > 0:
            return
        memory.step_size.settle()
        if len(memory.ends) > _LAST_WINDOWS and memory.step_size.size > _SETTLED_SIZE:
            memory.ends, memory.scales = memory.ends[1:], []  # the metric serves for another window
            return
        draws = np.array(memory.window[len(memory.window) // 4 :])
        smallness = max(_SMALL_MODEL / (self._posterior.size + len(self._posterior.eta)), 1)
        steps = min(_AFFORDABLE_STEPS * smallness, _MOST_STEPS)
        affordable = max(steps * memory.step_size.size / np.mean(LENGTHS), 1)
        memory.length = float(min(longer(memory.length, np.array(memory.scales)), affordable))
        memory.ends, memory.window, memory.scales = memory.ends[1:], [], []
        if memory.ends:
            # At the limit of a float's precision, as with noiseless data, the last metric must do.
            with threadpool_limits(1), suppress(FloatingPointError, np.linalg.LinAlgError):
                memory.geometry = geometry(self._posterior, draws, rng)
            self._connect()
            self.go_to(draws[-1])
