"""`thresholds`: jumps that recur across draws."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr.answers.footprint import Footprint
from pymc_bsmmr.answers.steps.jumps import Jumps
from pymc_bsmmr.answers.steps.search import Search
from pymc_bsmmr.arguments.options import check_share, check_size, interval_ends
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.new_rows import select_regions
from pymc_bsmmr.traces.values import decode, has_levels

_JUMP_SHARE = 0.1
WIDTH, MIN_PROBABILITY = 0.07, 0.2


def place_columns(covariates: tuple[str, ...]) -> list[str]:
    """The covariates' columns in the table; an underscore keeps a name from clashing."""
    ends = [f"{c}_{end}" for c in (*covariates, "jump") for end in ("low", "high")]
    return [f"{c}_" if c in ("region", "jump", "probability", *ends) else c for c in covariates]


def _first_past(places: np.ndarray, fit: Fit, axis: int, sign: float) -> np.ndarray:
    """Levels have no values between them, so the first past the jump is named."""
    coding = fit.spec.coding(axis)
    if has_levels(fit, axis):
        codes = np.sort(sign * coding.codes)
        return np.where(
            np.isnan(places),
            np.nan,
            sign * codes.take(codes.searchsorted(sign * places), mode="clip"),
        )
    return places


def find_thresholds(
    footprint: Footprint,
    regions: np.ndarray,
    ends: tuple[float, float],
    smallest: float | None = None,
    width: float = WIDTH,
    min_probability: float = MIN_PROBABILITY,
) -> pd.DataFrame:
    """The table of `thresholds`, with regions by position."""
    fit, m = footprint.fit, len(footprint.signs)
    jumps = Jumps(footprint, width, _JUMP_SHARE * footprint.scale if smallest is None else smallest)
    found = list(Search(jumps, min_probability).run(regions, ends))
    rank = {k: i for i, k in enumerate(regions)}
    found.sort(key=lambda one: (rank[one.region], -one.probability, -abs(one.jump[0])))
    places = np.reshape([one.place for one in found], (len(found), m, 3))
    measures = {}
    for axis, column in enumerate(place_columns(fit.spec.covariates)):
        place = _first_past(places[:, axis], fit, axis, footprint.signs[axis])
        measures[column] = [decode(quantile, fit, axis) for quantile in place.T]
    measures["jump"] = list(map(pd.Series, np.reshape([one.jump for one in found], (-1, 3)).T))
    table: dict[str, Any] = {"region": np.array([one.region for one in found], int)}
    table |= {column: median for column, (median, _, _) in measures.items()}
    table["probability"] = np.array([one.probability for one in found], float)
    for column, (_, low, high) in measures.items():
        table |= {f"{column}_low": low, f"{column}_high": high}
    return pd.DataFrame(table)


def thresholds(
    idata: Any,
    name: str,
    region: Any = None,
    *,
    min_jump: float | None = None,
    width: float = WIDTH,
    min_probability: float = MIN_PROBABILITY,
    interval: float = 0.9,
) -> pd.DataFrame:
    """The jumps of λ that recur across the draws, with their place, size and probability.

    A row says that λ is higher by `jump` where all the covariates that it involves are past their
    values: below for a decreasing covariate, and otherwise above. For a category, whole numbers or
    whole days, it is the first value past the jump. Thresholds add up, and only a covariate that is
    not monotone allows a negative one. A factor, an offset, a smooth or a cycle has none.

    Look for thresholds with ``jumps=True``. The paper's field draws staircases, and on noisy
    data its steps recur where the truth is smooth.

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the name of the field.
    region
        One label or several. By default, all regions.
    min_jump
        The smallest jump of interest, in the units of λ, beyond the slope on either side. By
        default 10% of the range of λ over a region's data.
    width
        Changes within this share of the rows, in each covariate, count as one jump. Raise it where
        few rows leave the place uncertain, and lower it to separate close thresholds.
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
    fit = Fit(idata, name).about()
    regions, ends = select_regions(region, fit), interval_ends(interval)
    smallest = None if min_jump is None else check_size(min_jump, "min_jump")
    width = check_share(width, "width", 0.1)
    min_probability = check_share(min_probability, "min_probability", 0.2)
    table = find_thresholds(Footprint(fit), regions, ends, smallest, width, min_probability)
    names = place_columns(fit.spec.covariates)  # the further ones include offsets that stay
    spare = {
        names[j] for j in range(len(fit.tabled.covariates), len(names)) if j not in fit.effects
    }
    table = table.drop(columns=[name + end for name in spare for end in ("", "_low", "_high")])
    return table.assign(region=fit.labels[table["region"]])
