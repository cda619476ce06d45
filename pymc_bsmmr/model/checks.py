"""What the kept draws record of the likelihood, for `advice.py`: a trace does not know it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymc_bsmmr.checks.advice import AGAINST, EVERY, NOTHING, REGION, WHOLE_MAP
from pymc_bsmmr.checks.trends import TrendTest
from pymc_bsmmr.model.likelihood import Expansion
from pymc_bsmmr.model.misfit import MisfitTest
from pymc_bsmmr.model.posterior import Fitted, Member, Posterior
from pymc_bsmmr.terms.curves import Gridded

# Each draw reports one *finding*: its kind, a curve, a region, and a z-score averaged over the run.
_MOST_TERMS, _MOST_REGIONS = 5, 10
_LEAST_ROWS = 30  # fewer say nothing of the data's scale
_CONVEX_SHARE = 0.1  # of its squared score: the weight of a row whose curvature is not positive


def stat_types(fitted: Fitted) -> dict[str, type]:
    types: dict[str, type] = dict.fromkeys(["data_centre", "data_spread"], float)
    types |= dict.fromkeys(["finding", "finding_term", "finding_region"], int)
    trends = (f"trend_{axis}" for axis in range(len(fitted.spec.covariates)))
    types |= dict.fromkeys(["finding_score", *trends], float)
    return {f"{fitted.name}_{key}": kind for key, kind in types.items()}


@dataclass
class Findings:
    """Of one predictor in one chain."""

    trends: list[float]
    draws: int = 0
    tests: int = 0
    scale: tuple[float, float] = (np.nan, np.nan)
    totals: list[Any] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    worst: list[tuple[int, int, int, float]] = field(default_factory=lambda: [(NOTHING, 0, 0, 0.0)])

    @property
    def is_due(self) -> bool:
        """Often at first, so that a short run has several tests too."""
        return self.draws % (EVERY * (1 if self.draws < 4 * EVERY else 4)) == 0

    def next_stats(self) -> tuple[Any, ...]:
        """In the order of `stat_types`."""
        self.draws += 1
        return *self.scale, *self.worst[(self.draws - 1) % EVERY % len(self.worst)], *self.trends


class Checks:
    """They use none of the chain's random numbers."""

    def __init__(self, posterior: Posterior, member: Member) -> None:
        self._posterior, self._member, (_, spec, leroux, X, region) = (
            posterior,
            member,
            member.fitted,
        )
        self._trend = (
            TrendTest(X, region, spec.directions) if any(spec.directions) and len(X) else None
        )
        self._tests = {}
        for i, term in enumerate(spec.layout.terms):
            if isinstance(term, Gridded) and leroux is not None and leroux.size > 1:
                rank = np.interp(term.argument(X), term.grid.knots, term.grid.ranks)
                rank = 1 - rank if term.way == -1 else rank
                self._tests[i] = MisfitTest(rank, region, leroux.laplacian < 0)

    @np.errstate(all="ignore")
    def update(self, findings: Findings, vector: np.ndarray) -> None:
        member, expansion = self._member, Expansion(self._posterior, vector)
        score, eta = (
            expansion.score[member.rows],
            expansion.eta[member.rows] - member.predictor.known,
        )
        if not score.any():
            return
        curvature = expansion.by_rows(member)[0]
        weight = np.where(curvature > 0, curvature, _CONVEX_SHARE * score**2 + 1e-300)
        if len(eta) >= _LEAST_ROWS:
            findings.scale = self._data_scale(eta, score, weight)
        if self._trend is not None:
            findings.trends = np.nan_to_num(self._trend.z_scores(eta, score, weight)).tolist()
        if self._tests:
            member.predictor.vector[:] = vector[member.span]
            found = [
                t.z_scores(member.predictor.part(i), score, weight) for i, t in self._tests.items()
            ]
            self._rank(findings, found)

    def _data_scale(
        self, eta: np.ndarray, score: np.ndarray, weight: np.ndarray
    ) -> tuple[float, float]:
        """The centre and the spread that the data suggest for the predictor.

        For a Normal, whose curvature is the same in all rows, these are the responses' own. Other
        working responses are noisy or wild, so the spread is `sigma` unless the fit and the
        curvature show that to be off.
        """
        sigma, working = self._member.fitted.spec.sigma, eta + score / weight
        centre = float(np.average(working, weights=weight))
        spread = float(np.sqrt(np.average((working - centre) ** 2, weights=weight)))
        if weight.sum() ** -0.5 > sigma or np.ptp(weight) < 1e-3 * weight.mean():
            return centre, spread
        widest = float(np.sqrt(eta.var() + 1 / weight.mean()))
        return centre, max(min(widest, sigma), float(eta.std()))

    def _rank(self, findings: Findings, found: list[tuple[Any, ...]]) -> None:
        both = zip(findings.totals, zip(*found, strict=True), strict=True)
        findings.totals, findings.tests = (
            [old + np.nan_to_num(new) for old, new in both],
            findings.tests + 1,
        )
        whole, regional, trend = (total / findings.tests for total in findings.totals)
        trend[[term.way not in (1, -1) for term in self._member.fitted.spec.curves]] = 0
        worst = np.argsort(-whole)[:_MOST_TERMS]
        apart = np.argsort(-regional[worst[0]])[:_MOST_REGIONS]
        against = np.unravel_index(np.argsort(trend, axis=None)[:_MOST_REGIONS], trend.shape)
        findings.worst = [(WHOLE_MAP, term, 0, whole[term]) for term in worst]
        findings.worst += [(REGION, worst[0], k, regional[worst[0], k]) for k in apart]
        findings.worst += [(AGAINST, j, k, trend[j, k]) for j, k in zip(*against, strict=True)]
