"""`contrast` and `partial_dependence`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr.answers import labels, scenarios
from pymc_bsmmr.answers.averages import averages
from pymc_bsmmr.answers.population import beyond, read_population
from pymc_bsmmr.answers.references import Reference, compared, link_of, relative_curves
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.response import InverseLink
from pymc_bsmmr.traces.values import (
    by_name,
    decode,
    describe,
    encode,
    named_in,
    spread_values,
    subject_of,
    text_of,
)

_MOST_VALUES, _TAIL = 25, 0.01


def _by_covariate(changes: Any, fit: Fit) -> dict[int, Any]:
    if isinstance(changes, pd.DataFrame):
        changes = {covariate: changes[covariate] for covariate in changes}
    if isinstance(changes, Mapping):
        keys = [(key if isinstance(key, tuple) else (key,), pair) for key, pair in changes.items()]
        pairs = [(name, pair) for names, pair in keys for name in names]
        changes = pd.Series([pair for _, pair in pairs], [name for name, _ in pairs], object)
    given = by_name(changes, fit, "changes", "(from, to)")
    if not given:
        raise ValueError("`changes` is empty. Give a covariate two values, as {name: (from, to)}.")
    return given


def _read_changes(given: dict[int, Any], fit: Fit) -> tuple[list[int], np.ndarray, int | None]:
    """The covariates; their values as (from and each to, covariate); the first with a list."""
    starts, ends, listed = [], [], []
    for axis, pair in given.items():
        if isinstance(pair, tuple | list) and len(pair) == 2 and np.ndim(pair[1]) == 1:
            start, end = (
                encode(pair[0], fit, axis, "changes", 1),
                encode(pair[1], fit, axis, "changes"),
            )
            listed.append(axis)
        else:
            start, end = encode(pair, fit, axis, "changes", 2)[:, None]
        starts.append(start[0])
        ends.append(end)
    if len({len(end) for end in ends} - {1}) > 1:
        raise ValueError(
            f"The lists in `changes` have the lengths {[len(end) for end in ends]}. They are taken "
            "side by side, so give each covariate as many values, or one."
        )
    values = np.vstack([starts, np.column_stack(np.broadcast_arrays(*ends))])
    longest = [axis for axis, end in zip(given, ends, strict=True) if len(end) == len(values) - 1]
    return list(given), values, longest[0] if listed else None


def _ends(fit: Fit, axes: list[int], values: np.ndarray) -> tuple[list[str], list[str]]:
    """Rows of values as texts with the covariates' names, and without them where that is clear."""
    rows = np.zeros((len(values), len(fit.spec.covariates)))
    rows[:, axes] = values
    others = [axis for axis in range(rows.shape[1]) if axis not in axes]
    named = [describe(row, fit, others) for row in rows]
    bare = [{text_of(row[axis], fit, axis) for axis in axes} for row in rows]
    return named, named if max(map(len, bare)) > 1 else [texts.pop() for texts in bare]


