"""`attributable`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from pymc_bsmmr.answers import averages, labels
from pymc_bsmmr.answers.averages import Rows, with_values
from pymc_bsmmr.answers.landmarks import require_order, turning_points
from pymc_bsmmr.answers.population import beyond, read_population
from pymc_bsmmr.answers.references import Reference, check_positive
from pymc_bsmmr.arguments.options import check_choice
from pymc_bsmmr.traces.fit import Change
from pymc_bsmmr.traces.response import InverseLink, Response, link_for
from pymc_bsmmr.traces.values import subject_of

# A few draws at a time: their place, λ at the rows, and λ with the covariates at the reference.
_Pairs = Iterator[tuple[slice, np.ndarray, np.ndarray]]
_SMEARING_DRAWS = 20


def _moves(x: np.ndarray, reference: np.ndarray | float, side: str | None) -> np.ndarray:
    """Whether a value is set to the reference. A missing one stays."""
    if side is None:
        return (x > reference) | (x < reference)
    return x > reference if side == "above" else x < reference


def _moved(X: np.ndarray, axes: list[int], reference: Any, side: str | None) -> np.ndarray:
    x = X[:, axes]
    return with_values(X, axes, np.where(_moves(x, reference, side), reference, x))


def _at_turns(
    response: Response, rows: Rows, axes: list[int], turns: np.ndarray, side: str | None
) -> _Pairs:
    """`turns` is (draw, region). Rows are sorted by cell, as `averages` defines it."""
    x, sets = rows.X[:, axes], [(rows.X, rows.region)]
    # From any fixed value to the turn, all the rows of a cell change alike.
    first, cell = averages.runs(rows, response.fit.partners(axes))
    cells = rows.take(first)
    sets.append((with_values(rows.X, axes, turns[0, rows.region, None]), rows.region))
    move = response.mover(cells.X, cells.region, axes)
    for draws, (actual, without) in response.chunks(sets):
        for draw, (own, lam) in enumerate(zip(actual, without, strict=True), draws.start):
            turn = turns[draw, cells.region, None]
            there = move(draw, turn)
            moves = _moves(x, turn[cell], side).any(axis=1)
            lam[:] = np.where(moves, lam + (there - lam[first])[cell], own)
        yield draws, actual, without


def _each_value(
    response: Response, rows: Rows, axes: list[int], places: np.ndarray, side: str | None
) -> _Pairs:
    """Each covariate and lag is judged by its own value. `places` is (draw or 1, region)."""
    changed = response.fit.changer(rows.X, rows.region, axes)

    def change(draw: int) -> Change | None:
        if draw >= len(places):
            return None
        return lambda X, region: _moved(X, axes, places[draw, region, None], side)

    for draws, (actual,) in response.chunks([(rows.X, rows.region)]):
        without = [changed(i, change(i)) for i in range(draws.start, draws.stop)]
        yield draws, actual, np.array(without)


def _sums(response: Response, rows: Rows, lam: np.ndarray, draws: slice, size: int) -> np.ndarray:
    """The weighted totals of the response, as (draw, group)."""
    values = response.of(lam, draws, rows.region, rows.source)
    return np.array([np.bincount(rows.group, rows.weight * own, size) for own in values])


def _totals(
    response: Response, rows: Rows, axes: list[int], against: Reference, side: Any, whole: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The excess, and with `whole` the expected total, as (draw, group)."""
    fit, size = response.fit, rows.group.max(initial=-1) + 1
    excess, total = np.zeros((2, len(response.positions), size))
    width = len(fit.spec.covariates)
    lagged = rows.X.shape[1] > width
    if not len(rows.X):
        return excess, total
    if against.place == "turn":
        regions, turns = np.unique(rows.region), np.zeros((len(excess), fit.spec.n_regions))
        lasting = averages.by_region(rows._replace(X=rows.X[:, :width]), regions)
        turns[:, regions] = turning_points(response, lasting, axes)
        reach = (turns.min(axis=0) if side == "above" else turns.max(axis=0))[rows.region, None]
    else:
        reach, turns = against.fixed, np.full((1, fit.spec.n_regions), against.fixed)
    moves = _moves(rows.X[:, axes], reach, side).any(axis=1) | (side is None or lagged)
    # The rows that stay in every draw count only toward the total.
    rows, staying = rows.take(moves), rows.take(~moves)
    if whole and len(staying.X):
        for draws, (lam,) in response.chunks([(staying.X, staying.region)]):
            total[draws] = _sums(response, staying, lam, draws, size)
    if not len(rows.X):
        return excess, total
    rows = averages.in_order(rows, fit.partners(axes))
    in_part = len(axes) > 1 and (side is not None or np.isnan(rows.X[:, axes]).any())
    pairs = _each_value if lagged or in_part or against.place != "turn" else _at_turns
    for draws, *both in pairs(response, rows, axes, turns, side):
        actual, without = (_sums(response, rows, lam, draws, size) for lam in both)
        excess[draws] = actual - without
        total[draws] += actual
    return excess, total


