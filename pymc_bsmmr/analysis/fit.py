"""A field in a trace: PyMC 5's InferenceData or PyMC 6's DataTree."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.levels import RowEvaluator
from pymc_bsmmr.field.spec import Spec

_CHUNK = 4_000_000  # numbers evaluated at once


def group(idata: Any, name: str) -> xr.Dataset | None:
    """A group of the trace, or None if it has none of that name."""
    try:
        found = idata[name]
    except (KeyError, TypeError):
        return None
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def field_names(idata: Any) -> list[str]:
    constants = group(idata, "constant_data")
    names = [] if constants is None else [str(name) for name in constants.data_vars]
    return [name.removesuffix("_spec") for name in names if name.endswith("_spec")]


def spec_of(idata: Any, name: str) -> Spec:
    return Spec.decode(idata["constant_data"][f"{name}_spec"].to_numpy())


class Component(NamedTuple):
    """A plain field that is a term of λ."""

    fit: "Fit"
    axes: list[int]  # of its covariates, among λ's
    weight: np.ndarray | None  # (draw, region), where all regions use its one function


class Fit:
    """The draws of one field or pooled field. Regions go by position here."""

    def __init__(self, idata: Any, name: str, draws: str = "posterior") -> None:
        samples, constants = group(idata, draws), group(idata, "constant_data")
        if not isinstance(samples, xr.Dataset):
            raise ValueError(
                f"This {type(idata).__name__} has no {draws!r} group. Pass the whole result of "
                "pm.sample(), or a saved one opened with az.from_netcdf(path)."
            )
        if constants is None or f"{name}_spec" not in constants:
            fields = field_names(idata)
            raise ValueError(
                f"The trace has no monotone field named {name!r}. "
                + (f"Its fields are {listing(fields)}." if fields else "It has no fields at all.")
                + f" Its variables are {listing(samples.data_vars)}."
            )
        if not {"chain", "draw"} <= set(samples.dims):
            raise ValueError(
                "The trace has lost its chain or draw dimension. Select with a list or a slice, "
                "such as idata.sel(chain=[0])."
            )
        self.idata, self.name, self._group = idata, name, draws
        self.draws, self._constants = samples, constants
        self.spec = spec_of(idata, name)
        if self.spec.parts is None:
            self.variable("points")

    @property
    def shape(self) -> tuple[int, int]:
        """(chains, draws)."""
        return self.draws.sizes["chain"], self.draws.sizes["draw"]

    @property
    def regions(self) -> pd.Index | None:
        return None if self.spec.regions is None else pd.Index(self.spec.regions)

    @property
    def labels(self) -> pd.Index:
        """The regions as the index of a result. A field without a graph has one, "all"."""
        return pd.Index(self.spec.regions or ("all",), name="region")

    @cached_property
    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The X and the region positions that were fitted."""
        if f"{self.name}_rows" in self._constants:
            record = self._constants[f"{self.name}_rows"].to_numpy()
            return record[:, 1:], record[:, 0].astype(np.int64)
        owner = next(  # this is a part of a pooled field
            Fit(self.idata, name, self._group)
            for name in field_names(self.idata)
            if self.name in (f"{name}_{part}" for part in spec_of(self.idata, name).terms)
        )
        X, region = owner.rows
        return X[:, owner._axes_of(self)], np.zeros_like(region)

    def _axes_of(self, part: "Fit") -> list[int]:
        return [self.spec.covariates.index(covariate) for covariate in part.spec.covariates]

    def require_rows(self) -> None:
        if len(self.rows[0]) == 0:
            raise ValueError(
                f"{self.name!r} was fitted to no rows, so it has no data to describe. Read its "
                "draws with predict."
            )

    @cached_property
    def own_boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """Lowest and highest X by region; low is above high where a region has no rows."""
        X, region = self.rows
        low = np.full((self.spec.n_regions, X.shape[1]), np.inf)
        high = -low
        np.minimum.at(low, region, X)
        np.maximum.at(high, region, X)
        return low, high

    def extrapolated(self, X: np.ndarray, region: np.ndarray) -> np.ndarray:
        """Whether each row lies outside the box around its region's own data."""
        low, high = (corner[region] for corner in self.own_boxes)
        return ((low > X) | (high < X)).any(axis=1)

    def variable(self, suffix: str) -> np.ndarray:
        """The draws of `{name}_{suffix}`, with the chains one after another."""
        key = f"{self.name}_{suffix}"
        if key not in self.draws:
            raise ValueError(
                f"The trace lacks {key!r}, from which {self.name!r} is rebuilt. Keep it among the "
                "`var_names` of pm.sample()."
            )
        values = self.draws[key].load().transpose("chain", "draw", ...).to_numpy()
        return values.reshape(-1, *values.shape[2:])

    def stat(self, suffix: str) -> np.ndarray | None:
        """The sampler's statistic `{name}_{suffix}` as (chain, draw), if the trace has it."""
        stats, key = group(self.idata, "sample_stats"), f"{self.name}_{suffix}"
        return None if stats is None or key not in stats else stats[key].to_numpy()

    @cached_property
    def components(self) -> list[Component]:
        """The plain fields whose heights add up to λ's, above the floor of the first.

        A plain field is its own only component. A pooled field's first is the shared function.
        """
        if self.spec.parts is None:
            return [Component(self, self._axes_of(self), None)]
        found = []
        for function, factors in self.spec.terms.items():
            part = Fit(self.idata, f"{self.name}_{function}", self._group)
            weight = np.ones((self.shape[0] * self.shape[1], self.spec.n_regions))
            for factor in factors:
                weight *= self.variable(factor).reshape(len(weight), -1)
            found.append(Component(part, self._axes_of(part), weight))
        return found

    @property
    def floor(self) -> float:
        """The level from which the components rise. λ is cut off at its own lower bound."""
        return self.components[0].fit.spec.bounds[0]

    def spaced_draws(self, most: int) -> np.ndarray:
        """Positions of up to `most` evenly spaced draws, with the chains one after another."""
        total = self.shape[0] * self.shape[1]
        count = min(most, total)
        return np.arange(count) * total // count

    def level_chunks(
        self, X: np.ndarray, region: np.ndarray, draws: np.ndarray | None = None
    ) -> Iterator[np.ndarray]:
        """λ as (draw, row), a few draws at a time, so that memory stays bounded.

        `draws` holds the positions of the draws to use; by default all are.
        """
        parts = []
        for fit, axes, weight in self.components:
            own = region * (weight is None)
            evaluate = RowEvaluator(X[:, axes], own, fit.spec.directions, fit.spec.n_regions)
            parts.append((evaluate, fit.variable("points"), fit.spec.bounds[0], weight))
        if draws is None:
            draws = np.arange(self.shape[0] * self.shape[1])
        size = max(1, _CHUNK // max(len(X), *(part[1][0].size for part in parts)))
        for start in range(0, len(draws), size):
            chunk, total = draws[start : start + size], np.array(self.floor)
            for evaluate, pools, floor, weight in parts:
                levels = evaluate(pools[chunk], floor)
                total = (
                    levels
                    if weight is None
                    else total + weight[chunk][:, region] * (levels - floor)
                )
            yield np.maximum(total, self.spec.bounds[0])

    def levels(self, X: np.ndarray, region: np.ndarray) -> np.ndarray:
        """λ as (chain, draw, row)."""
        out, start = np.empty((self.shape[0] * self.shape[1], len(X))), 0
        for chunk in self.level_chunks(X, region):
            out[start : start + len(chunk)] = chunk
            start += len(chunk)
        return out.reshape(*self.shape, len(X))
