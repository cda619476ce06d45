"""`plot_lags`."""

from typing import Any

import numpy as np

from pymc_bsmmr.answers.lags import lag_response
from pymc_bsmmr.arguments.options import interval_ends
from pymc_bsmmr.plots import layout
from pymc_bsmmr.plots.lines import COLOURS, mark_no_effect
from pymc_bsmmr.traces.fit import Fit

_MOST_POINTS = 12  # more lags are drawn as a curve


def plot_lags(
    idata: Any,
    name: str,
    covariate: Any,
    value: Any,
    reference: Any,
    by: Any = None,
    *,
    ratio: bool = False,
    cumulative: bool = False,
    interval: float = 0.9,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Draw :func:`lag_response`: how the effect of a value is spread over the steps that follow.

    Parameters
    ----------
    idata, name, covariate, value, reference, by, ratio, cumulative, **options
        As in :func:`lag_response`. With `by`, each group gets a line; `region` chooses a few.
    interval
        Probability of the central interval. It is left out for more groups than there are colours.
    ax
        Axes to draw on.

    Returns
    -------
    The matplotlib Axes.
    """
    import matplotlib.pyplot as plt

    ends = interval_ends(interval)
    draws = lag_response(
        idata, name, covariate, value, reference, by, ratio=ratio, cumulative=cumulative, **options
    )
    ax = plt.subplots(layout="constrained")[1] if ax is None else ax
    lags, shape = draws["lag"].to_numpy(), draws.shape[2:-1]
    values = draws.to_numpy().reshape(-1, int(np.prod(shape)), len(lags))
    few, points = values.shape[1] <= len(COLOURS), len(lags) <= _MOST_POINTS
    for i, own in enumerate(np.ndindex(shape)):
        middle, low, high = np.quantile(values[:, i], (0.5, *ends), axis=0)
        label = ", ".join(
            str(draws[d].to_numpy()[j]) for d, j in zip(draws.dims[2:], own, strict=False)
        )
        colour = COLOURS[i * few]
        x = lags + 0.4 * (few and points) * ((i + 0.5) / values.shape[1] - 0.5)
        ax.plot(
            x, middle, color=colour, marker="o", ms=4 * few, lw=1.4 if few else 0.6, label=label
        )
        if few and points:
            ax.vlines(x, low, high, color=colour, lw=1.4)
        elif few:
            ax.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
    mark_no_effect(ax, ratio)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set_xlabel(f"lag, in steps of {Fit(idata, name).spec.time.name}")  # type: ignore[attr-defined]
    ax.set_ylabel(layout.fitted_label(ax, draws.attrs["long_name"]))
    layout.set_title(ax, draws.attrs["title"])
    if shape and few:
        ax.legend(frameon=False, fontsize="small")
    return layout.as_text(ax)
