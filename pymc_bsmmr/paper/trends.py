"""The statistics `{name}_trend_{j}`: z-scores along the direction of covariate j.

A trace does not know the link, so they are measured while sampling.
"""

import numpy as np

from pymc_bsmmr._messages import warn
from pymc_bsmmr.checks.trends import TrendTest
from pymc_bsmmr.field.contract import Values
from pymc_bsmmr.paper.field_sampler import FieldSampler
from pymc_bsmmr.paper.likelihood.density import Density
from pymc_bsmmr.paper.likelihood.quadratic import SiteLikelihood
from pymc_bsmmr.paper.likelihood.routes import CompiledRoute

_EVERY = 25  # draws; those between repeat the last value
_STEP = 0.1  # of the sd of λ, for the secants


class Trends:
    """One field's statistics. It reads the chain, and uses none of its random numbers."""

    def __init__(self, field: FieldSampler, density: Density, values: Values) -> None:
        rows, directions = density.fields[field.key], field.prior.spec.directions
        self.names = [f"{field.name}_trend_{axis}" for axis in range(len(directions))]
        self._name, self._key = field.name, field.key
        self._likelihood: SiteLikelihood | None = None
        if len(rows.X) and any(directions) and density.terms_of(field.key):
            self._test = TrendTest(rows.X, rows.region, directions)
            # The sampler's route may merge rows of several regions into one site.
            site, route = np.arange(len(rows.X)), field.route
            try:
                if isinstance(route, CompiledRoute):
                    route = CompiledRoute(density, field.key, site, values)
                self._likelihood = SiteLikelihood(density, field.key, site, route)
            except Exception as error:
                self._give_up(error)
        self.start()

    def _give_up(self, error: Exception) -> None:
        """A check that fails must not lose the fit."""
        self._likelihood = None
        warn(
            f"The directions of {self._name!r} cannot be checked against this likelihood "
            f"({type(error).__name__}: {error}). The fit itself is not affected."
        )

    def start(self) -> None:
        self._draws, self._scores = 0, np.zeros(len(self.names))

    @np.errstate(all="ignore")
    def stats(self, values: Values, tune: bool) -> dict[str, float]:
        if not tune and self._likelihood is not None and self._draws % _EVERY == 0:
            lam = values[self._key]
            step = _STEP * lam.std() + 1e-6 * np.abs(lam).max() or 1e-6
            try:
                self._likelihood.begin()
                self._likelihood.condition(values)
                slope, weight = self._likelihood.expand(lam, np.full(len(lam), step))
                self._scores = np.nan_to_num(self._test.z_scores(lam, slope, weight))
            except Exception as error:
                self._give_up(error)
        self._draws += not tune
        return dict(zip(self.names, self._scores.tolist(), strict=True))
