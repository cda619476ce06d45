"""What a term supplies: its prior as `Block`s, and kernels for its values and their gradient.

A term is frozen, and holds all that it has learned from the fitted rows. What is left out of its
comparisons may be taken over from a fit, by a model that is rebuilt on other rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import gammainccinv

from pymc_bsmmr.compiled.program import Step
from pymc_bsmmr.terms.sources import Source, columns_of, evaluate, trend

EFFECT_SDS = 2.5  # the prior scale of an effect that is not penalised, in units of `sigma`
# Tilts can stand in for differences in strength, so a scale of 0 for those would be a second mode.
SHAPED_POWER = 3.0
_MIRRORED = {
    "increasing": "decreasing",
    "decreasing": "increasing",
    "valley": "valley",
    "peak": "peak",
}


class Law(IntEnum):
    """Of (coefficient - centre) / width. GAMMA and BETA_PRIME are those of a number's log."""

    NORMAL = 0
    STUDENT = 1  # with 4 degrees of freedom
    MAP = 2  # a Leroux field along the last axis, which averages 0 over the fitted rows
    GAMMA = 3  # with the block's `power` as its shape
    BETA_PRIME = 4  # with the shapes 0.7 and 2.3
    SIDE = 5  # of a change point: 0 if there is none, and else `power`, or either sign if that is 0
    PLACES = 6  # a Leroux field of fixed smoothness, with its mean


class Block(NamedTuple):
    """Coefficients with one law, which the trace holds as `{name}_{suffix}`.

    A block with a `scale` is that times standardised values. The blocks of several terms that are
    `by_term` form one variable, whose first dimension is the term.
    """

    suffix: str
    law: Law
    shape: tuple[int, ...] = ()
    width: Any = 1.0
    centre: float = 0.0
    power: float = 1.0
    scale: "Block | None" = None
    link: str | None = None  # kernels see the "log" or the "logit" of what the trace holds
    by_term: bool = False  # if so, its scale is too
    labels: tuple[str, ...] | None = None  # of its one axis
    used: Any = True  # the rest only keep its shape the same whatever the rows are
    around: str | None = None  # the trace adds this block to it
    held: bool = False  # whether it moves only between paths
    regional: bool = False  # whether its last axis is the regions, though its law is no field
    tempered: bool = False  # whether the term and the trace see this map through `temper`
    # Of a number: (another block, how far a unit of this one moves the centre of that one's law).
    moves: tuple[tuple[str, Any], ...] = ()

    @property
    def by_region(self) -> bool:
        """Whether its last axis is the regions."""
        return self.regional or self.law in (Law.MAP, Law.PLACES)


class Scales(NamedTuple):
    """What a field's arguments say of the size of its terms."""

    mu: float
    sigma: float
    U: float
    alpha: float
    n_regions: int

    def penalised(self, suffix: str, unit: float = 1.0, power: float = 1.0) -> Block:
        """A scale with P(σ > U × unit) = alpha. With the power 1, that is its PC prior."""
        centre = np.log(self.U * unit / gammainccinv(power, self.alpha))
        return Block(suffix, Law.GAMMA, centre=centre, power=power, link="log")


class Slots(NamedTuple):
    """Where a term's kernels read and write."""

    values: dict[str, np.ndarray]  # its coefficients, by suffix
    gradients: dict[str, np.ndarray]  # to which it adds
    eta: np.ndarray  # the predictor at the rows, to which it adds
    score: np.ndarray  # the derivative of the log density in that

    def vectors(self, suffix: str) -> tuple[np.ndarray, np.ndarray]:
        """A block and its gradient; empty if the term has no such block."""
        if suffix not in self.values:
            return np.empty(0), np.empty(0)
        return self.values[suffix].reshape(-1), self.gradients[suffix].reshape(-1)


class Bound(NamedTuple):
    """A term at some rows. `backward` may use what `forward` has left behind."""

    forward: Sequence[Step]
    backward: Sequence[Step]
    # For each block of which a row reads one entry along the last axis: that entry.
    entries: dict[str, np.ndarray] = {}  # noqa: RUF012
    known: np.ndarray | None = None  # values that need no coefficients
    unseen: Callable[[], None] | None = None  # adds the effects of levels that were not fitted
    # For a block with a local basis: sets of its flat positions, of each of which a row reads one.
    sets: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}  # noqa: RUF012
    table: Any = None  # a curve's `lookup.Table`

    def within(self, outer: "Bound") -> "Bound":
        """With the steps that prepare its slots."""
        return self._replace(
            forward=[*outer.forward, *self.forward], backward=[*self.backward, *outer.backward]
        )


@dataclass(frozen=True, kw_only=True)
class Term(ABC):
    kind: str  # each subclass has its own as the default
    label: str
    sources: tuple[Source, ...]
    follows: int | None = None  # the position of a term that it departs from, and takes lags from

    @property
    def columns(self) -> tuple[int, ...]:
        return columns_of(("", *self.sources))

    @property
    def course(self) -> str:
        """How it runs along its source, as in `Fit.course`."""
        return "either"

    def course_along(self, column: int) -> str:
        """How it runs along one of its columns."""
        if self.course not in _MIRRORED:
            return self.course
        way = trend(self.sources[0], column)
        return {1: self.course, -1: _MIRRORED[self.course], 0: "either"}[way]

    def argument(self, X: np.ndarray, which: int = 0) -> np.ndarray:
        return np.ascontiguousarray(evaluate(self.sources[which], X), float)

    def fitted_to(self, X: np.ndarray) -> Self:
        """With what it needs to know of these rows."""
        return self

    @abstractmethod
    def blocks(self, scales: Scales) -> list[Block]: ...

    @abstractmethod
    def bind(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound: ...


@dataclass(frozen=True, kw_only=True)
class Varying(Term):
    """A curve or a surface. `vary` says what differs by region: "none", "strength" or "shape"."""

    vary: str

    def strength(self, scales: Scales) -> list[Block]:
        """The log of a factor for each region."""
        if self.vary == "none":
            return []
        scale = scales.penalised(
            "amplitude_sigma", power=SHAPED_POWER if self.vary == "shape" else 1
        )
        shape = (scales.n_regions,)
        return [Block("amplitude_log", Law.MAP, shape, scale=scale, by_term=True, tempered=True)]