def contrast(
    idata: Any,
    name: str,
    changes: Any,
    by: Any = None,
    *,
    X: Any = None,
    region: Any = None,
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
    ratio: bool = False,
    weights: Any = None,
) -> xr.DataArray:
    """Draws of the average change in λ as some covariates go from one value to another.

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the name of the field.
    changes
        Two values for each covariate that changes, such as ``{"rain": (10, 30)}``. The other
        covariates stay as they are in each row. ``(10, [20, 30])`` compares several values with
        one, and a key such as ``("rain", "rain_lag1")`` sets several covariates alike. A function,
        such as ``{"price": lambda p: 1.1 * p}``, takes a Series of the rows' own values to their
        new ones; it may also be either end of a pair. A term's argument, such as
        ``"log(price/cpi)"``, may be named as a covariate.
    by
        ``"region"`` averages over each region's rows. A region without any takes 200 of the map's.
        It may also be any column of the fit or of `X`, or a list. Each becomes a dimension, and a
        combination without rows is NaN.
    X
        Rows to average over, in place of the fitted ones. They need no column for the covariates
        that are set to values. With ``by="region"`` and no `region`, every region gets all of them.
    region
        The regions of `X`, as in :func:`predict`. Without `X`, those whose fitted rows to use.
    intercept, inverse_link
        As in :func:`predict`. They are applied to each row, before the average. An intercept by row
        follows the rows of `X`, or else all the fitted rows.
    ratio
        Divide the second average by the first. With ``inverse_link=np.exp``, it is a relative risk.
        A model that records its link needs no `inverse_link`.
    weights : array or str, optional
        A weight for each row of `X`, or else for each fitted row, such as an exposure. A name is
        that of a column of `X`, or else of a covariate or of ``pm.Data`` in the trace. They replace
        the default, which is a regression's own frequency weights times its trials.

    Returns
    -------
    DataArray (chain, draw), then the dimensions of `by`, and ``value`` if there are several. Its
    coordinate ``extrapolated`` is True where over a quarter of the rows are taken beyond the data.
    """
    fit = Fit(idata, name).about(named_in(changes))
    given, link = _by_covariate(changes, fit), link_of(ratio, inverse_link, fit)
    if any(map(scenarios.is_by_row, given.values())):
        population = read_population(fit, [], by, X, region, weights)
        response = population.response(fit, intercept, link)
        return scenarios.contrast(population, response, given, ratio)
    axes, values, listed = _read_changes(given, fit)
    population = read_population(fit, axes, by, X, region, weights)
    response, rows, groups = population.response(fit, intercept, link), *population[:2]
    means = averages(response, rows, axes, values, "ratios" if ratio else "differences")
    change = compared(means[..., 1:], means[..., :1], ratio, response)
    outside = beyond(fit, rows, axes, values)
    outside = outside[:, 1:] | outside[:, :1]
    named, bare = _ends(fit, axes, values)
    if listed is None:
        found = labels.answer(response, groups, change[..., 0], outside[:, 0])
        against, title = f"{bare[1]} against {bare[0]}", f"from {named[0]} to {named[1]}"
    else:
        ends = decode(values[1:, axes.index(listed)], fit, listed).to_numpy()
        found = labels.answer(response, groups, change, outside, value=ends)
        found["value"].attrs["long_name"] = fit.spec.covariates[listed]
        against, title = f"against {bare[0]}", f"from {named[0]}"
    long_name = f"{labels.comparison(response, ratio)}, {against}"
    return labels.described(found, long_name, title=title, no_effect=float(ratio))


def partial_dependence(
    idata: Any,
    name: str,
    covariate: Any,
    by: Any = None,
    *,
    values: Any = None,
    X: Any = None,
    region: Any = None,
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
    reference: Any = None,
    ratio: bool = False,
    weights: Any = None,
) -> xr.DataArray:
    """Draws of the average curve: λ's mean over the rows, with one covariate set to each value.

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the name of the field.
    covariate
        The one that varies. The others stay as they are in each row. Several names, such as a
        covariate and its lags, are all set to each value.
    values
        By default the covariate's own if they are levels or up to 25, else 25 quantiles from 1% to
        99%. Where most rows tie, quantiles of the distinct values fill them up.
    reference
        Subtract the curve at this value, or with ``"turn"`` at each draw's :func:`turning_point`.
    ratio
        Divide by the curve at `reference` instead: a relative risk, or a rating table.
    by, X, region, intercept, inverse_link, weights
        As in :func:`contrast`.

    Returns
    -------
    DataArray (chain, draw, value), or (chain, draw, region, value). Its coordinate ``extrapolated``
    is True where the value or a fixed reference lies outside the region's own data.
    """
    fit, axes = subject_of(idata, name, covariate)
    against = Reference.read(reference, ratio, fit, axes)
    if values is None:
        fit.require_rows()
        x = spread_values(fit, axes, _MOST_VALUES, _TAIL)
    else:
        x = encode(values, fit, axes[0], "values")
    population = read_population(fit, axes, by, X, region, weights)
    response = population.response(fit, intercept, link_of(ratio, inverse_link, fit))
    means, _ = relative_curves(response, population.rows, axes, x, against)
    outside = beyond(fit, population.rows, axes, np.r_[x, against.fixed][:, None])
    outside = outside[:, : len(x)] | outside[:, len(x) :].any(axis=1, keepdims=True)
    value = decode(x, fit, axes[0]).to_numpy()
    curves = labels.answer(response, population.groups, means, outside, value=value)
    curves["value"].attrs["long_name"] = labels.names(fit, axes)
    long_name = labels.curve_label(response, against, axes[0], f"average {response.label}")
    no_effect = np.nan if reference is None else float(ratio)
    return labels.described(curves, long_name, no_effect=no_effect)
