"""The log density of all that moves in one path: the predictors, and the model's other variables.

One vector holds each predictor's vector, with a spare entry for each of its maps, and then the
other variables θ.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.program import Clear, Copy, Program, Step, clear, copy
from pymc_bsmmr.hamiltonian.paths import Density
from pymc_bsmmr.model.coordinates import Coordinates, Frame
from pymc_bsmmr.model.leroux import Leroux
from pymc_bsmmr.model.predictor import Predictor
from pymc_bsmmr.model.prior import prior_steps
from pymc_bsmmr.model.serial import Links
from pymc_bsmmr.model.spec import PredictorSpec
from pymc_bsmmr.terms.base import Bound


class Fitted(NamedTuple):
    """A predictor and the rows at which the likelihood reads it."""

    name: str
    spec: PredictorSpec
    leroux: Leroux | None
    X: np.ndarray
    region: np.ndarray


class Member(NamedTuple):
    fitted: Fitted
    span: slice  # of the vector, without the spare entries
    rows: slice  # of `eta`
    predictor: Predictor
    coordinates: Coordinates
    curves: Bound
    others: Bound

    @property
    def wide(self) -> slice:
        """With the spare entries."""
        return slice(self.span.start, self.span.stop + len(self.coordinates.entries))


class Posterior:
    """`bind_rest(eta, score, theta, by_theta)` gives the step for the rest of the log density.

    That step writes its derivatives to `score` and `by_theta`. For each predictor with AR(1)
    errors, `serial` has their links and the place of ρ in θ.
    """

    def __init__(
        self,
        fields: Sequence[Fitted],
        n_theta: int,
        bind_rest: Callable[..., Step],
        serial: dict[str, tuple[Links, int]] | None = None,
    ) -> None:
        self.serial = serial or {}
        layouts = [field.spec.layout for field in fields]
        starts = np.cumsum([0, *(own.size + len(own.maps.start) for own in layouts)]).tolist()
        firsts = np.cumsum([0, *(len(field.X) for field in fields)]).tolist()
        self.size, self.theta = starts[-1] + n_theta, slice(starts[-1], starts[-1] + n_theta)
        self.position, self.vector, self.gradient = np.zeros((3, self.size))
        self.eta, self.score = np.zeros((2, firsts[-1]))
        self.used, self.is_hyper = np.ones(self.size, bool), np.zeros(self.size, bool)
        self.members: list[Member] = []
        for i, (field, layout) in enumerate(zip(fields, layouts, strict=True)):
            span, rows = slice(starts[i], starts[i] + layout.size), slice(*firsts[i : i + 2])
            predictor = Predictor(layout, field.X, field.region, *self._arrays(span, rows))
            coordinates = Coordinates(layout, field.leroux, field.spec.shares)
            steps = predictor.steps_of(curves=True), predictor.steps_of(curves=False)
            self.members.append(Member(field, span, rows, predictor, coordinates, *steps))
            self.used[span], self.is_hyper[span] = layout.used, layout.is_hyper
        self._rest = bind_rest(
            self.eta, self.score, self.vector[self.theta], self.gradient[self.theta]
        )
        self.forward = Program(step for own in self.members for step in own.predictor.forward)
        self.rest = Program([self._rest])
        self._reset = [copy(Copy(self.position, self.vector)), clear(Clear(self.gradient))]

    def _arrays(self, span: slice, rows: slice) -> tuple[np.ndarray, ...]:
        return self.vector[span], self.gradient[span], self.eta[rows], self.score[rows]

    def _steps(self, member: Member, frame: Frame) -> tuple[list[Step], list[Step], list[Step]]:
        """Those that give its vector, then its predictor, and then the gradient."""
        predictor, arrays = member.predictor, self._arrays(member.span, member.rows)
        stretch, back = member.coordinates.steps(frame, arrays[0], arrays[1])
        prior = prior_steps(predictor.layout, member.fitted.leroux, *arrays[:2])
        curves, others = member.curves, member.others
        if frame.shear is None:
            forward = [predictor.start, *curves.forward, *others.forward]
            return stretch, forward, [*others.backward, *curves.backward, *prior, *back]
        give_way, pull_back, finish = frame.shear.steps(self.position[member.span], *arrays)
        backward = [*others.backward, *prior, pull_back, *curves.backward, *back, finish]
        return [*stretch, predictor.start, *curves.forward, give_way], [*others.forward], backward

    def density(self, frames: Sequence[Frame]) -> Density:
        """In these coordinates."""
        parts = list(map(self._steps, self.members, frames))
        forward = [step for own in parts for step in (*own[0], *own[1])]
        backward = [step for own in parts for step in own[2]]
        program = Program([*self._reset, *forward, self._rest, *backward])
        return Density(program, self.position, self.gradient)

    def log_density(self) -> Callable[[np.ndarray], float]:
        """Of the vector, for the moves between paths."""
        density = self.density(self.frames(np.zeros(self.size)))

        def at(vector: np.ndarray) -> float:
            density.position[:] = vector
            return density.program()

        return at

    def _transform(self, steps: Iterable[Step]) -> Callable[[np.ndarray], np.ndarray]:
        program = Program(steps)

        def transform(values: np.ndarray) -> np.ndarray:
            self.position[:] = self.vector[:] = values
            program()
            return self.vector.copy()

        return transform

    def stretcher(self, frames: Sequence[Frame]) -> Callable[[np.ndarray], np.ndarray]:
        """From coordinates to the vector."""
        return self._transform(s for own in map(self._steps, self.members, frames) for s in own[0])

    def shrinker(self, frames: Sequence[Frame]) -> Callable[[np.ndarray], np.ndarray]:
        """The reverse."""
        shrink = self._transform(
            step
            for own, frame in zip(self.members, frames, strict=True)
            for step in own.coordinates.steps(
                frame, self.vector[own.span], self.gradient[own.span], inverse=True
            )[0]
        )
        if all(frame.shear is None for frame in frames):
            return shrink
        # There and back shifts the levels by the shear, which is taken off first.
        stretch = self.stretcher(frames)
        return lambda vector: shrink(vector - (stretch(shrink(vector)) - vector))

    def frames(self, reference: np.ndarray, share: float = 0.0) -> list[Frame]:
        """With one share for all. At 0, the coordinates are the vector."""
        return [own.coordinates.frame(reference[own.span].copy(), share) for own in self.members]

    def eta_at(self, vector: np.ndarray) -> np.ndarray:
        self.vector[:] = vector
        self.forward()
        return self.eta.copy()

    def rest_of(self, vector: np.ndarray) -> float:
        """The rest's log density."""
        self.vector[:] = vector
        self.forward()
        return self.rest()

    def rest_at(self, eta: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rest's derivatives in these."""
        self.eta[:], self.vector[self.theta] = eta, theta
        self.rest()
        return self.score.copy(), self.gradient[self.theta].copy()
