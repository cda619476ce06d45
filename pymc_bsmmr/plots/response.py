"""What the plots of a field show: λ, perhaps with an intercept and an inverse link."""

from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr._messages import listing
from pymc_bsmmr.analysis.fit import Fit
from pymc_bsmmr.analysis.new_rows import read_regions
from pymc_bsmmr.analysis.options import MOST_DRAWS
from pymc_bsmmr.graph.labels import positions_of
from pymc_bsmmr.plots.maps import is_unnamed

InverseLink = Callable[[np.ndarray], np.ndarray]


def _intercept_by_region(values: xr.DataArray, fit: Fit) -> xr.DataArray:
    """Put the regions of an intercept in the fit's order."""
    dims = [dim for dim in values.dims if dim not in ("chain", "draw")]
    if values.size == values.sizes.get("chain", 1) * values.sizes.get("draw", 1):
        return values.squeeze(dims, drop=True)
    if len(dims) > 1 or values.sizes[dims[0]] != fit.spec.n_regions:
        raise ValueError(
            f"`intercept` must have one value, or one for each of the {fit.spec.n_regions} "
            f"region(s), but has the sizes {dict(values.sizes)}. Select from it with .sel(...)."
        )
    if dims[0] in values.coords and not is_unnamed(dims[0]):
        positions = positions_of(fit.labels, values[dims[0]].to_numpy())
        values = values.isel({dims[0]: np.argsort(positions)})
    return values


def _read_intercept(intercept: Any, fit: Fit) -> np.ndarray:
    """The intercept as (draw, region)."""
    if isinstance(intercept, str):
        if intercept not in fit.draws:
            raise ValueError(
                f"The trace has no variable {intercept!r} to use as `intercept`. Its variables are "
                f"{listing(fit.draws.data_vars, 20)}."
            )
        intercept = fit.draws[intercept]
    elif intercept is None or isinstance(intercept, Real):
        intercept = xr.DataArray(float(intercept or 0))
    if not isinstance(intercept, xr.DataArray):
        raise TypeError(
            f"`intercept` must be a variable's name, a DataArray or a number, not "
            f"{type(intercept).__name__}. For a sum, pass posterior['mu'] + posterior['alpha']."
        )
    values = _intercept_by_region(intercept, fit)
    for dim, size in zip(("chain", "draw"), fit.shape, strict=True):
        if dim not in values.dims:
            values = values.expand_dims({dim: size})
        elif values.sizes[dim] != size:
            raise ValueError(
                f"`intercept` has {values.sizes[dim]} {dim}(s), but the trace has {size}. Take it "
                "from the same trace."
            )
    total = fit.shape[0] * fit.shape[1]
    flat = values.transpose("chain", "draw", ...).to_numpy().reshape(total, -1)
    return np.broadcast_to(flat, (total, fit.spec.n_regions))


