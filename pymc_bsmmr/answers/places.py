"""`turning_point` and `crossing`: answers that are values of a covariate."""

import warnings
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from pymc_bsmmr.answers import labels
from pymc_bsmmr.answers.landmarks import Landmarks, is_peak, require_order, turning_points
from pymc_bsmmr.answers.population import Population, beyond, read_population
from pymc_bsmmr.answers.references import Reference, check_positive, link_of
from pymc_bsmmr.arguments.options import check_choice
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.response import InverseLink, Response
from pymc_bsmmr.traces.values import decode, subject_of


def _answer(
    response: Response, population: Population, axes: list[int], places: np.ndarray, text: str
) -> xr.DataArray:
    """From numbers as (draw, group)."""
    fit, coding = response.fit, response.fit.spec.coding(axes[0])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # no draw crosses
        middle = np.nanmedian(places, axis=0)
    outside = beyond(fit, population.rows, axes, middle[:, None, None])[:, 0]
    found = labels.answer(response, population.groups, places, outside)
    if not coding.takes_numbers:
        values = decode(found.to_numpy(), fit, axes[0])
        values = values if coding.zone is None else values.dt.tz_convert(None)
        found = found.copy(data=values.to_numpy().reshape(found.shape))
        found.attrs |= {"levels": list(map(str, coding.labels))} if coding.categories else {}
    return labels.described(found, text, no_effect=np.nan, average="median")


def turning_point(
    idata: Any,
    name: str,
    covariate: Any,
    by: Any = None,
    *,
    X: Any = None,
    region: Any = None,
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
    weights: Any = None,
) -> xr.DataArray:
    """Draws of where the curve of :func:`partial_dependence` is lowest, or highest for a peak.

    A curve that may go either way counts as a peak if its posterior mean has a hump and no dip.
    The search covers the covariate's range over all fitted rows. Where the curve is flat at its
    lowest, the result is the middle of that stretch.

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the name of the field.
    covariate
        The one that varies, or several that are set to the same values.
    by, X, region, intercept, inverse_link, weights
        As in :func:`contrast`.

    Returns
    -------
    DataArray (chain, draw), or (chain, draw, region), in the covariate's units. Its coordinate
    ``extrapolated`` is True where the median lies outside the region's own data.
    """
    fit, axes = subject_of(idata, name, covariate)
    require_order(fit, axes, "turning point")
    population = read_population(fit, axes, by, X, region, weights)
    response = population.response(fit, intercept, inverse_link)
    extreme = "highest" if is_peak(fit, axes) else "lowest"
    text = f"{labels.names(fit, axes)} of {extreme} {labels.subject(response)}"
    return _answer(
        response, population, axes, turning_points(response, population.rows, axes), text
    )


def _read_side(side: Any, against: Reference, fit: Fit, axes: list[int]) -> str | None:
    """Which way to go from the reference; None goes up from the lowest value."""
    if side is None:
        monotone = {fit.course(axis) for axis in axes} in ({"increasing"}, {"decreasing"})
        return None if against.place is None or monotone else "above"
    check_choice(side, "side", ("above", "below"))
    return side


def crossing(
    idata: Any,
    name: str,
    covariate: Any,
    level: float,
    by: Any = None,
    *,
    reference: Any = None,
    ratio: bool = False,
    side: str | None = None,
    X: Any = None,
    region: Any = None,
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
    weights: Any = None,
) -> xr.DataArray:
    """Draws of where the curve of :func:`partial_dependence` first passes a level.

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the name of the field.
    covariate
        The one that varies, or several that are set to the same values.
    level
        On the curve's scale: 0.5 for even odds with ``inverse_link=scipy.special.expit``, or 1.02
        for an excess of 2% with `reference` and `ratio`.
    reference, ratio
        As in :func:`partial_dependence`.
    side
        Go ``"above"`` or ``"below"`` the reference, or the turning point if there is none. By
        default the search goes up from the covariate's lowest value; it goes up from the reference
        if there is one and the covariate is not monotone.
    by, X, region, intercept, inverse_link, weights
        As in :func:`contrast`.

    Returns
    -------
    DataArray as from :func:`turning_point`. It is NaN in draws that do not pass the level within
    the fitted rows' range. For levels and whole numbers, it is the first value past the crossing.
    """
    fit, axes = subject_of(idata, name, covariate)
    require_order(fit, axes, "crossing")
    against = Reference.read(reference, ratio, fit, axes)
    if not isinstance(level, Real) or not np.isfinite(level) or (ratio and level <= 0):
        wanted = "a positive ratio, such as 1.02" if ratio else "one finite number"
        raise ValueError(f"`level` must be {wanted}, but is {level!r}.")
    side = _read_side(side, against, fit, axes)
    population = read_population(fit, axes, by, X, region, weights)
    response = population.response(fit, intercept, link_of(ratio, inverse_link, fit))
    search, places = Landmarks(response, population.rows, axes, against.need), []
    for curves, means in search.average.sweep(np.r_[search.grid, against.fixed][:, None]):
        y, base = means[..., : len(search.grid)], means[..., -1:]
        start, target = None, np.full(base.shape, float(level))
        if len(against.fixed):
            start = np.broadcast_to(against.fixed, base.shape), base
        elif against.place == "turn" or side is not None:
            start = search.turn(curves, y)
        if start is not None and against.place is not None:
            if ratio:
                check_positive(start[1], response)
            target = target * start[1] if ratio else target + start[1]
        start = None if side is None else start
        places.append(search.crossing(curves, y, target, start, side == "below")[..., 0])
    curve = labels.curve_label(response, against, axes[0], response.label)
    text = f"{labels.names(fit, axes)} at which {curve}{',' * (',' in curve)} passes {level:.10g}"
    return _answer(response, population, axes, np.concatenate(places), text)