def _mean_over_median(response: Response) -> float:
    """Duan's smearing: exp(λ) is the median of a response whose log was fitted."""
    fit = response.fit
    if not (response.is_untransformed and fit.transform and fit.transform.is_log):
        return 1.0
    y = fit.responses().get(fit.response_name or "")
    if y is None or fit.link != "identity":
        return 1.0
    chunks = fit.lam_chunks(*fit.rows_with_history, fit.spaced_draws(_SMEARING_DRAWS))
    return float(np.exp(y - np.concatenate(list(chunks))).mean())


def attributable(
    idata: Any,
    name: str,
    covariate: Any,
    reference: Any,
    by: Any = None,
    *,
    side: str | None = None,
    fraction: bool = False,
    X: Any = None,
    region: Any = None,
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
    weights: Any = None,
) -> xr.DataArray:
    """Draws of the response's expected total, less that with a covariate at a reference.

    A monotone effect cannot be negative, so where there is none this is still above 0. Check in
    :func:`summary` that the effect can be told from none.

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the name of the field.
    covariate
        The one to set, or several, such as a covariate and its lags.
    reference
        A value, or ``"turn"`` for the :func:`turning_point` of each draw in each region.
    side
        Set only the values ``"above"`` the reference, or only those ``"below"``. By default, all.
        Each of several covariates, and each lag, is judged by its own value. A missing one stays.
    fraction
        Divide by the expected total over all the rows, on either side.
    by, X, region, intercept
        As in :func:`contrast`, but `X` needs all its columns, and a region without rows has 0.
    inverse_link
        As in :func:`predict`. It is needed unless the model records its link.
    weights
        As in :func:`contrast`, so by default a row counts by its frequency and its trials. Each
        multiplies its row's expected response, so do not pass an exposure that the predictor or
        `intercept` already holds.

    Returns
    -------
    DataArray (chain, draw), or (chain, draw, region). Its coordinate ``extrapolated`` is True where
    a fixed reference lies outside the region's own data.
    """
    fit, axes = subject_of(idata, name, covariate)
    if reference is None:
        raise ValueError("`reference` must be a value of the covariate, or 'turn'.")
    if fit.tabled is not fit.spec and len(getattr(fit.tabled, "lags", ())):
        raise ValueError(
            "A fit keeps the history of its columns, and not of a term's argument. Name a column, "
            "or compute the argument as one before the fit."
        )
    against = Reference.read(reference, False, fit, axes)
    if side is not None:
        check_choice(side, "side", ("above", "below"))
        require_order(fit, axes, "`side`")
    population = read_population(fit, [], by, X, region, weights, totals=True)
    response = population.response(fit, intercept, link_for("`attributable`", inverse_link, fit))
    rows, outside = population.rows, np.zeros(len(population.groups.cells), bool)
    excess, total = _totals(response, rows, axes, against, side, fraction)
    if fraction:
        check_positive(total, response)
    excess = excess / total if fraction else excess * _mean_over_median(response)
    if len(against.fixed) and len(rows.X):
        outside = beyond(fit, rows, axes, against.fixed[:, None])[:, 0]
    found = labels.answer(response, population.groups, excess, outside, np.nan if fraction else 0)
    text = (
        f"{'fraction of ' * bool(fraction)}{labels.subject(response)} attributable to "
        f"{labels.names(fit, axes)} {side or 'other than'} {against.text(fit, axes[0])}"
    )
    return labels.described(found, text, no_effect=0.0)
