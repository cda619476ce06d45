"""A factor crossed with a slope, or with another factor. Each keeps a factor's prior."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from pymc_bsmmr.compiled.program import Copy, copy
from pymc_bsmmr.terms.base import Block, Bound, Scales, Slots, Term
from pymc_bsmmr.terms.factors import Factor, Group, normals
from pymc_bsmmr.terms.sources import columns_of
from pymc_bsmmr.terms.sparse_map import sparse_map

_MOST_CELLS = 5000


@dataclass(frozen=True, kw_only=True)
class LevelSlope(Term):
    """(x - centre) times the effects of a factor or a group, in the units of a slope."""

    kind: str = "slope by level"
    effects: Term
    centre: float
    spread: float

    @classmethod
    def of(cls, label: str, suffix: str, slope: Any, factor: Any, X: np.ndarray) -> Self:
        # A level's slope is told by how x varies within that level.
        x, level = slope.argument(X), factor._positions(X)
        means = np.bincount(level, x) / np.bincount(level).clip(1)
        if (spread := float(np.std(x - means[level]))) <= 1e-12 * np.abs(x).max():
            raise ValueError(
                f"{slope.label} has one value within each level of {factor.label}, so a level has "
                "no slope of its own. Leave the interaction out."
            )
        return cls(
            label=label,
            sources=slope.sources + factor.sources,
            effects=replace(factor, label=label, suffix=suffix),
            centre=slope.centre,
            spread=spread,
        )

    def course_along(self, column: int) -> str:
        return "either" if column in columns_of(self.sources[0]) else "factor"

    def fitted_to(self, X: np.ndarray) -> Self:
        return replace(self, effects=self.effects.fitted_to(X))

    def blocks(self, scales: Scales) -> list[Block]:
        return self.effects.blocks(scales._replace(sigma=scales.sigma / self.spread))

    def bind(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        x, (zero, eta, score) = self.argument(X) - self.centre, np.zeros((3, len(X)))
        own = self.effects.bind(X, region, slots._replace(eta=eta, score=score))
        times = sparse_map(sparse.diags_array(x), (eta, score), (slots.eta, slots.score))

        def add_unseen() -> None:
            eta[:] = 0
            own.unseen()  # type: ignore[misc]
            times.forward[0]()

        return own._replace(
            forward=[copy(Copy(zero, eta)), *own.forward, *times.forward],
            backward=[copy(Copy(zero, score)), *times.backward, *own.backward],
            unseen=own.unseen and add_unseen,
        )


@dataclass(frozen=True, kw_only=True)
class Cells(Term):
    """What each combination of two factors' levels adds to their own effects.

    With a group, the combinations are a group. Else those with a first level add nothing.
    """

    kind: str = "cells"
    factors: tuple[Any, Any]
    effects: Any = None  # its one column is the combination's code

    @classmethod
    def of(cls, label: str, suffix: str, a: Any, b: Any, X: np.ndarray) -> Self:
        cells, width = (
            cls(label=label, sources=a.sources + b.sources, factors=(a, b)),
            len(b.levels),
        )
        codes = np.unique(cells._codes(X)).astype(int)
        if not cells._pooled:
            if len(a.levels) * width > _MOST_CELLS:
                raise ValueError(
                    f"{label} has {len(a.levels) * width:,} combinations, but may have at most "
                    f"{_MOST_CELLS:,}. Write one of the two as group(...), which pools them."
                )
            codes = np.r_[0, np.arange(len(a.levels) * width).reshape(-1, width)[1:, 1:].ravel()]
        effects = (Group if cells._pooled else Factor)(
            label=label,
            sources=(0,),
            suffix=suffix,
            levels=tuple(f"{a.levels[code // width]}:{b.levels[code % width]}" for code in codes),
            codes=tuple(map(float, codes)),
        )
        return replace(cells, effects=effects)

    @property
    def course(self) -> str:
        return "factor"

    @property
    def _pooled(self) -> bool:
        return any(isinstance(own, Group) for own in self.factors)

    def _codes(self, X: np.ndarray) -> np.ndarray:
        first, second = (own._positions(X) for own in self.factors)
        codes = first * len(self.factors[1].levels) + second + 0.0
        if not self._pooled:
            return (codes * (first > 0) * (second > 0))[:, None]
        # With a new level, any number will do that only this combination gets.
        new = sum(normals(self.argument(X, i), np.array([i])) for i in range(2)) - 100
        return np.where((first < 0) | (second < 0), new, codes)[:, None]

    def fitted_to(self, X: np.ndarray) -> Self:
        return replace(self, effects=self.effects.fitted_to(self._codes(X)))

    def blocks(self, scales: Scales) -> list[Block]:
        return self.effects.blocks(scales)

    def bind(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        return self.effects.bind(self._codes(X), region, slots)
