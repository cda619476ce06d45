"""How much the regions differ in each term, in words for `summary`.

It reads the regions' curves and not the parameters, since two curves can stand in for a shift.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pymc_bsmmr.analysis.values import decode, short
from pymc_bsmmr.kinds.ramp.design import FittedRows, sum_ramps
from pymc_bsmmr.kinds.ramp.layout import Placed
from pymc_bsmmr.kinds.ramp.stored import amplitudes, unpack, warp_values
from pymc_bsmmr.terms.sources import evaluate

if TYPE_CHECKING:
    from pymc_bsmmr.kinds.ramp.fit import RampFit

_DRAWS, _MOST_REGIONS, _GRID = 200, 120, np.linspace(0.02, 0.98, 41)
_CLEAR = 3.0  # standard deviations, by which a difference must exceed 0
_LANDMARKS = {"valley": "its low point lies", "peak": "its high point lies"}


def _measure(placed: Placed, amplitude: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """By region: a term's change along the grid, its landmark's place, and its central change.

    The last is over the middle 90% of the rows, so it depends on both the strength and the place.
    """
    if placed.scaled < 0:
        return np.array([amplitude[placed.curves[0]], *np.zeros((2, amplitude.shape[1]))])
    curves = np.einsum("ck,ckg->kg", amplitude[placed.curves], parts[placed.curves])
    change = np.cumsum(np.abs(np.diff(curves)), axis=1)
    place = (change < 0.5 * change[:, -1:]).sum(axis=1) + 0.5
    if placed.term.course in _LANDMARKS:
        depth = curves if placed.term.course == "peak" else -curves
        deepest = depth == depth.max(axis=1, keepdims=True)
        place = deepest @ np.arange(len(_GRID)) / deepest.sum(axis=1)
    return np.array([change[:, -1], place, change[:, -2] - change[:, 0]])


def _measures(fit: "RampFit", grid: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """(term, measure, draw, region)."""
    layout, found = fit.spec.layout, []
    rows = FittedRows(layout, np.tile(grid, (len(regions), 1)), np.repeat(regions, len(grid)))
    values = {suffix: fit.variable(suffix) for suffix in layout.variables}
    rows.use_knots(unpack(values["ramps"][0], layout).knots)
    for draw in fit.spaced_draws(_DRAWS):
        variables = {suffix: own[draw] for suffix, own in values.items()}
        stored = unpack(variables["ramps"], layout)
        design = rows.design(warp_values(stored, variables, layout))
        parts = sum_ramps(design, design.u, np.arange(len(layout.curves)), stored.ramps)
        parts, amplitude = (
            parts.reshape(len(parts), len(regions), -1),
            amplitudes(stored, variables, layout),
        )
        found.append([_measure(placed, amplitude[:, regions], parts) for placed in layout.placed])
    return np.moveaxis(np.array(found), 0, 2)


def _ends(draws: np.ndarray) -> np.ndarray | None:
    """The lowest and the highest region, if the data tell regions apart.

    Half of the draws rank the regions, and the others compare the extremes, and the two halves of
    the map. Draws that did both would find a difference by chance.
    """
    if draws.shape[1] < 2 or len(draws) < 4:
        return None
    order, comparing = np.argsort(np.median(draws[::2], axis=0)), draws[1::2]
    low, high = (comparing[:, half].mean(axis=1) for half in np.array_split(order, 2))
    gaps = high - low, comparing[:, order[-1]] - comparing[:, order[0]]
    # A gap's long upper tail says nothing of its sign, so its spread is that of its lower side.
    sides = [np.quantile(gap, [0.16, 0.5]) for gap in gaps]
    return order[[0, -1]] if any(mid > _CLEAR * (mid - low) for low, mid in sides) else None


def regional_differences(fit: "RampFit") -> Iterator[str]:
    layout = fit.spec.layout
    if not layout.shown and not layout.hidden:
        return
    counts = np.bincount(fit.rows[1], minlength=layout.n_regions)
    regions = np.sort(
        np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_REGIONS)]
    )
    weight = counts[regions] / counts[regions].sum()
    # A bare number would read as one more value of the covariate.
    names = np.array(
        [repr(k) if isinstance(k, str) else f"region {k}" for k in fit.labels[regions].tolist()]
    )
    grid = _grid(fit)
    measures = _measures(fit, grid, regions)
    for placed, (strength, place, central) in zip(layout.placed, measures, strict=True):
        term, relative = placed.term, (strength + 1e-300) / (strength @ weight + 1e-300)[:, None]
        text = "no clear difference in strength"
        if (ends := _ends(relative)) is not None:
            (low, high), (weak, strong) = np.median(relative[:, ends], axis=0), names[ends]
            text = f"its strength runs from {low:.2f} times the average in {weak} "
            text += f"to {high:.2f} times in {strong}"
        if term.vary == "shape" and len(term.columns) == 1:
            text += f"; {_place(fit, placed, grid, place, names)}"
            if ends is None and _ends(place) is None and (ends := _ends(central)) is not None:
                weak, strong = names[ends]
                text = f"its effect is larger in {strong} than in {weak}, but the data do not "
                text += "say whether the curves differ in strength or in place"
        if term.vary != "none":
            yield f"{term.label}, by region: {text}."


def _grid(fit: "RampFit") -> np.ndarray:
    """Rows in which each term's columns run from their low values to their high ones."""
    X, terms = fit.rows[0], [placed.term for placed in fit.spec.layout.scaled]
    grid = np.nanquantile(X, _GRID, axis=0, method="nearest")
    for term in terms:  # arithmetic on several columns is defined only at rows that occur
        if len(term.columns) > 1:
            order = np.argsort(evaluate(term.sources[0], X))
            grid[:, term.columns] = X[order[(_GRID * len(X)).astype(int)]][:, term.columns]
    return grid


def _place(
    fit: "RampFit", placed: Placed, grid: np.ndarray, place: np.ndarray, names: np.ndarray
) -> str:
    if (ends := _ends(place)) is None:
        return "no clear difference in place"
    (axis,) = placed.term.columns
    values = np.interp(np.median(place[:, ends], axis=0), np.arange(len(grid)), grid[:, axis])
    low, high = map(short, decode(values, fit, axis))
    landmark = _LANDMARKS.get(placed.term.course, "half of its change is reached")
    return f"{landmark} at {low} in {names[ends[0]]} and at {high} in {names[ends[1]]}"
