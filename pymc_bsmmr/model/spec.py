"""What a trace records about a predictor: docs/format.md."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pymc_bsmmr.field.spec import Spec
from pymc_bsmmr.model.layout import Layout
from pymc_bsmmr.terms import kinds
from pymc_bsmmr.terms.base import Scales, Term
from pymc_bsmmr.terms.curves import Gridded
from pymc_bsmmr.terms.level import Level
from pymc_bsmmr.terms.pairs import Pair


@dataclass(frozen=True, kw_only=True)
class PredictorSpec(Spec):
    kind: str = "predictor"
    terms: tuple[Term, ...]
    level: bool
    mu: float
    sigma: float
    U: float
    alpha: float
    counts: tuple[int, ...] = ()  # of the fitted rows, by region
    # Of one that a formula made. The last two are names of columns.
    formula: str | None = None
    family: str | None = None
    link: str | None = None
    response: str | None = None
    region_column: str | None = None

    may_differ = ("mu", "sigma", "U", "alpha", "counts")
    no_search = "a ramp_field, which needs no search: pm.sample() learns all its hyperparameters"

    @classmethod
    def describes(cls, stored: dict[str, Any]) -> bool:
        return stored.get("kind") == cls.kind

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> dict[str, Any]:
        return stored | {"terms": tuple(map(kinds.restore, stored["terms"]))}

    def fitted_to(self, X: np.ndarray, region: np.ndarray) -> Self:
        return replace(
            self,
            terms=tuple(term.fitted_to(X) for term in self.terms),
            counts=tuple(np.bincount(region, minlength=self.n_regions).tolist()),
        )

    @property
    def shares(self) -> np.ndarray:
        """Each region's share of the fitted rows."""
        return np.divide(self.counts, sum(self.counts))

    def layout_for(self, n_regions: int) -> Layout:
        level = [Level(regional=self.regions is not None)] * self.level
        scales = Scales(self.mu, self.sigma, self.U, self.alpha, n_regions)
        return Layout([*level, *self.terms], scales)

    @cached_property
    def layout(self) -> Layout:
        return self.layout_for(self.n_regions)

    @property
    def variables(self) -> list[str]:
        return [variable.suffix for variable in self.layout.read]

    @property
    def curves(self) -> list[Gridded]:
        return [term for term in self.terms if isinstance(term, Gridded)]

    @property
    def vary(self) -> list[str]:
        return [term.vary for term in self.curves]

    @property
    def jumps(self) -> list[bool]:
        return [term.jumps for term in self.curves]

    @property
    def pairs(self) -> tuple[tuple[int, ...], ...]:
        """Each as the places of its two sources among the curves'."""
        sources = [term.sources[0] for term in self.curves]
        pairs = (term for term in self.terms if isinstance(term, Pair))
        return tuple(tuple(map(sources.index, pair.sources)) for pair in pairs)

    @property
    def ways(self) -> tuple[int | str, ...]:
        """The directions, with "valley" and "peak" in place of their 0."""
        turning = {term.sources[0]: term.way for term in self.curves if isinstance(term.way, str)}
        return tuple(turning.get(axis, way) for axis, way in enumerate(self.directions))
