"""λ on the scale of the response: with an intercept and an inverse link."""

import re
from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr._messages import listing
from pymc_bsmmr.analysis.fit import Fit
from pymc_bsmmr.graph.labels import as_ids, positions_of

InverseLink = Callable[[np.ndarray], np.ndarray]


def is_unnamed(dim: Any) -> bool:
    """ArviZ numbers an unnamed dimension from 0, and those numbers are not labels."""
    return re.search(r"dim_\d+$", str(dim)) is not None


def region_labels(values: xr.DataArray, dim: Any) -> np.ndarray | None:
    """The labels along a dimension of regions, if it has any."""
    if "region" in values.coords and values["region"].dims == (dim,):
        return values["region"].to_numpy()
    return values[dim].to_numpy() if dim in values.coords and not is_unnamed(dim) else None


def _in_order_of_regions(values: xr.DataArray, fit: Fit) -> xr.DataArray:
    dims = [dim for dim in values.dims if dim not in ("chain", "draw")]
    if values.size == values.sizes.get("chain", 1) * values.sizes.get("draw", 1):
        return values.squeeze(dims, drop=True)
    if len(dims) > 1 or values.sizes[dims[0]] != fit.spec.n_regions:
        raise ValueError(
            f"`intercept` must have one value, or one for each of the {fit.spec.n_regions} "
            f"region(s), but has the sizes {dict(values.sizes)}. Select from it with .sel(...)."
        )
    if (labels := region_labels(values, dims[0])) is None:
        return values
    labels = as_ids(labels, "Give `intercept` one value for each region.")
    return values.isel({dims[0]: np.argsort(positions_of(fit.labels, labels))})


def _in_order_of_draws(values: xr.DataArray, fit: Fit) -> xr.DataArray:
    for dim, size in zip(("chain", "draw"), fit.shape, strict=True):
        if dim not in values.dims:
            values = values.expand_dims({dim: size})
            continue
        own, wanted = values.indexes.get(dim), fit.draws.indexes.get(dim)
        if own is not None and wanted is not None and not own.equals(wanted):
            if not own.is_unique or not wanted.isin(own).all():
                raise ValueError(
                    f"`intercept` has the {dim}s {listing(own, 4)}, but the trace has "
                    f"{listing(wanted, 4)}. Take it from the same trace."
                )
            values = values.sel({dim: wanted})
        if values.sizes[dim] != size:
            raise ValueError(
                f"`intercept` has {values.sizes[dim]} {dim}(s), but the trace has {size}. Take it "
                "from the same trace."
            )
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
    elif isinstance(intercept, pd.Series | dict):
        series = pd.Series(intercept, dtype=float)
        positions_of(fit.labels, series.index)
        if len(series) < fit.spec.n_regions:
            raise ValueError(
                f"`intercept` lacks the regions {listing(fit.labels.difference(series.index))}. "
                "Give each a value, or pass one number for all."
            )
        intercept = xr.DataArray(series.to_numpy(), {"region": series.index.tolist()}, "region")
    if not isinstance(intercept, xr.DataArray):
        raise TypeError(
            "`intercept` must be a variable's name, a DataArray, a Series by region or a number, "
            f"not {type(intercept).__name__}. For a sum, pass posterior['mu'] + posterior['alpha']."
        )
    values = _in_order_of_draws(_in_order_of_regions(intercept, fit), fit)
    total = fit.shape[0] * fit.shape[1]
    flat = values.transpose("chain", "draw", ...).to_numpy().reshape(total, -1)
    return np.broadcast_to(flat, (total, fit.spec.n_regions))


class Response:
    """inverse_link(intercept + λ), in all draws or in up to `most_draws` evenly spaced ones."""

    def __init__(
        self,
        fit: Fit,
        intercept: Any = None,
        inverse_link: InverseLink | None = None,
        most_draws: int | None = None,
    ) -> None:
        if inverse_link is not None and not callable(inverse_link):
            raise TypeError(
                "`inverse_link` must be a function of arrays, such as np.exp or "
                f"scipy.special.expit, but is {inverse_link!r}."
            )
        self.fit, self.inverse_link = fit, inverse_link
        self.positions = fit.spaced_draws(most_draws or fit.shape[0] * fit.shape[1])
        self._intercept = None if intercept is None else _read_intercept(intercept, fit)
        self.label = fit.name
        if intercept is not None:
            self.label = f"{intercept if isinstance(intercept, str) else 'intercept'} + {fit.name}"
        if inverse_link is not None:
            function = getattr(inverse_link, "__name__", "")
            self.label = f"{function if function.isidentifier() else 'inverse link'}({self.label})"

    def level_chunks(self, X: np.ndarray, region: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """λ as (draw, row), a few draws at a time, each after its place among this one's draws."""
        done = 0
        for chunk in self.fit.level_chunks(X, region, self.positions):
            yield slice(done, done + len(chunk)), chunk
            done += len(chunk)

    def of(self, levels: np.ndarray, draws: slice, region: np.ndarray) -> np.ndarray:
        """The values that belong to λ, given as (draw, row)."""
        if self._intercept is not None:
            levels = levels + self._intercept[self.positions[draws]][:, region]
        if self.inverse_link is None:
            return levels
        values = self.inverse_link(levels)
        if not isinstance(values, np.ndarray) or values.shape != levels.shape:
            raise TypeError(
                "`inverse_link` must return a NumPy array of the shape it is given. Use "
                "np.exp or scipy.special.expit, not a function from pm.math."
            )
        return values

    def draws(self, X: np.ndarray, region: Any, minus: int | None = None) -> np.ndarray:
        """The values as (draw, row), less those of the region `minus` in the same draw."""
        region = np.broadcast_to(region, len(X))
        values = np.empty((len(self.positions), len(X)))
        for draws, levels in self.level_chunks(X, region):
            values[draws] = self.of(levels, draws, region)
        return values if minus is None else values - self.draws(X, minus)

    def means(self, X: np.ndarray, regions: np.ndarray) -> np.ndarray:
        """The posterior means at the same rows in each region, as (region, row)."""
        region = np.repeat(regions, len(X))
        chunks = self.level_chunks(np.tile(X, (len(regions), 1)), region)
        total = sum(self.of(levels, draws, region).sum(axis=0) for draws, levels in chunks)
        return np.reshape(total, (len(regions), -1)) / len(self.positions)

    def extrapolated(self, X: np.ndarray, region: int, minus: int | None) -> np.ndarray:
        """Whether each row lies beyond the data of the region, or of the one subtracted."""
        regions = [region] if minus is None else [region, minus]
        return np.any([self.fit.extrapolated(X, np.full(len(X), k)) for k in regions], axis=0)

    def labelled(self, values: np.ndarray, dims: list[str], coords: dict[str, Any]) -> xr.DataArray:
        """All draws, given as (draw, *dims), with the trace's chains and draws."""
        samples = {dim: self.fit.draws[dim].to_numpy() for dim in ("chain", "draw")}
        values = values.reshape(*self.fit.shape, *values.shape[1:])
        return xr.DataArray(values, samples | coords, [*samples, *dims], name=self.fit.name)
