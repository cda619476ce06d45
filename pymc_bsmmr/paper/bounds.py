"""Whether the bounds cut λ off."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pymc_bsmmr.checks.convergence import probe_positions
from pymc_bsmmr.field.contract import Problem
from pymc_bsmmr.paper.coverage import crowding, stuck_rows
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.groups import group

if TYPE_CHECKING:
    from pymc_bsmmr.paper.fit import PaperFit

_ROWS, _FEWEST_PER_REGION, _DRAWS = 10_000, 30, 100
_NEAR = 0.02  # λ is on a bound if it lies within this share of its range
_PRESSED_SHARE, _PRESSED_ROWS = 0.02, 3
_STANDARD_ERRORS = 3


def _median_lam(fit: Fit, X: np.ndarray, region: np.ndarray) -> np.ndarray:
    return np.median(np.concatenate([*fit.lam_chunks(X, region, fit.spaced_draws(_DRAWS))]), 0)


def coverage_problems(fit: "PaperFit") -> Iterator[Problem]:
    X, region = fit.rows
    stuck = stuck_rows(fit.spec, X)
    if stuck.any():
        regions = np.bincount(region[stuck], minlength=fit.spec.n_regions) > 0
        yield Problem(
            "rows stuck on the lower bound",
            regions,
            f"{stuck.sum()} rows{fit.where(regions)} lie at or below the lowest corner of the "
            f"domain, where {fit.name!r} is stuck on its lower bound whatever the data. Fit it "
            "again without `domain`, or with one that reaches beyond those rows.",
        )
    for advice in crowding(fit.name, fit.spec, X):
        yield Problem("rows crowded in the domain", True, advice)


class Pressure:
    """Which of a sample of the fitted rows have λ at a bound in most draws.

    Only rows count: where there are none, the prior alone takes λ to both bounds.
    """

    def __init__(self, fit: "PaperFit") -> None:
        self._fit = fit
        X, region = fit.rows
        self._chosen = probe_positions(fit, max(_ROWS // fit.spec.n_regions, _FEWEST_PER_REGION))[0]
        self._chosen = np.unique(self._chosen)
        X, self._region = X[self._chosen], region[self._chosen]
        self._lam = _median_lam(fit, X, self._region)
        # A weight can take λ past the upper bound, at which the function itself stops.
        main = fit.functions[0]
        own = self._lam if main is fit else _median_lam(main, X, 0 * self._region)
        low, high = main.spec.bounds
        spread = max(np.ptp(self._lam), _NEAR * (high - low))
        self._at = {
            "lower": self._lam <= fit.spec.bounds[0] + _NEAR * spread,
            "upper": own >= high - _NEAR * (high - low),
        }

    def _by_region(self, values: np.ndarray | None) -> np.ndarray:
        return np.bincount(self._region, values, self._fit.spec.n_regions)

    def share(self, side: str) -> np.ndarray:
        """The share of each region's rows at the "lower" or the "upper" bound."""
        return self._by_region(self._at[side]) / np.maximum(self._by_region(None), 1)

    def pressed(self, side: str) -> np.ndarray:
        """Whether the bound holds λ back, by region."""
        at, counts = self._at[side], self._by_region(self._at[side])
        found = (counts >= _PRESSED_ROWS) & (self.share(side) >= _PRESSED_SHARE)
        if at.sum() >= _PRESSED_ROWS and at.mean() >= _PRESSED_SHARE:
            found = counts > 0
        if not found.any() or (side == "lower" and self._has_intercept()):
            return np.zeros_like(found)
        return found & (not self._response_agrees(at & found[self._region], side))

    def _has_intercept(self) -> bool:
        """An intercept goes as low as the data ask, with λ at its floor."""
        rate = self._fit.stat("accept_ridge")
        return rate is not None and bool(rate.any())

    def _response_agrees(self, at: np.ndarray, side: str) -> bool:
        """Whether λ is the mean of an observed variable, which does not pass the bound.

        The truth may well lie on a bound. The trace does not know the link, so only a response on
        λ's own scale can show that.
        """
        observed = group(self._fit.idata, "observed_data")
        for variable in () if observed is None else observed.data_vars.values():
            if variable.shape == self._fit.rows[1].shape and not at.all():
                residual = variable.to_numpy()[self._chosen] - self._lam
                outward = residual[at] * (1 if side == "upper" else -1)
                error = _STANDARD_ERRORS * residual[~at].std()
                same_scale = abs(residual[~at].mean()) < error / np.sqrt((~at).sum())
                if same_scale and outward.mean() < error / np.sqrt(at.sum()):
                    return True
        return False
