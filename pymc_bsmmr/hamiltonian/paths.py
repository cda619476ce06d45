"""One Hamiltonian transition: "Paths" in docs/sampler.md."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_bsmmr.compiled.program import Kernel, Program, Steps, Vector, load, run
from pymc_bsmmr.compiled.vector import add_scaled, dot
from pymc_bsmmr.hamiltonian.cholesky import solve_in_place
from pymc_bsmmr.hamiltonian.metric import Root, between, colour, draw_momentum, n_momenta, whiten

TOLERANCE = 10.0  # the widest range of energy along a path that has not failed
REFINEMENTS = (1, 3, 9, 27, 81)  # a failed path is tried again with so many steps for each one
MOST_STEPS = 256


class Density(NamedTuple):
    """A program that returns the log density at `position`, and writes its `gradient`."""

    program: Program
    position: np.ndarray
    gradient: np.ndarray

    def gradient_at(self, position: np.ndarray) -> np.ndarray:
        self.position[:] = position
        self.program()
        return self.gradient.copy()


class State(NamedTuple):
    position: np.ndarray
    log_density: float
    force: np.ndarray


class Info(NamedTuple):
    acceptance_rate: float  # of the first try
    diverging: bool  # whether every try failed
    energy: float
    n_steps: int


class Leapfrog(NamedTuple):
    density: Steps
    whiten: Steps
    colour: Steps
    position: Vector
    velocity: Vector
    momentum: Vector
    force: Vector
    notes: Vector


_SIZE, _STEPS, _LOG_DENSITY = range(3)


@Kernel
def _integrate(address: int) -> float:
    """Return the last energy, or NaN if the path fails. Note the steps made and the density."""
    d = load(address, Leapfrog)
    # In place of half the size and the size, these make a step exact for a standard normal.
    kick, drift = math.tan(0.5 * d.notes[_SIZE]), math.sin(d.notes[_SIZE])
    lowest = highest = energy = 0.5 * dot(d.momentum, d.momentum) - d.notes[_LOG_DENSITY]
    for step in range(int(d.notes[_STEPS])):
        add_scaled(d.momentum, kick, d.force)
        run(d.colour)
        add_scaled(d.position, drift, d.velocity)
        d.notes[_LOG_DENSITY], d.notes[_STEPS] = run(d.density), step + 1
        run(d.whiten)
        add_scaled(d.momentum, kick, d.force)
        energy = 0.5 * dot(d.momentum, d.momentum) - d.notes[_LOG_DENSITY]
        if not (highest - TOLERANCE < energy < lowest + TOLERANCE):
            return np.nan
        lowest, highest = min(lowest, energy), max(highest, energy)
    return energy


def compile_kernels() -> list[Any]:
    return [kernel.compiled for kernel in (solve_in_place, whiten, colour, _integrate)]


class Paths:
    def __init__(self, density: Density, roots: Sequence[Root]) -> None:
        self._density, self._roots, self._count = density, roots, 0
        velocity, (momentum, force) = (
            np.zeros(len(density.position)),
            np.zeros((2, n_momenta(roots))),
        )
        self._whiten = Program(map(whiten, between(roots, density.gradient, force)))
        self._colour = Program(map(colour, between(roots, velocity, momentum)))
        programs = (own.steps for own in (density.program, self._whiten, self._colour))
        self._at = Leapfrog(*programs, density.position, velocity, momentum, force, np.zeros(3))  # type: ignore[call-arg]
        self._integrate = _integrate(self._at)

    def state_at(self, position: np.ndarray) -> State:
        self._density.position[:] = position
        log_density = self._density.program()
        self._whiten()
        return State(position, log_density, self._at.force.copy())

    def _follow(
        self, state: State, momentum: np.ndarray, size: float, steps: int, parts: int
    ) -> float:
        at = self._at
        at.position[:], at.force[:], at.momentum[:] = state.position, state.force, momentum
        at.notes[:] = size / parts, steps * parts, state.log_density
        energy = self._integrate()
        self._density.program.finish()
        self._count += int(at.notes[_STEPS])
        return energy

    def _chooses_back(self, end: State, size: float, steps: int, tries: int) -> bool:
        """Whether the coarser tries fail from the path's end too, so that the move reverses."""
        back = -self._at.momentum
        coarser = (self._follow(end, back, size, steps, parts) for parts in REFINEMENTS[:tries])
        return all(map(math.isnan, coarser))

    def step(
        self,
        state: State,
        size: float,
        length: float,
        rng: np.random.Generator,
        most_tries: int = len(REFINEMENTS),
    ) -> tuple[State, Info]:
        """Follow a path of about this length, with steps of at most this size."""
        steps, momentum = math.ceil(length / size), draw_momentum(self._roots, rng)
        size, steps, self._count = length / steps, min(steps, MOST_STEPS), 0
        start = 0.5 * float(momentum @ momentum) - state.log_density
        for tries, parts in enumerate(REFINEMENTS[:most_tries]):
            energy = self._follow(state, momentum, size, steps, parts)
            if math.isnan(energy):
                continue
            at, chance = self._at, math.exp(min(start - energy, 0))
            end = State(at.position.copy(), float(at.notes[_LOG_DENSITY]), at.force.copy())
            if rng.random() < chance and self._chooses_back(end, size, steps, tries):
                return end, Info(chance * (tries == 0), False, energy, self._count)
            return state, Info(chance * (tries == 0), False, start, self._count)
        return state, Info(0.0, True, start, self._count)
