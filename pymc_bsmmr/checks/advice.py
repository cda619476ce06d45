"""What the sampler's statistics of a predictor show to be wrong."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any, Protocol

import numpy as np

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.contract import Problem, Statistic

EVERY = 25  # draws between two tests of the fit, whose findings they report in turn
# How far the data may be from `mu` and `sigma` without a warning, in units of `sigma`. A `sigma`
# that is ten times off adds about a tenth to the error.
_FARTHEST_CENTRE, _WIDEST, _NARROWEST = 30, 15, 1 / 30
CLEAR, _REGION_MISFIT, ALL_AGAINST = 4.0, 3.5, -3.0  # z-scores
# Parts of a curve's rows, by rank in its direction.
STRETCHES = (
    *((0.0, high) for high in (0.05, 0.15, 0.3, 0.5)),
    *((low, round(low + 0.3, 2)) for low in (0.2, 0.35, 0.5)),
    *((low, 1.0) for low in (0.5, 0.7, 0.85, 0.95)),
)
_MOST_SPELT_OUT, RUNS_ON = 8, "errors run on from row to row"


class Kind(IntEnum):
    """The values of the statistic `finding`."""

    NOTHING = 0
    WHOLE_MAP = 1
    REGION = 2
    AGAINST = 3  # in one region
    STRETCH = 4  # against the direction there; it stands in the place of the region
    BLUR = 5
    STIFF = 6  # its term counts among all the formula's
    SERIAL = 7
    ORDERED = 8  # the rows run on, but perhaps only since they are in the order of a curve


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
    if spec.kind == "predictor":
        trends = np.array([_typical(statistic(f"trend_{j}")) for j in range(len(curves))])
        wrong = {j: trends[j] for j in np.flatnonzero(trends < ALL_AGAINST).tolist()}
        if scores := {curves[j].label: z for j, z in wrong.items()}:
            yield wrong_direction(name, spec, {t.label: t.way for t in spec.curves}, scores, True)
        contrary = set(wrong)
    else:  # earlier formats test columns, and `direction_problems` reads those
        read = ((j, axis) for j, own in enumerate(curves) for axis in own.columns)
        contrary = {j for j, axis in read if _typical(statistic(f"trend_{axis}")) < ALL_AGAINST}
    yield from found or _misfits(name, spec, curves, statistic, contrary)


def wrong_direction(
    name: str, spec: Any, ways: dict[str, Any], scores: dict[str, float], takes_either: bool
) -> Problem:
    """`scores` has the covariates that go against their `ways`, with NaN if no z is known."""
    known, flipped = not np.isnan(list(scores.values())).any(), {k: -ways[k] for k in scores}
    if isinstance(getattr(spec, "formula", None), str):
        terms = [f"{'rising' if way > 0 else 'falling'}({k})" for k, way in flipped.items()]
        fix = f"write {' and '.join(terms)}, or free(...) for an effect that may go either way"
    else:
        fix = f"pass directions={ways | flipped if spec.named else (*(ways | flipped).values(),)}"
        if len(ways) > _MOST_SPELT_OUT:
            fix = f"pass `directions` with {flipped}"
        fix += ", or give 0 to an effect that may go either way" * takes_either
    fix = fix[0].upper() + fix[1:] if known else f"If the response rises with {name!r}, {fix}"
    evidence = f" (z = {', '.join(f'{z:.1f}' for z in scores.values())})" * known
    return Problem(
        f"wrong direction for {', '.join(scores)}",
        True,
        f"The data go against the direction that {name!r} was given for {listing(scores, 50)}"
        f"{evidence}, and the fit cannot follow them. {fix}.",
        against=tuple(scores),
    )


def _findings(statistic: Statistic, kind: int) -> dict[tuple[int, int], float]:
    """The latest z-scores of this kind, by term and region, from the highest down."""
    keys = ("finding", "finding_term", "finding_region", "finding_score")
    latest = zip(*(np.ravel(statistic(key))[-EVERY:] for key in keys), strict=True)
    scores = {(int(term), int(k)): float(z) for own, term, k, z in latest if own == kind}
    return dict(sorted(scores.items(), key=lambda item: -item[1]))


def _remedy_for_runs(spec: Any) -> str:
    """For errors that run on in time. It names only what the user's call takes."""
    family, time = getattr(spec, "family", None), getattr(spec, "time", None)
    if family in ("normal", "student_t"):
        if time is None:
            return "pass that column as time=, which models this"
        if spec.errors != "ar1":
            return "pass errors='ar1', with one row for each region and time"
    if not spec.formula:
        return "add an effect of time, such as bs.ar1 or bs.random_walk"
    term = (time.name if time else "t") + ", vary='shape'" * (spec.regions is not None)
    return f"add a smooth of time with enough knots, such as smooth({term})"


