"""What a trace records about a predictor: docs/format.md."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pymc_bsmmr.field.spec import Spec
from pymc_bsmmr.model.layout import Layout
from pymc_bsmmr.tables.timeline import Timeline
from pymc_bsmmr.terms import kinds
from pymc_bsmmr.terms.base import Scales, Term
from pymc_bsmmr.terms.curves import Gridded
from pymc_bsmmr.terms.lags import Lag
from pymc_bsmmr.terms.leans import Lean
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

    response_tree: Any = None  # as formula/expressions.py has it
    weights_column: str | None = None
    trials_column: str | None = None
    left_out: tuple[int, ...] = ()  # the rows of the data that were not fitted
    time: Timeline | None = None
    lags: tuple[Lag, ...] = ()
    leans: tuple[Lean, ...] = ()
    fixed: bool = False  # whether the regions' levels are unrelated, as under C(region)
    errors: str = "independent"  # or "ar1"
    noise: str = "constant"  # or "regional"

    may_differ = (
        "mu",
        "sigma",
        "U",
        "alpha",
        "counts",
        "weights_column",
        "trials_column",
        "left_out",
    )
    no_search = "a ramp_field, which needs no search: pm.sample() learns all its hyperparameters"

    def __post_init__(self) -> None:
        """JSON gives back plain tuples."""
        object.__setattr__(self, "time", self.time and Timeline(*self.time))
        object.__setattr__(self, "lags", tuple(Lag(*own) for own in self.lags))
        object.__setattr__(self, "leans", tuple(Lean(*own) for own in self.leans))

    @classmethod
    def describes(cls, stored: dict[str, Any]) -> bool:
        return stored.get("kind") == cls.kind

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> dict[str, Any]:
        return stored | {"terms": tuple(map(kinds.restore, stored["terms"]))}

    def fitted_to(self, X: np.ndarray, region: np.ndarray) -> Self:
        """A lagged term's grid covers the history too."""
        places = range(self.level, self.level + len(self.terms))
        series = [self.layout.series(i, X, region) if self.lags else None for i in places]
        both = zip(self.terms, series, strict=True)
        return replace(
            self,
            terms=tuple(term.fitted_to(own.X if own else X) for term, own in both),
            counts=tuple(np.bincount(region, minlength=self.n_regions).tolist()),
        )

    @property
    def shares(self) -> np.ndarray:
        """Each region's share of the fitted rows."""
        return np.divide(self.counts, sum(self.counts))

    def layout_for(self, n_regions: int, leans: Sequence[Lean] = ()) -> Layout:
        """Reading draws needs no leans, and so works on any of the regions."""
        level = [Level(regional=self.regions is not None, fixed=self.fixed)] * self.level
        width = len(self.covariates)
        earlier = None if self.time is None else self.time.columns(width)
        scales = Scales(self.mu, self.sigma, self.U, self.alpha, n_regions)
        return Layout([*level, *self.terms], scales, self.lags, leans, earlier, width)

    @cached_property
    def layout(self) -> Layout:
        return self.layout_for(self.n_regions, self.leans)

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
