"""λ at given rows from the stored variables, in NumPy and as a PyTensor Op."""

from collections.abc import Callable

import numpy as np

from pymc_bsmmr.field.op import FieldOp
from pymc_bsmmr.kinds.ramp.kernel.shapes import add_by_row, add_ramps
from pymc_bsmmr.kinds.ramp.layout import Layout
from pymc_bsmmr.kinds.ramp.scales import unit_knots
from pymc_bsmmr.kinds.ramp.spec import RampSpec
from pymc_bsmmr.kinds.ramp.stored import amplitudes, unpack, warp_values
from pymc_bsmmr.kinds.ramp.terms.base import Term
from pymc_bsmmr.terms.sources import columns_of

_MOST_CELLS = 2_000_000  # curves times rows, evaluated at once


class RampOp(FieldOp):
    """(*the variables of `spec.variables`, X, region) -> λ."""

    __props__ = ("directions", "n_regions", "terms", "level")

    def __init__(self, spec: RampSpec) -> None:
        self.directions, self.n_regions = spec.directions, spec.n_regions
        self.terms, self.level = spec.terms, spec.level

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> Callable[..., np.ndarray]:
        layout = Layout(self.terms, self.n_regions, self.level)
        size = _MOST_CELLS // max(len(layout.curves), 1)
        firsts = range(0, max(len(X), 1), size)
        parts = [RowEvaluator(layout, X[i : i + size], region[i : i + size]) for i in firsts]
        return lambda *values: np.concatenate([part(*values) for part in parts])


def _reads(term: Term, axes: list[int]) -> bool:
    return not set(axes).isdisjoint(columns_of(("", *term.sources)))


def _runs(X: np.ndarray, region: np.ndarray) -> tuple[np.ndarray | slice, np.ndarray | slice]:
    """Where each run of equal rows begins, and each row's run; or all rows, if few repeat."""
    begins = np.r_[True, (X[1:] != X[:-1]).any(axis=1) | (region[1:] != region[:-1])]
    if 2 * begins.sum() > len(X):
        return slice(None), slice(None)
    return np.flatnonzero(begins), np.cumsum(begins) - 1


class RowEvaluator:
    """From one draw's variables to λ at these rows. With `moving`, `move` may change X."""

    def __init__(
        self, layout: Layout, X: np.ndarray, region: np.ndarray, moving: bool = False
    ) -> None:
        self._layout, self._X, self._suffixes = layout, X, layout.variables
        self._region = np.require(region, np.int64, ["C", "W"])
        self._known = layout.known_values(X)
        self._gaussian = [(t.suffixes, t.evaluator(X, self._region)) for t in layout.gaussian]
        self._regional = ["level", "amplitude", *(warp.suffix for warp in layout.regional_warps)]
        self._knots = np.empty(0)
        self._scaled: np.ndarray | None = None
        # Answers set a covariate to one value in many rows, whose ramps then need one evaluation.
        read = [*columns_of(("", *(placed.term.sources[0] for placed in layout.scaled)))]
        self._first, self._run = (slice(None),) * 2 if moving else _runs(X[:, read], self._region)

    def move(self, axes: list[int], values: np.ndarray) -> None:
        """Give these covariates other values."""
        layout, self._X[:, axes], self._scaled = self._layout, values, None
        if any(_reads(term, axes) for term in layout.known):
            self._known = layout.known_values(self._X)
        for i, term in enumerate(layout.gaussian):
            if _reads(term, axes):
                self._gaussian[i] = term.suffixes, term.evaluator(self._X, self._region)

    def __call__(self, *values: np.ndarray) -> np.ndarray:
        variables, n_regions = (
            dict(zip(self._suffixes, values, strict=True)),
            self._layout.n_regions,
        )
        sizes = {np.shape(variables[key])[-1:] for key in self._regional if key in variables}
        if not sizes <= {(), (n_regions,)}:
            raise ValueError(
                f"These draws are not of a field on {n_regions} regions. Use the graph that "
                "the field was fitted with."
            )
        total = self._known + self._level_and_curves(variables)[self._run]
        for suffixes, evaluate in self._gaussian:
            total += evaluate(*(variables[suffix] for suffix in suffixes))
        return total

    def _level_and_curves(self, variables: dict[str, np.ndarray]) -> np.ndarray:
        layout, region = self._layout, self._region[self._first]
        stored, total = unpack(variables["ramps"], layout), np.zeros(len(region))
        if not np.array_equal(stored.knots, self._knots):
            self._knots, self._unit_knots = stored.knots.copy(), unit_knots(stored.knots)
            self._scaled = None
        if self._scaled is None:
            self._scaled = layout.to_scales(self._X[self._first], stored.knots)
        if layout.level:
            total += np.ravel(variables["level"])[region]
        warps = warp_values(stored, variables, layout)
        u = layout.see(self._scaled, self._unit_knots, warps, region)
        parts = np.repeat(-stored.centre[:, None], len(total), axis=1)
        add_ramps(stored.ramps, layout.axes, u, np.arange(len(parts)), parts)
        add_by_row(total, parts, amplitudes(stored, variables, layout), region)
        return total
