"""`diagnose` and `probe_values`."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr._messages import listing
from pymc_bsmmr.analysis import convergence
from pymc_bsmmr.analysis.bounds import Pressure
from pymc_bsmmr.analysis.fit import Fit, group
from pymc_bsmmr.analysis.options import MOST_DRAWS, check_count
from pymc_bsmmr.analysis.predict import select_regions

_PROBES, _FEWEST_PROBES, _MOST_PROBES = 800, 2, 20  # in all, and in one region
_FEWEST_DRAWS = 8
_SMALLEST_ESS = 100
_CHANCE_FAILURES = 0.05
_LOWEST_ACCEPTANCE, _LOWEST_BIRTH_RATE = 0.01, 0.001
_LONGER = "Take more draws, or more moves in each with pm.sample(monotone={'effort': 4})."


class _Problem(NamedTuple):
    summary: str
    regions: np.ndarray | bool  # True for all
    advice: str


def _where(fit: Fit, regions: np.ndarray) -> str:
    if fit.regions is None:
        return ""
    return f" in {regions.sum()} of {len(regions)} regions ({listing(fit.labels[regions], 4)})"


def _failing(fails: np.ndarray, region: np.ndarray) -> np.ndarray:
    """The regions to flag. Of many probes a few fail by chance, but not most of one region's."""
    share = np.bincount(region, fails) / np.bincount(region)
    if fails.mean() > _CHANCE_FAILURES:
        return share > 0
    return (share > 0.5) & (np.bincount(region, fails) > _FEWEST_PROBES)


def _mixing(
    fit: Fit, levels: np.ndarray, region: np.ndarray, table: pd.DataFrame
) -> Iterator[_Problem]:
    probes = pd.DataFrame(
        {
            "r_hat": convergence.rhat(levels),
            "ess_bulk": convergence.ess(levels, "bulk"),
            "ess_tail": convergence.ess(levels, "tail"),
        }
    )
    probes[np.ptp(levels, axis=(0, 1)) == 0] = np.nan
    for column, worst in (("r_hat", "max"), ("ess_bulk", "min"), ("ess_tail", "min")):
        table[column] = probes[column].groupby(region).agg(worst).to_numpy()

    apart = _failing((probes["r_hat"] > convergence.LARGEST_RHAT).to_numpy(), region)
    if apart.any():
        yield _Problem(
            "not converged",
            apart,
            f"{fit.name!r} has not converged{_where(fit, apart)}: R-hat is above "
            f"{convergence.LARGEST_RHAT}, up to {table['r_hat'].max():.2f}. The run is too short. "
            f"{_LONGER}",
        )
    ess = probes[["ess_bulk", "ess_tail"]].min(axis=1)
    few = _failing((ess < _SMALLEST_ESS).to_numpy(), region)
    if few.any():
        yield _Problem(
            "few effective draws",
            few,
            f"{fit.name!r} has fewer than {_SMALLEST_ESS} effective draws{_where(fit, few)}, down "
            f"to {ess.min():.0f}, so its means and intervals are imprecise. {_LONGER}",
        )


def _point_counts(fit: Fit) -> np.ndarray:
    """The points of a plain field, as (draw, region)."""
    pools, m = fit.variable("points"), len(fit.spec.covariates)
    codes = (pools[draw, :, 0].astype(np.int64) for draw in fit.spaced_draws(MOST_DRAWS))
    return np.array([np.bincount(c[c > 0] >> m, minlength=fit.spec.n_regions) for c in codes])


def _room(fit: Fit, table: pd.DataFrame) -> Iterator[_Problem]:
    """A pooled field's row shows its shared function. The departures have room to spare."""
    part = fit.components[0].fit
    counts = _point_counts(part)
    table["points"] = np.broadcast_to(counts.mean(axis=0), len(table))
    table["most_points"] = np.broadcast_to(counts.max(axis=0), len(table))
    table["max_points"] = part.spec.max_points
    full = counts.max(axis=0) >= part.spec.max_points
    refused = part.stat("refused_births")
    # The regions also share one pool, which can fill before any of them does.
    pool_full = counts.sum(axis=1).max() >= part.variable("points").shape[1]
    if full.any() or pool_full or (refused is not None and refused.any()):
        yield _Problem(
            "max_points reached",
            full if full.any() else True,
            f"{part.name!r} has run out of room for points, so its posterior is cut off. Set "
            f"max_points={2 * counts.max()} or more, or lower the intensity.",
        )


