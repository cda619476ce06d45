"""`plot_field_map`."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_bsmmr.plots.arguments import plotted
from pymc_bsmmr.plots.layout import describe_held
from pymc_bsmmr.plots.maps import plot_map
from pymc_bsmmr.traces.response import InverseLink, Response
from pymc_bsmmr.traces.stored import MOST_DRAWS
from pymc_bsmmr.traces.values import describe, filled, held_values, medians


def plot_field_map(
    idata: Any,
    name: str,
    frame: Any,
    *,
    at: Any = None,
    start: Any = None,
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Map λ at chosen values of the covariates, or the effect of going there from others.

    Regions whose own data do not reach those values are dotted.

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the name of the field.
    frame : GeoDataFrame or GeoSeries
        The map.
    at : dict, optional
        Values of the covariates, by name. By default, their medians.
    start : dict, optional
        Show the change from these values to `at`. Covariates left out are the same at both ends.
    intercept, inverse_link
        As in :func:`plot_curves`. A change is taken after the inverse link.
    ax : Axes, optional
        Where to draw.
    **options
        For :func:`plot_map`: `ids`, `exceeds`, `center`, `spread`, `label` and `cmap`.

    Returns
    -------
    Axes
    """
    fit = plotted(idata, name, at, start)
    if fit.regions is None:
        raise ValueError(f"{name!r} has no graph, so no regions to map. Use plot_curves.")
    response, held = Response(fit, intercept, inverse_link, MOST_DRAWS), held_values(at, fit)
    row, regions = filled(medians(fit), held), np.arange(fit.spec.n_regions)
    X = np.tile(row, (len(regions), 1))
    draws, beyond = response.draws(X, regions), fit.extrapolated(X, regions)
    quantity, title = response.label, describe_held(row, fit, [], held)
    if start is not None:
        first = filled(row, held_values(start, fit, "start"))
        X = np.tile(first, (len(regions), 1))
        draws, beyond = draws - response.draws(X, regions), beyond | fit.extrapolated(X, regions)
        same = np.flatnonzero(first == row).tolist()
        if len(same) == len(row):
            raise ValueError(
                f"`start` and `at` are both {title}. Change one, or leave out `start`."
            )
        quantity = f"change in {quantity}"
        title = f"from {describe(first, fit, same)} to {describe(row, fit, same)}"
        if same:
            changed = np.flatnonzero(first != row).tolist()
            rest = describe_held(row, fit, changed, held)
            title += f", at {rest}" if " = " in rest else f", {rest}"
    coords = {"region": fit.labels.tolist(), "extrapolated": ("region", beyond)}
    attrs = {"title": title, "no_effect": np.nan if start is None else 0.0}
    values = xr.DataArray(draws, coords, ("sample", "region"), name=quantity, attrs=attrs)
    return plot_map(frame, values, ax=ax, **options)
