"""What can go wrong in a fit of the paper's field, beyond slow mixing."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymc_bsmmr.checks import convergence
from pymc_bsmmr.field.contract import Problem, Statistic
from pymc_bsmmr.paper.bounds import Pressure, coverage_problems
from pymc_bsmmr.paper.learning import FEWEST_TUNING_STEPS
from pymc_bsmmr.paper.spec import PaperSpec
from pymc_bsmmr.traces.stored import MOST_DRAWS

if TYPE_CHECKING:
    from pymc_bsmmr.paper.fit import PaperFit

_LARGEST_DISAGREEMENT = 0.3  # posterior sds; it would add about 0.04 to R-hat
_LOWEST_ACCEPTANCE, _LOWEST_BIRTH_RATE = 0.01, 0.001


def disagreement(fit: "PaperFit", lam: np.ndarray) -> float:
    """How far the chains' learned values put their posteriors apart, in posterior sds of λ.

    A change Δθ in the log values moves the mean of λ by Δθ · Cov(T, λ) to first order, where T is
    the points by subspace and -ω ΣD. This is the root mean square of that over the rows of
    `levels` (chain, draw, row), for the chain that lies farthest from the chains' mean θ.
    """
    shift = np.zeros((len(lam), lam.shape[2]))
    centred = lam - lam.mean(axis=1, keepdims=True)
    for part in fit.functions:
        pairs = []
        if "intensity" in part.spec.learned:
            for i in range(1, len(part.spec.subspaces) + 1):
                pairs.append((part.stat(f"intensity_{i}"), part.stat(f"n_points_{i}")))
        omega, discrepancy = part.stat("omega"), part.stat("discrepancy")
        if "omega" in part.spec.learned and omega is not None and discrepancy is not None:
            pairs.append((omega, -omega * discrepancy))
        for value, statistic in pairs:
            if value is not None and statistic is not None:
                log_value = np.log(value[:, -1])
                covariance = np.einsum("cd,cdr->r", statistic, centred) / statistic.size
                shift += np.outer(log_value - log_value.mean(), covariance)
    spread = np.sqrt((centred**2).mean(axis=(0, 1)))
    varies = spread > 1e-12 * np.ptp(fit.spec.bounds)
    if not varies.any():
        return 0.0
    return float(np.sqrt(((shift[:, varies] / spread[varies]) ** 2).mean(axis=1)).max())


def _point_counts(fit: "PaperFit") -> np.ndarray:
    """The numbers of points, as (draw, region)."""
    pools, m = fit.variable("points"), len(fit.spec.covariates)
    codes = (pools[draw, :, 0].astype(np.int64) for draw in fit.spaced_draws(MOST_DRAWS))
    return np.array([np.bincount(c[c > 0] >> m, minlength=fit.spec.n_regions) for c in codes])


def room_problems(fit: "PaperFit", table: pd.DataFrame) -> Iterator[Problem]:
    """The room of the first function."""
    part = fit.functions[0]
    counts = _point_counts(part)
    table["points"] = np.broadcast_to(counts.mean(axis=0), len(table))
    table["most_points"] = np.broadcast_to(counts.max(axis=0), len(table))
    table["max_points"] = part.spec.max_points
    full = counts.max(axis=0) >= part.spec.max_points
    refused = part.stat("refused_births")
    # The regions also share one pool, which can fill before any of them does.
    pool_full = counts.sum(axis=1).max() >= part.variable("points").shape[1]
    if full.any() or pool_full or (refused is not None and refused.any()):
        yield _no_room(fit.name, counts.max(), full if full.any() else True)


def bounds_problems(fit: "PaperFit", table: pd.DataFrame) -> Iterator[Problem]:
    yield from coverage_problems(fit)
    pressure = Pressure(fit)
    fixes = {
        "lower": "Unless the truth is never lower, decrease bounds[0] or add an intercept.",
        "upper": "Unless the truth is never higher, increase bounds[1].",
    }
    for (side, fix), bound in zip(fixes.items(), fit.spec.bounds, strict=True):
        table[f"at_{side}"] = share = pressure.share(side)
        if (pressed := pressure.pressed(side)).any():
            yield Problem(
                f"at the {side} bound",
                pressed,
                f"The bounds of {fit.name!r} look too narrow{fit.where(pressed, share)}: it lies "
                f"on the {side} bound, {bound:g}, at up to {share[pressed].max():.0%} of the rows. "
                f"{fix}",
            )


def _learned(part: "PaperFit") -> dict[str, list[float]]:
    keys = {"omega": "omega"} if "omega" in part.spec.learned else {}
    if "intensity" in part.spec.learned:
        for i, subspace in enumerate(part.spec.subspaces, 1):
            keys[f"intensity[{':'.join(subspace)}]"] = f"intensity_{i}"
    stats = {label: part.stat(key) for label, key in keys.items()}
    return {f"{part.name}_{k}": v[:, -1].tolist() for k, v in stats.items() if v is not None}


def sampler_problems(fit: "PaperFit", lam: np.ndarray, table: pd.DataFrame) -> Iterator[Problem]:
    apart = disagreement(fit, lam)
    table.attrs.update(acceptance={}, learned={}, disagreement=apart)
    for part in fit.functions:
        rates, steps = part.acceptance(), part.stat("tuning_steps")
        table.attrs["acceptance"] |= rates
        table.attrs["learned"] |= _learned(part)
        if rates and max(rates.values()) < _LOWEST_ACCEPTANCE:
            yield Problem(
                "stuck",
                True,
                f"The sampler of {part.name!r} is stuck: no move is accepted "
                f"{_LOWEST_ACCEPTANCE:.0%} of the time. Tune longer, and check that the "
                "likelihood is finite between the bounds.",
                slows_mixing=True,
            )
        # Rare births are harmless in a fit that needs no more points, which then converges.
        births = rates.get(f"{part.name}_accept_birth", 1.0)
        if births < _LOWEST_BIRTH_RATE and table["r_hat"].max() > convergence.LARGEST_RHAT:
            yield Problem(
                "points frozen",
                True,
                f"The points of {part.name!r} are frozen: {births:.3%} of births are accepted, so "
                "more draws will hardly help. "
                + ("Fix a lower omega" if fit.has_omega else "Fix a higher intensity")
                + " than in this table's attrs['learned'], or use ramp_field.",
                slows_mixing=True,
            )
        if steps is not None:
            yield from _short_tuning(fit.name, part.spec, steps.max())
    yield from disagreement_problems(fit, apart)


def disagreement_problems(fit: "PaperFit", apart: float) -> Iterator[Problem]:
    if apart > _LARGEST_DISAGREEMENT:
        yield Problem(
            "chains learned different priors",
            True,
            f"The chains disagree on the learned {'omega or ' * fit.has_omega}intensity of "
            f"{fit.name!r}, enough to move its posterior by {apart:.1f} standard deviations. Tune "
            "longer, or fix them at the average of the chains' values, which are in "
            "attrs['learned'] of bs.diagnose's table.",
            slows_mixing=True,
        )


def _no_room(name: str, most: int, regions: np.ndarray | bool) -> Problem:
    advice = (
        f"{name!r} reached max_points, so its posterior is cut off. A region had up to {most} "
        f"points. Set max_points={2 * most} or more, or lower `intensity`."
    )
    return Problem("max_points reached", regions, advice, slows_mixing=True)


def _short_tuning(name: str, spec: PaperSpec, steps: int) -> Iterator[Problem]:
    if (learned := " and ".join(spec.learned)) and steps < FEWEST_TUNING_STEPS:
        advice = (
            f"Tuning is too short for {name!r} to learn its {learned}: {steps} steps. Set "
            f"tune={FEWEST_TUNING_STEPS} or more (1000 is the default), or fix {learned}."
        )
        yield Problem("tuning too short", True, advice, slows_mixing=True)


def ending_problems(
    name: str, spec: PaperSpec, statistic: Statistic, tune: int
) -> Iterator[Problem]:
    """What the user must know when sampling ends, even with the convergence checks off."""
    if statistic("refused_births").any():
        yield _no_room(name, statistic("most_points").max(), True)
    yield from _short_tuning(name, spec, tune)
