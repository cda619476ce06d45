"""What the kept draws record of the likelihood, for `advice.py`: a trace does not know it."""

from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.companions import Companions
from pymc_bsmmr.kinds.ramp.misfit import MisfitTest

# Everything is measured once in so many draws. Each draw between reports one *finding*: its kind,
# a term (by its place among those that have knots), a region, and a z-score averaged over the run.
EVERY = 25
NOTHING, WHOLE_MAP, REGION, AGAINST = range(4)
_MOST_TERMS, _MOST_REGIONS = 5, 10
_LEAST_ROWS = 30  # fewer say nothing of the data's scale


def _is_normal(chain: Chain, sigma: float) -> bool:
    """Whether the likelihood is a Normal's, with λ in its mean."""
    here, there = (
        chain.likelihood.differentiate(chain.eta + shift, sigma * chain.ones)
        for shift in (0, sigma)
    )
    close = np.isclose(here[0] - there[0], sigma * here[1], rtol=1e-3, atol=0)
    return bool(np.mean(close & np.isclose(here[1], there[1], rtol=1e-3, atol=0)) > 0.5)


def data_scale(chain: Chain, score: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    """The centre and the spread that the data suggest for λ; NaN where they suggest none.

    For a Normal these are the responses' own. Otherwise the working responses are noisy or wild, so
    the spread is `sigma` unless the fit and the likelihood's curvature show that to be off.
    """
    sigma, lam = chain.prior.spec.sigma, chain.lam() - chain.rows.known
    if len(lam) < _LEAST_ROWS or not score.any():
        return np.nan, np.nan
    working = lam + score / weight
    centre = float(np.average(working, weights=weight))
    spread = float(np.sqrt(np.average((working - centre) ** 2, weights=weight)))
    if weight.sum() ** -0.5 > sigma or _is_normal(chain, sigma):
        return centre, spread
    widest = float(np.sqrt(lam.var() + 1 / weight.mean()))
    return centre, max(min(widest, sigma), float(lam.std()))


class Checks:
    TYPES: ClassVar[dict[str, type]] = (
        dict.fromkeys(["other_terms", "shares_level", "free_factor"], bool)
        | dict.fromkeys(["data_centre", "data_spread"], float)
        | dict.fromkeys(["finding", "finding_term", "finding_region"], int)
        | {"finding_score": float}
    )

    def __init__(self, companions: Companions) -> None:
        self._model = companions.other_terms, companions.shares_level, companions.free_factor
        self._draws, self._scale = 0, (np.nan, np.nan)
        self._findings: list[tuple[int, int, int, float]] = []
        self._totals: list[Any] = [0.0, 0.0, 0.0]
        self._tests: list[MisfitTest] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_tests": []}

    def follow(self, chain: Chain) -> None:
        """After a kept draw. It uses none of the chain's random numbers."""
        if self._draws % EVERY == 0:
            step = 0.1 * np.minimum(chain.prior.spec.sigma, 1 / chain.root)
            score, weight = chain.likelihood.expand(chain.eta, step)
            self._scale = data_scale(chain, score, weight)
            if chain.layout.n_regions > 1 and chain.layout.scaled:
                self._test(chain, score, weight, chain.prior.map.matrix < 0)
        self._draws += 1

    def _test(
        self, chain: Chain, score: np.ndarray, weight: np.ndarray, links: sparse.csr_array
    ) -> None:
        terms = chain.layout.scaled
        self._tests = self._tests or [MisfitTest(chain.rows, placed) for placed in terms]
        found = zip(
            *(test.z_scores(chain, score, weight, links) for test in self._tests), strict=True
        )
        self._totals = [
            old + np.nan_to_num(new) for old, new in zip(self._totals, found, strict=True)
        ]
        whole, regional, trend = (total / (self._draws // EVERY + 1) for total in self._totals)
        trend[[placed.term.course not in ("increasing", "decreasing") for placed in terms]] = 0
        worst = np.argsort(-whole)[:_MOST_TERMS]
        apart = np.argsort(-regional[worst[0]])[:_MOST_REGIONS]
        against = np.unravel_index(np.argsort(trend, axis=None)[:_MOST_REGIONS], trend.shape)
        self._findings = [(WHOLE_MAP, term, 0, whole[term]) for term in worst]
        self._findings += [(REGION, worst[0], k, regional[worst[0], k]) for k in apart]
        self._findings += [
            (AGAINST, term, k, trend[term, k]) for term, k in zip(*against, strict=True)
        ]

    def stats(self) -> tuple[Any, ...]:
        """In the order of `TYPES`."""
        findings = self._findings or [(NOTHING, 0, 0, 0.0)]
        return *self._model, *self._scale, *findings[(self._draws - 1) % EVERY % len(findings)]
