"""λ of a field in a trace, as each kind of field must supply it."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.contract import Problem
from pymc_bsmmr.field.spec import Spec
from pymc_bsmmr.traces.groups import field_names, group, spec_of
from pymc_bsmmr.traces.ranges import Range, boxes
from pymc_bsmmr.traces.stored import Stored

Evaluate = Callable[[np.ndarray], np.ndarray]
# From a draw's position, and values as (row, covariate or 1), to λ at the rows.
Move = Callable[[int, np.ndarray], np.ndarray]
# From (X, regions) to a changed copy of X; and from a draw and that, or None for the last, to λ.
Change = Callable[[np.ndarray, np.ndarray], np.ndarray]
Changer = Callable[[int, Change | None], np.ndarray]
CHUNK = 4_000_000  # numbers evaluated at once


class Fit(Stored):
    """The draws of one field.

    `Fit(idata, name)` gives the subclass for the field's kind, declared with `reads=` its spec.
    """

    # Whether λ starts from a bound, so that its lowest jump is its level and no effect.
    has_floor: ClassVar[bool] = False
    takes_either_direction: ClassVar[bool] = False
    unread: tuple[int, ...] = ()  # covariates for which others stand: see `about`
    _readers: ClassVar[dict[type[Spec], list[type["Fit"]]]] = {}

    def __init_subclass__(cls, reads: type[Spec] | None = None) -> None:
        if reads is not None:
            Fit._readers.setdefault(reads, []).insert(0, cls)  # it is asked before its base

    @classmethod
    def suits(cls, idata: Any, name: str) -> bool:
        """Whether it reads this field, where several subclasses read one kind of spec."""
        return True

    def __new__(cls, idata: Any, name: str, draws: str = "posterior") -> "Fit":
        samples, fields = group(idata, draws), field_names(idata)
        if not isinstance(samples, xr.Dataset):
            raise ValueError(
                f"This {type(idata).__name__} has no {draws!r} group. Pass the whole result of "
                "pm.sample(), or a saved one opened with az.from_netcdf(path)."
            )
        if name not in fields:
            raise ValueError(
                f"The trace has no monotone field named {name!r}. "
                + (f"Its fields are {listing(fields)}." if fields else "It has no fields at all.")
                + f" Its variables are {listing(samples.data_vars)}."
            )
        if not {"chain", "draw"} <= set(samples.dims):
            raise ValueError(
                "The trace has lost its chain or draw dimension. Select with a list or a slice, "
                "such as idata.sel(chain=[0])."
            )
        readers = Fit._readers[type(spec_of(idata, name))]
        return super().__new__(next(own for own in readers if own.suits(idata, name)))

    def about(self, names: Collection[Any] | None = None, by_terms: bool = False) -> "Fit":
        """The same fit, in which terms' arguments with these names are further covariates.

        Without names they are those that stand for their columns, and offsets stay as they are
        when a covariate is set. `by_terms` prefers that, where it has all the names.
        """
        return self

    @property
    def tabled(self) -> Spec:
        """The spec of the covariates that a table holds."""
        return self.spec

    def widened(self, X: np.ndarray, unset: Collection[int] = ()) -> np.ndarray:
        """A table's covariates with the further ones, of which those `unset` get any value."""
        return X

    def columns_behind(self, axis: int) -> tuple[int, ...]:
        """Those of a table's covariates that this one is made of."""
        return (axis,)

    def is_logarithm(self, axis: int) -> bool:
        """Whether a covariate is an argument such as ``log(price)``."""
        return False

    def only(self, axes: Collection[int], stepped: bool = False) -> "Fit":
        """A fit that may lack the terms which do not read these covariates, and so is faster.

        If `stepped`, it also lacks those that cannot have a threshold.
        """
        return self

    def can_step(self, axis: int) -> bool:
        return self.course(axis) not in ("factor", "offset")

    def owns(self, variable: str) -> bool:
        """Whether a variable of the trace is part of this field."""
        return f"{variable}_".startswith(f"{self.name}_")

    def lam_chunks(
        self, X: np.ndarray, region: np.ndarray, draws: np.ndarray | None = None
    ) -> Iterator[np.ndarray]:
        """λ as (draw, row), a few draws at a time, so that memory stays bounded.

        `draws` holds the positions of the draws to use; by default all are.
        """
        evaluate, state_size = self.evaluator(X, region)
        if draws is None:
            draws = np.arange(self.shape[0] * self.shape[1])
        size = max(1, CHUNK // max(len(X), state_size))
        for start in range(0, len(draws), size):
            yield evaluate(draws[start : start + size])

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> tuple[Evaluate, int]:
        """A function from positions of draws to λ as (draw, row), and the size of a stored draw."""
        raise TypeError(f"{type(self).__name__} must define `evaluator`.")

    def mover(self, X: np.ndarray, region: np.ndarray, axes: list[int]) -> Move:
        """For rows in which these covariates have other values in each draw."""
        X = X.copy()

        def move(draw: int, values: np.ndarray) -> np.ndarray:
            X[:, axes] = values
            return self.evaluator(X, region)[0](np.array([draw]))[0]

        return move

    def changer(self, X: np.ndarray, region: np.ndarray, axes: list[int]) -> Changer:
        """For rows in which these covariates change, all through their history too."""
        evaluate: Evaluate

        def values(draw: int, change: Change | None) -> np.ndarray:
            nonlocal evaluate
            if change is not None:
                evaluate = self.evaluator(change(X, region), region)[0]
            return evaluate(np.array([draw]))[0]

        return values

    def problems(self, lam: np.ndarray, table: pd.DataFrame) -> Iterator[Problem]:
        """This kind's findings for `diagnose`, whose table it may add columns and attrs to.

        `lam` is λ at the probes, as (chain, draw, row).
        """
        return iter(())

    def convergence_warnings(self, lam: np.ndarray) -> Iterator[str]:
        """What this kind adds to the convergence checks that end `pm.sample`."""
        return iter(())

    def course(self, axis: int) -> str:
        """How λ runs along a covariate: "increasing", "decreasing", "either", "valley" or "peak".

        A formula adds "factor", for levels that have no order, and "offset", for a known term.
        """
        return {1: "increasing", -1: "decreasing", 0: "either"}[self.spec.directions[axis]]

    def courses(self, axis: int) -> set[str]:
        """Those of the terms along a covariate."""
        return {self.course(axis)}

    def remarks(self) -> Iterator[str]:
        """Sentences that this kind adds to `summary`."""
        return iter(())

    def interacting(self) -> list[tuple[int, ...]]:
        """The sets of two or more covariates, by position, in which λ may not be additive."""
        axes = range(len(self.spec.covariates))
        return [chosen for size in axes[1:] for chosen in combinations(axes, size + 1)]

    def partners(self, axes: Sequence[int]) -> list[int]:
        """The other covariates on which the effect of these may depend."""
        sets = [chosen for chosen in self.interacting() if not set(axes).isdisjoint(chosen)]
        return sorted(set().union(*sets) - set(axes))

    @property
    def effects(self) -> list[int]:
        """The positions of the covariates whose effects are learned."""
        found = (j for j in range(len(self.spec.covariates)) if self.course(j) != "offset")
        return sorted(found, key=self.columns_behind)

    def unbounded(self, axis: int) -> bool:
        """Whether a covariate's own range says nothing of extrapolation."""
        return self.course(axis) in ("factor", "offset")

    @cached_property
    def own_boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """Lowest and highest X by region; low is above high where a region has no rows."""
        free = list(filter(self.unbounded, range(len(self.spec.covariates))))
        return boxes(*self.sample, self.spec.n_regions, self.spec.codings, free)

    @cached_property
    def ranges(self) -> list[Range]:
        return []

    def extrapolated(self, X: np.ndarray, region: np.ndarray) -> np.ndarray:
        """Whether each row lies beyond its region's own data."""
        X, (low, high) = X[:, : len(self.spec.covariates)], (own[region] for own in self.own_boxes)
        outside = ((low > X) | (high < X)).any(axis=1)
        for own in self.ranges:
            outside |= ((x := own.values(X)) < own.low[region]) | (x > own.high[region])
        return outside

    def lam(self, X: np.ndarray, region: np.ndarray) -> np.ndarray:
        """λ as (chain, draw, row)."""
        # Filled in place, since joining the chunks would hold the whole result twice.
        out, start = np.empty((self.shape[0] * self.shape[1], len(X))), 0
        for chunk in self.lam_chunks(X, region):
            out[start : start + len(chunk)] = chunk
            start += len(chunk)
        return out.reshape(*self.shape, len(X))
