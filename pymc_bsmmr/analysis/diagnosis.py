"""`diagnose` and `probe_values`."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr.analysis import convergence
from pymc_bsmmr.analysis.fit import Fit, Problem
from pymc_bsmmr.analysis.new_rows import select_regions
from pymc_bsmmr.analysis.options import check_count

_PROBES, _FEWEST_PROBES, _MOST_PROBES = 800, 2, 20  # in all, and in one region
_FEWEST_DRAWS = 8
_SMALLEST_ESS = 100
_CHANCE_FAILURES = 0.05
_LONGER = "Take more draws, or more moves in each with pm.sample(monotone={'effort': 4})."


def _failing(fails: np.ndarray, region: np.ndarray) -> np.ndarray:
    """The regions to flag. Of many probes a few fail by chance, but not most of one region's."""
    share = np.bincount(region, fails) / np.bincount(region)
    if fails.mean() > _CHANCE_FAILURES:
        return share > 0
    return (share > 0.5) & (np.bincount(region, fails) > _FEWEST_PROBES)


def _mixing(
    fit: Fit, levels: np.ndarray, region: np.ndarray, table: pd.DataFrame
) -> Iterator[Problem]:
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
        yield Problem(
            "not converged",
            apart,
            f"{fit.name!r} has not converged{fit.where(apart)}: R-hat is above "
            f"{convergence.LARGEST_RHAT}, up to {table['r_hat'].max():.2f}. The run is too short. "
            f"{_LONGER}",
        )
    ess = probes[["ess_bulk", "ess_tail"]].min(axis=1)
    few = _failing((ess < _SMALLEST_ESS).to_numpy(), region)
    if few.any():
        yield Problem(
            "few effective draws",
            few,
            f"{fit.name!r} has fewer than {_SMALLEST_ESS} effective draws{fit.where(few)}, down "
            f"to {ess.min():.0f}, so its means and intervals are imprecise. {_LONGER}",
        )


def diagnose(idata: Any, name: str) -> pd.DataFrame:
    """Check a fit, and warn in plain words of what is wrong and what to change.

    Parameters
    ----------
    idata
        The result of ``pm.sample()``, or a saved one.
    name
        Name of the field.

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
    problems = [*_mixing(fit, levels, region, table), *fit.problems(levels, table)]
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
        Name of the field.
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
