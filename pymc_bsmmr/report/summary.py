"""`summary`."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.answers import averages
from pymc_bsmmr.answers.footprint import Footprint
from pymc_bsmmr.answers.landmarks import turning_points
from pymc_bsmmr.answers.selection import covariate_inclusion
from pymc_bsmmr.answers.steps.detection import find_thresholds, place_columns
from pymc_bsmmr.checks.diagnosis import verdict
from pymc_bsmmr.report.printing import COLUMNS, Summary
from pymc_bsmmr.traces.fit import Fit, field_name
from pymc_bsmmr.traces.options import MOST_DRAWS, interval_ends
from pymc_bsmmr.traces.response import Response
from pymc_bsmmr.traces.values import bulk, decode, encode, span_of

_TAIL, _MOST_ROWS = 0.05, 3000
_LIKELY = 0.9
_TURN_DRAWS, _LINES = 200, 20
# An effect that cannot change sign piles up against 0 where there is none, with a median of about
# 1.5 of its sds. The sd is that of the side toward 0, since a long tail is no reason for doubt.
_CLEAR_SDS, _ONE_SD = 2.5, 0.16


def _stops(fit: Fit, rows: averages.Rows, axis: int) -> tuple[np.ndarray, list[list[int]]]:
    """Values of a covariate, and the positions of those that each line of the table compares."""
    if fit.course(axis) == "factor":
        levels = np.unique(fit.observed(axis))
        return levels, [[0, i] for i in range(1, len(levels))] or [[0, 0]]
    values = bulk(fit, axis, _TAIL)
    if fit.course(axis) in ("valley", "peak") and values[0] < values[1]:
        response = Response(fit, most_draws=_TURN_DRAWS)
        turns = turning_points(response, rows._replace(group=0 * rows.group), [axis])
        turn = np.quantile(turns, 0.5, method="lower")
        # A side that lies within the tail is followed to its end.
        values = np.where([values[0] < turn, turn < values[1]], values, bulk(fit, axis, 0))
        values = np.unique(np.r_[values, turn])
    return values, [[i, i + 1] for i in range(len(values) - 1)]


def _detected(draws: np.ndarray, course: str, ends: tuple[float, float], rounding: float) -> bool:
    """Whether the effect can be told from none."""
    draws = draws * np.sign(np.median(draws))
    low, near, middle = np.quantile(draws, [ends[0], _ONE_SD, 0.5])
    either_sign = course in ("either", "factor")
    return bool(low > rounding and (either_sign or middle > _CLEAR_SDS * (middle - near)))


def _lines(
    response: Response, rows: averages.Rows, axis: int, ends: tuple[float, float], rounding: float
) -> list[dict[str, Any]]:
    """A covariate's effects, given rows by region."""
    fit, weights = response.fit, np.bincount(rows.group, rows.weight)
    values, pairs = _stops(fit, rows, axis)
    labels, lines = decode(values, fit, axis).tolist(), []
    for start in range(0, len(pairs), _LINES):  # a factor may have hundreds of levels
        used, places = np.unique(pairs[start : start + _LINES], return_inverse=True)
        means = averages.averages(response, rows, [axis], values[used, None], "differences")
        for first, second in places.reshape(-1, 2):
            by_region = means[..., second] - means[..., first]
            overall, regional = by_region @ weights / weights.sum(), by_region.mean(axis=0)
            spread = (np.nan, np.nan) if fit.regions is None else (regional.min(), regional.max())
            cells = [fit.course(axis), labels[used[first]], labels[used[second]], overall.mean()]
            cells += [*np.quantile(overall, ends), *spread]
            detected = _detected(overall, fit.course(axis), ends, rounding)
            lines.append(dict(zip(COLUMNS, cells, strict=False)) | {"detected": detected})
    return lines


def _add_thresholds(lines: list[dict[str, Any]], found: pd.DataFrame, fit: Fit, axis: int) -> None:
    """The likeliest threshold; for a valley or a peak, the likeliest on each side."""
    column = place_columns(fit.spec.covariates)[axis]
    own = found.dropna(subset=column)[[column, "jump", "probability"]]
    sides = [own]
    if len(lines) == 2 and len(own):
        places, turn = (encode(x, fit, axis, "turn") for x in (own[column], lines[0]["to"]))
        sides = [own[places <= turn], own[places > turn]]
    for line, side in zip(lines, sides, strict=False):
        if len(side):
            line.update(zip(COLUMNS[9:12], side.astype(object).iloc[0], strict=True))


