"""What the sampler's statistics of a predictor show to be wrong."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.contract import Statistic
from pymc_bsmmr.traces.fit import Problem

EVERY = 25  # draws between two tests of the fit, whose findings they report in turn
NOTHING, WHOLE_MAP, REGION, AGAINST = range(4)  # the values of the statistic `finding`
# How far the data may be from `mu` and `sigma` without a warning, in units of `sigma`. A `sigma`
# that is ten times off adds about a tenth to the error.
_FARTHEST_CENTRE, _WIDEST, _NARROWEST = 30, 15, 1 / 30
_MISFIT, _REGION_MISFIT, _AGAINST, _ALL_AGAINST = 4.0, 3.5, -4.0, -3.0  # z-scores


class Curve(Protocol):
    """A term that is one curve."""

    @property
    def label(self) -> str: ...
    @property
    def vary(self) -> str: ...
    @property
    def columns(self) -> tuple[int, ...]: ...


def _typical(values: np.ndarray) -> float:
    return float(np.median(values)) if values.size else np.nan


def run_problems(
    name: str, spec: Any, curves: Sequence[Curve], statistic: Statistic
) -> Iterator[Problem]:
    """What slows the sampler; or, if nothing does, what does not fit.

    `spec` is a `Spec` that also has `level`, `mu`, `sigma`, `jumps` and `formula`. The statistic
    `finding_term` holds positions in `curves`.
    """
    found = [problem._replace(slows_mixing=True) for problem in _troubles(name, spec, statistic)]
    yield from found or _misfits(name, spec, curves, statistic)


def _findings(statistic: Statistic, kind: int) -> dict[tuple[int, int], float]:
    """The latest z-scores of this kind, by term and region, from the highest down."""
    keys = ("finding", "finding_term", "finding_region", "finding_score")
    latest = zip(*(np.ravel(statistic(key))[-EVERY:] for key in keys), strict=True)
    scores = {(int(term), int(k)): float(z) for own, term, k, z in latest if own == kind}
    return dict(sorted(scores.items(), key=lambda item: -item[1]))


def _misfits(
    name: str, spec: Any, terms: Sequence[Curve], statistic: Statistic
) -> Iterator[Problem]:
    labels = np.array(spec.regions, object)
    against = [key for key, z in _findings(statistic, AGAINST).items() if z < _AGAINST][::-1]
    # A covariate that goes the wrong way everywhere has a message of its own.
    wrong = {
        j
        for j, term in enumerate(terms)
        if any(_typical(statistic(f"trend_{axis}")) < _ALL_AGAINST for axis in term.columns)
    }
    for j in sorted({j for j, _ in against} - wrong):
        regions = [k for own, k in against if own == j]
        either = "write it as free(...)" if spec.formula else "give it the direction 0"
        yield Problem(
            f"against the direction of {terms[j].label}",
            np.isin(np.arange(spec.n_regions), regions),
            f"In the region(s) {listing(labels[regions])}, the data go against the direction that "
            f"{name!r} was given for {terms[j].label!r}, and the fit cannot follow them. Check "
            f"those rows, or {either} and let its shape vary.",
        )
    (j, _), score = next(iter(_findings(statistic, WHOLE_MAP).items()), ((0, 0), 0.0))
    if score < _MISFIT or j in wrong:
        return
    apart = [(k, z) for (own, k), z in _findings(statistic, REGION).items() if own == j]
    regions, label = (
        [k for i, (k, z) in enumerate(apart) if z > _REGION_MISFIT or i == 0],
        terms[j].label,
    )
    fix = "Write that term with vary='shape'" if spec.formula else f"Pass shapes=[{label!r}]"
    fix += ", which gives each region its own curve."
    if terms[j].vary == "shape":
        fix = (
            "Its shape varies already, so those regions' intervals are too narrow. A term that the "
            "model lacks can cause this too."
        )
    if not spec.jumps[j]:
        option = "add jumps=True to that term" if spec.formula else f"pass jumps=[{label!r}]"
        fix += f" If the effect has a threshold, {option}."
    where = f", most of all in {listing(labels[regions])}" if regions else ""
    yield Problem(
        f"the shape of {label} does not fit",
        np.isin(np.arange(spec.n_regions), regions),
        f"The regions' rows depart from the curves that {name!r} has fitted for {label!r} "
        f"(z = {score:.1f}){where}. {fix}",
    )


def _troubles(name: str, spec: Any, statistic: Statistic) -> Iterator[Problem]:
    centre, spread = _typical(statistic("data_centre")), _typical(statistic("data_spread"))
    far = spec.level and abs(centre - spec.mu) > _FARTHEST_CENTRE * spec.sigma
    if far or spread > _WIDEST * spec.sigma or spread < _NARROWEST * spec.sigma:
        digits = 3 + int(np.log10(max(abs(centre) / spread / 10, 1)))  # enough to resolve `sigma`
        values = f"mu={centre:.{digits}g}, " * spec.level + f"sigma={spread:.3g}"
        fix = f"Pass about {values}."
        if statistic("free_factor").any():
            fix = (
                "The likely cause is the free variable that multiplies it, since the data tell "
                "only their product. Remove that factor, or give it a prior that keeps it away "
                f"from 0 and fixes its sign. If other data pin it down, pass about {values}."
            )
        yield Problem(
            "mu or sigma is off",
            True,
            f"The data are far from the scale that {name!r} expects, mu={spec.mu:g} and "
            f"sigma={spec.sigma:g}, so its prior distorts the fit and may flatten it. {fix}",
        )
    if statistic("shares_level").any():
        yield Problem(
            "two intercepts",
            True,
            f"Another variable, such as free cutpoints, can shift all rows as the level of "
            f"{name!r} does. The data cannot tell the two apart, and they mix slowly. Pass "
            "level=False, and add bs.bym2 or bs.icar if you want regional levels.",
        )
