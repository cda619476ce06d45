"""How the rows lie in the domain: crowded in a part of it, or stuck at its lowest corner."""

import math
from collections.abc import Iterator

import numpy as np

from pymc_bsmmr._messages import listing
from pymc_bsmmr.paper.spec import PaperSpec

_MOST, _SMALL_PART = 0.75, 0.1
_FEWEST_VALUES = 4  # with fewer, no other scale would spread them
_FEWEST_STUCK = 3


def _shortest_span(ordered: np.ndarray) -> float:
    """The length of the shortest interval that holds most of the values."""
    count = math.ceil(_MOST * len(ordered))
    return float((ordered[count - 1 :] - ordered[: len(ordered) - count + 1]).min())


def crowding(name: str, spec: PaperSpec, X: np.ndarray) -> Iterator[str]:
    """A message for each covariate whose rows the prior can hardly tell apart."""
    if spec.scale == "rank":
        return
    for covariate, x, (low, high) in zip(spec.covariates, X.T, spec.domain, strict=True):
        # Ties alone are no crowd: a jump separates them from the rest.
        distinct = np.unique(x)
        if len(distinct) < _FEWEST_VALUES:
            continue
        part = max(_shortest_span(np.sort(x)), _shortest_span(distinct)) / (high - low)
        if part < _SMALL_PART:
            yield (
                f"{_MOST:.0%} of the rows of covariate {covariate!r} lie in {100 * part:.2g}% of "
                f"its domain, so {name!r} may miss its effect. Correct any outlier, transform the "
                "covariate (with a logarithm, say), give a narrower `domain`, or use "
                'MonotoneSpatialField(..., scale="rank").'
            )


def stuck_rows(spec: PaperSpec, X: np.ndarray) -> np.ndarray:
    """Which rows no point can lie below. Too few to matter count as none."""
    low, high = np.array(spec.domain).T
    depth = np.where(np.array(spec.directions) > 0, low - X, X - high)
    stuck = (depth >= spec.margin * (high - low)).all(axis=1)
    return stuck & (stuck.sum() >= _FEWEST_STUCK)


def left_behind(name: str, spec: PaperSpec, X: np.ndarray) -> Iterator[str]:
    """A message if rows lie outside a domain that was taken from other rows."""
    low, high = np.array(spec.domain).T
    beyond = (np.maximum(low - X, X - high) > spec.margin * (high - low)) & (spec.margin > 0)
    if beyond.any():
        yield (
            f"{beyond.any(axis=1).sum()} row(s) of covariate "
            f"{listing(np.array(spec.covariates)[beyond.any(axis=0)])} lie outside the domain of "
            f"{name!r}, which is the range of the rows that it was built with. It is flat there. "
            "Build the model anew, or give a `domain` that covers all rows."
        )
