"""`residuals`."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from pymc_bsmmr.tables.timeline import earlier_rows
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.groups import field_name, group
from pymc_bsmmr.traces.response import Response
from pymc_bsmmr.traces.stored import MOST_DRAWS, PRECISE

_EVALUATIONS, _FEWEST_DRAWS = 500_000, 8  # with many rows, the draws differ little beside the noise
_LEAST_CHANCE = 1e-15


def _parameter(fit: Fit, parameter: str, draws: np.ndarray) -> np.ndarray:
    """Of the likelihood, as (draw, 1)."""
    name = f"noise_{parameter}" if parameter in (fit.response_name, fit.name) else parameter
    if name not in fit.draws:
        raise ValueError(
            f"The trace lacks {name!r}, which residuals need. Keep it among the `var_names` of "
            "pm.sample()."
        )
    return fit.draws[name].transpose("chain", "draw").to_numpy().ravel()[draws, None]


def _chances(
    fit: Fit, y: np.ndarray, eta: np.ndarray, draws: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """P(Y < y) and P(Y ≤ y), as (draw, row)."""
    if fit.family in ("bernoulli", "binomial"):
        n, q = fit.by_row("trials"), special.expit(-eta)
        both = [np.where(k < n, special.betainc(n - k, k + 1, q), 1) for k in (y - 1, y)]
    elif fit.family == "poisson":
        both = [special.gammaincc(k + 1, np.exp(eta)) for k in (y - 1, y)]
    elif fit.family == "negative_binomial":
        size = _scale(fit, "dispersion", draws) ** -2
        p = special.expit(np.log(size) - eta)
        both = [special.betainc(size, k + 1, p) for k in (y - 1, y)]
    else:
        below = _continuous(fit, y, eta, draws)
        return below, below
    return np.where(y > 0, both[0], 0), both[1]


def _scale(fit: Fit, parameter: str, draws: np.ndarray) -> np.ndarray:
    """The noise of each row, as (draw, row)."""
    scale = _parameter(fit, parameter, draws)
    if fit.family in PRECISE:
        scale = scale / np.sqrt(fit.by_row("weights") / fit.by_row("weight_unit"))
    if getattr(fit.spec, "noise", None) == "regional":
        scale = scale * np.exp(fit.variable("noise")[draws])[:, fit.rows[1]]
    return scale


def _innovations(fit: Fit, errors: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """What AR(1) errors add to the one before."""
    X, region = fit.rows_with_history
    step, rho = X[:, len(fit.spec.covariates)], _parameter(fit, "rho", draws)
    series = fit.spec.time.series(X, region)  # type: ignore[attr-defined]
    before = earlier_rows(series, step, series, step, exact=False)
    gap = np.where(before >= 0, step - step[before], 1)
    carried = np.abs(rho) ** gap * np.sign(rho) ** (gap.round() % 2) * (before >= 0)
    return (errors - carried * errors[:, before]) / np.sqrt(1 - carried**2)


def _continuous(fit: Fit, y: np.ndarray, eta: np.ndarray, draws: np.ndarray) -> np.ndarray:
    if fit.family == "gamma":
        shape = _scale(fit, "dispersion", draws) ** -2
        return special.gammainc(shape, shape * y * np.exp(-eta))
    errors = (y - eta) / _scale(fit, "sigma", draws)
    if getattr(fit.spec, "errors", None) == "ar1":
        errors = _innovations(fit, errors, draws)
    if fit.family == "normal":
        return special.ndtr(errors)
    return special.stdtr(_parameter(fit, "nu", draws), errors)


def has_residuals(fit: Fit) -> bool:
    return fit.family is not None and fit.response_name in fit.responses()


@np.errstate(all="ignore")
def quantile_residuals(fit: Fit, most_draws: int, seed: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each fitted row's residual, and its mean λ."""
    y, draws = fit.responses()[str(fit.response_name)].astype(float), fit.spaced_draws(most_draws)
    eta = np.concatenate(list(fit.lam_chunks(*fit.rows_with_history, draws)))
    below, up_to = (own.mean(axis=0) for own in _chances(fit, y, eta, draws))
    chance = below + np.random.default_rng(seed).random(len(y)) * (up_to - below)
    scores = special.ndtri(chance.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE))
    return scores, eta.mean(axis=0)


def residuals(idata: Any, name: str | None = None, *, random_seed: Any = 0) -> xr.DataArray:
    """A randomised quantile residual for each fitted row of a :func:`regression`.

    It is the normal quantile of the response's place in its posterior predictive distribution,
    drawn at random within the step of a count (Dunn and Smyth 1996). Under a right model of any
    family they are about standard normal, and somewhat narrower where a region has few rows.
    With AR(1) errors, the distribution is that given the region's row before.

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the field's name if it has several.
    random_seed
        For the draws within the steps.

    Returns
    -------
    DataArray (row), labelled by the rows' positions in the data, with the coordinates ``region``
    and ``fitted``, the mean of λ.
    """
    fit = Fit(idata, field_name(idata, name))
    if not has_residuals(fit):
        raise ValueError(
            f"Residuals need the family and the observed response, which the trace of {fit.name!r} "
            "does not record. Fit it with regression; or, for a likelihood of your own, use "
            "pm.sample_posterior_predictive and ArviZ's checks."
        )
    count = int(np.clip(_EVALUATIONS // len(fit.cases), _FEWEST_DRAWS, MOST_DRAWS))
    scores, fitted = quantile_residuals(fit, count, random_seed)
    observed = group(idata, "observed_data")
    assert observed is not None
    (dim,) = observed[fit.response_name].dims
    coords: dict[Any, Any] = {
        dim: observed[dim].to_numpy(),
        "fitted": (dim, fitted, {"long_name": Response(fit, quiet=True).label}),
    }
    if fit.regions is not None:
        coords["region"] = dim, np.asarray(fit.regions.tolist())[fit.rows[1]]
    return xr.DataArray(scores, coords, [dim], "residual", {"long_name": "quantile residual"})
