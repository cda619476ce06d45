"""`plot_surface`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.answers.steps import detection
from pymc_bsmmr.arguments.options import check_choice, interval_ends
from pymc_bsmmr.plots.arguments import free_axes, held_row, one_region, plotted
from pymc_bsmmr.plots.layout import as_text, describe_held, set_title
from pymc_bsmmr.plots.scales import Scale, scales_of
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.response import InverseLink, Response
from pymc_bsmmr.traces.stored import MOST_DRAWS
from pymc_bsmmr.traces.values import axis_of, encode, has_levels, held_values

_CELLS = {"heatmap": 80, "perspective": 40}
_BARS = 5  # along each axis
_MOST_DOTS = 1000
_HATCH = "///"


class _Surface(NamedTuple):
    """Summaries at the centres of a grid's cells. Arrays are (y, x)."""

    x: np.ndarray
    y: np.ndarray
    shown: np.ndarray
    low: np.ndarray
    high: np.ndarray
    beyond: np.ndarray
    borders: list[np.ndarray]  # of the cells, along x and along y


def _read_axes(covariates: Any, held: dict[int, float], fit: Fit) -> list[int]:
    if len(fit.spec.covariates) < 2:
        raise ValueError(f"{fit.name!r} has one covariate, so no surface. Use plot_curves.")
    if covariates is None:
        return free_axes(held, fit)[:2]
    if np.shape(covariates) != (2,) or len(set(covariates)) != 2:
        raise ValueError(
            f"`covariates` must be two different names out of {listing(fit.spec.covariates)}, but "
            f"is {covariates!r}."
        )
    return [axis_of(covariate, fit, "covariates") for covariate in covariates]


def _signs(fit: Fit) -> np.ndarray:
    return np.where(np.array(fit.spec.directions) < 0, -1, 1)


def _threshold_edges(
    table: Any, fit: Fit, k: int, row: np.ndarray, axes: list[int], scales: list[Scale]
) -> list[np.ndarray]:
    """Each threshold's edge in the plane through `row`, as (vertex, 2)."""
    columns = detection.place_columns(fit.spec.covariates)
    if isinstance(table, pd.DataFrame):
        further = set(columns[len(fit.tabled.covariates) :]).difference(table)
        table = table.assign(**dict.fromkeys(further, np.nan))
    if not isinstance(table, pd.DataFrame) or not {"region", *columns} <= set(table.columns):
        raise TypeError(
            "`thresholds` must be True, False or rows of the table that bs.thresholds returns for "
            f"{fit.name!r}, with the columns {listing(['region', *columns])}."
        )
    signs, limits = _signs(fit), np.transpose([scale.limits for scale in scales])
    first, last = np.where(signs[axes] > 0, limits, limits[::-1])
    own = table.loc[table["region"] == fit.labels[k], columns]
    places, edges = np.full(own.shape, np.nan), []
    for axis, column in enumerate(columns):
        if (involved := own[column].notna().to_numpy()).any():
            places[involved, axis] = encode(own[column][involved], fit, axis, "thresholds")
    for axis, along in zip(axes, scales, strict=True):
        if has_levels(fit, axis):  # the edge of the level's slot
            places[:, axis] = along.inverse(along.forward(places[:, axis]) - 0.5 * signs[axis])
    for place in places:
        x, y = place[axes]
        if np.delete(signs * (row - place) < 0, axes).any() or np.isnan([x, y]).all():
            continue
        if np.isnan(y):
            edges.append([(x, first[1]), (x, last[1])])
        elif np.isnan(x):
            edges.append([(first[0], y), (last[0], y)])
        else:
            edges.append([(x, last[1]), (x, y), (last[0], y)])
    return [np.array(edge) for edge in edges]


def _edge_style() -> dict[str, Any]:
    """White with a black outline shows on every colour."""
    from matplotlib.patheffects import withStroke

    return {"color": "w", "lw": 1.2, "path_effects": [withStroke(linewidth=2.8, foreground="k")]}


