"""`plot_curves`."""

from typing import Any

import numpy as np

from pymc_bsmmr.answers.references import link_of
from pymc_bsmmr.arguments.options import interval_ends
from pymc_bsmmr.plots import layout, lines
from pymc_bsmmr.plots.arguments import one_region, plotted
from pymc_bsmmr.plots.lines import COLOURS, DASHES, TURN
from pymc_bsmmr.plots.sections import Section
from pymc_bsmmr.traces.new_rows import select_regions
from pymc_bsmmr.traces.response import InverseLink, Response
from pymc_bsmmr.traces.stored import MOST_DRAWS

_STEPS, _STEPS_OF_MANY = 200, 80
_MEANS, _FEWEST_DRAWS = 100_000, 100  # draws times regions, for the means of many
_DODGE = 0.5  # of a level's slot, over which the regions' points are spread


def _draw_many(ax: Any, x: np.ndarray, line: lines.Line, beyond: np.ndarray, label: str) -> None:
    from matplotlib.collections import LineCollection

    means = line.middle
    opacity = float(np.clip(3 / np.sqrt(len(means)), 0.04, 0.7))
    style: dict[str, Any] = {"color": "0.35", "lw": 0.6, "alpha": opacity, "zorder": 0.5}
    padded = np.pad(beyond, ((0, 0), (1, 1)))
    joined = beyond | padded[:, 2:] | padded[:, :-2]
    for shown, dashes in ((~beyond, "-"), (joined, DASHES)):
        paths = np.stack(np.broadcast_arrays(x, np.where(shown, means, np.nan)), axis=-1)
        ax.add_collection(LineCollection(list(paths), linestyle=dashes, **style), autolim=False)
    ax.update_datalim(np.c_[x[[0, -1]], lines.extent(means, means, beyond)])
    ax.plot([], [], color="0.35", lw=0.6, label=label)
    if not np.isnan(turns := line.turn[:, 0]).all():
        heights = [np.interp(turn, x, own) for turn, own in zip(turns, means, strict=True)]
        ax.plot(turns, heights, ls="none", color="0.2", **TURN | {"ms": 3.5})


def plot_curves(
    idata: Any,
    name: str,
    region: Any = None,
    *,
    covariate: str | None = None,
    at: Any = None,
    minus: Any = None,
    reference: Any = None,
    ratio: bool = False,
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
    scale: Any = "auto",
    interval: float = 0.9,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw λ against one covariate: each region's posterior mean and band, over its data's rug.

    A curve is dashed beyond its region's own data. More than seven regions are drawn as thin grey
    means without bands; call again on the same `ax` to pick some out. A factor is drawn as points
    with intervals. A diamond marks the turning point of a valley or a peak, on a bar for its
    interval.

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the name of the field.
    region
        One label or several. By default, all regions.
    covariate
        The one on the horizontal axis; by default the first that is not in `at`.
    at : dict, optional
        Values of the other covariates, by name. By default, their medians.
    minus
        A region to subtract, draw by draw and after the inverse link.
    reference, ratio
        As in :func:`partial_dependence`. A ratio is drawn as its median, on a log axis. Without a
        `reference` it goes against the turning point, the first level, or else the median.
    intercept, inverse_link
        As in :func:`predict`.
    scale : str or dict
        ``"linear"``, ``"log"`` or ``"rank"``, or one of them by covariate. ``"auto"`` takes the
        first that spreads the rows out. Rows far beyond the middle 98% are left off the axis,
        unless it goes by rank.
    interval
        Probability of the central band.
    label
        The text on the vertical axis.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    import matplotlib.pyplot as plt
    from matplotlib.lines import Line2D

    fit = plotted(idata, name, covariate, at)
    regions, ends = select_regions(region, fit), interval_ends(interval)
    other = None if minus is None else one_region(minus, fit, "minus")
    if region is None and len(regions) > 1:
        regions = regions[regions != other]
    many = len(regions) > len(COLOURS)
    n_draws = int(np.clip(_MEANS // len(regions), _FEWEST_DRAWS, MOST_DRAWS))
    section = Section(
        fit, covariate, at, reference, ratio, scale, _STEPS_OF_MANY if many else _STEPS
    )
    response = Response(fit, intercept, link_of(ratio, inverse_link, fit), n_draws)
    (line, beyond), along, x = (
        section.curves(response, regions, ends, other),
        section.along,
        section.x,
    )
    values, positions = fit.sample[0][:, section.axis], fit.sample[1]
    average, is_factor = "median" if ratio else "mean", section.is_factor
    texts = [average] if fit.regions is None else list(map(str, fit.labels[regions]))
    together = f"{average}s of {len(regions):,} regions"

    if ax is None:
        ax = plt.subplots(layout="constrained")[1]
    if is_factor:
        steps = _DODGE * ((np.arange(len(regions)) + 0.5) / len(regions) - 0.5)
        dodged, strip = along.inverse(along.forward(x) + steps[:, None]), 0.0
        if many:
            ax.plot(dodged.ravel(), line.middle.ravel(), ".", color="0.35", ms=3, label=together)
        for i in range(0 if many else len(regions)):
            lines.draw_points(ax, dodged[i], line.of(i), color=COLOURS[i], label=texts[i])
    elif many:
        _draw_many(ax, x, line, beyond, together)
        strip = layout.draw_rugs(ax, [values[np.isin(positions, regions)]], ("0.35",))
    else:
        for i, text in enumerate(texts):
            lines.draw_band(ax, x, line.of(i), beyond[i], color=COLOURS[i], lw=1.6, label=text)
        strip = layout.draw_rugs(ax, [values[positions == k] for k in regions], COLOURS)
    if other is not None or section.against.place is not None:
        lines.mark_no_effect(ax, ratio and other is None)

    keys = ax.get_legend_handles_labels()[0]
    if not many:
        band: dict[str, Any] = {"color": "0.35"} if is_factor else {"color": "0.85", "lw": 8}
        keys.append(Line2D([], [], label=f"{100 * interval:g}% interval", **band))
    if (beyond.any() and not is_factor) or any(one.get_linestyle() == "--" for one in ax.lines):
        keys.append(Line2D([], [], color="0.35", linestyle=DASHES, label="beyond own data"))
    if not np.isnan(line.turn).all():
        keys.append(Line2D([], [], color="0.2", ls="none", label="turning point", **TURN))
    text = section.label(response) + (
        "" if other is None else f", minus region {fit.labels[other]}"
    )
    along.apply(ax, "x")
    ax.set_ylabel(layout.fitted_label(ax, text) if label is None else label)
    layout.set_title(ax, section.title(response))
    layout.make_room(ax, strip, layout.draw_legend(ax, keys))
    return layout.as_text(ax, label)
