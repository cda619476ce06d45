"""A predictor in a trace, seen by its terms: some of them alone, or by their arguments."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pymc_bsmmr.model.spec import PredictorSpec
from pymc_bsmmr.terms.base import Term
from pymc_bsmmr.terms.sources import Source, columns_of, evaluate
from pymc_bsmmr.traces import arguments
from pymc_bsmmr.traces.ranges import Range
from pymc_bsmmr.traces.terms import GRADUAL, TermFit

_WAYS = {"increasing": 1, "decreasing": -1}
_CACHED = ("rows", "rows_with_history", "sample", "own_boxes", "ranges", "_reading", "_parts")


class Views(TermFit):
    spec: PredictorSpec
    _tabled: PredictorSpec | None = None
    _further: tuple[Source, ...] = ()  # the covariates after a table's

    def _with(self, terms: Sequence[Term], **changes: Any) -> Self:
        """It gives only lasting effects, so it needs no lags."""
        other = object.__new__(type(self))
        vars(other).update({key: own for key, own in vars(self).items() if key not in _CACHED})
        other.spec = replace(self.spec, terms=tuple(terms), lags=(), leans=(), **changes)
        return other

    @cached_property
    def _parts(self) -> dict[tuple[int, ...], Self]:
        return {}

    def only(self, axes: Collection[int], stepped: bool = False) -> Self:
        terms, wanted = self.spec.terms, set(axes)
        kept = tuple(
            i
            for i, term in enumerate(terms)
            if wanted.intersection(term.columns) and not (stepped and term.kind in GRADUAL)
        )
        if all(terms[i].kind == "offset" for i in kept):  # there would be no draws to read
            return self
        if kept not in self._parts:
            part = self._parts[kept] = self._with([terms[i] for i in kept], level=False)
            part._variables = {}
            for own in part.spec.layout.read:
                values = self._variables[own.suffix]
                if own.block.by_term:
                    among = list(map(id, self.spec.layout.variables[own.suffix].terms))
                    values = values[:, [among.index(id(term)) for term in own.terms]]
                part._variables[own.suffix] = values
        return self._parts[kept]

    def _spelt(self, source: Source) -> str:
        return arguments.spelt(source, self.spec.covariates, self.spec.formula)

    def about(self, names: Collection[Any] | None = None, by_terms: bool = False) -> Self:
        if self._tabled is not None:
            return self
        learned = [term for term in self.spec.terms if term.columns and term.kind != "offset"]
        sources = [source for term in learned for source in term.sources]
        if names is None or by_terms:
            found = self._by(arguments.joint_arguments(sources), hold_offsets=True)
            effects = {arguments.squeezed(found.spec.covariates[j]) for j in found.effects}
            if effects.issuperset(arguments.squeezed(str(name)) for name in names or ()):
                return found
        wanted = {arguments.squeezed(n) for n in map(str, names or ()) if n not in self.spec.labels}
        parts = {repr(part): part for source in sources for part in arguments.parts_of(source)}
        named = [part for part in parts.values() if arguments.squeezed(self._spelt(part)) in wanted]
        return self._by(sorted(named, key=lambda part: len(repr(part))))

    def _by(self, further: list[Source], hold_offsets: bool = False) -> Self:
        """`further` has the innermost first."""
        spec, width, terms = self.spec, len(self.spec.covariates), list(self.spec.terms)
        names = [*spec.covariates, *map(self._spelt, further)]
        for i, term in enumerate(terms):
            sources = term.sources
            if term.kind != "offset":
                for j, argument in reversed(list(enumerate(further, width))):
                    sources = tuple(arguments.substituted(own, argument, j) for own in sources)
            terms[i] = replace(term, sources=sources)
        read = {j for term in terms if term.kind != "offset" for j in term.columns}
        held: list[Source] = []
        for i, term in enumerate(terms):
            if hold_offsets and term.kind == "offset" and read.intersection(term.columns):
                terms[i] = replace(term, sources=(len(names),))
                held.append(term.sources[0])
                names.append(term.label)
        if len(names) == width:
            return self
        other = self._with(terms, covariates=tuple(names))
        other._tabled, other._further = spec, (*further, *held)
        X, region = self.rows
        vars(other)["rows_with_history"] = (X := other.widened(X)), region
        ends = np.nanmin(X[:, width:], axis=0).tolist(), np.nanmax(X[:, width:], axis=0).tolist()
        ways = (_WAYS.get(other.course(j), 0) for j in range(width, len(names)))
        other.spec = replace(
            other.spec,
            domain=(*spec.domain, *zip(*ends, strict=True)),
            directions=(*spec.directions, *ways),
        )
        other.unread = tuple(set(range(len(names))).difference(*(t.columns for t in terms)))
        return other

    @property
    def tabled(self) -> PredictorSpec:
        return self._tabled or self.spec

    def widened(self, X: np.ndarray, unset: Collection[int] = ()) -> np.ndarray:
        further = (
            np.full(len(X), self.spec.domain[j][0]) if j in unset else evaluate(source, X)
            for j, source in enumerate(self._further, X.shape[1])
        )
        return np.column_stack([X, *further])

    def columns_behind(self, axis: int) -> tuple[int, ...]:
        width = len(self.tabled.covariates)
        return (axis,) if axis < width else columns_of(self._further[axis - width])

    def is_logarithm(self, axis: int) -> bool:
        source = (*range(len(self.tabled.covariates)), *self._further)[axis]
        return isinstance(source, tuple) and source[0] == "log"

    def unbounded(self, axis: int) -> bool:
        terms = [term for term in self.reading(axis) if term.kind != "cyclic"]
        alone = any(columns_of(own) == (axis,) for term in terms for own in term.sources)
        return super().unbounded(axis) or not alone

    @cached_property
    def ranges(self) -> list[Range]:
        rows = self.sample, self.spec.n_regions
        return [
            Range.of(columns, term.argument, term.kind == "cyclic", *rows)
            for term in self.spec.terms
            if term.columns and term.kind not in ("pair", "offset") and len(self.sample[0])
            if len(columns := columns_of(term.sources[0])) > 1 or term.kind == "cyclic"
        ]