def _draw_heatmap(
    ax: Any, surface: _Surface, scale: Any, edges: list[np.ndarray], data: np.ndarray
) -> list[Any]:
    """Return the keys for the legend."""
    from matplotlib.patches import Patch

    ax.pcolormesh(
        *surface.borders, surface.shown, cmap=scale.cmap, norm=scale.norm, rasterized=True
    )
    keys = []
    if len(data):
        dots = data[:: -(-len(data) // _MOST_DOTS)].T
        size = np.clip(2500 / dots.shape[1], 3, 12)
        keys.append(ax.scatter(*dots, s=size, c="w", ec="k", lw=0.3, alpha=0.8, label="data"))
    if surface.beyond.any():
        # Padded, so that the hatching reaches the outer cells' edges.
        x, y = (np.r_[b[0], c, b[-1]] for b, c in zip(surface.borders, surface[:2], strict=True))
        mask = np.pad(surface.beyond, 1, "edge").astype(float)
        veil = ax.contourf(x, y, mask, [0.5, 1.5], colors=[(1, 1, 1, 0.25)], hatches=[_HATCH])
        veil.set(edgecolor="0.3", linewidth=0)
        keys.append(Patch(fc="w", ec="0.3", hatch=_HATCH, label="beyond own data"))
    lines = [ax.plot(*edge.T, label="threshold", **_edge_style())[0] for edge in edges]
    return keys + lines[:1]


def _draw_zero_contour(ax: Any, surface: _Surface, text: str) -> list[Any]:
    """Outline where a difference's interval lies wholly above 0, and where wholly below."""
    from matplotlib.lines import Line2D

    keys = []
    for clear, side, dashes in ((surface.low > 0, "above", "-"), (surface.high < 0, "below", "--")):
        if clear.any():
            mask = np.pad(clear, 1).astype(float)
            x, y = (np.pad(axis, 1, "edge") for axis in (surface.x, surface.y))
            ax.contour(x, y, mask, [0.5], colors="w", linewidths=2)
            ax.contour(x, y, mask, [0.5], colors="k", linewidths=0.8, linestyles=dashes)
            keys.append(Line2D([], [], color="k", lw=0.8, ls=dashes, label=f"{text} {side} 0"))
    return keys


def _draw_perspective(
    ax: Any, surface: _Surface, scale: Any, edges: list[np.ndarray], bars: str | None
) -> list[Any]:
    from matplotlib.patches import Patch

    x, y = np.meshgrid(surface.x, surface.y)
    colours = scale.to_rgba(surface.shown)
    colours[surface.beyond] = (0.85, 0.85, 0.85, 1)
    ax.computed_zorder = False
    ax.plot_surface(x, y, surface.shown, facecolors=colours, rstride=1, cstride=1, shade=False)
    ax.plot_wireframe(x, y, surface.shown, rstride=3, cstride=3, color="k", lw=0.2, alpha=0.5)
    keys, lines = [], []
    if surface.beyond.any():
        keys.append(Patch(color="0.85", label="beyond own data"))
    if bars is not None:
        nodes = np.linspace(0, len(x) - 1, _BARS).astype(int)
        for cell in ((i, j) for i in nodes for j in nodes):
            ends = [surface.low[cell], surface.high[cell]]
            bar = ax.plot([x[cell]] * 2, [y[cell]] * 2, ends, "k_-", lw=1, ms=4, label=bars)
        keys += bar
    for edge in edges:
        # Along the top of the cliff: the highest of the cells nearby.
        steps = np.linspace(0, len(edge) - 1, len(x) * (len(edge) - 1) + 1)
        px, py = (np.interp(steps, np.arange(len(edge)), along) for along in edge.T)
        j, i = surface.x.searchsorted(px), surface.y.searchsorted(py)
        padded = np.pad(surface.shown, 2, "edge")
        top = np.max([padded[i + a, j + b] for a in (0, 3) for b in (0, 3)], axis=0)
        lines += ax.plot(px, py, top, label="threshold", **_edge_style())
    return keys + lines[:1]


def _axes_for(kind: str, ax: Any) -> Any:
    import matplotlib.pyplot as plt

    solid = kind == "perspective"
    if ax is None:
        return plt.figure(layout="constrained").add_subplot(projection="3d" if solid else None)
    if solid != (ax.name == "3d"):
        fix = "with projection='3d'" if solid else "without a projection"
        raise ValueError(f"kind={kind!r} needs axes made {fix}. Pass such an `ax`, or none.")
    return ax


def plot_surface(
    idata: Any,
    name: str,
    region: Any = None,
    *,
    covariates: Any = None,
    at: Any = None,
    minus: Any = None,
    kind: str = "heatmap",
    show: str = "mean",
    thresholds: bool | pd.DataFrame = False,
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
    scale: Any = "auto",
    interval: float = 0.9,
    label: str | None = None,
    cmap: Any = None,
    ax: Any = None,
) -> Any:
    """Draw one region's λ over two covariates, and mark where it has no data of its own.

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the name of the field.
    region
        One label. Leave it out for a field without a graph.
    covariates
        The two on the axes; by default the first that are not in `at`.
    at, intercept, inverse_link, scale, interval
        As in :func:`plot_curves`.
    minus
        A region to subtract. A heat map then outlines where the interval excludes 0.
    kind
        ``"heatmap"``, or ``"perspective"``, which shows the interval as bars.
    show
        The posterior ``"mean"``, or the ``"uncertainty"``: the width of the interval.
    thresholds
        True draws the region's thresholds of probability 0.5 or more. Rows of the table from
        :func:`thresholds` are drawn as they are.
    label
        The text beside the colour bar or the vertical axis.
    cmap : str or Colormap, optional
        The defaults are safe for colour-blind readers.
    ax : Axes, optional
        Where to draw; made with ``projection="3d"`` for a perspective.

    Returns
    -------
    Axes
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import CenteredNorm, Normalize

    fit = plotted(idata, name, covariates, at)
    check_choice(kind, "kind", tuple(_CELLS))
    check_choice(show, "show", ("mean", "uncertainty"))
    response, ends = Response(fit, intercept, inverse_link, MOST_DRAWS), interval_ends(interval)
    k, held = one_region(region, fit, "region"), held_values(at, fit)
    axes = _read_axes(covariates, held, fit)
    other = None if minus is None else one_region(minus, fit, "minus")
    row, n, scales = held_row(held, fit, axes), _CELLS[kind], scales_of(scale, fit, axes)
    if thresholds is True:
        thresholds = detection.thresholds(idata, name, region, min_probability=0.5)
    edges = [] if thresholds is False else _threshold_edges(thresholds, fit, k, row, axes, scales)

    grids = [along.grid(2 * n + 1) for along in scales]
    x, y = (grid[1::2] for grid in grids)
    X = np.tile(row, (n * n, 1))
    X[:, axes] = np.stack(np.meshgrid(scales[0].values(x), scales[1].values(y)), axis=-1).reshape(
        -1, 2
    )
    draws = response.draws(X, k, other).reshape(-1, n, n)
    low, high = np.quantile(draws, ends, axis=0)
    shown = draws.mean(axis=0) if show == "mean" else high - low
    beyond = response.extrapolated(X, k, other).reshape(n, n)
    surface = _Surface(x, y, shown, low, high, beyond, [grid[::2] for grid in grids])

    band, signed = f"{100 * interval:g}% interval", other is not None and show == "mean"
    given = label
    if label is None:
        label = response.label if other is None else f"difference in {response.label}"
        label = label if show == "mean" else f"width of the {band} of {label}"
    if cmap is None:
        cmap = "RdBu_r" if signed else "viridis" if show == "mean" else "cividis"
    colours = ScalarMappable(CenteredNorm() if signed else Normalize(), cmap)
    colours.norm.autoscale(shown)
    ax = _axes_for(kind, ax)
    if kind == "heatmap":
        keys = _draw_heatmap(ax, surface, colours, edges, fit.rows[0][fit.rows[1] == k][:, axes])
        keys += _draw_zero_contour(ax, surface, band) if signed else []
        as_text(ax.figure.colorbar(colours, ax=ax, label=label).ax, given)
    else:
        surface = surface._replace(x=scales[0].forward(x), y=scales[1].forward(y))
        edges = [
            np.transpose(
                [s.forward(e.clip(*s.limits)) for s, e in zip(scales, edge.T, strict=True)]
            )
            for edge in edges
        ]
        keys = _draw_perspective(ax, surface, colours, edges, band if show == "mean" else None)
        # Seen from its lowest corner, a monotone surface hides no part of itself.
        sx, sy = _signs(fit)[axes]
        ax.view_init(elev=25, azim=np.degrees(np.arctan2(-sy, -sx)) + 12)
        ax.set_box_aspect(None, zoom=0.9)
        ax.set_zlabel(label)
        ax.locator_params(nbins=5)
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.labelpad = 8
    for along, which in zip(scales, "xy", strict=True):
        along.apply(ax, which)
    if keys:
        bottom = ax.xaxis.get_tightbbox().y0 if kind == "heatmap" else ax.bbox.y0
        drop = 1.1 * (ax.bbox.y0 - bottom) / ax.bbox.height
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -drop)}
        ax.legend(handles=keys, ncols=3, frameon=False, fontsize="small", **below)
    who = " minus ".join(str(fit.labels[i]) for i in (k, other) if i is not None)
    title = [f"region {who}"] if fit.regions is not None else []
    set_title(ax, "; ".join(filter(None, [*title, describe_held(row, fit, axes, held)])))
    return as_text(ax, given)
