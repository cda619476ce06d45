"""`diagnose` and `probe_values`."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr._messages import listing, warn
from pymc_bsmmr.answers.effects import Effect, effects_of
from pymc_bsmmr.arguments.options import check_count
from pymc_bsmmr.checks import convergence
from pymc_bsmmr.checks.advice import RUNS_ON
from pymc_bsmmr.checks.directions import direction_problems
from pymc_bsmmr.checks.noise import noise_problems
from pymc_bsmmr.field.contract import Problem
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.groups import field_name, field_names, statistics
from pymc_bsmmr.traces.new_rows import select_regions
from pymc_bsmmr.traces.values import decode, short, span_of

_PROBES = 800  # rows at which convergence is judged, over all regions
_FEWEST_PROBES, _MOST_PROBES = 2, 20  # in one region
_FEWEST_DRAWS, _ROUNDING = 8, 1e-6
_SMALLEST_ESS = 100
_CHANCE_FAILURES = 0.05
_FEW_ELEMENTS, _MOST_ELEMENTS = 20, 100  # of a variable: those that all count, and those read
_UNINFORMED = "no information in the data"
_LONGER = "Take more draws, or more moves in each with pm.sample(monotone={'effort': 4})."


def _failing(fails: np.ndarray, region: np.ndarray, n_regions: int) -> np.ndarray:
    """The regions to flag. Of many probes a few fail by chance, but not most of one region's."""
    failed, probes = (np.bincount(region, weights, n_regions) for weights in (fails, None))
    if fails.mean() > _CHANCE_FAILURES:
        return failed > 0
    return (failed > 0.5 * probes) & (failed > _FEWEST_PROBES)


def _mixing(
    fit: Fit, lam: np.ndarray, region: np.ndarray, table: pd.DataFrame
) -> Iterator[Problem]:
    """Their advice is the finding alone, for which `_advice` chooses the cause."""
    probes = pd.DataFrame(
        {
            "r_hat": convergence.rhat(lam),
            "ess_bulk": convergence.ess(lam, "bulk"),
            "ess_tail": convergence.ess(lam, "tail"),
        }
    )
    probes[np.ptp(lam, axis=(0, 1)) == 0] = np.nan
    for column, worst in (("r_hat", "max"), ("ess_bulk", "min"), ("ess_tail", "min")):
        by_region = probes[column].groupby(region).agg(worst)
        table[column] = by_region.reindex(range(len(table))).to_numpy()

    apart = _failing((probes["r_hat"] > convergence.LARGEST_RHAT).to_numpy(), region, len(table))
    if apart.any():
        yield Problem(
            "not converged",
            apart,
            f"{fit.name!r} has not converged{fit.where(apart, table['r_hat'])}: R-hat is above "
            f"{convergence.LARGEST_RHAT}, up to {table['r_hat'].max():.2f}.",
        )
    ess, lowest = (one[["ess_bulk", "ess_tail"]].min(axis=1) for one in (probes, table))
    few = _failing((ess < _SMALLEST_ESS).to_numpy(), region, len(table))
    if few.any():
        yield Problem(
            "few effective draws",
            few,
            f"{fit.name!r} has fewer than {_SMALLEST_ESS} effective draws{fit.where(few, -lowest)}"
            f", down to {ess.min():.0f}, so its means and intervals are imprecise.",
        )


