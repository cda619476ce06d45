"""`plot_effects`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr.answers import averages
from pymc_bsmmr.answers.labels import comparison
from pymc_bsmmr.answers.population import read_population
from pymc_bsmmr.answers.references import Reference, link_of
from pymc_bsmmr.arguments.options import interval_ends
from pymc_bsmmr.plots import layout, lines
from pymc_bsmmr.plots.arguments import chosen_axes
from pymc_bsmmr.plots.layout import draw_rugs, fitted_label, make_room, set_title
from pymc_bsmmr.plots.scales import scales_of
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.groups import field_name
from pymc_bsmmr.traces.response import InverseLink
from pymc_bsmmr.traces.values import by_name, has_levels, named_in

_STEPS, _ROWS, _DRAWS = 80, 1000, 400
_MOST_DOTS = 15  # a covariate with no more values is drawn at those alone


def _references(reference: Any, ratio: bool, fit: Fit, axes: list[int]) -> list[Reference]:
    """Once one panel has a reference, all have, since they share an axis."""
    if reference is None and not ratio:
        return [Reference(None, False)] * len(axes)
    if isinstance(reference, Mapping | pd.Series):
        given = by_name(reference, fit, "reference", "value")
    elif reference is None or len(axes) == 1:
        given = {axes[0]: reference}
    elif isinstance(reference, str) and reference == "turn":
        given = {axis: reference for axis in axes if fit.course(axis) != "factor"}
    else:
        raise ValueError(
            f"One `reference` cannot serve {len(axes)} covariates. Give it by name, such as "
            f"{{{fit.spec.covariates[axes[0]]!r}: {reference!r}}}."
        )
    found = [lines.read_reference(given.get(axis), True, fit, axis) for axis in axes]
    return [one._replace(ratio=bool(ratio)) for one in found]


def plot_effects(
    idata: Any,
    name: str | None = None,
    covariates: Any = None,
    *,
    reference: Any = None,
    ratio: bool = False,
    weights: Any = None,
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
    scale: Any = "auto",
    interval: float = 0.9,
    label: str | None = None,
    axs: Any = None,
) -> np.ndarray:
    """Draw a panel for each covariate: its :func:`partial_dependence` and band, over its rug.

    It averages over about 1,000 of the rows, with at least one of each region's. A factor is
    drawn as points with intervals, and a diamond marks a turning point.

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the field's name if it has several.
    covariates
        One name or several. By default, all but offsets.
    reference : dict, optional
        Values by covariate, each of which may be ``"turn"``; or just the value, for one covariate.
        The others go against their turning point, their first level, or else their median.
    ratio
        Divide by the curve at the reference, and draw the median on a log axis.
    weights
        As in :func:`contrast`.
    intercept, inverse_link, scale, interval, label
        As in :func:`plot_curves`.
    axs : sequence of Axes, optional
        Where to draw, one for each covariate. New ones share their vertical axis.

    Returns
    -------
    Array of Axes
    """
    fit = Fit(idata, field_name(idata, name)).about(named_in(covariates), by_terms=True)
    fit.require_rows()
    axes, ends = chosen_axes(covariates, fit), interval_ends(interval)
    if not axes:
        raise ValueError("`covariates` is empty. Pass one name or more, or None for all.")
    references, scales = _references(reference, ratio, fit, axes), scales_of(scale, fit, axes)
    population = read_population(fit, [], None, None, None, weights)
    response = population.response(fit, intercept, link_of(ratio, inverse_link, fit), _DRAWS)
    rows, curves = averages.thinned(population.rows, _ROWS), []
    for axis, along, against in zip(axes, scales, references, strict=True):
        x = np.unique(fit.observed(axis))
        few = len(x) <= _MOST_DOTS or has_levels(fit, axis)
        inside = (along.limits[0] <= x) & (x <= along.limits[1])
        x = x[inside] if few else lines.places(fit, axis, along, _STEPS, against)
        curves.append((x, lines.line_of(response, rows, axis, x, against, ends).of(0), few))
    plain = references[0].place is None
    text = f"average {response.label}" if plain else comparison(response, ratio)

    axs, strip = layout.panels(len(axes), axs), 0.0
    for ax, axis, along, against, (x, line, few) in zip(
        axs, axes, scales, references, curves, strict=True
    ):
        along.apply(ax, "x")
        if fit.course(axis) == "factor":
            lines.draw_points(ax, x, line, color=lines.COLOURS[0])
        else:
            style = {"lw": 1.6, "marker": "o" * few, "ms": 4, "clip_on": not few}
            lines.draw_band(ax, x, line, np.zeros(len(x), bool), color=lines.COLOURS[0], **style)
            strip = draw_rugs(ax, [fit.observed(axis)], ("0.35",))
        if not plain:
            lines.mark_no_effect(ax, ratio)
            set_title(ax, f"against {against.text(fit, axis)}")
        layout.label_first_column(ax, fitted_label(ax, text) if label is None else label)
    for ax in axs:
        make_room(ax, strip, 0)
    return layout.as_text(axs, label)
