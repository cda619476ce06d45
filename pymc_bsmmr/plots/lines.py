"""One covariate's curve on an axes: its draws, its band and its turning point."""

from typing import Any, NamedTuple

import numpy as np

from pymc_bsmmr.answers import averages
from pymc_bsmmr.answers.landmarks import turning_points
from pymc_bsmmr.answers.references import Reference, relative_curves
from pymc_bsmmr.plots.scales import Scale
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.response import Response
from pymc_bsmmr.traces.values import has_levels, medians

# Okabe and Ito's colours, without the yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = (0, (2, 2))
TURN: dict[str, Any] = {"marker": "D", "ms": 4.5, "mec": "w", "mew": 0.6, "zorder": 3}
_REGIONS = 200  # whose draws are held at once


class Line(NamedTuple):
    """Summaries along the last axis, for each group."""

    middle: np.ndarray
    low: np.ndarray
    high: np.ndarray
    turn: np.ndarray  # its median and its interval; NaN if the curve has none

    def of(self, group: int) -> "Line":
        return Line(*(values[group] for values in self))


def read_reference(reference: Any, ratio: bool, fit: Fit, axis: int) -> Reference:
    """A ratio without one goes against the turn, the first level or the median."""
    if reference is not None or not ratio:
        return Reference.read(reference, ratio, fit, [axis])
    if fit.course(axis) in ("valley", "peak"):
        return Reference("turn", True)
    first = has_levels(fit, axis)
    return Reference(float(fit.observed(axis).min() if first else medians(fit)[axis]), True)


def places(fit: Fit, axis: int, along: Scale, count: int, against: Reference) -> np.ndarray:
    """Where to draw: at a factor's levels, or on a grid that includes the reference."""
    if fit.course(axis) == "factor":
        return np.unique(fit.observed(axis))
    inside = (along.limits[0] < against.fixed) & (against.fixed < along.limits[1])
    return np.union1d(along.grid(count), against.fixed[inside])


def line_of(
    response: Response,
    rows: averages.Rows,
    axis: int,
    x: np.ndarray,
    against: Reference,
    ends: tuple[float, float],
    minus: np.ndarray | None = None,
) -> Line:
    """The groups' curves, less the draws `minus`. A ratio is skewed, so its line is the median."""
    draws, turns = relative_curves(response, rows, [axis], x, against)
    if minus is not None:
        draws, turns = draws - minus, None
    elif turns is None and response.fit.course(axis) in ("valley", "peak"):
        turns = turning_points(response, rows, [axis])
    median, low, high = np.quantile(draws, (0.5, *ends), axis=0)
    turn = (
        np.full((len(low), 3), np.nan) if turns is None else np.quantile(turns, (0.5, *ends), 0).T
    )
    return Line(median if against.ratio else draws.mean(axis=0), low, high, turn)


def regional_lines(
    response: Response,
    row: np.ndarray,
    regions: np.ndarray,
    axis: int,
    x: np.ndarray,
    against: Reference,
    ends: tuple[float, float],
    other: int | None = None,
) -> Line:
    """The curves through one row, in each region, less that of the region `other`."""

    def rows(own: np.ndarray) -> averages.Rows:
        return averages.by_region(averages.together(np.tile(row, (len(own), 1)), own), own)

    minus = None
    if other is not None:
        minus = relative_curves(response, rows(np.array([other])), [axis], x, against)[0]
    blocks = np.split(regions, range(_REGIONS, len(regions), _REGIONS))
    lines = [line_of(response, rows(own), axis, x, against, ends, minus) for own in blocks]
    return Line(*map(np.concatenate, zip(*lines, strict=True)))


def draw_points(ax: Any, x: np.ndarray, line: Line, **style: Any) -> None:
    ax.vlines(x, line.low, line.high, color=style["color"], lw=1.4)
    ax.plot(x, line.middle, ls="none", marker="o", ms=5, **style)


def extent(low: np.ndarray, high: np.ndarray, beyond: np.ndarray) -> np.ndarray:
    """The range of bands within their regions' own data, which those beyond would dwarf."""
    shown = beyond if beyond.all() else ~beyond
    return np.array([low[shown].min(), high[shown].max()])


def draw_band(ax: Any, x: np.ndarray, line: Line, beyond: np.ndarray, **style: Any) -> None:
    """The line is dashed where it is `beyond` the data."""
    label = style.pop("label", None)
    limits = ax.dataLim.frozen()
    ax.fill_between(x, line.low, line.high, color=style["color"], alpha=0.2, lw=0)
    ax.plot(x, np.where(beyond, np.nan, line.middle), label=label, **style)
    if beyond.any():
        joined = np.convolve(beyond, np.ones(3), "same") > 0  # so that the two parts meet
        ax.plot(x, np.where(joined, line.middle, np.nan), linestyle=DASHES, **style)
        ax.dataLim.set(limits)
        ax.update_datalim(np.c_[x[[0, -1]], extent(line.low, line.high, beyond)])
        ax.update_datalim(np.c_[x, line.middle])
    if not np.isnan(line.turn[0]):
        height = np.interp(line.turn[0], x, line.middle)
        ax.hlines(height, *line.turn[1:], color=style["color"], lw=2.6, alpha=0.7)
        ax.plot(line.turn[0], height, color=style["color"], **TURN)


def mark_no_effect(ax: Any, ratio: bool) -> None:
    """A line at 0, or at 1 on a log axis."""
    if ratio:
        from pymc_bsmmr.plots.ratios import mark_ratios

        if ax.get_yscale() != "log":
            ax.set_yscale("log")
        mark_ratios(ax.yaxis)
    ax.axhline(float(ratio), color="0.2", lw=0.8, zorder=0)