def _against(
    name: str, spec: Any, terms: Sequence[Curve], statistic: Statistic, wrong: set[int]
) -> Iterator[Problem]:
    """In a part of the range, or in some regions. Their curves are added to `wrong`."""
    either = "write it as free(...)" if spec.formula else "give it the direction 0"
    for (j, stretch), z in _findings(statistic, Kind.STRETCH).items():
        if j not in wrong:
            wrong.add(j)
            label, way = terms[j].label, spec.curves[j].way
            low, high = sorted(abs((way == -1) - end) for end in STRETCHES[stretch])
            turn = "peak(...) or valley(...)" if spec.formula else "'peak' or 'valley'"
            yield Problem(
                f"wrong direction for {label} in a part of its range",
                True,
                f"Between the {low:.0%} and {high:.0%} quantiles of {label!r}, the data go against "
                f"the direction that {name!r} was given (z = {z:.1f}), and the fit cannot follow "
                f"them. If the effect turns once, choose the right one of {turn}; or {either}.",
                against=(label,),
            )
    against = [key for key, z in _findings(statistic, Kind.AGAINST).items() if z < -CLEAR][::-1]
    for j in sorted({j for j, _ in against} - wrong):
        regions = [k for own, k in against if own == j]
        yield Problem(
            f"against the direction of {terms[j].label}",
            np.isin(np.arange(spec.n_regions), regions),
            f"In the region(s) {listing(spec.regions[k] for k in regions)}, the data go against "
            f"the direction that {name!r} was given for {terms[j].label!r}, and the fit cannot "
            f"follow them. Check those rows, or {either} and let its shape vary.",
        )


def _misfits(
    name: str, spec: Any, terms: Sequence[Curve], statistic: Statistic, wrong: set[int]
) -> Iterator[Problem]:
    """One fault shows in several tests, so each is told only if no earlier one explains it."""
    yield from _against(name, spec, terms, statistic, wrong)
    serial, ordered = (_findings(statistic, kind) for kind in (Kind.SERIAL, Kind.ORDERED))
    found = []
    for (j, _), z in _findings(statistic, Kind.STIFF).items():
        term = spec.terms[j]
        found.append(
            Problem(
                f"{term.label} is too stiff",
                True,
                f"{term.label} is too stiff: the rows run above it and below it in turn "
                f"(z = {z:.1f}), and other terms may take up what it misses. Give it more than its "
                f"{term.knots} knots, such as knots={min(4 * term.knots, 2000)}.",
            )
        )
    if not (found or serial):
        found += _misshapen(name, spec, terms, statistic, wrong)
    for j, _ in _findings(statistic, Kind.BLUR):
        if j not in wrong:
            found.append(
                Problem(
                    f"{terms[j].label} may jump",
                    True,
                    f"The effect of {terms[j].label!r} in {name!r} seems to have a threshold, "
                    "which a curve can only blur, so that the rows near it depart from the curves. "
                    f"To model one, {_jumps(spec, terms[j])}.",
                )
            )
    remedy = _remedy_for_runs(spec)
    if found and (ordered or (serial and "stiff" in found[0].summary)):
        also = f" Errors that run on in time can cause this too: then {remedy}."
        found[0] = found[0]._replace(advice=found[0].advice + also)
    elif serial or (ordered and not wrong):
        yield Problem(
            RUNS_ON,
            True,
            f"The residuals of {name!r} run on from one row of a region to the next "
            f"(z = {max((serial | ordered).values()):.1f}), so its intervals are too narrow, and "
            f"it may show effects that are not there. If the rows follow time, {remedy}.",
        )
    yield from found


def _jumps(spec: Any, term: Curve) -> str:
    if spec.formula:
        return "add jumps=True to that term"
    return f"pass jumps=[{term.label!r}], or jumps=True for all covariates"


def _misshapen(
    name: str, spec: Any, terms: Sequence[Curve], statistic: Statistic, wrong: set[int]
) -> Iterator[Problem]:
    """The worst curve alone, which is added to `wrong`."""
    (j, _), score = next(iter(_findings(statistic, Kind.WHOLE_MAP).items()), ((0, 0), 0.0))
    if score < CLEAR or j in wrong:
        return
    wrong.add(j)
    apart = [(k, z) for (own, k), z in _findings(statistic, Kind.REGION).items() if own == j]
    regions = [k for i, (k, z) in enumerate(apart) if z > _REGION_MISFIT or i == 0]
    label, lacking = terms[j].label, "A term that the model lacks can cause this too."
    fix = "Write that term with vary='shape'" if spec.formula else f"Pass shapes=[{label!r}]"
    fix += ", which gives each region its own curve."
    if terms[j].vary == "shape":
        fix = f"Its shape varies already, so those regions' intervals are too narrow. {lacking}"
    fix = fix if spec.n_regions > 1 else lacking
    if not spec.jumps[j]:
        fix += f" If the effect has a threshold, {_jumps(spec, terms[j])}."
    where = f", most of all in {listing(spec.regions[k] for k in regions)}" if regions else ""
    whose = "The regions' rows" if spec.n_regions > 1 else "The rows"
    yield Problem(
        f"the shape of {label} does not fit",
        np.isin(np.arange(spec.n_regions), regions) | (spec.n_regions == 1),
        f"{whose} depart from the curves that {name!r} has fitted for {label!r} "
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
