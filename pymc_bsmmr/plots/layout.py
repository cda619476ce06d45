"""Titles, legends and rugs that keep clear of the curves and of the figure's edge."""

import textwrap
from typing import Any

import numpy as np

from pymc_bsmmr.answers.references import Reference
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.response import Response
from pymc_bsmmr.traces.values import describe

_RUG_HEIGHT, _MOST_TICKS = 0.022, 1000
_MOST_HELD = 4  # covariates to spell out
_PANEL_INCHES = (3.3, 2.6)
_CHARACTER_WIDTH = 0.62  # of the font's size


def describe_held(row: np.ndarray, fit: Fit, without: list[int], given: Any) -> str:
    """The fixed covariates. Of many, only those whose positions are in `given`."""
    left = [axis for axis in range(len(row)) if axis not in (*without, *given, *fit.unread)]
    if len(row) - len(without) <= _MOST_HELD or not left:
        return describe(row, fit, without)
    named = describe(row, fit, [*without, *left])
    typical = "typical values" if "factor" in map(fit.course, left) else "their medians"
    return f"{named}, the rest at {typical}" if named else f"other covariates at {typical}"


def describe_curve(
    row: np.ndarray, response: Response, axis: int, given: Any, against: Reference
) -> str:
    """The fixed covariates on which a curve depends. Against a reference, most cancel."""
    fit, link = response.fit, response.inverse_link
    if against.place is None or link is not (np.exp if against.ratio else None):
        return describe_held(row, fit, [axis], given)
    partners = fit.partners([axis])
    return describe_held(row, fit, [j for j in range(len(row)) if j not in partners], given)


def panels(count: int, axs: Any) -> np.ndarray:
    """The user's Axes, or new ones that share their vertical axis."""
    import matplotlib.pyplot as plt

    if axs is not None:
        if np.size(axs) != count:
            raise ValueError(
                f"`axs` has {np.size(axs)} Axes for {count} panel(s). Pass one for each."
            )
        return np.ravel(axs)
    columns = count if count <= 3 else max(int(np.ceil(count**0.5)), 2)
    rows = -(-count // columns)
    size = np.multiply(_PANEL_INCHES, (columns, rows)) + 0.4
    axs = plt.subplots(
        rows, columns, figsize=size, sharey=True, squeeze=False, layout="constrained"
    )[1].ravel()
    for spare in axs[count:]:
        spare.remove()
    return axs[:count]


def label_first_column(ax: Any, text: str) -> None:
    if ax.get_subplotspec() is None or ax.get_subplotspec().is_first_col():
        ax.set_ylabel(text)


def as_text(axs: Any, label: str | None = None) -> Any:
    """Keep the data's names and labels, such as "$25k-$50k", from being read as mathematics.

    The user's own `label` may be that.
    """
    for ax in np.ravel(axs):
        labels = (axis.label for axis in (ax.xaxis, ax.yaxis, getattr(ax, "zaxis", ax.yaxis)))
        for text in (ax.title, *labels, *getattr(ax.get_legend(), "texts", ())):
            if text.get_text() != label:
                text.set_parse_math(False)
    return axs


def wrapped(text: str, inches: float) -> str:
    """A label in lines that fit this length."""
    from matplotlib import rcParams

    width = max(int(72 * inches / (_CHARACTER_WIDTH * rcParams["font.size"])), 20)
    return "\n".join(
        textwrap.fill(line, width, break_on_hyphens=False) for line in text.split("\n")
    )


def fitted_label(ax: Any, text: str) -> str:
    """Wrapped to the height of the axes, whose margins it may reach into."""
    share = ax.get_position(original=True).height
    return wrapped(text, 1.2 * share * ax.figure.bbox.height / ax.figure.dpi)


def set_title(ax: Any, text: str) -> None:
    """Wrapped to the width of the axes."""
    points = 72 * ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
    size = ax.set_title("", fontsize="medium").get_fontsize()
    width = max(int(points / (_CHARACTER_WIDTH * size)), 20)
    # A name stays on one line with its value.
    lines = textwrap.wrap(text.replace(" = ", "\0=\0"), width, break_on_hyphens=False)
    ax.set_title("\n".join(lines).replace("\0", " "), fontsize="medium")


def draw_rugs(ax: Any, rugs: list[np.ndarray], colours: tuple[str, ...]) -> float:
    """Stack the rugs at the bottom, and return the share of the height that they take."""
    for i, (values, colour) in enumerate(zip(rugs[::-1], colours[: len(rugs)][::-1], strict=True)):
        ticks = np.unique(values[~np.isnan(values)])
        ticks = ticks[np.linspace(0, len(ticks) - 1, min(len(ticks), _MOST_TICKS)).astype(int)]
        bottom, place = i * _RUG_HEIGHT, ax.get_xaxis_transform()
        ax.vlines(ticks, bottom, bottom + 0.85 * _RUG_HEIGHT, colour, transform=place, lw=0.4)
    return len(rugs) * _RUG_HEIGHT


def draw_legend(ax: Any, keys: list[Any]) -> float:
    """Put a legend along the top, and return the share of the height that it takes."""
    for columns in range(min(len(keys), 5), 0, -1):
        legend = ax.legend(
            handles=keys, loc="upper left", ncols=columns, fontsize="small", frameon=False
        )
        for text in legend.texts:
            text.set_parse_math(False)
        box = legend.get_window_extent()
        if box.width < 0.95 * ax.bbox.width:
            break
    legend.set_in_layout(False)
    return float(min(1.1 * (ax.bbox.y1 - box.y0) / ax.bbox.height, 0.6))


def make_room(ax: Any, below: float, above: float) -> None:
    """Widen the vertical limits, so that the curves leave these shares of the height free."""
    ax.autoscale(axis="y")
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    height = (high - low) / (1 - below - above)
    ax.set_ylim(scale.inverted().transform(np.array([low - below * height, high + above * height])))
