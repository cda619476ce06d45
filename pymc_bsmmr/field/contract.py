"""What a kind of field supplies to the step and the hooks.

A kind subclasses five things: `Spec` (spec.py), `FieldOp` (op.py), `analysis.fit.Fit`, and the
two classes here.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_bsmmr.field.spec import Spec

if TYPE_CHECKING:
    from pymc_bsmmr.likelihood.density import Density
    from pymc_bsmmr.likelihood.routes import Route

# Values by the name of a value variable. In a `Point` all are as PyMC has them. In `Values`, λ at
# a field's rows stands under the field's key: the name of its first variable.
Point = dict[str, np.ndarray]
Values = dict[str, np.ndarray]
# A statistic's values after tuning, over all chains, from its name without the field's.
Statistic = Callable[[str], np.ndarray]


class FieldPrior(ABC):
    """A field's prior. The Ops of its variables hold it, so it survives copies of the model."""

    spec: Spec

    @property
    def suffixes(self) -> list[str]:
        """Those of the field's free variables, with the first input of its `FieldOp` first."""
        return self.spec.variables

    @abstractmethod
    def sampler(self, name: str, density: "Density", effort: float) -> "Sampler": ...

    @abstractmethod
    def run_warnings(self, name: str, statistic: Statistic, tune: int) -> Iterator[str]:
        """What the user must know when sampling ends, even with the convergence checks off."""


class Sampler(ABC):
    """Moves one field's variables. It is built once per run, and may be pickled before `start`."""

    name: str
    key: str
    prior: FieldPrior
    route: "Route"

    @abstractmethod
    def lam_at(self, point: Point) -> np.ndarray:
        """λ at the rows, outside any chain."""

    @abstractmethod
    def connect(self, density: "Density", values: Values) -> None:
        """Derive the likelihood, given start values for all variables and fields."""

    def compile_kernel(self) -> None:  # noqa: B027
        """Finish compiling, once the model has been: not in every worker, nor on their clock."""

    @abstractmethod
    def start(self, rng: np.random.Generator, values: Values, tune: int) -> None:
        """Begin a chain with so many tuning steps. It must depend on no earlier chain."""

    def save(self) -> bytes | None:
        """All that a started chain needs to go on, but the point; None if this kind cannot tell."""
        return None

    def restore(self, saved: bytes) -> None:  # noqa: B027
        """Go on from what `save` gave, in place of `start`."""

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

    def find_start(self, point: Point, values: Values) -> None:  # noqa: B027
        """Fit a start anew from `point`, given the other fields in `values`, and put λ there."""

    @abstractmethod
    def stop_tuning(self) -> None: ...

    @abstractmethod
    def stat_types(self) -> dict[str, type]: ...
