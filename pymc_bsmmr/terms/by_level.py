"""A curve that differs between a factor's levels, as it may between regions."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse

from pymc_bsmmr.compiled.program import Clear, PythonStep, Step, clear
from pymc_bsmmr.terms.base import Block, Bound, Law, Scales, Slots, Term
from pymc_bsmmr.terms.distinct import distinct_rows
from pymc_bsmmr.terms.factors import normals
from pymc_bsmmr.terms.sources import columns_of
from pymc_bsmmr.terms.sparse_map import sparse_map

_FEW_LEVELS = 12
_PARTS = {"amplitude_log": "strength", "tilts": "tilts", "turn_regional": "turn", "waves": "waves"}
_ANY_SCALES = Scales(0, 1, 1, 0.1, 1)  # for when only the blocks' names matter


def _departures(counts: tuple[int, ...]) -> sparse.csr_array:
    """(level, coefficient). A few levels average 0, or their mean would make their scale stiff."""
    if len(counts) > _FEW_LEVELS:
        return sparse.eye_array(len(counts), format="csr")
    # In this order a rare level has a coefficient almost to itself.
    place = np.argsort(np.argsort(np.negative(counts), kind="stable"))
    contrasts = linalg.helmert(len(counts)).T[place]
    return sparse.csr_array(contrasts - np.average(contrasts, axis=0, weights=counts))


@dataclass(frozen=True, kw_only=True)
class ByLevel(Term):
    """To each map that `vary="shape"` would give the curve, each level adds a departure.

    The curve's own kernels then take each combination of a region and levels for a region.
    """

    vary: str
    by: tuple[tuple[Any, str, tuple[int, ...]], ...] = ()  # (factor, suffix, its rows by level)

    @abstractmethod
    def _curve_blocks(self, scales: Scales) -> list[Block]: ...

    @abstractmethod
    def _bind_curve(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound: ...

    def split_by(self, factor: Any, suffix: str, X: np.ndarray) -> Self:
        counts = np.bincount(factor._positions(X), minlength=len(factor.levels))
        by = (*self.by, (factor, suffix, tuple(counts.tolist())))
        return replace(self, by=by, sources=self.sources + factor.sources)

    def course_along(self, column: int) -> str:
        return super().course_along(column) if column in columns_of(self.sources[0]) else "factor"

    def _parts(self, scales: Scales) -> dict[str, Block]:
        blocks = replace(self, vary="shape")._curve_blocks(scales) if self.by else []
        maps = [block for block in blocks if block.law == Law.MAP]
        return {name: b for b in maps for end, name in _PARTS.items() if b.suffix.endswith(end)}

    def _level_blocks(self, scales: Scales) -> list[Block]:
        return [
            Block(
                f"{suffix}_{part}",
                Law.NORMAL,
                (*block.shape[:-1], _departures(counts).shape[1]),
                block.width,
                scale=block.scale and block.scale._replace(suffix=f"{suffix}_{part}_sigma"),
                used=block.used,
            )
            for _, suffix, counts in self.by
            for part, block in self._parts(scales).items()
        ]

    def blocks(self, scales: Scales) -> list[Block]:
        return self._curve_blocks(scales) + self._level_blocks(scales)

    def bind(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        if not self.by:
            return self._bind_curve(X, region, slots)
        if not len(X):
            return Bound([], [])
        levels = (factor.argument(X) for factor, *_ in self.by)
        column, first = distinct_rows(region * (self.vary != "none"), levels)
        sums, parts, sets = _Sums(slots, len(first)), self._parts(_ANY_SCALES), {}
        for block in self._curve_blocks(_ANY_SCALES):
            if block.law == Law.MAP:
                regions = sparse.eye_array(slots.values[block.suffix].shape[-1], format="csr")
                sums.add(block.suffix, block.suffix, regions[region[first]])
        for factor, suffix, counts in self.by:
            level = factor._positions(X[first])
            matrix = sparse.diags_array(1.0 * (level >= 0)) @ _departures(counts)[level]
            for part, block in parts.items():
                sums.add(own := f"{suffix}_{part}", block.suffix, matrix)
                if len(new := np.flatnonzero(level < 0)):
                    sums.draw(own, block, new, factor.argument(X[first[new]]))
                if len(counts) > _FEW_LEVELS:
                    rows = np.arange(slots.values[own].size).reshape(-1, len(counts))
                    sets[own] = [(row, level[column].clip(0)) for row in rows]
        curve = replace(self, vary="shape")._bind_curve(X, column, sums.slots)
        return curve._replace(
            forward=[*sums.forward, *curve.forward],
            backward=[*sums.clear, *curve.backward, *sums.backward],
            sets=sets,
        )


class _Sums:
    """Slots in which each map is a sum of parts, with an entry for each of so many columns."""

    def __init__(self, slots: Slots, columns: int) -> None:
        self._own, self._columns, self._made = slots, columns, set[str]()
        self.slots = slots._replace(values=dict(slots.values), gradients=dict(slots.gradients))
        self.forward, self.clear, self.backward = list[Step](), list[Step](), list[Step]()

    def add(self, source: str, target: str, matrix: sparse.csr_array) -> None:
        shape = self._own.values[source].shape[:-1]
        if target not in self._made:
            self._made.add(target)
            value, gradient = np.zeros((2, *shape, self._columns))
            self.slots.values[target], self.slots.gradients[target] = value, gradient
            self.forward.append(clear(Clear(value.ravel())))
            self.clear.append(clear(Clear(gradient.ravel())))
        each = sparse.kron(sparse.eye_array(*shape or (1,)), matrix, "csr")
        bound = sparse_map(each, self._own.vectors(source), self.slots.vectors(target))
        self.forward += bound.forward
        self.backward += bound.backward

    def draw(self, source: str, block: Block, new: np.ndarray, codes: np.ndarray) -> None:
        """Levels that were not fitted get departures from their law."""
        values, target = self._own.values, np.atleast_2d(self.slots.values[block.suffix])

        def add_draws() -> float:
            keys = (np.r_[values[source].ravel(), i].astype(np.float32) for i in range(len(target)))
            spread = np.exp(values[f"{source}_sigma"]) * block.width
            target[:, new] += spread * np.array([normals(codes, key) for key in keys])
            return 0.0

        self.forward.append(PythonStep(add_draws))
