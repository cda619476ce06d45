"""A log axis for ratios, with plain numbers as its ticks. Importing it loads matplotlib."""

from typing import Any

import numpy as np
from matplotlib import ticker


class _Locator(ticker.Locator):
    def __call__(self) -> Any:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Any:
        if vmax < 2.5 * vmin:  # on a wider range, even steps leave the lower half bare
            ticks = ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(vmin, vmax)
        else:
            steps = (1, 1.5, 2, 3, 5, 7) if vmax < 12 * vmin else (1, 2, 5)
            locator = ticker.LogLocator(subs=steps if vmax < 500 * vmin else (1,), numticks=9)
            ticks = locator.tick_values(vmin, vmax)
        return [tick for tick in np.asarray(ticks) if tick > 0]


def mark_ratios(axis: Any) -> None:
    axis.set_major_locator(_Locator())
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:.8g}"))
    axis.set_minor_locator(ticker.NullLocator())