def _bounds(fit: Fit, table: pd.DataFrame) -> Iterator[_Problem]:
    pressure = Pressure(fit)
    fixes = {
        "lower": "Unless the truth is never lower, decrease bounds[0] or add an intercept.",
        "upper": "Unless the truth is never higher, increase bounds[1].",
    }
    for (side, fix), bound in zip(fixes.items(), fit.spec.bounds, strict=True):
        table[f"at_{side}"] = share = pressure.share(side)
        if (pressed := pressure.pressed(side)).any():
            yield _Problem(
                f"at the {side} bound",
                pressed,
                f"The bounds of {fit.name!r} look too narrow{_where(fit, pressed)}: it lies on the "
                f"{side} bound, {bound:g}, at up to {share[pressed].max():.0%} of the rows. {fix}",
            )


def _acceptance(part: Fit) -> dict[str, float]:
    stats, prefix = group(part.idata, "sample_stats"), f"{part.name}_accept_"
    names = [] if stats is None else [str(name) for name in stats.data_vars]
    return {
        name: float(np.mean(stats[name]))
        for name in sorted(names)
        if stats is not None and name.startswith(prefix)
    }


def _learned(part: Fit) -> dict[str, list[float]]:
    keys = {"omega": "omega"} if "omega" in part.spec.learned else {}
    if "intensity" in part.spec.learned:
        for i, subspace in enumerate(part.spec.subspaces, 1):
            keys[f"intensity[{':'.join(subspace)}]"] = f"intensity_{i}"
    stats = {label: part.stat(key) for label, key in keys.items()}
    return {f"{part.name}_{k}": v[:, -1].tolist() for k, v in stats.items() if v is not None}


def _sampler(fit: Fit, levels: np.ndarray, table: pd.DataFrame) -> Iterator[_Problem]:
    apart = convergence.disagreement(fit, levels)
    table.attrs.update(acceptance={}, learned={}, disagreement=apart)
    for part, _, _ in fit.components:
        rates, steps = _acceptance(part), part.stat("tuning_steps")
        table.attrs["acceptance"] |= rates
        table.attrs["learned"] |= _learned(part)
        if rates and max(rates.values()) < _LOWEST_ACCEPTANCE:
            yield _Problem(
                "stuck",
                True,
                f"The sampler of {part.name!r} is stuck: no move is accepted "
                f"{_LOWEST_ACCEPTANCE:.0%} of the time. Tune longer, lower a fixed omega, and "
                "check that the likelihood is finite between the bounds.",
            )
        # Rare births are harmless in a fit that needs no more points, which then converges.
        births = rates.get(f"{part.name}_accept_birth", 1.0)
        if births < _LOWEST_BIRTH_RATE and table["r_hat"].max() > convergence.LARGEST_RHAT:
            yield _Problem(
                "points frozen",
                True,
                f"The points of {part.name!r} are frozen: {births:.3%} of births are accepted, so "
                "more draws will hardly help. Omega is too high or the intensity too low; see this "
                "table's attrs['learned']. Fix a lower omega, or use pooled_field.",
            )
        fewest = convergence.FEWEST_TUNING_STEPS
        if part.spec.learned and steps is not None and steps.max() < fewest:
            yield _Problem(
                "tuning too short",
                True,
                f"Tuning was too short for {part.name!r} to learn its "
                f"{' and '.join(part.spec.learned)}: {steps.max()} steps. "
                f"Set tune={fewest} or more.",
            )
    if apart > convergence.LARGEST_DISAGREEMENT:
        yield _Problem(
            "chains learned different priors",
            True,
            f"The chains disagree on the learned omega or intensity of {fit.name!r}, enough to "
            f"move its posterior by {apart:.1f} standard deviations. Tune longer, or fix them at "
            "the average of the chains' values, which are in this table's attrs['learned'].",
        )


