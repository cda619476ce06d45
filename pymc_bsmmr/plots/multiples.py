"""`plot_regions`."""

from typing import Any

import numpy as np

from pymc_bsmmr.answers.references import link_of
from pymc_bsmmr.arguments.options import interval_ends
from pymc_bsmmr.plots import layout, lines
from pymc_bsmmr.plots.arguments import plotted
from pymc_bsmmr.plots.sections import Section
from pymc_bsmmr.traces.new_rows import select_regions
from pymc_bsmmr.traces.response import InverseLink, Response

_STEPS, _DRAWS, _MOST_PANELS = 80, 500, 150
_PANEL_INCHES, _WIDEST_INCHES = (2.2, 1.7), 15
_MARGIN = 0.06


def _new_axes(count: int) -> np.ndarray:
    """Their limits are set alike, since sharing axes takes time in the square of their number."""
    import matplotlib.pyplot as plt

    columns = count if count <= 4 else int(np.ceil(count**0.5))
    rows = -(-count // columns)
    panel = np.multiply(_PANEL_INCHES, min(1, _WIDEST_INCHES / (columns * _PANEL_INCHES[0])))
    figure = plt.figure(figsize=panel * (columns, rows) + (0.7, 1.1), layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    return np.array([figure.add_subplot(grid[i]) for i in range(count)])


def _limits(line: lines.Line, beyond: np.ndarray, ratio: bool) -> np.ndarray:
    ends = lines.extent(line.low, line.high, beyond)
    ends = np.log(ends) if ratio else ends
    ends += _MARGIN * (np.ptp(ends) or 1) * np.array([-1, 1])
    return np.exp(ends) if ratio else ends


def plot_regions(
    idata: Any,
    name: str,
    region: Any = None,
    *,
    covariate: str | None = None,
    at: Any = None,
    reference: Any = None,
    ratio: bool = False,
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
    scale: Any = "auto",
    interval: float = 0.9,
    label: str | None = None,
    axs: Any = None,
) -> np.ndarray:
    """Draw a small panel for each region, on common axes: its curve and band, from 500 draws.

    A curve is dashed beyond its region's own data. A grey curve, the same in every panel, is the
    median of the regions shown.

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the name of the field.
    region
        Up to 150 labels, in the order of the panels. By default, all regions.
    covariate, at, reference, ratio, intercept, inverse_link, scale, interval, label
        As in :func:`plot_curves`.
    axs : sequence of Axes, optional
        Where to draw, one for each region. Labels and titles of the figure are then left to you.

    Returns
    -------
    Array of Axes
    """
    fit = plotted(idata, name, covariate, at)
    if fit.regions is None:
        raise ValueError(f"{name!r} has no graph, so no regions to compare. Use plot_curves.")
    regions, ends = select_regions(region, fit), interval_ends(interval)
    if len(regions) > _MOST_PANELS:
        raise ValueError(
            f"{len(regions):,} regions are too many for a panel each. Choose up to {_MOST_PANELS} "
            "with `region`, or draw them all in one with plot_curves."
        )
    section = Section(fit, covariate, at, reference, ratio, scale, _STEPS)
    response = Response(fit, intercept, link_of(ratio, inverse_link, fit), _DRAWS)
    (line, beyond), x = section.curves(response, regions, ends), section.x
    typical, limits = np.median(line.middle, axis=0), _limits(line, beyond, ratio)

    own_figure = axs is None
    axs = _new_axes(len(regions)) if own_figure else layout.panels(len(regions), axs)
    for i, (ax, region_label) in enumerate(zip(axs, fit.labels[regions], strict=True)):
        if section.is_factor:
            lines.draw_points(ax, x, line.of(i), color=lines.COLOURS[0])
            ax.plot(x, typical, color="0.55", ls="none", marker="_", ms=12, zorder=1)
        else:
            lines.draw_band(ax, x, line.of(i), beyond[i], color=lines.COLOURS[0], lw=1.3)
            ax.plot(x, typical, color="0.55", lw=0.8, zorder=1)
        if section.against.place is not None:
            lines.mark_no_effect(ax, ratio)
        section.along.apply(ax, "x")
        ax.set_ylim(limits)
        ax.set_title(str(region_label), fontsize="small", pad=3)
    if own_figure:
        figure, columns = axs[0].figure, axs[0].get_gridspec().ncols
        figure.supxlabel(axs[0].get_xlabel(), fontsize="medium", parse_math=False)
        text = section.label(response) if label is None else label
        text = layout.wrapped(text, figure.get_figheight())
        figure.supylabel(text, fontsize="medium", parse_math=label is not None)
        key = f"{100 * interval:g}% intervals; in grey, the median of these regions"
        title = "; ".join(filter(None, [section.title(response), key]))
        figure.suptitle(
            layout.wrapped(title, figure.get_figwidth()), fontsize="medium", parse_math=False
        )
        for i, ax in enumerate(axs):
            ax.set_xlabel("")
            edges = {"labelleft": i % columns == 0, "labelbottom": i + columns >= len(axs)}
            ax.tick_params(labelsize="small", **edges)
    return layout.as_text(axs)
