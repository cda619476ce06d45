"""`plot_field_map`."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_bsmmr.analysis.fit import Fit
from pymc_bsmmr.plots.maps import plot_map
from pymc_bsmmr.plots.response import InverseLink, Response, describe, held_values

# Viridis without its darkest part, on which the dots would not show.
_SEQUENTIAL = np.linspace(0.25, 1, 192)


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
    idata
        The result of ``pm.sample()``, or a saved one.
    name
        Name of the field.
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
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    fit = Fit(idata, name)
    if fit.regions is None:
        raise ValueError(f"{name!r} has no graph, so no regions to map. Use plot_curves.")
    response, regions = Response(fit, intercept, inverse_link), np.arange(fit.spec.n_regions)
    row = held_values(at, fit, [])
    X = np.tile(row, (len(regions), 1))
    draws, beyond = response.draws(X, regions), fit.extrapolated(X, regions)
    quantity, title = response.label, describe(row, fit, [])
    if start is not None:
        first = held_values(start, fit, [], default=row, argument="start")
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
            title += f", at {describe(row, fit, np.flatnonzero(first != row).tolist())}"
    if options.get("exceeds") is None and options.get("center") is None:
        # Levels have no natural middle, and a monotone effect has one sign.
        means = draws.mean(axis=0)
        if start is None or means.min() * means.max() >= 0:
            options["center"] = 0.5 * (means.min() + means.max())
            options.setdefault("cmap", ListedColormap(colormaps["viridis"](_SEQUENTIAL)))
    coords = {"region": fit.labels.tolist(), "extrapolated": ("region", beyond)}
    values = xr.DataArray(draws, coords, ("sample", "region"), name=quantity)
    ax = plot_map(frame, values, ax=ax, **options)
    ax.set_title(title)
    return ax
