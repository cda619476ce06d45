"""A field's terms, numbered for the kernels, which know only curves and inputs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.kinds.ramp.scales import find_knots, to_scales
from pymc_bsmmr.kinds.ramp.terms.base import Curve, GaussianTerm, KnownTerm, RampTerm, Term
from pymc_bsmmr.kinds.ramp.terms.ramps import Pair
from pymc_bsmmr.kinds.ramp.terms.warps import WARPS, Warp
from pymc_bsmmr.terms.sources import evaluate

# One draw of the warps: by suffix, with a row for each term that has that warp.
WarpValues = Mapping[str, np.ndarray]


class Placed(NamedTuple):
    """A term that is made of ramps, and its numbers."""

    term: RampTerm
    curves: np.ndarray
    inputs: tuple[int, ...]
    scaled: int  # its place among the terms that have knots; -1 for a pair
    warps: dict[Warp, int]  # its row in each of its warps' values

    @property
    def own(self) -> slice:
        """Its inputs, unless it is a pair."""
        return slice(self.inputs[0], self.inputs[-1] + 1)

    def see(
        self, scaled: np.ndarray, knots: np.ndarray, values: WarpValues, region: np.ndarray
    ) -> np.ndarray:
        """Its inputs as (scale, input, row), under those of its warps that are in `values`."""
        u = scaled[:, self.scaled, None]
        for warp, row in self.warps.items():
            if warp.suffix in values:
                u = warp.apply(self.term, values[warp.suffix][row], u, knots[self.scaled], region)
        if len(self.term.signs) == 1:
            return u
        inputs = np.empty((2, len(self.term.signs), u.shape[2]), u.dtype)
        inputs[:] = u
        for i, sign in enumerate(self.term.signs):
            if sign < 0:
                np.subtract(1, inputs[:, i], out=inputs[:, i])
        return inputs


class Layout:
    def __init__(self, terms: Sequence[Term], n_regions: int, level: bool) -> None:
        self.n_regions, self.level = n_regions, level
        self.gaussian = [term for term in terms if isinstance(term, GaussianTerm)]
        self.known = [term for term in terms if isinstance(term, KnownTerm)]
        self.placed: list[Placed] = []
        self.curves: list[Curve] = []  # their inputs are numbered over the whole field
        self.warped: dict[Warp, list[Placed]] = {}
        self._place(terms)
        self.scaled = [placed for placed in self.placed if placed.scaled >= 0]
        self.directions = [placed.term.direction for placed in self.scaled]
        self.axes = np.array([(*c.inputs, -1)[:2] for c in self.curves], np.int64).reshape(-1, 2)
        # For each term that has knots: the curves that read its inputs.
        self.readers = [
            np.flatnonzero(np.isin(self.axes, p.inputs).any(axis=1)) for p in self.scaled
        ]
        free = [placed.term.direction == 0 for placed in self.scaled for _ in placed.inputs]
        self.free = np.array(free, np.int64)
        varying = [placed for placed in self.placed if placed.term.vary != "none"]
        # The amplitudes of curves that can swap are not identified, so the trace hides them.
        self.shown = [c for p in varying if not p.term.swaps for c in p.curves.tolist()]
        self.hidden = [c for p in varying if p.term.swaps for c in p.curves.tolist()]
        self.regional_warps = [warp for warp in self.warped if warp.regional]

    def _place(self, terms: Sequence[Term]) -> None:
        inputs, n_inputs = {}, 0
        for i, term in enumerate(terms):
            if isinstance(term, RampTerm) and term.signs:
                inputs[i] = tuple(range(n_inputs, n_inputs + len(term.signs)))
                n_inputs += len(term.signs)
        for i, term in enumerate(terms):
            if isinstance(term, RampTerm):
                own = sum((inputs[j] for j in term.of), ()) if isinstance(term, Pair) else inputs[i]
                curves = [c._replace(inputs=tuple(own[j] for j in c.inputs)) for c in term.curves()]
                numbers = len(self.curves) + np.arange(len(curves))
                warps = {w: len(self.warped.get(w, ())) for w in WARPS if w.applies(term)}
                placed = Placed(
                    term, numbers, own, [*inputs].index(i) if i in inputs else -1, warps
                )
                self.curves += curves
                self.placed.append(placed)
                for warp in warps:
                    self.warped.setdefault(warp, []).append(placed)

    @property
    def variables(self) -> list[str]:
        """The suffixes of the variables from which λ is rebuilt."""
        own = ["ramps"] + ["level"] * self.level + ["amplitude"] * bool(self.shown)
        own += [warp.suffix for warp in self.warped]
        return own + [suffix for term in self.gaussian for suffix in term.suffixes]

    def _sources(self, X: np.ndarray) -> np.ndarray:
        values = [evaluate(placed.term.sources[0], X) for placed in self.scaled]
        return np.reshape(values, (len(values), len(X))).T

    def find_knots(self, X: np.ndarray) -> np.ndarray:
        return find_knots(self._sources(X), self.directions)

    def to_scales(self, X: np.ndarray, knots: np.ndarray) -> np.ndarray:
        return to_scales(self._sources(X), self.directions, knots)

    def see(
        self, scaled: np.ndarray, knots: np.ndarray, values: WarpValues, region: np.ndarray
    ) -> np.ndarray:
        """The kernels' `u`, from the result of `to_scales` and the knots in its units."""
        if not self.warped:
            return scaled
        inputs = [placed.see(scaled, knots, values, region) for placed in self.scaled]
        return np.ascontiguousarray(np.concatenate(inputs, axis=1))

    def known_values(self, X: np.ndarray) -> np.ndarray:
        return sum((term.values(X) for term in self.known), np.zeros(len(X)))
