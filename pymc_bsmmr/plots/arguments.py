"""Which region and which slice of the covariates a plot shows."""

from typing import Any

import numpy as np

from pymc_bsmmr._messages import listing
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.new_rows import read_regions
from pymc_bsmmr.traces.values import axis_of, filled, medians, named_in


def one_region(region: Any, fit: Fit, argument: str) -> int:
    """The position of a single region."""
    if fit.regions is None and region is not None:
        raise ValueError(f"{fit.name!r} has no graph, so no regions. Leave out `{argument}`.")
    if fit.regions is not None and np.size(region) * (region is not None) != 1:
        raise ValueError(f"`{argument}` must be one label out of {listing(fit.regions, 4)}.")
    return int(read_regions(region, fit)[0])


def chosen_axes(covariates: Any, fit: Fit) -> list[int]:
    """Those that get a panel: by default all but offsets."""
    if covariates is None:
        return fit.effects
    return [axis_of(one, fit, "covariates") for one in np.atleast_1d(covariates).tolist()]


def plotted(idata: Any, name: str, shown: Any, *held: Any) -> Fit:
    """With the covariates that these arguments name; by default, those that `summary` has."""
    fit = Fit(idata, name)
    fit.require_rows()
    return fit.about(named_in(shown, *held), by_terms=shown is None)


def free_axes(held: dict[int, float], fit: Fit) -> list[int]:
    """All the covariates' positions, with offsets and then those that are held fixed last."""
    return sorted(
        dict.fromkeys([*fit.effects, *range(len(fit.spec.covariates))]), key=held.__contains__
    )


def held_row(held: dict[int, float], fit: Fit, shown: list[int]) -> np.ndarray:
    """One row of X: the held values, and otherwise the medians over all rows."""
    for axis in shown:
        if axis in held:
            raise ValueError(
                f"{fit.spec.covariates[axis]!r} is on an axis of the plot. Leave it out of `at`."
            )
    return filled(medians(fit), held)
