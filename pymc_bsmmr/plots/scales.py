"""A covariate on an axis: its limits, its scale and its labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr.arguments.options import check_choice
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.values import axis_of, decode, encode, has_levels, short

_TAIL = 0.01
_FAR = 0.3  # of the bulk's width: rows beyond it are left off the axis
_SKEWED = 0.15  # of the axis, which then holds half of the rows
_RANK_KNOTS, _TICKS = 101, 5
_MOST_LEVEL_TICKS = 25
_LONGEST_LEVEL_ROW = 40  # characters that fit without turning


class Scale:
    """Plots keep the fit's numbers as their data; `forward` spaces those as the axis does."""

    def __init__(self, fit: Fit, axis: int, scale: str) -> None:
        check_choice(scale, "scale", ("auto", "linear", "log", "rank"))
        self._fit, self._axis, self._x = fit, axis, np.sort(fit.observed(axis))
        self._coding, self._levels = fit.spec.coding(axis).kind, has_levels(fit, axis)
        self.name, self.kind = fit.spec.covariates[axis], "linear"
        if self._levels:
            codes = fit.spec.coding(axis).codes
            self.kind, self._knots = "levels", (codes, np.arange(len(codes), dtype=float))
        self.limits = self._limits()
        # Labels and dates stay evenly spaced, so that one `scale` can serve several covariates.
        if self._coding != "number" or self._x[0] == self._x[-1]:
            return
        if scale == "log" and self._x[0] <= 0:
            raise ValueError(
                f"{self.name!r} goes down to {self._x[0]:g}, so it has no logarithm. Pass "
                "scale='rank'."
            )
        knots = np.unique(np.quantile(self._x, np.linspace(0, 1, _RANK_KNOTS), method="nearest"))
        ranks = self._x.searchsorted(knots) + self._x.searchsorted(knots, "right")
        self._knots = knots, ranks / (2 * len(self._x))
        choices = ["linear", *["log"] * bool(self._x[0] > 0), "rank"]
        for self.kind in choices if scale == "auto" else [scale]:
            self.limits = self._limits()
            if not self._is_skewed():
                break

    def _limits(self) -> np.ndarray:
        """The domain, cut back to the bulk of the rows on a side where a few lie far out."""
        x, domain = self._x, np.array(self._fit.spec.domain[self._axis], dtype=float)
        if self._levels:
            return self.inverse(self._knots[1][[0, -1]] + [-0.5, 0.5])
        if self.kind == "rank" or (self.kind == "log" and domain[0] <= 0):
            domain = x[[0, -1]]
        left_out = min(int(np.ceil(_TAIL * len(x))), (len(x) - 1) // 4)
        bulk = x[[left_out, -1 - left_out]]
        inner, outer = self.forward(bulk), self.forward(x[[0, -1]])
        far = (np.abs(outer - inner) > _FAR * np.ptp(inner)) & (bulk[0] < bulk[1])
        return np.where(far & (self.kind != "rank"), bulk, domain)

    def _is_skewed(self) -> bool:
        low, high = self.forward(self.limits)
        share = (self.forward(np.median(self._x)) - low) / (high - low)
        return len(np.unique(self._x)) > 2 * _TICKS and not _SKEWED < share < 1 - _SKEWED

    def forward(self, x: Any) -> np.ndarray:
        if self.kind in ("rank", "levels"):
            return _extended(x, *self._knots)
        return np.log(x) if self.kind == "log" else np.asarray(x)

    def inverse(self, u: Any) -> np.ndarray:
        if self.kind in ("rank", "levels"):
            return _extended(u, *self._knots[::-1])
        return np.exp(u) if self.kind == "log" else np.asarray(u)

    def grid(self, count: int) -> np.ndarray:
        """Numbers that are evenly spaced on the axis, from end to end."""
        low, high = self.forward(self.limits)
        return self.inverse(np.linspace(low, high, count)).clip(*self.limits)

    def values(self, x: np.ndarray) -> np.ndarray:
        """Where to evaluate λ for these places on the axis: a level fills its whole slot."""
        if not self._levels:
            return x
        return self._knots[0].take(self.forward(x).round().astype(int), mode="clip")

    def _ticks(self) -> tuple[np.ndarray, list[str]]:
        from matplotlib import dates, ticker

        low, high = self.limits
        if self._levels:
            ticks = self._knots[0][:: -(-len(self._knots[0]) // _MOST_LEVEL_TICKS)]
        elif self._coding == "date":
            first, last = decode(self.limits, self._fit, self._axis)
            locator = dates.AutoDateLocator(first.tz, minticks=2, maxticks=_TICKS)
            days = locator.tick_values(first.floor("us"), last.floor("us"))
            moments = pd.DatetimeIndex(dates.num2date(days, first.tz)).round("ms")
            moments = moments if first.tz else moments.tz_localize(None)
            ticks = encode(moments, self._fit, self._axis, "scale")
        elif self._coding == "duration":
            ends = decode(self.limits, self._fit, self._axis)
            units = (pd.Timedelta(1, name) for name in ("D", "h", "min", "s", "ms"))
            unit = next((one for one in units if ends[1] - ends[0] > 3 * one), pd.Timedelta(1))
            counts = ticker.MaxNLocator(_TICKS - 1, integer=True).tick_values(*(ends / unit))
            ticks = encode([unit * count for count in counts], self._fit, self._axis, "scale")
        else:
            ticks = self.grid(2 * _TICKS + 1)[1::2]
            if self.kind == "rank":  # ties take up room, in which no other value occurs
                knots, ranks = self._knots
                nearest = np.unique(knots[np.abs(ranks - self.forward(ticks)[:, None]).argmin(1)])
                ticks = nearest if len(nearest) > 1 else ticks
            ticks = _rounded(ticks)
            ticks = np.unique(np.r_[ticks, [low] * bool(np.mean(self._x == low) > _SKEWED)])
            ticks = ticks[(low <= ticks) & (ticks <= high)]
            gaps = np.diff(self.forward(ticks), prepend=-np.inf)
            ticks = ticks[gaps > 0.1 * np.ptp(self.forward(self.limits))]
            return ticks, [_compact(tick) for tick in ticks]
        ticks = ticks[(low <= ticks) & (ticks <= high)]
        return ticks, [short(value, high - low) for value in decode(ticks, self._fit, self._axis)]

    def apply(self, ax: Any, which: str) -> None:
        """Set up the "x" or "y" axis. 3D axes have no scales, so they take `forward`'s numbers."""
        solid, axis = ax.name == "3d", getattr(ax, f"{which}axis")
        if not solid and self.kind == "log":
            ax.set(**{f"{which}scale": "log"})
        elif not solid and self.kind != "linear":
            getattr(ax, f"set_{which}scale")("function", functions=(self.forward, self.inverse))
        if self.kind != "linear" or self._coding != "number":
            ticks, labels = self._ticks()
            crowded = which == "x" and not solid and len("".join(labels)) > _LONGEST_LEVEL_ROW
            turned = {"rotation": 30, "ha": "right"} if crowded else {}
            axis.set_ticks(
                self.forward(ticks) if solid else ticks, labels, parse_math=False, **turned
            )
            axis.set_ticks([], minor=True)
        elif np.ptp(self.limits) >= 1e4:
            axis.set_major_formatter(lambda tick, _: _compact(tick))
        if not solid:
            ax.set(**{f"{which}lim": self.limits})
        suffix = f" ({self.kind} scale)" * (self.kind in ("log", "rank"))
        axis.set_label_text(self.name + suffix, parse_math=False)


def scales_of(scale: Any, fit: Fit, axes: list[int]) -> list[Scale]:
    """From one choice for all covariates, or choices by name."""
    if not isinstance(scale, Mapping | pd.Series):
        return [Scale(fit, axis, scale) for axis in axes]
    chosen = {axis_of(covariate, fit, "scale"): kind for covariate, kind in scale.items()}
    return [Scale(fit, axis, chosen.get(axis, "auto")) for axis in axes]


def _extended(x: Any, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolation that goes on rising beyond the knots, as matplotlib needs of a scale."""
    beyond = np.asarray(x) - np.clip(x, knots[0], knots[-1])
    return np.interp(x, knots, values) + beyond * (np.ptp(values) or 1) / (np.ptp(knots) or 1)


def _compact(tick: float) -> str:
    """Such as 40k, so that the ticks of a narrow panel do not touch."""
    for least, unit, suffix in ((1e9, 1e9, "G"), (1e6, 1e6, "M"), (1e4, 1e3, "k")):
        if abs(tick) >= least:
            return f"{tick / unit:.10g}{suffix}"
    return f"{tick:.10g}"


def _rounded(ticks: np.ndarray) -> np.ndarray:
    """Each to as few digits as keep it near its place between its neighbours."""
    gaps = np.diff(ticks)
    room = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])
    room = (np.minimum(room, ticks) if ticks[0] > 0 else room).clip(1e-300)
    step = 10 ** np.floor(np.log10(room))
    step = np.where(room >= 5 * step, 5 * step, step)
    return np.round(ticks / step) * step + 0.0
