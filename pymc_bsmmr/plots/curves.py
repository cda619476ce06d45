"""`plot_curves`."""

from typing import Any

import numpy as np

from pymc_bsmmr.analysis.fit import Fit
from pymc_bsmmr.analysis.new_rows import select_regions
from pymc_bsmmr.analysis.options import MOST_DRAWS, interval_ends
from pymc_bsmmr.analysis.response import InverseLink, Response
from pymc_bsmmr.analysis.values import axis_of, held_values
from pymc_bsmmr.plots import layout
from pymc_bsmmr.plots.arguments import free_axes, held_row, one_region
from pymc_bsmmr.plots.scales import scales_of

# Okabe and Ito's colours, without the yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_STEPS, _STEPS_OF_MANY = 200, 80
_MEANS, _FEWEST_DRAWS = 100_000, 100  # draws times regions, for the means of many
_DASHES = (0, (2, 2))


def _draw_line(ax: Any, x: np.ndarray, y: np.ndarray, beyond: np.ndarray, **style: Any) -> None:
    label = style.pop("label", None)
    ax.plot(x, np.where(beyond, np.nan, y), label=label, **style)
    if beyond.any():
        joined = np.convolve(beyond, np.ones(3), "same") > 0  # so that the two parts meet
        ax.plot(x, np.where(joined, y, np.nan), linestyle=_DASHES, **style)


def _draw_many(ax: Any, x: np.ndarray, means: np.ndarray, beyond: np.ndarray) -> None:
    from matplotlib.collections import LineCollection

    opacity = float(np.clip(3 / np.sqrt(len(means)), 0.04, 0.7))
    style: dict[str, Any] = {"color": "0.35", "lw": 0.6, "alpha": opacity, "zorder": 0.5}
    padded = np.pad(beyond, ((0, 0), (1, 1)))
    joined = beyond | padded[:, 2:] | padded[:, :-2]
    for shown, dashes in ((~beyond, "-"), (joined, _DASHES)):
        lines = np.stack(np.broadcast_arrays(x, np.where(shown, means, np.nan)), axis=-1)
        ax.add_collection(LineCollection(list(lines), linestyle=dashes, **style), autolim=False)
    ax.update_datalim([(x[0], means.min()), (x[-1], means.max())])
    ax.plot([], [], color="0.35", lw=0.6, label=f"means of {len(means):,} regions")


def plot_curves(
    idata: Any,
    name: str,
    region: Any = None,
    *,
    covariate: str | None = None,
    at: Any = None,
    minus: Any = None,
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
    scale: Any = "auto",
    interval: float = 0.9,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw λ against one covariate: each region's posterior mean and band, over its data's rug.

    A curve is dashed beyond its region's own data. More than seven regions are drawn as thin grey
    means without bands; call again on the same `ax` to pick some out.

    Parameters
    ----------
    idata
        The result of ``pm.sample()``, or a saved one.
    name
        Name of the field.
    region
        One label or several. By default, all regions.
    covariate
        The one on the horizontal axis; by default the first that is not in `at`.
    at : dict, optional
        Values of the other covariates, by name. By default, their medians.
    minus
        A region to subtract, draw by draw and after the inverse link.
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

    fit = Fit(idata, name)
    fit.require_rows()
    regions, ends = select_regions(region, fit), interval_ends(interval)
    other = None if minus is None else one_region(minus, fit, "minus")
    if region is None and len(regions) > 1:
        regions = regions[regions != other]
    held, many = held_values(at, fit), len(regions) > len(COLOURS)
    n_draws = int(np.clip(_MEANS // len(regions), _FEWEST_DRAWS, MOST_DRAWS))
    response = Response(fit, intercept, inverse_link, n_draws)
    axis = free_axes(held, fit)[0] if covariate is None else axis_of(covariate, fit, "covariate")
    row, (along,) = held_row(held, fit, [axis]), scales_of(scale, fit, [axis])
    x = along.grid(_STEPS_OF_MANY if many else _STEPS)
    X = np.where(np.arange(len(row)) == axis, along.values(x)[:, None], row)
    beyond = np.array([response.extrapolated(X, k, other) for k in regions])
    values, positions = fit.rows[0][:, axis], fit.rows[1]

    if ax is None:
        ax = plt.subplots(layout="constrained")[1]
    if many:
        means = response.means(X, regions)
        if other is not None:
            means -= response.means(X, np.array([other]))
        _draw_many(ax, x, means, beyond)
        strip = layout.draw_rugs(ax, [values[np.isin(positions, regions)]], ("0.35",))
    else:
        for k, outside, colour in zip(regions, beyond, COLOURS, strict=False):
            draws = response.draws(X, k, other)
            band = np.quantile(draws, ends, axis=0)
            ax.fill_between(x, *band, color=colour, alpha=0.2, lw=0)
            text = "mean" if fit.regions is None else str(fit.labels[k])
            _draw_line(ax, x, draws.mean(axis=0), outside, color=colour, lw=1.6, label=text)
        strip = layout.draw_rugs(ax, [values[positions == k] for k in regions], COLOURS)
    if other is not None:
        ax.axhline(0, color="0.2", lw=0.8, zorder=0)

    keys = ax.get_legend_handles_labels()[0]
    if not many:
        keys.append(Line2D([], [], color="0.85", lw=8, label=f"{100 * interval:g}% interval"))
    if beyond.any() or any(line.get_linestyle() == "--" for line in ax.lines):
        keys.append(Line2D([], [], color="0.35", linestyle=_DASHES, label="beyond own data"))
    if label is None:
        label = response.label + ("" if other is None else f", minus region {fit.labels[other]}")
    along.apply(ax, "x")
    ax.set_ylabel(label)
    layout.set_title(ax, layout.describe_held(row, fit, [axis], held))
    layout.make_room(ax, strip, layout.draw_legend(ax, keys))
    return ax