def diagnose(idata: Any, name: str) -> pd.DataFrame:
    """Check a fit, and warn in plain words of what is wrong and what to change.

    Parameters
    ----------
    idata
        The result of ``pm.sample()``, or a saved one.
    name
        Name of the field or pooled field.

    Returns
    -------
    DataFrame by region, with the columns

    - ``r_hat``, ``ess_bulk``, ``ess_tail``: the worst of λ at up to 20 of the region's rows;
    - ``points``, ``most_points``, ``max_points``: the mean and the highest count, and its limit;
    - ``at_lower``, ``at_upper``: the share of the rows at which λ lies on that bound;
    - ``problems``: what is wrong, or an empty string.

    Its ``attrs`` hold what concerns all regions: ``"advice"`` (the warnings' texts),
    ``"acceptance"`` (rates by move), ``"learned"`` (ω and the intensities by chain) and
    ``"disagreement"`` (how far those put the chains apart, in posterior standard deviations of λ).
    """
    fit = Fit(idata, name)
    fit.require_rows()
    if fit.shape[1] < _FEWEST_DRAWS:
        raise ValueError(
            f"The run is too short to diagnose: it has {fit.shape[1]} draw(s) a chain, and R-hat "
            f"needs {_FEWEST_DRAWS}. Take several hundred."
        )
    per_region = int(np.clip(_PROBES // fit.spec.n_regions, _FEWEST_PROBES, _MOST_PROBES))
    X, region = convergence.probe_rows(fit, per_region)
    levels, table = fit.levels(X, region), pd.DataFrame(index=fit.labels)
    problems = [
        *_mixing(fit, levels, region, table),
        *_room(fit, table),
        *_bounds(fit, table),
        *_sampler(fit, levels, table),
    ]
    found = [(p.summary, np.broadcast_to(p.regions, len(table))) for p in problems]
    table["problems"] = [
        "; ".join(dict.fromkeys(summary for summary, regions in found if regions[k]))
        for k in range(len(table))
    ]
    table.attrs["advice"] = [problem.advice for problem in problems]
    for problem in problems:
        warnings.warn(problem.advice, UserWarning, stacklevel=2)
    return table


def probe_values(idata: Any, name: str, region: Any = None, *, per_region: int = 3) -> xr.Dataset:
    """Draws of λ at a few fitted rows, for ``az.plot_trace``, ``az.plot_autocorr`` and the like.

    Parameters
    ----------
    idata
        The result of ``pm.sample()``, or a saved one.
    name
        Name of the field or pooled field.
    region
        One label or several. By default, all regions.
    per_region
        The number of rows in each region. They are the first of those that `diagnose` checks.

    Returns
    -------
    Dataset with the variable `name` as (chain, draw, probe). A probe's label gives its region and
    covariates, such as ``"CA: price=1.2, year=1990"``.
    """
    fit = Fit(idata, name)
    fit.require_rows()
    regions = select_regions(region, fit)
    X, positions = convergence.probe_rows(fit, check_count(per_region, "per_region"))
    rows = np.concatenate([np.flatnonzero(positions == k) for k in regions])
    probes: dict[str, int] = {}  # ArviZ selects by label, so rows that share one are left out
    for row in rows:
        place = ", ".join(f"{c}={x:.5g}" for c, x in zip(fit.spec.covariates, X[row], strict=True))
        prefix = "" if fit.regions is None else f"{fit.labels[positions[row]]}: "
        probes.setdefault(prefix + place, row)
    rows = np.array([*probes.values()])
    coords = {dim: fit.draws[dim].to_numpy() for dim in ("chain", "draw")}
    levels = fit.levels(X[rows], positions[rows])
    return xr.Dataset({name: (("chain", "draw", "probe"), levels)}, coords | {"probe": [*probes]})
