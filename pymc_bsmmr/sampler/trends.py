"""Sampler statistics that show whether the data go against a covariate's direction.

A trace does not know the link, so this is measured while sampling, from the likelihood's slope and
curvature at each row. `{name}_trend_{j}` is a z-score along the direction of covariate j.
"""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy import sparse, stats

from pymc_bsmmr.field.contract import Values
from pymc_bsmmr.likelihood.density import Density
from pymc_bsmmr.likelihood.quadratic import SiteLikelihood
from pymc_bsmmr.likelihood.routes import CompiledRoute
from pymc_bsmmr.sampler.contract import Sampler

_EVERY = 25  # draws; those between repeat the last value
_MOST_ROWS = 20_000
_BENDS, _MOST_BENT = (0.1, 0.3, 0.5, 0.7, 0.9), 10  # in rank; more covariates stay straight
_STEP = 0.1  # of the sd of λ, for the secants
_UNIDENTIFIED = 1e-8
_TWINS = (
    0.98  # covariates whose ranks correlate so well are tested as one, or each would hide the other
)


class TrendTest:
    """Tests of a trend in each covariate's rank, net of regional levels and other covariates."""

    def __init__(self, X: np.ndarray, region: np.ndarray, directions: Sequence[int]) -> None:
        self._rows = np.random.default_rng(0).permutation(len(X))[:_MOST_ROWS]
        self._region, n = region[self._rows], len(self._rows)
        self._by_region = sparse.csr_array((np.ones(n), (self._region, np.arange(n))))
        self._ranks = stats.rankdata(
            X[self._rows] * np.where(np.less(directions, 0), -1, 1), axis=0
        )
        self._ranks /= n

    def z_scores(self, lam: np.ndarray, slope: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The higher of two z-scores, so that both must be low for a finding.

        One is of what the fit leaves over. That falls for an idle covariate too, since noise lends
        it a rise in each region. The other adds the fit back, and so is free of that, but it takes
        in what the simple curves here miss of the other covariates.
        """
        lam, slope, weight = (values[self._rows] for values in (lam, slope, weight))
        m, bends = self._ranks.shape[1], _BENDS if self._ranks.shape[1] <= _MOST_BENT else ()
        columns = np.column_stack(
            [self._ranks, *(np.maximum(self._ranks - bend, 0) for bend in bends), lam]
        )
        totals = (self._by_region @ weight).clip(1e-300)[:, None]
        columns -= (self._by_region @ (weight[:, None] * columns) / totals)[self._region]
        columns, lam = columns[:, :-1], columns[:, -1]
        slope = slope - weight * (self._by_region @ slope / totals[:, 0])[self._region]
        gram = columns.T @ (weight[:, None] * columns)
        gram[np.diag_indices_from(gram)] += 1e-12 * weight.sum()
        working = slope + weight * lam
        unexplained = working - weight * (columns @ np.linalg.solve(gram, columns.T @ working))

        scores, spread = np.zeros(m), np.sqrt(np.diag(gram)[:m])
        for axis in range(m):
            twins = gram[axis, :m] > _TWINS * spread[axis] * spread
            others, combination = ~twins[np.arange(len(gram)) % m], np.eye(len(gram))[axis]
            combination[others] = -np.linalg.solve(gram[np.ix_(others, others)], gram[others, axis])
            own = columns @ combination
            information = (weight * own**2).sum()  # BLAS would start threads for it
            if information > _UNIDENTIFIED * weight.sum():
                # The rows' own scatter counts where it exceeds what the likelihood expects.
                scores[axis] = max(
                    (own * values).sum() / np.sqrt(max(information, ((own * scatter) ** 2).sum()))
                    for values, scatter in ((slope, slope), (working, unexplained))
                )
        return scores


class Trends:
    """One field's statistics. It reads the chain, and uses none of its random numbers."""

    def __init__(self, field: Sampler, density: Density, values: Values) -> None:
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
        warnings.warn(
            f"The directions of {self._name!r} cannot be checked against this likelihood "
            f"({type(error).__name__}: {error}). The fit itself is not affected.",
            UserWarning,
            stacklevel=2,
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
