"""`plot_residuals`."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr.answers.residuals import residuals
from pymc_bsmmr.plots import layout
from pymc_bsmmr.plots.arguments import chosen_axes
from pymc_bsmmr.plots.lines import COLOURS
from pymc_bsmmr.plots.scales import scales_of
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.groups import field_name
from pymc_bsmmr.traces.values import named_in

_MOST_DOTS, _BINS, _MOST_LEVELS, _ROWS_IN_BIN = 3000, 20, 150, 15
_NAMED_REGIONS, _SHOWN = 12, (0.16, 0.84)


def _draw(ax: Any, x: np.ndarray, scores: np.ndarray, levels: bool = False) -> None:
    """The dots, and in bins of equally many rows their mean and their middle 68%."""
    rows = pd.DataFrame({"x": x, "score": scores}).dropna()
    dots = rows.sample(min(len(rows), _MOST_DOTS), random_state=0)
    size = float(np.clip(3000 / max(len(dots), 1), 2, 10))
    ax.scatter(dots["x"], dots["score"], size, "0.6", lw=0, alpha=0.6, rasterized=True)
    count = int(np.clip(len(rows) // _ROWS_IN_BIN, 1, _BINS))
    few = rows["x"].nunique() <= (_MOST_LEVELS if levels else count)
    bins = rows.groupby(rows["x"] if few else np.ceil(rows["x"].rank(pct=True) * count))
    at, score = bins["x"].median(), bins["score"]
    style = {"ls": "none", "marker": "_", "ms": 4} if levels else {"lw": 0.9}
    ax.plot(at, np.transpose([score.quantile(q) for q in _SHOWN]), color=COLOURS[0], **style)
    ax.plot(at, score.mean(), color=COLOURS[1], marker="o", ms=3, ls="none" if levels else "-")
    for height in (-1, 0, 1):
        ax.axhline(height, color="0.2", lw=0.6, ls=":" if height else "-", zorder=0)


def plot_residuals(
    idata: Any,
    name: str | None = None,
    covariates: Any = None,
    *,
    scale: Any = "auto",
    random_seed: Any = 0,
    axs: Any = None,
) -> np.ndarray:
    """Draw the :func:`residuals` against the fit, each covariate and time, and by region.

    Orange is their mean in bins of rows, and blue bounds their middle 68%. Under a right model
    these keep near 0 and ±1. The regions go from the narrowest spread to the widest.

    Parameters
    ----------
    idata, name, covariates, scale
        As in :func:`plot_effects`.
    random_seed
        As in :func:`residuals`.
    axs : sequence of Axes, optional
        Where to draw, one for each panel.

    Returns
    -------
    Array of Axes
    """
    found = residuals(idata, name, random_seed=random_seed)
    fit = Fit(idata, field_name(idata, name)).about(named_in(covariates), by_terms=True)
    axes, scores, (X, region) = chosen_axes(covariates, fit), found.to_numpy(), fit.rows
    others = {k: v for k, v in fit.other_columns().items() if k not in fit.spec.covariates}
    axs = layout.panels(1 + len(axes) + len(others) + (fit.regions is not None), axs)
    _draw(axs[0], found["fitted"].to_numpy(), scores)
    axs[0].set_xlabel(f"fitted {found['fitted'].attrs['long_name']}")
    for ax, axis, along in zip(axs[1:], axes, scales_of(scale, fit, axes), strict=False):
        along.apply(ax, "x")
        _draw(ax, X[:, axis], scores, fit.course(axis) == "factor")
    for ax, (label, values) in zip(axs[1 + len(axes) :], others.items(), strict=False):
        ax.xaxis.update_units(values.to_numpy())
        _draw(ax, np.asarray(ax.convert_xunits(values.to_numpy()), float), scores)
        ax.set_xlabel(label)
        ax.tick_params("x", labelrotation=30 * (values.dtype.kind == "M"))
    if fit.regions is not None:
        order = pd.Series(scores**2).groupby(region).mean().dropna().sort_values().index
        places = pd.Series(np.arange(len(order), dtype=float), order)
        _draw(axs[-1], places.reindex(region).to_numpy(), scores, levels=True)
        ticks = np.unique(np.linspace(0, len(order) - 1, _NAMED_REGIONS).round().astype(int))
        axs[-1].set_xticks(
            ticks, list(map(str, fit.labels[order[ticks]])), rotation=90, parse_math=False
        )
        axs[-1].set_xlabel(f"{fit.region_column or 'region'}, by spread")
    for ax in axs:
        layout.label_first_column(ax, "quantile residual")
    return layout.as_text(axs)
