"""How a field's curves are numbered, and where a draw holds them; see docs/format.md."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.saved.ramps.kernel import N_COLUMNS, N_STYLES
from pymc_bsmmr.saved.ramps.terms import Draw, Term

_KNOTS = 23


class Stored(NamedTuple):
    centre: np.ndarray  # by curve: its mean over the fitted rows
    knots: np.ndarray  # (single term, value or rank, knot)
    shift: np.ndarray  # (term whose shape varies, region)
    amplitude: np.ndarray  # (curve, region)
    ramps: np.ndarray


class Layout:
    """A valley has two curves and two inputs, and another term whose shape varies two curves."""

    def __init__(self, terms: Sequence[Term], n_regions: int) -> None:
        self.n_regions = n_regions
        self.singles = [term for term in terms if term.kind in ("ramps", "valley")]
        self.shifted = [term for term in self.singles if term.vary == "shape"]
        self.turning = [term for term in self.singles if term.kind == "valley"]
        self.terms = [term for term in terms if term.kind in ("ramps", "valley", "pair")]
        self.others = [term for term in terms if term not in self.terms]
        self.curves: list[list[int]] = []  # of each of `self.terms`
        # Amplitudes are a variable of their own, unless the term's two curves can swap.
        self.shown: dict[int, str] = {}
        self.hidden: list[int] = []
        first = [0, *accumulate({"ramps": 1, "valley": 2}.get(term.kind, 0) for term in terms)]
        axes: list[tuple[int, ...]] = []
        for term in self.terms:
            own, labels = first[terms.index(term)], [term.label]
            if term.kind == "pair":
                inputs = [tuple(first[i] for i in term.of)]
            elif term.kind == "valley":
                inputs = [(own, own), (own + 1, own + 1)]
                labels = [f"{term.label} (below)", f"{term.label} (above)"]
            else:
                inputs = [(own, own)] * (1 + (term.vary == "shape"))
            self.curves.append(curves := list(range(len(axes), len(axes) + len(inputs))))
            axes += inputs
            if len(curves) > len(labels):
                self.hidden += curves
            elif term.vary != "none":
                self.shown.update(zip(curves, labels, strict=True))
        self.axes = np.array(axes, np.int64).reshape(-1, 2)  # each curve's inputs

    def unpack(self, draw: Draw) -> Stored:
        array, curves, hidden = np.asarray(draw["ramps"], float), len(self.axes), len(self.hidden)
        sizes = [curves, curves, len(self.singles) * 2 * _KNOTS, len(self.shifted), hidden]
        ends = [*accumulate([*sizes, hidden * self.n_regions])]
        first = math.ceil(ends[-1] / N_COLUMNS)
        ramps = array[first:].compress(array[first:, 0] != -1, axis=0)
        valid = (ramps[:, :2] >= 0) & (ramps[:, :2] < (curves, N_STYLES))  # the kernel's indices
        if array.shape[1] != N_COLUMNS or len(array) < first or not valid.all():
            raise ValueError("These are not valid ramps of this field. Pass the fit's own draws.")
        centre, _, knots, mean_shift, _, swapping, _ = np.split(array[:first].ravel(), ends)
        amplitude = np.ones((curves, self.n_regions))
        amplitude[self.hidden] = swapping.reshape(hidden, self.n_regions)
        if self.shown:
            amplitude[list(self.shown)] = draw["amplitude"]
        shift = mean_shift[:, None] + draw.get("shift", 0.0)
        return Stored(centre, knots.reshape(-1, 2, _KNOTS), shift, amplitude, ramps)