def _notes(table: pd.DataFrame, response: Response, interval: float) -> str:
    fit = response.fit
    regions = "" if fit.regions is None else f" in {len(np.unique(fit.rows[1])):,} regions"
    text = (
        f"An effect is the change in {response.label} between the two values, averaged over "
        f"{len(fit.rows[1]):,} rows{regions}, with its {100 * interval:g}% interval."
    )
    missed = table.loc[~table["detected"], "direction"]
    if len(missed):
        text += " One that is not detected cannot be told from none."
    if not missed.isin(["either", "factor"]).all():
        text += " Noise alone gives a monotone effect some size, and an interval that excludes 0."
    hidden = ~table["detected"] & (table["direction"] == "either") & (table["inclusion"] > _LIKELY)
    if hidden.any():
        text += (
            f" But see bs.plot_effects for {listing(table.index[hidden])}: the curve is not flat."
        )
    return text


def summary(idata: Any, name: str | None = None, *, interval: float = 0.9) -> pd.DataFrame:
    """A row for each covariate with its effect, and a verdict on convergence.

    A valley or a peak has a row for each side of its median turning point. A factor has one for
    each level, against the first. Offsets are left out.

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the field's name if it has several.
    interval
        Probability of the central interval.

    Returns
    -------
    DataFrame by covariate, which prints compactly. ``attrs["verdict"]`` is the line on convergence.

    - ``direction``: as the field was given it;
    - ``from``, ``to``: the covariate's 5% and 95% quantiles, or its extremes if those are equal;
    - ``effect``, ``effect_low``, ``effect_high``: the mean and interval of that :func:`contrast`;
    - ``region_min``, ``region_max``: its lowest and highest mean among the regions with rows;
    - ``inclusion``: the mean of :func:`inclusion` over the regions, weighted by their rows. It is
      not printed, since it asks what each region shows within its own range;
    - ``threshold``, ``jump``, ``threshold_probability``: the likeliest of the :func:`thresholds`
      that involve the covariate, in the average function of up to 12 regions taken by their rows;
    - ``detected``: whether the effect can be told from none. Its interval must exclude 0 and, if
      the model fixes its sign, its median must lie 2.5 posterior sds from 0.
    """
    fit, ends = Fit(idata, field_name(idata, name)), interval_ends(interval)
    fit.require_rows()
    X, region = fit.rows
    rows = averages.by_region(averages.together(X, region), np.unique(region))
    rows = averages.thinned(rows, _MOST_ROWS)
    response, footprint = Response(fit, most_draws=MOST_DRAWS), Footprint(fit)
    by_region = np.ma.masked_invalid(covariate_inclusion(footprint))
    counts = np.bincount(region, minlength=fit.spec.n_regions)
    included = np.ma.filled(np.ma.average(by_region, axis=0, weights=counts), np.nan)
    found = find_thresholds(Footprint(fit, whole_map=True), np.zeros(1, int), ends)
    records, names = [], []
    for axis in fit.effects:
        lines = _lines(response, rows, axis, ends, footprint.rounding)
        _add_thresholds(lines, found, fit, axis)
        records += [line | {"inclusion": included[axis]} for line in lines]
        names += [fit.spec.covariates[axis]] * len(lines)
    cells = [[record.get(column, np.nan) for column in COLUMNS] for record in records]
    frame = pd.DataFrame(cells, pd.Index(names, name="covariate"), COLUMNS, object)
    has_labels = any(fit.spec.coding(axis).kind != "number" for axis in fit.effects)
    labelled = ("direction", *("from", "to", "threshold") * has_labels)
    types = {column: float for column in COLUMNS if column not in labelled}
    table = Summary(frame.astype(types | {"detected": bool}))
    table.attrs["notes"] = _notes(table, response, interval)
    table.attrs["remarks"] = list(fit.remarks())
    table.attrs["spans"] = {fit.spec.covariates[axis]: span_of(fit, axis) for axis in fit.effects}
    table.attrs["verdict"] = verdict(fit)
    return table
