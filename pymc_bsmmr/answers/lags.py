"""`lag_response`."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_bsmmr.answers import labels
from pymc_bsmmr.answers.averages import Average
from pymc_bsmmr.answers.landmarks import turning_points
from pymc_bsmmr.answers.population import beyond, read_population
from pymc_bsmmr.answers.references import Reference, compared, link_of
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.response import InverseLink
from pymc_bsmmr.traces.values import encode, subject_of, text_of


def _earlier(fit: Fit, axes: list[int]) -> dict[int, np.ndarray]:
    """The columns of history, by covariate."""
    time = getattr(fit.spec, "time", None) if getattr(fit.spec, "lags", ()) else None
    earlier = time.columns(len(fit.spec.covariates)) if time else {}
    if len(axes) > 1 or axes[0] not in earlier:
        raise ValueError(
            f"`covariate` must be one column that has lags, which {labels.names(fit, axes)} is "
            "not. Fit it with `lags=` and `time`, or use contrast."
        )
    return earlier


def _exposed(
    X: np.ndarray, earlier: dict[int, np.ndarray], axis: int, values: np.ndarray
) -> np.ndarray:
    """Each of these lasting rows with each history of one covariate, given as (history, lag)."""
    lasting = [np.repeat(X[:, [j]], len(own), axis=1) for j, own in earlier.items()]
    whole = np.tile(np.hstack([X, np.zeros((len(X), 1)), *lasting]), (len(values), 1, 1))
    whole[:, :, X.shape[1]] = np.arange(len(values))[:, None]
    whole[:, :, np.r_[axis, earlier[axis]]] = values[:, None]
    return whole.reshape(-1, whole.shape[2])


def lag_response(
    idata: Any,
    name: str,
    covariate: Any,
    value: Any,
    reference: Any,
    by: Any = None,
    *,
    ratio: bool = False,
    cumulative: bool = False,
    X: Any = None,
    region: Any = None,
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
    weights: Any = None,
) -> xr.DataArray:
    """Draws of each lag's part of the lasting effect of a value, against a reference.

    The part at lag l is the change in the response l steps after one single step at `value`, with
    all other steps at `reference`. On the scale of the predictor the parts add up to
    :func:`contrast`.

    Parameters
    ----------
    idata
        The result of ``pm.sample()``, or a saved one.
    name
        Name of the field.
    covariate
        A column that was fitted with ``lags=``.
    value, reference
        Two of its values. The reference may be ``"turn"``, for each draw's :func:`turning_point`.
    cumulative
        Give instead the change once the value has lasted from lag l to the present. At the last lag
        that is the lasting effect.
    by, ratio, X, region, intercept, inverse_link, weights
        As in :func:`contrast`.

    Returns
    -------
    DataArray (chain, draw, lag), or (chain, draw, region, lag).
    """
    fit, axes = subject_of(idata, name, covariate)
    earlier, axis = _earlier(fit, axes), axes[0]
    if reference is None:
        raise ValueError("`reference` must be a value of the covariate, or 'turn'.")
    x, against = (
        encode(value, fit, axis, "value", 1)[0],
        Reference.read(reference, ratio, fit, axes),
    )
    population = read_population(fit, axes, by, X, region, weights)
    response = population.response(fit, intercept, link_of(ratio, inverse_link, fit))
    rows, count = population.rows, len(earlier[axis]) + 1
    turns = turning_points(response, rows, axes) if against.place == "turn" else None
    # Until each draw's turn takes its place, any other value stands for it.
    base = against.fixed[0] if turns is None else next(v for v in fit.spec.domain[axis] if v != x)
    exposed = np.r_[np.zeros((1, count)), (np.tri if cumulative else np.eye)(count)]
    average = Average(response, rows, axes, against.need)
    means = np.zeros((len(response.positions), average.n_groups, count + 1))
    for part in average.parts(max(1, 20_000 // count)):
        cells = part.cells
        whole = _exposed(cells.X, earlier, axis, np.where(exposed, x, base))
        regions = np.tile(cells.region, count + 1)
        for curves, _ in part.sweep(np.array([[base]])):
            draws = response.positions[curves.draws]
            if turns is None:
                lam = fit.evaluator(whole, regions)[0](draws)
            else:
                lam = _at_turns(
                    fit, whole, regions, axis, base, draws, turns[curves.draws][:, cells.group]
                )
            means[curves.draws, part.groups] += curves.means(lam.reshape(len(draws), count + 1, -1))
    change = compared(means[..., 1:], means[..., :1], ratio, response)
    outside = beyond(fit, rows, axes, np.r_[x, against.fixed][:, None]).any(axis=1, keepdims=True)
    found = labels.answer(
        response, population.groups, change, outside.repeat(count, 1), lag=np.arange(count)
    )
    ends = f"{labels.names(fit, axes)} = {text_of(x, fit, axis)} against {against.text(fit, axis)}"
    long_name = "cumulative " * bool(cumulative) + labels.comparison(response, ratio)
    return labels.described(found, long_name, title=ends, no_effect=float(ratio))


def _at_turns(
    fit: Fit,
    X: np.ndarray,
    region: np.ndarray,
    axis: int,
    base: float,
    draws: np.ndarray,
    turns: np.ndarray,
) -> np.ndarray:
    """λ with `base` replaced by the turns, as (draw, cell). The cells repeat down the rows."""
    columns = np.r_[axis, _earlier(fit, [axis])[axis]].tolist()
    move, values = fit.mover(X, region, columns), X[:, columns]
    both = zip(draws, np.tile(turns, len(X) // turns.shape[1]), strict=True)
    return np.array(
        [move(draw, np.where(values == base, turn[:, None], values)) for draw, turn in both]
    )
