"""What a field that has its own moves supplies to the step."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pymc_bsmmr.field.contract import FieldPrior, Point, Values
from pymc_bsmmr.likelihood.density import Density
from pymc_bsmmr.likelihood.routes import Route


class SampledPrior(FieldPrior):
    @abstractmethod
    def sampler(self, name: str, density: Density, effort: float) -> "Sampler": ...


class Sampler(ABC):
    """Moves one field's variables. It is built once per run, and may be pickled before `start`."""

    name: str
    key: str
    prior: FieldPrior
    route: Route

    @abstractmethod
    def lam_at(self, point: Point) -> np.ndarray:
        """λ at the rows, outside any chain."""

    @abstractmethod
    def connect(self, density: Density, values: Values) -> None:
        """Derive the likelihood, given start values for all variables and fields."""

    @abstractmethod
    def compile_kernel(self) -> None:
        """Finish compiling, once the model has been: not in every worker, nor on their clock."""

    @abstractmethod
    def start(self, rng: np.random.Generator, values: Values, tune: int) -> None:
        """Begin a chain with so many tuning steps. It must depend on no earlier chain."""

    @abstractmethod
    def load(self, point: Point) -> np.ndarray:
        """Begin a draw from this point, and return λ at the rows."""

    @property
    @abstractmethod
    def turns(self) -> int:
        """The most parts into which a draw can be split at little cost."""

    @abstractmethod
    def sweep(self, values: Values, parts: int) -> None:
        """Make one of so many parts of a draw's moves. Update `values` in place."""

    @abstractmethod
    def step(self, values: Values, tune: bool, turns: int) -> tuple[Point, dict[str, Any]]:
        """The last of `turns` parts. Return the field's variables and its statistics."""

    @abstractmethod
    def stop_tuning(self) -> None: ...

    @abstractmethod
    def stat_types(self) -> dict[str, type]: ...
