"""`summary`."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.answers.effects import Effect, by_level, effects_of
from pymc_bsmmr.answers.footprint import Footprint
from pymc_bsmmr.answers.selection import covariate_inclusion
from pymc_bsmmr.answers.steps.detection import find_thresholds, place_columns
from pymc_bsmmr.arguments.options import interval_ends
from pymc_bsmmr.checks.diagnosis import verdict
from pymc_bsmmr.report.printing import COLUMNS, Summary
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.groups import field_name
from pymc_bsmmr.traces.response import Response
from pymc_bsmmr.traces.values import decode, encode, span_of, text_of

_LIKELY = 0.9


def _line(fit: Fit, effect: Effect, ends: tuple[float, float], rounding: float) -> dict[str, Any]:
    course, draws, regional = fit.course(effect.axis), effect.draws, effect.regional
    spread = (np.nan, np.nan) if fit.regions is None else (regional.min(), regional.max())
    cells = [course, *decode(np.array([effect.start, effect.end]), fit, effect.axis).tolist()]
    cells += [draws.mean(), *np.quantile(draws, ends), *spread]
    detected = np.quantile(draws * np.sign(np.median(draws)), ends[0]) > rounding
    detected &= course in ("either", "factor") or effect.is_clear()
    return dict(zip(COLUMNS, cells, strict=False)) | {"detected": detected}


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


def _notes(table: pd.DataFrame, fit: Fit, effects: list[Effect], interval: float) -> str:
    response, region = Response(fit, quiet=True), fit.rows[1]
    regions = "" if fit.regions is None else f" in {len(np.unique(region)):,} regions"
    text = (
        f"An effect is the change in {response.label} between the two values, averaged over "
        f"{len(region):,} rows{regions}, with its {100 * interval:g}% interval."
    )
    if np.any(fit.stat("other_terms")):
        text += f" It leaves out the other terms that the model adds to {fit.name!r}."
    if tails := dict.fromkeys(fit.spec.covariates[own.axis] for own in effects if own.in_tail):
        text += f" That of {listing(tails)} lies in a tail of the rows: see bs.plot_effects."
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


def _by_levels(fit: Fit, effects: list[Effect]) -> Iterator[str]:
    """The table has only the average of an effect that differs by a factor."""
    names = fit.spec.covariates
    for effect in (own for own in effects if fit.course(own.axis) != "factor"):
        for j in (j for j in fit.partners([effect.axis]) if fit.course(j) == "factor"):
            levels, means = by_level(fit, effect, j)
            start, end = (text_of(x, fit, effect.axis) for x in (effect.start, effect.end))
            low, high = (
                f"{means[i]:.3g} in {text_of(levels[i], fit, j)!r}"
                for i in means.argsort()[[0, -1]]
            )
            yield (
                f"{names[effect.axis]}, by {names[j]}: its effect from {start} to {end} runs from "
                f"{low} to {high}. bs.contrast takes by={names[j]!r}."
            )


def summary(idata: Any, name: str | None = None, *, interval: float = 0.9) -> pd.DataFrame:
    """A row for each covariate with its effect, and a verdict on convergence.

    A valley or a peak has a row for each side of its median turning point. A factor has one for
    each level, against the first; many levels print as one line. An argument of several columns,
    such as ``log(price/cpi)``, has a row in place of theirs. Offsets are left out.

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
    - ``from``, ``to``: the covariate's 5% and 95% quantiles, or its extremes if those are equal.
      They lie further out if the effect can be told from none only there;
    - ``effect``, ``effect_low``, ``effect_high``: the mean and interval of that :func:`contrast`;
    - ``region_min``, ``region_max``: its lowest and highest mean among the regions with rows;
    - ``inclusion``: the mean of :func:`inclusion` over the regions, weighted by their rows. It is
      not printed, since it asks what each region shows within its own range;
    - ``threshold``, ``jump``, ``threshold_probability``: the likeliest of the :func:`thresholds`
      that involve the covariate, in the average function of up to 12 regions taken by their rows;
    - ``detected``: whether the effect can be told from none. Its interval must exclude 0 and, if
      the model fixes its sign, its median must lie 2.5 posterior sds from 0.
    """
    whole, ends = Fit(idata, field_name(idata, name)), interval_ends(interval)
    whole.require_rows()
    fit = whole.about()
    effects, footprint = effects_of(fit), Footprint(fit)
    by_region = np.ma.masked_invalid(covariate_inclusion(footprint))
    counts = np.bincount(fit.sample[1], minlength=fit.spec.n_regions)
    included = np.ma.filled(np.ma.average(by_region, axis=0, weights=counts), np.nan)
    found = find_thresholds(Footprint(fit, whole_map=True), np.zeros(1, int), ends)
    records, names = [], []
    for axis, own in groupby(effects, lambda effect: effect.axis):
        lines = [_line(fit, effect, ends, footprint.rounding) for effect in own]
        _add_thresholds(lines, found, fit, axis)
        records += [line | {"inclusion": included[axis]} for line in lines]
        names += [fit.spec.covariates[axis]] * len(lines)
    cells = [[record.get(column, np.nan) for column in COLUMNS] for record in records]
    frame = pd.DataFrame(cells, pd.Index(names, name="covariate"), COLUMNS, object)
    has_labels = any(fit.spec.coding(axis).kind != "number" for axis in fit.effects)
    labelled = ("direction", *("from", "to", "threshold") * has_labels)
    types = {column: float for column in COLUMNS if column not in labelled}
    table = Summary(frame.astype(types | {"detected": bool}))
    table.attrs["notes"] = _notes(table, fit, effects, interval)
    table.attrs["remarks"] = [*whole.remarks(), *_by_levels(fit, effects)]
    table.attrs["spans"] = {fit.spec.covariates[axis]: span_of(fit, axis) for axis in fit.effects}
    table.attrs["verdict"] = verdict(whole, effects)
    return table
