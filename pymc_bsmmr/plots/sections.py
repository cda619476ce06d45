"""Regions' curves along one covariate, with the others held fixed."""

from typing import Any

import numpy as np

from pymc_bsmmr.answers.labels import curve_label
from pymc_bsmmr.plots import layout, lines
from pymc_bsmmr.plots.arguments import free_axes, held_row
from pymc_bsmmr.plots.scales import scales_of
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.response import Response
from pymc_bsmmr.traces.values import axis_of, held_values


class Section:
    """From the arguments that `plot_curves` and `plot_regions` share."""

    def __init__(
        self, fit: Fit, covariate: Any, at: Any, reference: Any, ratio: bool, scale: Any, steps: int
    ) -> None:
        self._held = held = held_values(at, fit)
        self.axis = (
            free_axes(held, fit)[0] if covariate is None else axis_of(covariate, fit, "covariate")
        )
        self.against = lines.read_reference(reference, ratio, fit, self.axis)
        self._row = held_row(held, fit, [self.axis])
        (self.along,) = scales_of(scale, fit, [self.axis])
        self.x = lines.places(fit, self.axis, self.along, steps, self.against)
        self.is_factor = fit.course(self.axis) == "factor"

    def curves(
        self, response: Response, regions: np.ndarray, ends: Any, minus: int | None = None
    ) -> tuple[lines.Line, np.ndarray]:
        """The regions' lines at `x`, and where each is beyond its own data."""
        row, axis, values = self._row, self.axis, self.along.values(self.x)
        line = lines.regional_lines(response, row, regions, axis, values, self.against, ends, minus)
        X = np.where(np.arange(len(row)) == axis, values[:, None], row)
        return line, np.array([response.extrapolated(X, k, minus) for k in regions])

    def label(self, response: Response) -> str:
        return curve_label(response, self.against, self.axis, response.label)

    def title(self, response: Response) -> str:
        return layout.describe_curve(self._row, response, self.axis, self._held, self.against)
