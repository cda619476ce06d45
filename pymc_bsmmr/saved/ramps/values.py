"""λ at given rows, from one saved draw."""

import numpy as np

from pymc_bsmmr.saved.ramps.kernel import add_ramps, shifted
from pymc_bsmmr.saved.ramps.layout import Layout, Stored
from pymc_bsmmr.saved.ramps.terms import Draw
from pymc_bsmmr.terms.sources import evaluate

_LOGITS_PER_SHIFT = 1.6


class Evaluator:
    def __init__(self, layout: Layout, X: np.ndarray, region: np.ndarray) -> None:
        self._layout, self._region = layout, region
        self._x = [evaluate(term.sources[0], X) * (term.way or 1.0) for term in layout.singles]
        self._knots = np.empty(0)

    def _scale(self, knots: np.ndarray) -> None:
        """Each source on its own scale and as a rank, flat beyond the knots."""
        self._knots, span = knots.copy(), np.ptp(knots, axis=2, keepdims=True)
        self._unit_knots = (knots - knots[:, :, :1]) / np.where(span > 0, span, 1.0)
        self._scaled = [
            np.array([np.interp(x, at[[0, -1]], rank[[0, -1]]), np.interp(x, at, rank)], np.float32)
            for x, (at, rank) in zip(self._x, knots, strict=True)
        ]

    def curves(self, stored: Stored, draw: Draw) -> np.ndarray:
        """(curve, row), for an amplitude of 1 and not centred."""
        if not np.array_equal(stored.knots, self._knots):
            self._scale(stored.knots)
        layout, inputs = self._layout, []
        shifts, turns = iter(stored.shift), iter(np.asarray(draw.get("turn", ()), float))
        for term, u, knots in zip(layout.singles, self._scaled, self._unit_knots, strict=True):
            if term.vary == "shape":
                odds = np.exp((term.way or 1) * _LOGITS_PER_SHIFT * next(shifts))
                u = shifted(u[1], odds[self._region], knots)
            if term.kind == "valley":  # one side sees min(x, turn), and the other max(x, turn)
                rank = next(turns)
                turn = np.array([[np.interp(rank, knots[1], knots[0])], [rank]], np.float32)
                below, above = np.minimum(u, turn), np.maximum(u, turn)
                inputs += [below, 1 - above] if term.peak else [1 - below, above]
            else:
                inputs.append(u)
        parts = np.zeros((len(layout.axes), len(self._region)))
        if inputs:
            add_ramps(stored.ramps, layout.axes, np.stack(inputs, axis=1), parts)
        return parts

    def __call__(self, draw: Draw) -> np.ndarray:
        """The level and the curves."""
        regional = (draw[key] for key in ("level", "amplitude", "shift") if key in draw)
        if not {np.shape(values)[-1:] for values in regional} <= {(), (self._layout.n_regions,)}:
            raise ValueError(
                f"These draws are not of a field on {self._layout.n_regions} regions. Use the "
                "graph that the field was fitted with."
            )
        stored, total = self._layout.unpack(draw), np.zeros(len(self._region))
        if "level" in draw:
            total += np.ravel(draw["level"])[self._region]
        for curve, part in enumerate(self.curves(stored, draw)):
            total += (part - stored.centre[curve]) * stored.amplitude[curve][self._region]
        return total
