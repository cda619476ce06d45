"""The three families of term. A term is frozen, and its fields are its saved form."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymc_bsmmr.terms.sources import Source, columns_of, trend

_MIRRORED = {
    "increasing": "decreasing",
    "decreasing": "increasing",
    "valley": "valley",
    "peak": "peak",
}


@dataclass(frozen=True, kw_only=True)
class Term(ABC):
    kind: str  # each subclass has its own as the default
    label: str
    sources: tuple[Source, ...]

    @property
    def columns(self) -> tuple[int, ...]:
        return columns_of(("", *self.sources))

    @property
    @abstractmethod
    def course(self) -> str:
        """How it runs along its source, as in `Fit.course`."""

    def course_along(self, column: int) -> str:
        """How it runs along one of its columns."""
        if self.course not in _MIRRORED:
            return self.course
        way = trend(self.sources[0], column)
        return {1: self.course, -1: _MIRRORED[self.course], 0: "either"}[way]


class Curve(NamedTuple):
    """A sum of ramps with its own amplitudes. The number of its ramps is negative binomial."""

    label: str
    inputs: tuple[int, ...]  # among those of its term
    count_shape: float
    count_mean: float


@dataclass(frozen=True, kw_only=True)
class RampTerm(Term):
    """One curve or two. `vary` says what differs by region: "none", "strength" or "shape"."""

    vary: str

    @property
    def signs(self) -> tuple[int, ...]:
        """For each input of its own: 1 if its ramps rise with the source's scales, else -1."""
        return ()

    @property
    def direction(self) -> int:
        """The source is multiplied by this before it is scaled. At 0, ramps go either way."""
        return 1

    @property
    def swaps(self) -> bool:
        """Whether its two curves have the same prior, so that neither is identified."""
        return False

    @abstractmethod
    def curves(self) -> list[Curve]: ...


class GaussianPrior(NamedTuple):
    """Coefficients are N(0, (penalty / σ² + fixed)⁻¹), and σ is exponential with this rate.

    The ranks of the two matrices must add up to their size, so that the determinant is a constant
    times σ^(-2 rank). A term without σ has a penalty of zeros, of rank 0.
    """

    fixed: sparse.csr_array
    penalty: sparse.csr_array
    rank: int = 0
    rate: float = 1.0


class Scales(NamedTuple):
    """What a field's arguments say of the size of its terms."""

    sigma: float
    U: float
    alpha: float
    map_precision: sparse.csr_array | None  # the amplitudes' Q, of full rank; None without a graph


@dataclass(frozen=True, kw_only=True)
class GaussianTerm(Term):
    """A basis times Gaussian coefficients, which the trace holds as `{name}_{suffix}`."""

    suffix: str

    @property
    def has_sigma(self) -> bool:
        """Whether its prior has a σ, which the trace holds as `{name}_{suffix}_sigma`."""
        return False

    @property
    def suffixes(self) -> list[str]:
        return [self.suffix] + [f"{self.suffix}_sigma"] * self.has_sigma

    @abstractmethod
    def coefficients(self) -> tuple[str, ...] | None:
        """Their labels; None for a single one."""

    @abstractmethod
    def prior(self, scales: Scales) -> GaussianPrior: ...

    @abstractmethod
    def basis(self, X: np.ndarray, region: np.ndarray) -> sparse.csr_array:
        """(row, coefficient). The sampler's cost grows with the entries in a row."""

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> Callable[..., np.ndarray]:
        """A function from one draw's coefficients, and σ if there is one, to the term's values."""
        basis = self.basis(X, region)
        return lambda coefficients, *sigma: basis @ np.ravel(coefficients)


@dataclass(frozen=True, kw_only=True)
class KnownTerm(Term):
    """A term without parameters."""

    @abstractmethod
    def values(self, X: np.ndarray) -> np.ndarray: ...
