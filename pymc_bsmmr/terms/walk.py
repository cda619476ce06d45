"""A random walk in time: "A walk" in docs/model.md."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from pymc_bsmmr.compiled.program import Index, Kernel, Vector, as_index, load
from pymc_bsmmr.compiled.vector import dot, fill, sum_of
from pymc_bsmmr.tables.clock import Clock
from pymc_bsmmr.tables.coding import Coding
from pymc_bsmmr.terms.base import Block, Bound, Law, Scales, Slots, Term
from pymc_bsmmr.terms.factors import normals

MOST_STEPS = 100_000


class Bridges(NamedTuple):
    """Coefficient 0 is the change from end to end. Each other moves the middle of a stretch."""

    moves: Vector
    by_moves: Vector
    first: Index
    middle: Index
    last: Index
    lean: Vector  # how far the middle is along its stretch
    masses: Vector
    path: Vector
    by_path: Vector
    before: Index  # by row
    beyond: Vector
    eta: Vector
    score: Vector


@Kernel
def _walk(address: int) -> float:
    d = load(address, Bridges)
    d.path[0], d.path[-1] = 0.0, d.moves[0]
    for j in range(len(d.middle)):
        start = d.path[d.first[j]]
        d.path[d.middle[j]] = start + d.lean[j] * (d.path[d.last[j]] - start) + d.moves[j + 1]
    mean = dot(d.masses, d.path)
    for i in range(len(d.eta)):
        start = d.path[d.before[i]]
        d.eta[i] += start + d.beyond[i] * (d.path[d.before[i] + 1] - start) - mean
    return 0.0


@Kernel
def _walk_back(address: int) -> float:
    d = load(address, Bridges)
    fill(d.by_path, 0.0)
    for i in range(len(d.score)):
        d.by_path[d.before[i]] += (1.0 - d.beyond[i]) * d.score[i]
        d.by_path[d.before[i] + 1] += d.beyond[i] * d.score[i]
    total = sum_of(d.score)
    for j in range(len(d.path)):
        d.by_path[j] -= total * d.masses[j]
    for j in range(len(d.middle) - 1, -1, -1):
        own = d.by_path[d.middle[j]]
        d.by_moves[j + 1] += own
        d.by_path[d.first[j]] += (1.0 - d.lean[j]) * own
        d.by_path[d.last[j]] += d.lean[j] * own
    d.by_moves[0] += d.by_path[-1]
    return 0.0


@dataclass(frozen=True, kw_only=True)
class Walk(Term):
    """Each step is N(0, σ²). It averages 0 over the fitted rows, and goes on beyond their ends."""

    kind: str = "walk"
    suffix: str
    clock: tuple[Any, ...]
    counts: tuple[int, ...]  # of the fitted rows, by step

    @classmethod
    def of(cls, own: dict[str, Any], x: np.ndarray, coding: Coding) -> Self:
        clock = Clock.of(x, coding)
        steps = np.ceil(clock.steps(x)).astype(int)
        if steps.max() > MOST_STEPS:
            raise ValueError(
                f"{own['label']} would take {steps.max():,} steps of the usual spacing, but can "
                f"take at most {MOST_STEPS:,}. Round the times, or use smooth(...)."
            )
        return cls(**own, clock=tuple(clock), counts=tuple(np.bincount(steps).tolist()))

    def _stretches(self) -> np.ndarray:
        """(first, middle, last) as rows, from the widest down."""
        found, stretches = [], np.array([[0], [len(self.counts) - 1]])
        while (stretches := stretches[:, stretches[1] - stretches[0] > 1]).size:
            middle = stretches.sum(axis=0) // 2
            found.append([stretches[0], middle, stretches[1]])
            stretches = np.c_[np.array([stretches[0], middle]), np.array([middle, stretches[1]])]
        return np.concatenate([np.zeros((3, 0), int), *found], axis=1)

    def blocks(self, scales: Scales) -> list[Block]:
        (first, middle, last), steps = self._stretches(), len(self.counts) - 1
        widths = np.sqrt(np.r_[steps, (middle - first) * (last - middle) / (last - first)])
        # Around its own mean, a walk of n steps has a variance of about n σ² / 6.
        spread = scales.penalised(f"{self.suffix}_sigma", scales.sigma / np.sqrt(1 + steps / 6))
        return [Block(self.suffix, Law.NORMAL, widths.shape, widths, scale=spread)]

    def bind(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        (first, middle, last), end = self._stretches(), len(self.counts) - 1
        steps = Clock(*self.clock).steps(self.argument(X))
        inside = steps.clip(0, end)
        before = np.minimum(inside.astype(int), end - 1)
        bridges = Bridges(  # type: ignore[call-arg]
            *slots.vectors(self.suffix),
            *map(as_index, (first, middle, last)),
            (middle - first) / (last - first),
            np.divide(self.counts, sum(self.counts)),
            *np.empty((2, end + 1)),
            as_index(before),
            inside - before,
            slots.eta,
            slots.score,
        )
        new, out = np.flatnonzero(steps != inside), steps - inside
        if np.abs(out).max(initial=0) > MOST_STEPS:
            raise ValueError(
                f"{self.label} is asked for {np.abs(out).max():,.0f} steps beyond its data, but "
                f"goes on for at most {MOST_STEPS:,}. Check the times' units."
            )

        def go_on() -> None:
            draw = slots.values[self.suffix].astype(np.float32)
            ahead = np.arange(np.floor(min(out.min(), 0)), np.ceil(max(out.max(), 0)) + 1)
            path = np.cumsum(normals(ahead, draw))
            path = np.exp(slots.values[f"{self.suffix}_sigma"]) * (path - path[ahead == 0])
            slots.eta[new] += np.interp(out[new], ahead, path)

        return Bound([_walk(bridges)], [_walk_back(bridges)], unseen=go_on if len(new) else None)