def _other_draws(fit: Fit, effects: list[Effect]) -> Iterator[tuple[str, np.ndarray]]:
    """The effects of `summary` and the model's other variables, as (chain, draw, element)."""
    names = fit.about().spec.covariates
    for axis, own in groupby(effects, lambda effect: effect.axis):
        yield f"the effect of {names[axis]}", np.stack([effect.draws for effect in own], axis=2)
    fields = tuple(f"{name}_" for name in field_names(fit.idata) if name != fit.name)
    for name, values in fit.draws.data_vars.items():
        foreign = not (fit.owns(str(name)) or f"{name}_".startswith(fields))
        if foreign and {"chain", "draw"} <= set(values.dims) and values.dtype.kind in "fiu":
            flat = values.transpose("chain", "draw", ...).to_numpy().reshape(*fit.shape, -1)
            yield str(name), flat[..., :: flat.shape[2] // _MOST_ELEMENTS + 1]


def _other_mixing(fit: Fit, effects: list[Effect]) -> Iterator[Problem]:
    """By the same limits as λ. Two terms can trade places while their sum stays put."""
    apart, few = {}, {}
    for name, draws in _other_draws(fit, effects):
        varies = np.ptp(draws, axis=(0, 1)) > _ROUNDING * np.abs(draws).max(axis=(0, 1))
        if not (draws := draws[..., varies]).size:
            continue
        allowed = _CHANCE_FAILURES * (draws.shape[2] > _FEW_ELEMENTS)
        rhat = convergence.rhat(draws)
        ess = np.minimum(*(convergence.ess(draws, method) for method in ("bulk", "tail")))
        if (rhat > convergence.LARGEST_RHAT).mean() > allowed:
            apart[name] = np.nanmax(rhat)
        elif (ess < _SMALLEST_ESS).mean() > allowed:
            few[name] = np.nanmin(ess)
    if apart:
        text = f"{_first(apart)}: R-hat up to {max(apart.values()):.2f}"
        yield Problem(f"not converged in {text}", True, f"The chains have not converged in {text}.")
    if few:
        text = f"few effective draws of {_first(few)}: ESS from {min(few.values()):.0f}"
        yield Problem(text, True, f"There are {text}, where {_SMALLEST_ESS} are needed.")


def _first(names: Iterable[str]) -> str:
    return listing(names, 3).replace("'", "")


def _divergences(fit: Fit) -> Iterator[Problem]:
    if count := int(np.sum(statistics(fit.idata, "diverging").get("", 0))):
        yield Problem(
            f"{count:,} divergence{'s' * (count > 1)}",
            True,
            f"{count:,} of the {fit.shape[0] * fit.shape[1]:,} draws ended a path that diverged, "
            "so a part of the posterior may be missed. Pass target_accept=0.95 to pm.sample.",
        )


def _no_information(fit: Fit) -> list[Problem]:
    """Chains agree all the better where the likelihood leaves them to the prior."""
    responses = fit.responses()
    if not responses or any((y != y[0]).any() for y in responses.values()):
        return []
    name, y = next(iter(responses.items()))
    return [
        Problem(
            _UNINFORMED,
            True,
            f"The response {name!r} is {short(y[0])} in every row, so it cannot show what the "
            f"covariates of {fit.name!r} do: their effects come from the prior. Check the data.",
        )
    ]


def _advice(mixing: list[Problem], others: list[Problem]) -> list[str]:
    """Slow mixing is told once, with its likeliest cause."""
    texts = [problem.advice for problem in others if not problem.slows_mixing]
    causes = [problem.advice for problem in others if problem.slows_mixing]
    if mixing:
        causes[:1] = [f"{mixing[0].advice} {causes[0] if causes else _LONGER}"]
    return [*texts, *dict.fromkeys(causes)]


def _examine(
    fit: Fit, effects: list[Effect] | None = None, most: int | None = None
) -> tuple[pd.DataFrame, list[Problem], list[Problem]]:
    """The table, the problems with mixing and the others, from up to `most` of the probes."""
    per_region = int(np.clip(_PROBES // fit.spec.n_regions, _FEWEST_PROBES, _MOST_PROBES))
    X, region = convergence.probe_rows(fit, per_region)
    chosen = np.sort(np.random.default_rng(0).permutation(len(X))[:most])
    lam, table = fit.lam(X[chosen], region[chosen]), pd.DataFrame(index=fit.labels)
    mixing = list(_mixing(fit, lam, region[chosen], table))
    mixing = mixing or list(_other_mixing(fit, effects or effects_of(fit.about())))
    others = [*_no_information(fit), *direction_problems(fit), *fit.problems(lam, table)]
    if all(own.summary != RUNS_ON for own in others):  # which makes regions differ by chance
        others += noise_problems(fit)
    others += _divergences(fit)
    table.attrs["against_direction"] = [*dict.fromkeys(n for own in others for n in own.against)]
    return table, mixing, others


def verdict(fit: Fit, effects: list[Effect] | None = None) -> str:
    """One line on what `diagnose` would find. On a very large map it reads fewer rows."""
    if uninformed := _no_information(fit):
        return f"{_UNINFORMED.capitalize()}. {uninformed[0].advice}"
    if fit.shape[1] < _FEWEST_DRAWS:
        return f"Too short to judge: {fit.shape[1]} draw(s) a chain. Take several hundred."
    table, mixing, others = _examine(fit, effects, _PROBES)
    rhat, ess = table["r_hat"].max(), table[["ess_bulk", "ess_tail"]].min(axis=None)
    state = mixing[0].summary if mixing else "converged"
    if not mixing and rhat > convergence.LARGEST_RHAT:
        state = "converged at all but a few rows"
    if not mixing and any(_divergences(fit)):
        state = "in doubt"
    if np.isnan(rhat):
        return "Not converged: no draw differs from the first. See bs.diagnose."
    chains = "; one chain only" if fit.shape[0] == 1 else ""
    of_what = f"{fit.name} itself has " * (":" in state)
    figures = f"{of_what}R-hat up to {rhat:.2f}, ESS from {ess:.0f}{chains}"
    text = f"{state[0].upper()}{state[1:]} ({figures})"
    if others:
        found = ", ".join(dict.fromkeys(problem.summary for problem in others))
        text += f"{'; also' if mixing else '' if state == 'in doubt' else ', but'}: {found}"
    return text + (". See bs.diagnose." if mixing or others else ".")


def diagnose(idata: Any, name: str | None = None) -> pd.DataFrame:
    """Check a fit, and warn in plain words of what is wrong and what to change.

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the field's name if it has several.

    Returns
    -------
    DataFrame by region, with the columns

    - ``r_hat``, ``ess_bulk``, ``ess_tail``: the worst of λ at up to 20 of the region's rows;
    - ``problems``: what is wrong, or an empty string.

    Its ``attrs`` hold what concerns all regions: ``"advice"`` (the warnings' texts) and
    ``"against_direction"`` (the covariates whose data go against their direction).

    A field with bounds also has the columns

    - ``points``, ``most_points``, ``max_points``: the mean and the highest count, and its limit;
    - ``at_lower``, ``at_upper``: the share of the rows at which λ lies on that bound;

    and the ``attrs`` ``"acceptance"`` (rates by move), ``"learned"`` (ω and the intensities by
    chain) and ``"disagreement"`` (how far those put the chains apart, in posterior sds of λ).
    """
    fit = Fit(idata, field_name(idata, name))
    fit.require_rows()
    if fit.shape[1] < _FEWEST_DRAWS:
        raise ValueError(
            f"The run is too short to diagnose: it has {fit.shape[1]} draw(s) a chain, and R-hat "
            f"needs {_FEWEST_DRAWS}. Take several hundred."
        )
    table, mixing, others = _examine(fit)
    found = [(p.summary, np.broadcast_to(p.regions, len(table))) for p in (*mixing, *others)]
    table["problems"] = [
        "; ".join(dict.fromkeys(summary for summary, regions in found if regions[k]))
        for k in range(len(table))
    ]
    table.attrs["advice"] = _advice(mixing, others)
    for text in table.attrs["advice"]:
        warn(text)
    return table


def probe_values(idata: Any, name: str, region: Any = None, *, per_region: int = 3) -> xr.Dataset:
    """Draws of λ at a few fitted rows, for ``az.plot_trace``, ``az.plot_autocorr`` and the like.

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the name of the field.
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
    names, labels = fit.spec.covariates, fit.labels
    # Finer than a title's digits, so that few rows share a label.
    spans = [span_of(fit, j) / 100 for j in range(len(names))]
    texts = [
        [f"{c}={short(x, spans[j])}" for x in decode(X[:, j], fit, j)] for j, c in enumerate(names)
    ]
    for row in rows:
        place = ", ".join(column[row] for column in texts)
        prefix = "" if fit.regions is None else f"{labels[positions[row]]}: "
        probes.setdefault(prefix + place, row)
    rows = np.array([*probes.values()])
    coords = {dim: fit.draws[dim].to_numpy() for dim in ("chain", "draw")}
    lam = fit.lam(X[rows], positions[rows])
    return xr.Dataset({name: (("chain", "draw", "probe"), lam)}, coords | {"probe": [*probes]})
