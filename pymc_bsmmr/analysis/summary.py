"""`summary`."""

import html
import textwrap
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr.analysis import averages
from pymc_bsmmr.analysis.detection import find_thresholds, place_columns
from pymc_bsmmr.analysis.diagnosis import verdict
from pymc_bsmmr.analysis.fit import Fit
from pymc_bsmmr.analysis.footprint import Footprint
from pymc_bsmmr.analysis.options import MOST_DRAWS, interval_ends
from pymc_bsmmr.analysis.response import Response
from pymc_bsmmr.analysis.selection import covariate_inclusion
from pymc_bsmmr.analysis.values import bulk, decode, short

_TAIL, _MOST_ROWS = 0.05, 3000
_DIRECTIONS = {1: "increasing", -1: "decreasing", 0: "either"}
_COLUMNS = (
    *("direction", "from", "to", "effect", "effect_low", "effect_high", "region_min", "region_max"),
    *("inclusion", "threshold", "jump", "threshold_probability"),
)


class Summary(pd.DataFrame):
    """A DataFrame that prints compactly, with its notes. What is taken from it is a plain one."""

    def _is_intact(self) -> bool:
        return tuple(self.columns) == _COLUMNS and {"notes", "verdict"} <= set(self.attrs)

    def _compact(self) -> pd.DataFrame:
        def cells(row: pd.Series) -> dict[str, str]:
            sizes = row[["effect", "effect_low", "effect_high"]].astype(float).abs().max()
            digits = int(np.clip(2 - np.floor(np.log10(sizes or 1)), 0, 8))
            effect, low, high, least, most = (f"{row[c]:.{digits}f}" for c in _COLUMNS[3:8])
            place, chance = short(row["threshold"]), row["threshold_probability"]
            return {
                "direction": row["direction"],
                "from → to": f"{short(row['from'])} → {short(row['to'])}",
                "effect": effect,
                "interval": f"[{low}, {high}]",
                "by region": "" if pd.isna(row["region_min"]) else f"{least} to {most}",
                "inclusion": "" if pd.isna(row["inclusion"]) else f"{row['inclusion']:.2f}",
                "threshold": "none" if pd.isna(chance) else f"{place} (p={chance:.2f})",
            }

        table = pd.DataFrame([cells(row) for _, row in self.iterrows()], self.index.tolist())
        return table.loc[:, (table != "").any()]

    def __repr__(self) -> str:
        if not self._is_intact():
            return super().__repr__()
        notes = textwrap.fill(self.attrs["notes"], 100)
        return f"{self._compact().to_string()}\n\n{notes}\n{self.attrs['verdict']}"

    def _repr_html_(self) -> str | None:
        if not self._is_intact():
            return super()._repr_html_()
        notes, text = (html.escape(self.attrs[key]) for key in ("notes", "verdict"))
        return f"{self._compact().to_html()}<p><small>{notes}</small><br><b>{text}</b></p>"


def _effect(
    response: Response, rows: averages.Rows, axis: int, ends: tuple[float, float]
) -> list[Any]:
    """The columns from "from" to "region_max", given rows by region."""
    fit, values = response.fit, bulk(response.fit, axis, _TAIL)
    means = averages.averages(response, rows, [axis], values[:, None], changes=True)
    by_region, weights = means[..., 1] - means[..., 0], np.bincount(rows.group, rows.weight)
    overall, regional = by_region @ weights / weights.sum(), by_region.mean(axis=0)
    spread = (np.nan, np.nan) if fit.regions is None else (regional.min(), regional.max())
    return [*decode(values, fit, axis), overall.mean(), *np.quantile(overall, ends), *spread]


def _likeliest(found: pd.DataFrame, column: str) -> list[Any]:
    own = found.dropna(subset=column)[[column, "jump", "probability"]]
    return own.astype(object).iloc[0].tolist() if len(own) else [np.nan] * 3


def summary(idata: Any, name: str, *, interval: float = 0.9) -> pd.DataFrame:
    """A row for each covariate with its effect, and a verdict on convergence.

    Parameters
    ----------
    idata
        The result of ``pm.sample()``, or a saved one.
    name
        Name of the field.
    interval
        Probability of the central interval.

    Returns
    -------
    DataFrame by covariate, which prints compactly. ``attrs["verdict"]`` is the line on convergence.

    - ``direction``: as the field was given it;
    - ``from``, ``to``: the covariate's 5% and 95% quantiles, or its extremes if those are equal;
    - ``effect``, ``effect_low``, ``effect_high``: the mean and interval of that :func:`contrast`;
    - ``region_min``, ``region_max``: its lowest and highest mean among the regions with rows;
    - ``inclusion``: the mean of :func:`inclusion` over the regions, weighted by their rows;
    - ``threshold``, ``jump``, ``threshold_probability``: the likeliest of the :func:`thresholds`
      that involve the covariate, in the average function of up to 12 regions taken by their rows.
    """
    fit, ends = Fit(idata, name), interval_ends(interval)
    fit.require_rows()
    X, region = fit.rows
    rows = averages.thinned(averages.by_region(X, region, np.unique(region), X[:0]), _MOST_ROWS)
    response = Response(fit, most_draws=MOST_DRAWS)
    by_region = np.ma.masked_invalid(covariate_inclusion(Footprint(fit)))
    counts = np.bincount(region, minlength=fit.spec.n_regions)
    included = np.ma.filled(np.ma.average(by_region, axis=0, weights=counts), np.nan)
    found = find_thresholds(Footprint(fit, whole_map=True), np.zeros(1, int), ends)
    records = [
        [
            _DIRECTIONS[fit.spec.directions[axis]],
            *_effect(response, rows, axis, ends),
            included[axis],
            *_likeliest(found, column),
        ]
        for axis, column in enumerate(place_columns(fit.spec.covariates))
    ]
    frame = pd.DataFrame(records, pd.Index(fit.spec.covariates, name="covariate"), _COLUMNS, object)
    labelled = ("direction", *("from", "to", "threshold") * bool(fit.spec.ordered))
    table = Summary(frame.astype({column: float for column in _COLUMNS if column not in labelled}))
    regions = "" if fit.regions is None else f" in {np.count_nonzero(counts):,} regions"
    table.attrs["notes"] = (
        f"An effect is the change in {name} between the two values, averaged over {len(X):,} rows"
        f"{regions}, with its {100 * interval:g}% interval."
    ) + " Inclusion is judged region by region, where ranges may be narrow." * bool(regions)
    table.attrs["verdict"] = verdict(fit)
    return table
