"""The colours of a map: where its scale is centred, and how far it reaches."""

import warnings
from typing import Any

import numpy as np

# Viridis without its darkest part, on which the dots would not show; and likewise the others.
_SEQUENTIAL, _DIVERGING = np.linspace(0.25, 1, 192), np.linspace(0.06, 0.94, 255)
_FEWEST_FOR_OUTLIERS, _OUTERMOST, _FAR = 8, 0.02, 0.5
# In posterior sds, so that noise takes few of the colours: the least that a scale reaches from its
# middle, and beyond the farthest region.
_SDS, _MARGIN = 3, 1.5


def _inliers(values: np.ndarray, center: float | None) -> np.ndarray:
    """Without the few that would stretch the scale by more than half."""
    values = np.sort(values[~np.isnan(values)])
    if len(values) < _FEWEST_FOR_OUTLIERS:
        return values
    count = int(np.ceil(_OUTERMOST * len(values)))
    low, high = values[count], values[-1 - count]
    reach = _FAR * (high - low if center is None else max(high - center, center - low))
    return values[(low - reach <= values) & (values <= high + reach)] if reach > 0 else values


def _typical_sd(draws: np.ndarray) -> float:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all NaN
        low, high = np.nanquantile(draws, [0.16, 0.84], axis=1)
        return float(np.nan_to_num(np.nanmedian(high - low))) / 2


def palette(
    shown: np.ndarray,
    draws: np.ndarray,
    no_effect: float | None,
    center: float | None,
    spread: float | None,
) -> tuple[float, float, Any]:
    """The scale's middle, its reach and its colours, for draws as (region, draw).

    `no_effect` is None for plain values, and NaN for an answer that has no such value. An answer's
    colours diverge only if `center` is given, or if its regions lie on both sides of no effect.
    """
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    values, diverges = _inliers(shown, None), True
    if center is None and no_effect is not None and len(values):
        diverges = bool(np.nanmin(shown) < no_effect < np.nanmax(shown))
        center = no_effect if diverges else (values[0] + values[-1]) / 2
    center = 0.0 if center is None else center
    if spread is None:
        sd = 0.0 if no_effect is None else _typical_sd(draws)
        values = _inliers(shown, center) if diverges else values
        spread = max(np.abs(values - center).max(initial=0) + _MARGIN * sd, _SDS * sd) or 1.0
    if no_effect is None:
        return center, spread, "RdBu_r"
    colours = colormaps["RdBu_r"](_DIVERGING) if diverges else colormaps["viridis"](_SEQUENTIAL)
    return center, spread, ListedColormap(colours)
