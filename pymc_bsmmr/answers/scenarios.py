"""Answers in which each row goes its own way: `slope`, and a change that is a function."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from pandas.api.types import is_list_like

from pymc_bsmmr._messages import listing, warn
from pymc_bsmmr.answers import averages, labels
from pymc_bsmmr.answers.averages import Rows
from pymc_bsmmr.answers.population import Population, leaves_data, read_population
from pymc_bsmmr.answers.references import check_positive, compared
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.response import InverseLink, Response, link_for
from pymc_bsmmr.traces.values import decode, encode, has_levels, span_of, subject_of

_FEW_VALUES, _SPANNED = 256, 4
_STEP, _LEAST_STEP, _WIDEST = 1e-6, 1e-10, 0.08  # of a covariate's span
_STEP_NEAR_ZERO = 1e-4  # of its value
_CACHED = 100_000  # numbers handled at once


def _means(
    response: Response,
    rows: Rows,
    axes: list[int],
    ends: Sequence[np.ndarray],
    factor: Any = 1.0,
    ratio: bool = False,
) -> np.ndarray:
    """As (2, draw, group): the mean response, and the mean of `factor` times its change.

    `ends` has the rows' values of `axes` before and after. The first is right only for a `ratio`.
    """
    if response.inverse_link is None and not ratio:
        response = response.only(axes)
    order, totals = np.argsort(rows.group, kind="stable"), np.bincount(rows.group, rows.weight)
    weight = rows.weight / np.where(totals > 0, totals, np.nan)[rows.group]
    sets = [(averages.with_values(rows.X, axes, x)[order], rows.region[order]) for x in ends]
    rows, weight, scaled = rows.take(order), weight[order], (weight * factor)[order]
    starts = rows.group.searchsorted(np.arange(len(totals)))
    found = np.empty((2, len(response.positions), len(starts)))
    for draws, both in response.chunks(sets, most=_CACHED):
        before, after = (response.of(lam, draws, rows.region, rows.source) for lam in both)
        found[0, draws] = np.add.reduceat(before * weight, starts, axis=1)
        found[1, draws] = np.add.reduceat((after - before) * scaled, starts, axis=1)
    return found


def is_by_row(change: Any) -> bool:
    return callable(change) or (isinstance(change, tuple | list) and any(map(callable, change)))


def _new_values(end: Any, x: np.ndarray, fit: Fit, axis: int) -> np.ndarray:
    """A function leaves a missing value as it is."""
    if not callable(end):
        return np.repeat(encode(end, fit, axis, "changes", 1), len(x))
    known, new, name = ~np.isnan(x), x.copy(), fit.spec.covariates[axis]
    own = decode(x[known], fit, axis)
    own = own.astype(object).infer_objects() if has_levels(fit, axis) else own
    try:
        values = end(own.copy())
    except (TypeError, ValueError, AttributeError):  # it was written for one value at a time
        values = own.map(end)
    if np.shape(values) not in ((), own.shape):
        raise ValueError(
            f"The function for {name!r} in `changes` must return a value for each of the "
            f"{len(own):,} that it is given, but returns the shape {np.shape(values)}."
        )
    new[known] = fit.spec.coding(axis).encode(values)
    if (wrong := known & ~np.isfinite(new)).any():
        raise ValueError(
            f"The function for {name!r} in `changes` has no finite result for "
            f"{listing(own[wrong[known]].unique(), 3)}. Give it one for every value."
        )
    return new


def contrast(
    population: Population, response: Response, changes: dict[int, Any], ratio: bool
) -> xr.DataArray:
    fit, axes, rows = response.fit, list(changes), population.rows
    ends = np.tile(rows.X[:, axes], (2, 1, 1))
    for i, (axis, change) in enumerate(changes.items()):
        if not callable(change) and (not is_list_like(change) or len(change) != 2):
            raise ValueError(
                f"`changes` must give {fit.spec.covariates[axis]!r} a function, or (from, to)."
            )
        for side, end in [(1, change)] if callable(change) else enumerate(change):
            ends[side, :, i] = _new_values(end, rows.X[:, axis], fit, axis)
    moved = (rows._replace(X=averages.with_values(rows.X, axes, x)) for x in ends)
    outside = np.any([leaves_data(fit, own, axes) for own in moved], axis=0)
    base, change = _means(response, rows, axes, list(ends), ratio=ratio)
    values = compared(base + change, base, True, response) if ratio else change
    found = labels.answer(response, population.groups, values, outside)
    text = f"{labels.comparison(response, ratio)}, with {labels.names(fit, axes)} changed"
    return labels.described(found, text, no_effect=float(ratio))


def _check_has_slope(fit: Fit, axes: list[int], elasticity: bool) -> None:
    name, kind = fit.spec.covariates[axes[0]], fit.spec.coding(axes[0]).kind
    if fit.has_floor or has_levels(fit, axes[0]):
        what = f"{fit.name!r} is a staircase" if fit.has_floor else f"{name!r} has levels"
        raise ValueError(f"{what}, and so no slope. Compare two values with contrast.")
    if elasticity and kind == "date":
        raise ValueError(f"{name!r} is a date, which has no zero and so no elasticity.")
    terms = getattr(fit.spec, "terms", ())
    if any(getattr(t, "jumps", False) and set(axes).intersection(t.columns) for t in terms):
        warn(
            f"The curve of {name!r} may have jumps, and a slope leaves those out. For the whole "
            f"effect of a change, use contrast with a function, as {{{name!r}: lambda x: x + 1}}."
        )


def _steps(
    fit: Fit, X: np.ndarray, axes: list[int], way: np.ndarray, relative: bool
) -> tuple[np.ndarray, np.ndarray]:
    """How far each row goes back and forth along its `way`."""
    x, span = X[:, axes], 1.0 if relative else min(span_of(fit, axis) for axis in axes) or 1.0
    # A log or a root ends at 0, so a step does not reach that.
    size = np.where((x >= 0) & (not relative), x, np.inf).min(axis=1)
    step, wide = np.clip(_STEP_NEAR_ZERO * size, _LEAST_STEP * span, _STEP * span), []
    # A curve is steep wherever a frequent value has a close neighbour, so a step spans several.
    for curve in getattr(fit.spec, "curves", ()):
        if set(axes).intersection(curve.columns):
            known, counts = np.unique(curve.argument(fit.sample[0]), return_counts=True)
            effective = counts.sum() ** 2 / (counts**2).sum()
            if effective < _FEW_VALUES:
                reach = np.ptp(np.quantile(known, [0.05, 0.95])) * min(
                    _SPANNED / effective, _WIDEST
                )
                moved = curve.argument(averages.with_values(X, axes, x + step[:, None] * way))
                wide.append(step * reach / np.abs(moved - curve.argument(X)).clip(1e-100))
    step = np.min(wide, axis=0).clip(step, _WIDEST * span) if wide else step
    back = step * (size > step)
    ends = [(-np.inf, np.inf) if fit.unbounded(j) else fit.spec.domain[j] for j in axes]

    def stays(h: np.ndarray) -> np.ndarray:
        """At an end of the data, the slope is that within them."""
        to, (low, high) = x + h[:, None] * way, np.transpose(ends)
        return ~((to < low) | (to > high)).any(axis=1)

    down, up = stays(-back) & (back > 0), stays(step)
    return back * (down | ~up), step * (up | ~down)


def slope(
    idata: Any,
    name: str,
    covariate: Any,
    by: Any = None,
    *,
    elasticity: bool = False,
    X: Any = None,
    region: Any = None,
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
    weights: Any = None,
) -> xr.DataArray:
    """Draws of the average derivative of λ, or with `inverse_link` of the mean response.

    Each row counts at its own value. One that lacks the covariate is not counted. On a curve of
    fewer than 256 values, the slope is that across about four of them on either side. Where rows
    heap on some values, their number is the effective one, 1 / Σ share².

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the name of the field.
    covariate
        A column or a term's argument, or several that move together. Time goes in days.
    elasticity
        Give the percentage by which the average response changes if the covariate rises by 1% in
        every row. For an argument such as ``"log(price/cpi)"``, it is ``price/cpi`` that rises.
        It needs `inverse_link`, unless the model records its link.
    by, X, region, intercept, inverse_link, weights
        As in :func:`contrast`, but `X` needs the covariate too.

    Returns
    -------
    DataArray (chain, draw), and then the dimensions of `by`.
    """
    fit, axes = subject_of(idata, name, covariate)
    _check_has_slope(fit, axes, elasticity)
    population = read_population(fit, [], by, X, region, weights)
    link = link_for("An elasticity", inverse_link, fit) if elasticity else inverse_link
    response = population.response(fit, intercept, link)
    rows, x = population.rows, population.rows.X[:, axes]
    outside = leaves_data(fit, rows, axes)
    way = np.where(list(map(fit.is_logarithm, axes)), 1.0, x) if elasticity else np.ones(x.shape)
    back, step = _steps(fit, rows.X, axes, way, elasticity)
    ends = x - back[:, None] * way, x + step[:, None] * way
    rows = rows._replace(weight=rows.weight * ~np.isnan(x).all(axis=1))
    base, values = _means(response, rows, axes, ends, 1 / (step + back), elasticity)
    if elasticity:
        check_positive(base, response)
        values = values / base
    text = "elasticity" if elasticity else "slope"
    text += f" of {response.label} in {labels.names(fit, axes)}"
    return labels.described(
        labels.answer(response, population.groups, values, outside), text, no_effect=0.0
    )
