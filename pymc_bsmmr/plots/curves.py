"""`plot_curves`."""

from typing import Any

import numpy as np

from pymc_bsmmr.analysis.fit import Fit
from pymc_bsmmr.analysis.new_rows import select_regions
from pymc_bsmmr.analysis.options import interval_ends
from pymc_bsmmr.plots.response import (
    InverseLink,
    Response,
    axis_of,
    describe,
    free_axes,
    held_values,
    one_region,
)

# Okabe and Ito's colours, without the yellow, which is faint on white.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_STEPS, _STEPS_OF_MANY = 200, 80
_RUG_HEIGHT, _MOST_TICKS = 0.022, 1000
_DASHES = (0, (2, 2))


def _draw_line(ax: Any, x: np.ndarray, y: np.ndarray, beyond: np.ndarray, **style: Any) -> None:
    label = style.pop("label", None)
    ax.plot(x, np.where(beyond, np.nan, y), label=label, **style)
    if beyond.any():
        joined = np.convolve(beyond, np.ones(3), "same") > 0  # so that the two parts meet
        ax.plot(x, np.where(joined, y, np.nan), linestyle=_DASHES, **style)


def _draw_rugs(ax: Any, rugs: list[np.ndarray], colours: tuple[str, ...]) -> None:
    """Stack the rugs in a strip of their own below the curves."""
    (low, high), limits = ax.get_ylim(), ax.get_xlim()
    for i, (values, colour) in enumerate(zip(rugs[::-1], colours[: len(rugs)][::-1], strict=True)):
        ticks = np.unique(values)
        ticks = ticks[np.linspace(0, len(ticks) - 1, min(len(ticks), _MOST_TICKS)).astype(int)]
        bottom, place = i * _RUG_HEIGHT, ax.get_xaxis_transform()
        ax.vlines(ticks, bottom, bottom + 0.85 * _RUG_HEIGHT, colour, transform=place, lw=0.4)
    strip = len(rugs) * _RUG_HEIGHT
    ax.set(xlim=limits, ylim=(low - (high - low) * strip / (1 - strip), high))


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
    intercept : str, DataArray or float, optional
        Added to λ: a variable of the trace, with one value or one per region.
    inverse_link
        Applied to each draw of intercept + λ, such as ``np.exp`` or ``scipy.special.expit``.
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
    response, ends = Response(fit, intercept, inverse_link), interval_ends(interval)
    regions = select_regions(region, fit)
    other = None if minus is None else one_region(minus, fit, "minus")
    if region is None and len(regions) > 1:
        regions = regions[regions != other]
    axis = free_axes(at, fit)[0] if covariate is None else axis_of(covariate, fit, "covariate")
    row, many = held_values(at, fit, [axis]), len(regions) > len(_COLOURS)
    x = np.linspace(*fit.spec.domain[axis], _STEPS_OF_MANY if many else _STEPS)
    X = np.where(np.arange(len(row)) == axis, x[:, None], row)
    beyond = np.array([response.extrapolated(X, k, other) for k in regions])
    values, positions = fit.rows[0][:, axis], fit.rows[1]

    if ax is None:
        ax = plt.subplots(layout="constrained")[1]
    if many:
        means = response.means(X, regions)
        if other is not None:
            means -= response.means(X, np.array([other]))
        opacity = float(np.clip(3 / np.sqrt(len(regions)), 0.1, 0.7))
        for mean, outside in zip(means, beyond, strict=True):
            _draw_line(ax, x, mean, outside, color="0.35", lw=0.6, alpha=opacity, zorder=0.5)
        ax.plot([], [], color="0.35", lw=0.6, label=f"means of {len(regions)} regions")
        _draw_rugs(ax, [values[np.isin(positions, regions)]], ("0.35",))
    else:
        for k, outside, colour in zip(regions, beyond, _COLOURS, strict=False):
            draws = response.draws(X, k, other)
            band = np.quantile(draws, ends, axis=0)
            ax.fill_between(x, *band, color=colour, alpha=0.2, lw=0)
            text = "mean" if fit.regions is None else str(fit.labels[k])
            _draw_line(ax, x, draws.mean(axis=0), outside, color=colour, lw=1.6, label=text)
        _draw_rugs(ax, [values[positions == k] for k in regions], _COLOURS)
    if other is not None:
        ax.axhline(0, color="0.2", lw=0.8, zorder=0)

    keys = ax.get_legend_handles_labels()[0]
    if not many:
        keys.append(Line2D([], [], color="0.85", lw=8, label=f"{100 * interval:g}% interval"))
    if any(line.get_linestyle() == "--" for line in ax.lines):
        keys.append(Line2D([], [], color="0.35", linestyle=_DASHES, label="beyond own data"))
    corner = "upper left" if fit.spec.directions[axis] > 0 else "upper right"
    place = {
        "loc": corner if many and other is None else "best",
        "bbox_to_anchor": (0, 0.15, 1, 0.85),
    }
    ax.legend(handles=keys, fontsize="small", **place)  # clear of the rugs
    if label is None:
        label = response.label + ("" if other is None else f", minus region {fit.labels[other]}")
    ax.set(xlabel=fit.spec.covariates[axis], ylabel=label, title=describe(row, fit, [axis]))
    return ax
