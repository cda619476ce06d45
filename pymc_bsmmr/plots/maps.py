"""Choropleth maps of values or posteriors by region."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph.frames import rows_of
from pymc_bsmmr.graph.labels import as_ids

_SAMPLE_DIMS = ("chain", "draw", "sample")


def is_unnamed(dim: Any) -> bool:
    """ArviZ numbers an unnamed dimension from 0, and those numbers are not labels."""
    return re.search(r"dim_\d+$", str(dim)) is not None


def _draws_by_region(values: Any) -> tuple[np.ndarray, Any]:
    """Return a (regions, draws) array and the regions' labels."""
    if isinstance(values, Mapping) and not isinstance(values, xr.Dataset | xr.DataTree):
        values = pd.Series(dict(values))
    if isinstance(values, pd.Series):
        try:
            return values.to_numpy(dtype=float, na_value=np.nan)[:, None], values.index
        except (TypeError, ValueError):
            raise TypeError(
                f"values must be numbers, but they include {listing(values.unique(), 4)}."
            ) from None
    if not isinstance(values, xr.DataArray):
        raise TypeError(
            f"values must be one variable with region labels, not {type(values).__name__}. Pass "
            "pd.Series(values, index=graph.ids), a dict, or idata.posterior['name']."
        )
    dims = [dim for dim in values.dims if dim not in _SAMPLE_DIMS]
    if len(dims) != 1:
        raise ValueError(
            f"values must have one dimension of regions besides chain and draw, but has "
            f"{values.dims}. Select from the others with .sel(...)."
        )
    dim = dims[0]
    if "region" in values.coords and values["region"].dims == (dim,):
        labels = values["region"]
    elif dim in values.coords and not is_unnamed(dim):
        labels = values[dim]
    else:
        raise ValueError(
            f"The dimension {dim!r} of values has no region labels. Give the variable "
            f"dims='region' in the model, or pass values.assign_coords(region=({dim!r}, labels))."
        )
    draws = values.transpose(dim, ...).to_numpy().astype(float)
    return draws.reshape(len(labels), -1), labels.to_numpy()


def plot_map(
    frame: Any,
    values: Any,
    *,
    ids: Any = None,
    exceeds: float | None = None,
    center: float | None = None,
    spread: float | None = None,
    label: str | None = None,
    cmap: Any = "RdBu_r",
    ax: Any = None,
) -> Any:
    """Colour each region by a value, a posterior mean or an exceedance probability.

    Regions of the map with no value, or NaN, are grey and hatched. Those that `predict` has marked
    as extrapolated are dotted.

    Parameters
    ----------
    frame : GeoDataFrame or GeoSeries
        The map.
    values : Series, dict or DataArray
        Numbers by region label. A DataArray may also have chain and draw, or sample, dimensions.
    ids : column name or sequence, optional
        The map's region labels. By default, the index or column that holds those of `values`.
    exceeds : float, optional
        Show the probability that the value is above this, in place of the mean. Needs draws.
    center : float, optional
        The value at the middle of the scale: by default 0, or 0.5 for a probability.
    spread : float, optional
        The distance from the middle to either end. Fix it to give several maps one scale.
    label : str, optional
        The text beside the colour bar.
    cmap : str or Colormap
        A diverging colour map. The default is safe for colour-blind readers.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    import matplotlib.pyplot as plt
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.patches import Patch

    draws, labels = _draws_by_region(values)
    labels = as_ids(labels, "Give values one entry per region, for example with groupby.")
    for argument, number in (("exceeds", exceeds), ("center", center), ("spread", spread)):
        if number is not None and not np.isfinite(number):
            raise ValueError(f"{argument} must be a finite number, not {number}.")
    if spread is not None and spread <= 0:
        raise ValueError(f"spread must be above 0, not {spread}.")
    if (infinite := np.isinf(draws).any(axis=1)).any():
        raise ValueError(
            f"values is infinite for {listing(labels[infinite])}. Set those to NaN to show them "
            "as having no value."
        )
    name = getattr(values, "name", None) or "value"
    if exceeds is None:
        summary = draws.mean(axis=1)
        center = 0.0 if center is None else center
        spread = spread or np.nanmax(np.abs(summary - center), initial=0.0) or 1.0
        title = f"mean of {name}" if draws.shape[1] > 1 else str(name)
    else:
        if draws.shape[1] == 1:
            raise ValueError(
                "exceeds needs draws, but values has one number per region. Pass a DataArray "
                "with chain and draw dimensions, such as idata.posterior['name']."
            )
        summary = np.where(np.isnan(draws).any(axis=1), np.nan, (draws > exceeds).mean(axis=1))
        center = 0.5 if center is None else center
        spread = spread or max(center, 1 - center)
        title = f"P({name} > {exceeds:g})"

    rows = rows_of(frame, labels, ids)
    shown = np.full(len(frame), np.nan)
    shown[rows] = summary
    geometry = frame.geometry.reset_index(drop=True)
    drawable = np.isfinite(geometry.bounds.to_numpy()).all(axis=1)
    if (hidden := ~drawable[rows] & ~np.isnan(summary)).any():
        raise ValueError(
            f"Regions with a value have empty or missing geometry: {listing(labels[hidden])}. "
            "Give them a geometry, or leave them out of values."
        )

    if ax is None:
        ax = plt.subplots(layout="constrained")[1]
    scale = ScalarMappable(Normalize(center - spread, center + spread), cmap)
    known = ~np.isnan(shown)
    if known.any():
        geometry[known].to_frame().plot(
            column=shown[known], cmap=scale.cmap, norm=scale.norm, ax=ax, edgecolor="0.5", lw=0.2
        )
    keys = []
    if isinstance(values, xr.DataArray) and "extrapolated" in values.coords:
        outside = rows[values["extrapolated"].to_numpy().astype(bool) & ~np.isnan(summary)]
        if len(outside):
            dots: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.1", "hatch": "...."}
            geometry.iloc[outside].plot(ax=ax, linewidth=0.2, **dots)
            keys.append(Patch(label="beyond own data", linewidth=0.2, **dots))
    if (blank := drawable & ~known).any():
        # Hatched, because plain grey is too like the middle of a diverging scale.
        style: dict[str, Any] = {"facecolor": "0.8", "edgecolor": "0.4", "hatch": "/////"}
        geometry[blank].plot(ax=ax, linewidth=0.2, **style)
        keys.append(Patch(label="no value", linewidth=0.2, **style))
    if keys:
        ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(0, 0), frameon=False, ncols=2)
    beyond = (np.abs(summary - center) > spread).any()
    ax.figure.colorbar(
        scale,
        ax=ax,
        shrink=0.7,
        extend="both" if beyond else "neither",
        label=title if label is None else label,
    )
    ax.set_axis_off()
    return ax
