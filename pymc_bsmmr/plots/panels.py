"""`plot_effects`."""

from typing import Any

import numpy as np

from pymc_bsmmr.analysis import averages
from pymc_bsmmr.analysis.fit import Fit
from pymc_bsmmr.analysis.options import interval_ends
from pymc_bsmmr.analysis.response import InverseLink, Response
from pymc_bsmmr.analysis.values import axis_of, has_levels
from pymc_bsmmr.plots.curves import COLOURS
from pymc_bsmmr.plots.layout import draw_rugs, make_room
from pymc_bsmmr.plots.scales import scales_of

_STEPS, _ROWS, _DRAWS = 80, 1000, 400
_MOST_DOTS = 15  # a covariate with no more values is drawn at those alone
_PANEL_INCHES = (3.3, 2.6)


def _new_axes(count: int) -> np.ndarray:
    import matplotlib.pyplot as plt

    columns = count if count <= 3 else max(int(np.ceil(count**0.5)), 2)
    rows = -(-count // columns)
    size = np.multiply(_PANEL_INCHES, (columns, rows)) + 0.4
    axs = plt.subplots(
        rows, columns, figsize=size, sharey=True, squeeze=False, layout="constrained"
    )[1].ravel()
    for spare in axs[count:]:
        spare.remove()
    return axs[:count]


def plot_effects(
    idata: Any,
    name: str,
    covariates: Any = None,
    *,
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
    scale: Any = "auto",
    interval: float = 0.9,
    label: str | None = None,
    axs: Any = None,
) -> np.ndarray:
    """Draw a panel for each covariate: its :func:`partial_dependence` and band, over its rug.

    It averages over about 1,000 of the rows, with at least one of each region's.

    Parameters
    ----------
    idata
        The result of ``pm.sample()``, or a saved one.
    name
        Name of the field.
    covariates
        One name or several. By default, all.
    intercept, inverse_link, scale, interval, label
        As in :func:`plot_curves`.
    axs : sequence of Axes, optional
        Where to draw, one for each covariate. New ones share their vertical axis.

    Returns
    -------
    Array of Axes
    """
    fit = Fit(idata, name)
    fit.require_rows()
    response, ends = Response(fit, intercept, inverse_link, _DRAWS), interval_ends(interval)
    names = fit.spec.covariates if covariates is None else np.atleast_1d(covariates).tolist()
    axes = [axis_of(covariate, fit, "covariates") for covariate in names]
    if not axes:
        raise ValueError("`covariates` is empty. Pass one name or more, or None for all.")
    if axs is not None and np.size(axs) != len(axes):
        raise ValueError(
            f"`axs` has {np.size(axs)} Axes for {len(axes)} covariate(s). Pass one for each."
        )
    scales, rows = (
        scales_of(scale, fit, axes),
        averages.thinned(averages.together(*fit.rows), _ROWS),
    )
    curves = []
    for axis, along in zip(axes, scales, strict=True):
        x = np.unique(fit.rows[0][:, axis])
        few = len(x) <= _MOST_DOTS or has_levels(fit, axis)
        x = x[(along.limits[0] <= x) & (x <= along.limits[1])] if few else along.grid(_STEPS)
        curves.append((x, averages.averages(response, rows, [axis], x[:, None])[:, 0], few))

    axs = _new_axes(len(axes)) if axs is None else np.ravel(axs)
    for ax, axis, along, (x, draws, few) in zip(axs, axes, scales, curves, strict=True):
        along.apply(ax, "x")
        ax.fill_between(x, *np.quantile(draws, ends, axis=0), color=COLOURS[0], alpha=0.25, lw=0)
        ax.plot(
            x, draws.mean(axis=0), color=COLOURS[0], lw=1.6, marker="o" * few, ms=4, clip_on=not few
        )
        strip = draw_rugs(ax, [fit.rows[0][:, axis]], ("0.35",))
        if ax.get_subplotspec() is None or ax.get_subplotspec().is_first_col():
            ax.set_ylabel(f"average {response.label}" if label is None else label)
    for ax in axs:
        make_room(ax, strip, 0)
    return axs
