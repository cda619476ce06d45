"""`thresholds`: jumps that recur across draws."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr.analysis.fit import Fit
from pymc_bsmmr.analysis.footprint import Footprint
from pymc_bsmmr.analysis.new_rows import select_regions
from pymc_bsmmr.analysis.options import check_share, check_size, interval_ends

_JUMP_SHARE = 0.1


def place_columns(covariates: tuple[str, ...]) -> list[str]:
    """The covariates' columns in the table; an underscore keeps a name from clashing."""
    return [f"{c}_" if c in ("region", "jump", "probability") else c for c in covariates]


def thresholds(
    idata: Any,
    name: str,
    region: Any = None,
    *,
    min_jump: float | None = None,
    width: float = 0.1,
    min_probability: float = 0.2,
    interval: float = 0.9,
) -> pd.DataFrame:
    """The jumps of λ that recur across the draws, with their place, size and probability.

    A row says that λ is higher by `jump` where all the covariates that it involves are past their
    values: above for an increasing covariate, below for a decreasing one. Thresholds add up.

    Parameters
    ----------
    idata
        The result of ``pm.sample()``, or a saved one.
    name
        Name of the field.
    region
        One label or several. By default, all regions.
    min_jump
        The smallest jump of interest, in the units of λ, beyond the slope on either side. By
        default 10% of the range of λ over a region's data.
    width
        Changes within this share of each covariate's range count as one jump. Raise it where few
        rows leave the place uncertain, and lower it to separate close thresholds.
    min_probability
        Thresholds less probable than this are left out.
    interval
        Probability of the central intervals.

    Returns
    -------
    DataFrame, by region and then from the most probable down, with the columns region, one per
    covariate (NaN if it is not involved), jump and probability. Place and jump are medians over the
    draws that have the threshold; the columns ending in ``_low`` and ``_high`` bound them.
    """
    fit = Fit(idata, name)
    regions, ends = select_regions(region, fit), interval_ends(interval)
    smallest = None if min_jump is None else check_size(min_jump, "min_jump")
    width = check_share(width, "width", 0.1)
    min_probability = check_share(min_probability, "min_probability", 0.2)
    footprint = Footprint(fit)
    if smallest is None:
        smallest = _JUMP_SHARE * footprint.scale

    positions, records = [], []
    for k, probability, jumps in fit.find_jumps(
        footprint, regions, smallest, width, min_probability
    ):
        median, *bounds = np.quantile(jumps * np.r_[footprint.signs, 1], [0.5, *ends], axis=0)
        positions.append(k)
        records.append([*median, probability, *np.column_stack(bounds).ravel()])
    measures = [*place_columns(fit.spec.covariates), "jump"]
    columns = [*measures, "probability", *(f"{c}_{e}" for c in measures for e in ("low", "high"))]
    table = pd.DataFrame(records, columns=columns, dtype=float)
    table.insert(0, "region", fit.labels[positions])
    rank = pd.Index(regions).get_indexer(positions)
    return table.iloc[np.lexsort((-table["jump"], -table["probability"], rank))].reset_index(
        drop=True
    )