class Response:
    """inverse_link(intercept + λ), in evenly spaced draws."""

    def __init__(self, fit: Fit, intercept: Any, inverse_link: InverseLink | None) -> None:
        fit.require_rows()
        if inverse_link is not None and not callable(inverse_link):
            raise TypeError(
                "`inverse_link` must be a function of arrays, such as np.exp or "
                f"scipy.special.expit, but is {inverse_link!r}."
            )
        self.fit, self._inverse_link = fit, inverse_link
        self._draws = fit.spaced_draws(MOST_DRAWS)
        self._intercept = _read_intercept(intercept, fit)[self._draws]
        self.label = fit.name
        if intercept is not None:
            self.label = f"{intercept if isinstance(intercept, str) else 'intercept'} + {fit.name}"
        if inverse_link is not None:
            function = getattr(inverse_link, "__name__", "")
            self.label = f"{function if function.isidentifier() else 'inverse link'}({self.label})"

    def chunks(self, X: np.ndarray, region: np.ndarray) -> Iterator[np.ndarray]:
        """The values as (draw, row), a few draws at a time."""
        done = 0
        for chunk in self.fit.level_chunks(X, region, self._draws):
            values = chunk + self._intercept[done : done + len(chunk), region]
            done += len(chunk)
            if self._inverse_link is not None:
                values = self._inverse_link(values)
                if not isinstance(values, np.ndarray) or values.shape != chunk.shape:
                    raise TypeError(
                        "`inverse_link` must return a NumPy array of the shape it is given. Use "
                        "np.exp or scipy.special.expit, not a function from pm.math."
                    )
            yield values

    def draws(self, X: np.ndarray, region: Any, minus: int | None = None) -> np.ndarray:
        """The values as (draw, row), less those of the region `minus` in the same draw."""
        values = np.concatenate([*self.chunks(X, np.broadcast_to(region, len(X)))])
        return values if minus is None else values - self.draws(X, minus)

    def means(self, X: np.ndarray, regions: np.ndarray) -> np.ndarray:
        """The posterior means at the same rows in each region, as (region, row)."""
        chunks = self.chunks(np.tile(X, (len(regions), 1)), np.repeat(regions, len(X)))
        total = sum(chunk.sum(axis=0) for chunk in chunks)
        return np.reshape(total, (len(regions), -1)) / len(self._draws)

    def extrapolated(self, X: np.ndarray, region: int, minus: int | None) -> np.ndarray:
        """Whether each row lies beyond the data of the region, or of the one subtracted."""
        regions = [region] if minus is None else [region, minus]
        return np.any([self.fit.extrapolated(X, np.full(len(X), k)) for k in regions], axis=0)


def one_region(region: Any, fit: Fit, argument: str) -> int:
    """The position of a single region."""
    if fit.regions is None and region is not None:
        raise ValueError(f"{fit.name!r} has no graph, so no regions. Leave out `{argument}`.")
    if fit.regions is not None and np.size(region) * (region is not None) != 1:
        raise ValueError(f"`{argument}` must be one label out of {listing(fit.regions, 4)}.")
    return int(read_regions(region, fit)[0])


def axis_of(covariate: Any, fit: Fit, argument: str) -> int:
    if covariate not in fit.spec.covariates:
        raise ValueError(
            f"`{argument}` names {covariate!r}, but the covariates of {fit.name!r} are "
            f"{listing(fit.spec.covariates)}."
        )
    return fit.spec.covariates.index(covariate)


def free_axes(at: Any, fit: Fit) -> list[int]:
    """All the covariates' positions, with those that `at` holds fixed last."""
    held = at if isinstance(at, Mapping | pd.Series) else ()
    return sorted(range(len(fit.spec.covariates)), key=lambda j: fit.spec.covariates[j] in held)


def held_values(
    at: Any, fit: Fit, shown: list[int], *, default: np.ndarray | None = None, argument: str = "at"
) -> np.ndarray:
    """One row of X: the values in `at`, and otherwise `default` or the medians over all rows."""
    row = np.median(fit.rows[0], axis=0) if default is None else default.copy()
    if at is not None and not isinstance(at, Mapping | pd.Series):
        raise TypeError(
            f"`{argument}` must give values by covariate, such as {{{fit.spec.covariates[-1]!r}: "
            f"{row[-1]:g}}}, but is {at!r}."
        )
    for covariate, value in () if at is None else at.items():
        axis = axis_of(covariate, fit, argument)
        if axis in shown:
            raise ValueError(f"{covariate!r} is on an axis of the plot. Leave it out of `at`.")
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise ValueError(
                f"`{argument}` must give {covariate!r} one finite number, not {value!r}."
            )
        row[axis] = value
    return row


def describe(row: np.ndarray, fit: Fit, without: list[int]) -> str:
    """Such as ``price = 1.2, year = 1990``."""
    names = enumerate(fit.spec.covariates)
    return ", ".join(f"{c} = {_short(row[j])}" for j, c in names if j not in without)


def _short(value: float) -> str:
    return f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}"
