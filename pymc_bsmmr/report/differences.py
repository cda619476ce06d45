"""How much the regions differ in each term, in words for `summary`.

It reads the regions' curves and not the parameters, since two curves can stand in for a shift.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np

from pymc_bsmmr.checks.advice import Curve
from pymc_bsmmr.terms.sources import Source, columns_of, evaluate
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.values import decode, short

# From (grid, regions, draws) to an array for each term: its values as (draw, region, grid row), or
# a pair's amplitudes as (draw, region).
Curves = Callable[[np.ndarray, np.ndarray, np.ndarray], Sequence[np.ndarray]]
_DRAWS, _MOST_REGIONS, _GRID = 200, 120, np.linspace(0.02, 0.98, 41)
_CLEAR = 3.0  # standard deviations, by which a difference must exceed 0
_LANDMARKS = {"valley": "its low point lies", "peak": "its high point lies"}


class Term(Curve, Protocol):
    """A curve, or a pair."""

    @property
    def course(self) -> str: ...
    @property
    def sources(self) -> tuple[Source, ...]: ...


def _measures(course: str, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As (draw, region): a term's change along the grid, its landmark's place, its central change.

    The last is over the middle 90% of the rows, so it depends on both the strength and the place.
    """
    if course == "pair":
        return curves, np.zeros_like(curves), np.zeros_like(curves)
    change = np.cumsum(np.abs(np.diff(curves)), axis=-1)
    place = (change < 0.5 * change[..., -1:]).sum(axis=-1) + 0.5
    if course in _LANDMARKS:
        depth = curves if course == "peak" else -curves
        deepest = depth == depth.max(axis=-1, keepdims=True)
        place = deepest @ np.arange(len(_GRID)) / deepest.sum(axis=-1)
    return change[..., -1], place, change[..., -2] - change[..., 0]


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


def regional_differences(fit: Fit, terms: Sequence[Term], curves: Curves) -> Iterator[str]:
    """A sentence for each of these terms that varies by region."""
    if all(term.vary == "none" for term in terms):
        return
    counts = np.bincount(fit.sample[1], minlength=fit.spec.n_regions)
    regions = np.sort(
        np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_REGIONS)]
    )
    weight = counts[regions] / counts[regions].sum()
    # A bare number would read as one more value of the covariate.
    names = np.array(
        [repr(k) if isinstance(k, str) else f"region {k}" for k in fit.labels[regions].tolist()]
    )
    grid = _grid(fit.sample[0], [term for term in terms if term.course != "pair"])
    for term, values in zip(terms, curves(grid, regions, fit.spaced_draws(_DRAWS)), strict=True):
        strength, place, central = _measures(term.course, values)
        relative = (strength + 1e-300) / (strength @ weight + 1e-300)[:, None]
        text = "no clear difference in strength"
        if (ends := _ends(relative)) is not None:
            (low, high), (weak, strong) = np.median(relative[:, ends], axis=0), names[ends]
            text = f"its strength runs from {low:.2f} times the average in {weak} "
            text += f"to {high:.2f} times in {strong}"
        if term.vary == "shape" and len(columns_of(term.sources[0])) == 1:
            text += f"; {_place(fit, term, grid, place, names)}"
            if ends is None and _ends(place) is None and (ends := _ends(central)) is not None:
                weak, strong = names[ends]
                text = f"its effect is larger in {strong} than in {weak}, but the data do not "
                text += "say whether the curves differ in strength or in place"
        if term.vary != "none":
            yield f"{term.label}, by region: {text}."


def _grid(X: np.ndarray, terms: Sequence[Term]) -> np.ndarray:
    """Rows in which each term's columns run from their low values to their high ones."""
    grid = np.nanquantile(X, _GRID, axis=0, method="nearest")
    for term in terms:  # arithmetic on several columns is defined only at rows that occur
        if len(columns := columns_of(term.sources[0])) > 1:
            order = np.argsort(evaluate(term.sources[0], X))
            grid[:, columns] = X[order[(_GRID * len(X)).astype(int)]][:, columns]
    return grid


def _place(fit: Fit, term: Term, grid: np.ndarray, place: np.ndarray, names: np.ndarray) -> str:
    if (ends := _ends(place)) is None:
        return "no clear difference in place"
    (axis,) = columns_of(term.sources[0])
    values = np.interp(np.median(place[:, ends], axis=0), np.arange(len(grid)), grid[:, axis])
    low, high = map(short, decode(values, fit, axis))
    landmark = _LANDMARKS.get(term.course, "half of its change is reached")
    return f"{landmark} at {low} in {names[ends[0]]} and at {high} in {names[ends[1]]}"
