"""Choropleth maps of values or posteriors by region."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr._messages import listing
from pymc_bsmmr.answers.labels import SAMPLE_DIMS, true_attrs
from pymc_bsmmr.graph.frames import rows_of
from pymc_bsmmr.graph.labels import as_ids
from pymc_bsmmr.plots.layout import as_text, fitted_label, set_title
from pymc_bsmmr.plots.palettes import palette
from pymc_bsmmr.traces.intercepts import region_labels
from pymc_bsmmr.traces.values import in_days, short

_MANY_REGIONS = 300  # beyond these, borders are drawn finer


def _numbers(values: np.ndarray) -> np.ndarray:
    """Dates and durations are in days."""
    if values.dtype.kind in "mM":
        return in_days(values)
    try:
        return values.astype(float)
    except (TypeError, ValueError):
        raise TypeError(
            f"values must be numbers, but they include {listing(pd.unique(values.ravel()), 4)}. "
            "Map the probability of one label, such as (values == label).mean(['chain', 'draw'])."
        ) from None


def _mark_days(bar: Any, kind: str) -> None:
    from matplotlib import ticker

    def text(days: float, _: Any) -> str:
        length = pd.Timedelta(days=days).round("s")
        return short(pd.Timestamp(0) + length if kind == "M" else length)

    bar.set_ticks(ticker.MaxNLocator(5, integer=True))
    bar.formatter = ticker.FuncFormatter(text)


def _summarised(
    draws: np.ndarray, attrs: dict[Any, Any], name: Any, exceeds: float | None
) -> tuple[np.ndarray, str]:
    """A number for each region, and what it is."""
    missing, is_place = np.isnan(draws).mean(axis=1), attrs.get("average") == "median"
    known = missing <= 0.5 * is_place  # a crossing is NaN in the draws that have none
    if exceeds is not None:
        if draws.shape[1] == 1:
            raise ValueError(
                "exceeds needs draws, but values has one number per region. Pass a DataArray "
                "with chain and draw dimensions, such as idata.posterior['name']."
            )
        share = (draws > exceeds).mean(axis=1) / np.where(known, 1 - missing, np.nan)
        return share, f"P({name} > {exceeds:.10g})"
    if draws.shape[1] == 1:
        return draws[:, 0], str(name)
    if not is_place and attrs.get("no_effect") != 1:
        return draws.mean(axis=1), f"{name} (mean)" if "means" in attrs else f"mean of {name}"
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all NaN
        return np.where(known, np.nanmedian(draws, axis=1), np.nan), f"{name} (median)"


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
    dims = [dim for dim in values.dims if dim not in SAMPLE_DIMS]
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
    draws = _numbers(values.transpose(dim, ...).to_numpy())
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
    map. A few outlying regions do not stretch the scale, but take the colours of its ends.

    An answer by region, such as a :func:`contrast`, brings its own label and scale, until
    arithmetic changes its values. The scale reaches at least three posterior sds either way, so
    that regions which do not credibly differ look alike. A ratio shows its median on a log scale
    that diverges at 1. A turning point or a crossing shows its median, where at least half of the
    draws have one.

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
        The distance from the middle to either end. Fix it to give several maps one scale. With
        `center` or `spread`, a ratio's scale is linear.
    label : str, optional
        The text beside the colour bar.
    cmap : str or Colormap, optional
        By default a diverging one, or viridis for a difference of one sign. Both are safe for
        colour-blind readers.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    import matplotlib.pyplot as plt
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm, Normalize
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
    attrs = true_attrs(values) if isinstance(values, xr.DataArray) else {}
    name = attrs.get("long_name") or getattr(values, "name", None) or "value"
    summary, title = _summarised(draws, attrs, name, exceeds)
    no_effect, colours = attrs.get("no_effect"), "RdBu_r"
    logged = no_effect == 1 and exceeds is center is spread is None and not (draws <= 0).any()
    if logged:
        center, spread, colours = palette(np.log(summary), np.log(draws), 0.0, 0.0, None)
    elif exceeds is None:
        center = 1.0 if no_effect == 1 and center is None else center
        center, spread, colours = palette(summary, draws, no_effect, center, spread)
    else:
        center = 0.5 if center is None else center
        spread = spread or max(center, 1 - center)
    ends = center + spread * np.array([-1, 1])
    norm = LogNorm(*np.exp(ends)) if logged else Normalize(*ends)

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
    scale = ScalarMappable(norm, colours if cmap is None else cmap)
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
    beyond = (np.abs((np.log(summary) if logged else summary) - center) > spread).any()
    text = fitted_label(ax, title) if label is None else label
    extend = "both" if beyond else "neither"
    bar = ax.figure.colorbar(scale, ax=ax, shrink=0.7, extend=extend, label=text)
    as_text(bar.ax, label)
    if logged:
        from pymc_bsmmr.plots.ratios import mark_ratios

        mark_ratios(bar.ax.yaxis)
    elif exceeds is None and isinstance(values, xr.DataArray) and values.dtype.kind in "mM":
        _mark_days(bar, values.dtype.kind)
    ax.set_axis_off()
    if "title" in attrs:
        set_title(ax, attrs["title"])
    return as_text(ax)
