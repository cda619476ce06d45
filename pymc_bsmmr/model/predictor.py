"""A predictor at given rows: its values, their gradient and their Jacobian."""

from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np
from scipy import sparse

from pymc_bsmmr.compiled.program import Copy, Program, Step, copy
from pymc_bsmmr.model.layout import Layout
from pymc_bsmmr.terms.base import Bound, Law, Varying
from pymc_bsmmr.terms.by_level import ByLevel
from pymc_bsmmr.terms.distinct import bind_distinct
from pymc_bsmmr.terms.lags import Series, lagged
from pymc_bsmmr.terms.leans import leaned
from pymc_bsmmr.terms.merged import merged
from pymc_bsmmr.terms.sources import columns_of
from pymc_bsmmr.terms.tempered import tempered

Change = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (X, region) -> another X
_NUDGE = 1e-6  # of a coefficient's prior scale, for the Jacobian's differences
_MOST_DENSE_LEVELS = 12


class Predictor:
    """`forward` turns `vector` into `eta`, and `backward` adds what `score` gives to `gradient`.

    A sampler passes in those four arrays, as parts of larger ones. It then pays to find the rows
    that repeat.
    """

    def __init__(
        self, layout: Layout, X: np.ndarray, region: np.ndarray, *arrays: np.ndarray
    ) -> None:
        self.layout, self.region = layout, region
        self._counts_once = bool(arrays)
        arrays = arrays or (*np.zeros((2, layout.size)), *np.zeros((2, len(X))))
        self.vector, self.gradient, self.eta, self.score = self._arrays = arrays
        self.known, self.bound = np.zeros(len(X)), [Bound([], [])] * len(layout.terms)
        self._series: dict[int, Series] = {}
        self.start = copy(Copy(self.known, self.eta))
        self.move(X)

    def move(self, X: np.ndarray, axes: Collection[int] | None = None) -> None:
        """Go to rows that differ in these columns."""
        self._X = X
        for i in self._reading(axes):
            if series := self.layout.series(i, X, self.region):
                self._series[i] = series
        self.change(axes)

    def _reading(self, axes: Collection[int] | None) -> list[int]:
        columns = enumerate(columns_of(("", *term.sources)) for term in self.layout.terms)
        return [i for i, own in columns if axes is None or not set(axes).isdisjoint(own)]

    def change(self, axes: Collection[int] | None, change: Change | None = None) -> None:
        """Let a function change these columns, in the rows and all through their history."""
        layout, X = self.layout, self._X
        for i in self._reading(axes):
            slots, tempering = tempered(layout.blocks[i].values(), layout.slots(i, *self._arrays))
            slots, leaning = leaned(layout.leans[i], slots)
            term, jumps = layout.terms[i], "term_jump_side" in layout.blocks[i]
            if i in self._series:
                own = lagged(term, layout.lags[i], self._series[i], slots, change)
            elif self._counts_once and isinstance(term, ByLevel | Varying) and not jumps:
                regional = any(block.by_region for block in layout.blocks[i].values())
                own = bind_distinct(term, X, self.region, slots, regional)
            else:
                own = term.bind(change(X, self.region) if change else X, self.region, slots)
            self.bound[i] = own.within(leaning).within(tempering)
        self.known[:] = sum(own.known for own in self.bound if own.known is not None)
        self.forward: list[Step] = [self.start, *(s for own in self.bound for s in own.forward)]
        self.backward: list[Step] = [step for own in self.bound for step in own.backward]

    def steps_of(self, curves: bool) -> Bound:
        """Of the curves and pairs, or else of the other terms. These are made for many calls."""
        both = zip(self.layout.terms, self.bound, strict=True)
        chosen = [own for term, own in both if isinstance(term, Varying) == curves]
        forward = [step for own in chosen for step in own.forward]
        backward = [step for own in chosen for step in own.backward]
        return merged(Bound(forward, backward), self.eta, self.score)

    def values(self, natural: np.ndarray) -> np.ndarray:
        """At one draw, as `Layout.from_natural` takes it."""
        self.layout.from_natural(natural, self.vector)
        for step in self.forward:
            step()
        for own in self.bound:
            if own.unseen is not None:
                own.unseen()
        return self.eta.copy()

    def pull_back(self, natural: np.ndarray, score: np.ndarray) -> np.ndarray:
        self.values(natural)
        self.gradient[:], self.score[:] = 0, score
        for step in self.backward:
            step()
        return self.layout.by_natural(self.vector, self.gradient)

    def part(self, term: int) -> np.ndarray:
        """One term's values at `vector`. It overwrites `eta`."""
        self.eta[:] = 0
        Program(self.bound[term].forward)()
        return self.eta.copy()

    def _columns(self, term: int) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Sets of coefficients of which a row reads only one, each with the entry that it reads."""
        layout = self.layout
        for suffix, span in layout.spans[term].items():
            positions = np.arange(span.start, span.stop)
            if suffix in self.bound[term].sets:
                yield from ((positions[own], at) for own, at in self.bound[term].sets[suffix])
                continue
            positions = positions[layout.used[span] & ~layout.is_hyper[span]]
            if layout.law[span.start] == Law.MAP:
                yield from ((own, self.region) for own in positions.reshape(-1, layout.n_regions))
            elif suffix in self.bound[term].entries and len(positions) > _MOST_DENSE_LEVELS:
                yield positions, self.bound[term].entries[suffix]
            else:
                yield from ((own, None) for own in positions[:, None])

    def jacobian(
        self, terms: Sequence[int] | None = None
    ) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
        """At `vector`: the positions of the dense columns, those as rows, and the other columns.

        They are those of these terms, or of all. It only shapes the metric, so differences will do.
        """
        layout, vector, eta, n = self.layout, self.vector, self.eta, len(self.eta)
        terms = range(len(self.bound)) if terms is None else terms
        columns = [list(self._columns(term)) for term in terms]
        count = sum(map(len, columns))
        n_dense = sum(entry is None for own in columns for _, entry in own)
        slopes, places = np.empty((count, n)), np.empty((count - n_dense, n), np.int32)
        steps = _NUDGE * layout.width * np.exp(vector[layout.scale]) + 1e-9 * np.abs(vector)
        dense: list[int] = []
        others = 0
        for term, own in zip(terms, columns, strict=True):
            before, forward = self.part(term), Program(self.bound[term].forward)
            for positions, entry in own:
                saved, step = vector[positions], steps[positions].max()
                vector[positions] += step
                np.negative(before, out=eta)
                forward()
                vector[positions] = saved
                np.multiply(
                    eta, 1 / step, out=slopes[len(dense) if entry is None else n_dense + others]
                )
                if entry is None:
                    dense.append(positions[0])
                else:
                    places[others], others = positions[entry], others + 1
        by_row = slopes[n_dense:].T.ravel(), places.T.ravel(), others * np.arange(n + 1)
        return np.array(dense, int), slopes[:n_dense], sparse.csr_array(by_row, (n, layout.size))
