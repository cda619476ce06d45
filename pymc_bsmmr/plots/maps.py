"""Choropleth maps of values or posteriors by region."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr._messages import listing
from pymc_bsmmr.analysis.intercepts import region_labels
from pymc_bsmmr.graph.frames import rows_of
from pymc_bsmmr.graph.labels import as_ids
from pymc_bsmmr.plots.layout import set_title

_SAMPLE_DIMS = ("chain", "draw", "sample")
# Viridis without its darkest part, on which the dots would not show.
_SEQUENTIAL = np.linspace(0.25, 1, 192)
_MANY_REGIONS = 300  # beyond these, borders are drawn finer


def _colours(means: np.ndarray, no_effect: float) -> tuple[float, Any]:
    """The middle of the scale and its colours. They diverge only if the effects do."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    low, high = np.nanmin(means), np.nanmax(means)
    if low < no_effect < high:
        return no_effect, "RdBu_r"
    return 0.5 * (low + high), ListedColormap(colormaps["viridis"](_SEQUENTIAL))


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
            f"{values.dims}. Select from the others with .sel(...), or give `contrast` by='region'."
        )
    dim = dims[0]
    if (labels := region_labels(values, dim)) is None:
        raise ValueError(
            f"The dimension {dim!r} of values has no region labels. Give the variable "
            f"dims='region' in the model, or pass values.assign_coords(region=({dim!r}, labels))."
        )
    draws = values.transpose(dim, ...).to_numpy().astype(float)
    return draws.reshape(len(labels), -1), labels


def plot_map(
    frame: Any,
    values: Any,
    *,
    ids: Any = None,
    exceeds: float | None = None,
    center: float | None = None,
    spread: float | None = None,
    label: str | None = None,
    cmap: Any = None,
    ax: Any = None,
) -> Any:
    """Colour each region by a value, a posterior mean or an exceedance probability.

    Regions of the map with no value, or NaN, are grey and hatched. Those that `predict` or
    `contrast` has marked as extrapolated are dotted, or only counted if they are most of a large
    map.

    Parameters
    ----------
    frame : GeoDataFrame or GeoSeries
        The map.
    values : Series, dict or DataArray
        Numbers by region label. A DataArray may also have chain and draw, or sample, dimensions.
        A :func:`contrast` by region brings its own title and scale.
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
    cmap : str or Colormap, optional
        By default a diverging one, or viridis for a contrast of one sign. Both are safe for
        colour-blind readers.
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
    attrs = values.attrs if isinstance(values, xr.DataArray) else {}
    name, colours = attrs.get("long_name") or getattr(values, "name", None) or "value", "RdBu_r"
    if exceeds is None:
        summary = draws.mean(axis=1)
        if center is None and "no_effect" in attrs and not np.isnan(summary).all():
            center, colours = _colours(summary, attrs["no_effect"])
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
    scale = ScalarMappable(
        Normalize(center - spread, center + spread), colours if cmap is None else cmap
    )
    fineness = min(1.0, _MANY_REGIONS / len(frame))
    known = ~np.isnan(shown)
    if known.any():
        geometry[known].to_frame().plot(
            column=shown[known],
            cmap=scale.cmap,
            norm=scale.norm,
            ax=ax,
            edgecolor="0.5",
            lw=0.2 * fineness,
        )
    keys = []
    if isinstance(values, xr.DataArray) and "extrapolated" in values.coords:
        outside = rows[values["extrapolated"].to_numpy().astype(bool) & ~np.isnan(summary)]
        if len(outside) > max(_MANY_REGIONS, 0.5 * len(rows)):  # dots would hide the colours
            text = f"{len(outside):,} of {len(rows):,} regions are beyond their own data"
            keys.append(Patch(label=text, visible=False))
        elif len(outside):
            dots: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.1", "hatch": "...."}
            geometry.iloc[outside].plot(ax=ax, linewidth=0.2 * fineness, **dots)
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
    if "title" in attrs:
        set_title(ax, attrs["title"])
    return ax
