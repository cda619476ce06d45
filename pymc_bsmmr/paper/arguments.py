"""Check the arguments of the paper's field."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.arguments.labelled import ends
from pymc_bsmmr.arguments.options import check_number
from pymc_bsmmr.paper.spec import PaperSpec


def check_bounds(bounds: Any) -> tuple[float, float]:
    try:
        low, high = (float(bound) for bound in ends(bounds))
    except (TypeError, ValueError):
        raise TypeError(f"`bounds` must be two numbers (low, high), but is {bounds!r}.") from None
    if not -np.inf < low < high < np.inf:
        raise ValueError(
            f"`bounds` must be finite with low < high, but is ({low}, {high}). Put the lowest "
            "value first; for a decreasing effect, set `directions`."
        )
    return low, high


def check_intensity(intensity: Any, eta: Any, spec: PaperSpec) -> np.ndarray | None:
    """One intensity per subspace, or None if they are to be learned."""
    n_subspaces = len(spec.subspaces)
    if eta is not None:
        if intensity is not None:
            raise ValueError(
                "Both `eta` and `intensity` are given, but they set the same thing: "
                "intensity = (1 - 1/eta) * (high - low). Give only one."
            )
        eta = check_number(eta, "eta", 1, strict=True)
        intensity = (1 - 1 / eta) * (spec.bounds[1] - spec.bounds[0])
    if intensity is None:
        return None
    if isinstance(intensity, Mapping | pd.Series):
        intensity = _by_subspace(intensity, spec)
    several = isinstance(intensity, list | tuple) or np.ndim(intensity) > 0
    values = list(intensity) if several else [intensity] * n_subspaces
    if len(values) != n_subspaces:
        raise ValueError(
            f"`intensity` has {len(values)} values. Give one, or one for each of the subspaces "
            f"{listing(spec.subspaces)}."
        )
    return np.array([check_number(value, "intensity", 0, strict=True) for value in values])


def _by_subspace(intensity: Any, spec: PaperSpec) -> list[Any]:
    """A label is a covariate, or several in a tuple or joined by colons."""
    given = dict(intensity.items())
    if all(isinstance(label, Integral) for label in given) and isinstance(intensity, pd.Series):
        return intensity.tolist()

    def members(label: Any) -> frozenset[str]:
        if isinstance(label, tuple):
            return frozenset(part for part in label if isinstance(part, str))
        return frozenset([label] if label in spec.covariates else str(label).split(":"))

    found = {members(label): value for label, value in given.items()}
    if len(found) != len(intensity) or set(found) != set(map(frozenset, spec.subspaces)):
        raise ValueError(
            f"`intensity` names {listing(given)}, but the subspaces are {listing(spec.subspaces)}. "
            "Give one entry for each, or a list in that order."
        )
    return [found[frozenset(subspace)] for subspace in spec.subspaces]


def capacities(max_points: int | None, n_rows: int, spec: PaperSpec) -> tuple[int, int]:
    """Room for points in one region, and in all regions together."""
    if max_points is not None:
        if not isinstance(max_points, Integral) or max_points < 1:
            raise ValueError(f"`max_points` must be a positive integer, but is {max_points!r}.")
        return int(max_points), int(max_points) * spec.n_regions
    # Every slot is stored in every draw, so the default pool grows with what the rows can support.
    per_region = min(16 + 0.7 * n_rows / spec.n_regions, 400)
    total = max(1024, int(per_region * spec.n_regions))
    return min(total, max(256, 4 * total // spec.n_regions)), total
