"""A curve's largest change point, in words for `summary`."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from pymc_bsmmr.terms.curves import Gridded
from pymc_bsmmr.traces.terms import TermFit
from pymc_bsmmr.traces.values import decode, short

_LIKELY, _MOST_DRAWS = 0.5, 400


def _marks(fit: TermFit, term: Gridded, suffix: str) -> np.ndarray:
    """A term's part of one of the change points' variables, in some draws."""
    terms = fit.spec.layout.variables[f"term_jump_{suffix}"].terms
    return fit.variable(f"term_jump_{suffix}")[fit.spaced_draws(_MOST_DRAWS), terms.index(term)]


def _places(fit: TermFit, term: Gridded, logits: np.ndarray) -> list[str]:
    """As values of the column if the curve reads it as it is, and else of the curve's argument."""
    values, (source,) = np.interp(expit(logits), term.grid.ranks, term.grid.knots), term.sources
    return list(map(short, decode(values, fit, source) if isinstance(source, int) else values))


def describe_jumps(fit: TermFit) -> Iterator[str]:
    for term in (term for term in fit.spec.curves if term.jumps):
        heights = _marks(fit, term, "height") * (_marks(fit, term, "side") != 0)
        draws = np.flatnonzero(heights.any(axis=1))
        chance, largest = len(draws) / len(heights), (draws, heights[draws].argmax(axis=1))
        text = f"{term.label} has a change point with probability {chance:.2f}"
        if chance < _LIKELY:
            yield f"{text}."
            continue
        place, height = _marks(fit, term, "place")[largest], heights[largest]
        if term.vary == "none":
            (at,) = _places(fit, term, np.median(place)[None])
            yield f"{text}. The largest lies at {at}, and its height is {np.median(height):.3g}."
            continue
        spread, offset = (_marks(fit, term, key)[largest] for key in ("spread", "offset"))
        regions, strength = np.unique(fit.rows[1]), np.exp(_marks(fit, term, "strength")[draws])
        place = np.median(place[:, None] + spread[:, None] * offset, axis=0)[regions]
        height = np.median(height[:, None] * strength, axis=0)[regions]
        ends = [place.argmin(), place.argmax()]
        (low, high), (first, last) = (
            _places(fit, term, place[ends]),
            fit.labels[regions[ends]].tolist(),
        )
        yield (
            f"{text}. The largest lies between {low} in region {first!r} and {high} in region "
            f"{last!r}, and its height is {height.min():.3g} to {height.max():.3g}. bs.thresholds "
            "gives each region's."
        )
