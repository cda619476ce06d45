"""What the kept draws record of the likelihood, for `advice.py`: a trace does not know it."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse, stats

from pymc_bsmmr.checks import advice
from pymc_bsmmr.checks.advice import EVERY, STRETCHES, Kind
from pymc_bsmmr.checks.trends import TrendTest
from pymc_bsmmr.model import patterns
from pymc_bsmmr.model.likelihood import Expansion
from pymc_bsmmr.model.misfit import MisfitTest
from pymc_bsmmr.model.posterior import Fitted, Member, Posterior
from pymc_bsmmr.terms.curves import Gridded
from pymc_bsmmr.terms.smooths import Smooth

# Each draw reports one *finding*: its kind, a term, a region, and a z-score averaged over the run.
Finding = tuple[int, int, int, float]
_MOST_TERMS, _MOST_REGIONS = 3, 8
_LEAST_ROWS = 30  # fewer say nothing of the data's scale
_MOST_ROWS = 50_000
_HEAVY_TAILED = ("slope", "missing", "factor", "cells", "slope by level")
_CONVEX_SHARE = 0.1  # of its squared score: the weight of a row whose curvature is not positive
_CLIFF = 1.5  # sds of the noise
_LEAST_SERIAL, _SAME_ORDER = 0.1, 0.02  # correlations


def stat_types(fitted: Fitted) -> dict[str, type]:
    types: dict[str, type] = dict.fromkeys(["data_centre", "data_spread"], float)
    types |= dict.fromkeys(["finding", "finding_term", "finding_region"], int)
    trends = (f"trend_{axis}" for axis in range(len(fitted.spec.curves)))
    types |= dict.fromkeys(["finding_score", *trends], float)
    return {f"{fitted.name}_{key}": kind for key, kind in types.items()}


@dataclass
class Findings:
    """Of one predictor in one chain."""

    trends: list[float]
    draws: int = 0
    tests: int = 0
    scale: tuple[float, float] = (np.nan, np.nan)
    totals: dict[str, Any] = field(default_factory=dict)
    worst: list[Finding] = field(default_factory=lambda: [(Kind.NOTHING, 0, 0, 0.0)])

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
        self._posterior, self._member = posterior, member
        _, spec, leroux, X, region = member.fitted
        terms, self._curves = spec.layout.terms, spec.curves
        if not len(X):
            return
        self._links = sparse.csr_array((1, 1)) if leroux is None else leroux.laplacian < 0
        self._places = [i for i, term in enumerate(terms) if isinstance(term, Gridded)]
        self._smooths = {j: own for j, own in enumerate(spec.terms) if isinstance(own, Smooth)}
        self._rows = np.random.default_rng(0).permutation(len(X))[:_MOST_ROWS]
        # A direction is judged on the curve's argument, net of those of the other terms.
        others = {t.sources: t for t in terms if t.columns and t.kind not in ("pair", "offset")}
        others = {key: t for key, t in others.items() if not isinstance(t, Gridded)}
        read = [term.argument(X) for term in (*self._curves, *others.values())]
        self._ways = [t.way if t.way in (1, -1) else 0 for t in self._curves] + [0] * len(others)
        self._read = np.transpose(read)
        self._trend = TrendTest(self._read, region, self._ways) if any(self._ways) else None
        self._ranks = [
            (stats.rankdata(x * (way or 1)) - 0.5) / len(x)
            for x, way in zip(read[: len(self._curves)], self._ways, strict=False)
        ]
        self._tests = [MisfitTest(rank, region, self._links) for rank in self._ranks]
        some_row = np.zeros(spec.n_regions, int)
        some_row[region] = np.arange(len(X))
        self._areal = np.array([(x == x[some_row[region]]).all() for x in read])
        width = len(spec.covariates)
        timed = spec.time is not None and X.shape[1] > width
        self._times = patterns.Series(
            X[:, width] if timed else np.arange(len(X)),
            spec.time.series(X, region) if spec.time and timed else region,
        )
        self._profiles = [patterns.Profile(member.predictor, i, X[:, :width]) for i in self._places]
        self._orders = [patterns.Series(rank, region) for rank in self._ranks]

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
        member.predictor.vector[:] = vector[member.span]
        if len(eta) >= _LEAST_ROWS:
            spec, spread = member.fitted.spec, self._data_scale(eta, score, weight)[1]
            # Slopes and factors follow the data however far, so `sigma` need not cover them.
            free = (i for i, term in enumerate(spec.layout.terms) if term.kind in _HEAVY_TAILED)
            rest = eta - sum(own - np.median(own) for own in map(member.predictor.part, free))
            centre, left = self._data_scale(rest, score, weight)
            findings.scale = centre, min(spread, max(left, spec.sigma))
        for key, new in self._measure(eta, score, weight).items():
            findings.totals[key] = findings.totals.get(key, 0) + np.nan_to_num(np.array(new, float))
        findings.tests += 1
        self._rank(findings, {key: own / findings.tests for key, own in findings.totals.items()})

    def _measure(self, eta: np.ndarray, score: np.ndarray, weight: np.ndarray) -> dict[str, Any]:
        """z-scores and correlations, most of them for each curve."""
        X, region, working = self._member.fitted.X, self._member.fitted.region, eta + score / weight
        rows = self._rows
        found: dict[str, list[Any]] = defaultdict(list)
        found["serial"] = list(
            self._times.run_on(score * (not self._times.is_sorted(working, score)))
        )
        trends = np.zeros(len(self._ways))
        if self._trend is not None:
            trends = self._trend.z_scores(eta, score, weight)
            if (self._areal & np.not_equal(self._ways, 0)).any():
                between = patterns.trends_between(self._read, region, self._links, working, weight)
                trends = np.where(self._areal, between * self._ways, trends)
        found["trends"] = list((trends * np.abs(self._ways))[: len(self._curves)])
        for j, place in enumerate(self._places):
            curve = self._member.predictor.part(place)
            tested = self._tests[j].z_scores(curve, score, weight)
            for key, value in zip(("whole", "regional", "against"), tested, strict=True):
                found[key].append(value)
            some = self._ranks[j][rows], curve[rows], score[rows], weight[rows]
            found["blur"].append(patterns.blur(*some))
            found["profile"].append(self._profiles[j].values() * np.sqrt(np.median(weight)))
            found["stretches"].append(patterns.stretches(some[0], region[rows], *some[1:]))
            found["ordered"].append(self._orders[j].run_on(score)[0])
        for term in self._smooths.values():
            x, own = term.argument(X[rows]), score[rows]
            z = patterns.stiffness(x, term.knots, own)
            found["stiff"].append(z * patterns.is_common(x, region[rows], own))
        return found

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

    def _rank(self, findings: Findings, found: dict[str, np.ndarray]) -> None:
        """The gravest come first, since the draws between two tests have room for only so many."""
        (serial, z), calm = found["serial"], 1.0
        worst: list[Finding] = []
        if serial > _LEAST_SERIAL and z > advice.CLEAR:
            # Misfit runs on too, but then it does so at least as much in the curve's own order.
            explained = (found.get("ordered", np.zeros(0)) > serial - _SAME_ORDER).any()
            worst.append((Kind.ORDERED if explained else Kind.SERIAL, 0, 0, z))
            calm = 1.0 if explained else np.sqrt((1 - min(serial, 0.9)) / (1 + min(serial, 0.9)))
        findings.trends = (calm * found["trends"]).tolist()
        stiff = zip(self._smooths, found.get("stiff", ()), strict=True)
        worst += [(Kind.STIFF, j, 0, z) for j, z in stiff if z > advice.CLEAR]
        for j, term in enumerate(self._curves):
            stretch, z = _contrary(term.way, *calm * found["stretches"][j])
            worst += [(Kind.STRETCH, j, stretch, z)] * int(z < -advice.CLEAR)
            z = np.sqrt(calm) * found["blur"][j]
            if not term.jumps and (
                z > advice.CLEAR or self._profiles[j].cliff(found["profile"][j]) > _CLIFF
            ):
                worst.append((Kind.BLUR, j, 0, z))
        if self._curves:
            whole, regional = found["whole"], found["regional"]
            trend = calm * found["against"] * np.abs(self._ways)[: len(whole), None]
            first = np.argsort(-whole)[:_MOST_TERMS]
            worst += [(Kind.WHOLE_MAP, j, 0, whole[j]) for j in first]
            if trend.shape[1] > 1:
                apart = np.argsort(-regional[first[0]])[:_MOST_REGIONS]
                worst += [(Kind.REGION, first[0], k, regional[first[0], k]) for k in apart]
                cells = np.unravel_index(np.argsort(trend, axis=None)[:_MOST_REGIONS], trend.shape)
                worst += [(Kind.AGAINST, j, k, trend[j, k]) for j, k in zip(*cells, strict=True)]
        findings.worst = worst or [(Kind.NOTHING, 0, 0, 0.0)]


def _contrary(way: int | str, left: np.ndarray, whole: np.ndarray) -> tuple[int, float]:
    """The stretch whose rows go most against a curve's course, and its z-score."""
    if way in ("valley", "peak"):  # a valley cannot fall after it has risen
        left, whole = (left, whole) if way == "valley" else (-left, -whole)
        low, high = np.transpose(STRETCHES)
        pairs = np.maximum(-whole[:, None], whole), np.minimum(-left[:, None], left)
        z = np.where(high[:, None] <= low, np.maximum(*pairs), 0).min(axis=0)
    else:
        z = np.maximum(left, whole) * (way != 0)
    return int(z.argmin()), float(z.min())
