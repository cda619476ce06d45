"""Answers that hold what netCDF or ArviZ cannot take as it is."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr.traces.values import in_days

_MISSING = "(missing)"


def _is_plain(values: xr.DataArray) -> bool:
    if values.dtype == object:
        return pd.api.types.infer_dtype(values.to_numpy().ravel(), skipna=False) == "string"
    return isinstance(values.dtype, np.dtype)


def _as_text(values: xr.DataArray) -> np.ndarray:
    return np.where(values.isnull(), _MISSING, values.to_numpy().astype(str))


class Answer(xr.DataArray):
    """In a file or a Dataset, intervals along a dimension become text, and times are in UTC.

    ArviZ takes only numbers, so a Dataset has draws of times in days, and of labels by position.
    """

    __slots__ = ()

    def _plain(self) -> xr.DataArray:
        plain = xr.DataArray(self).copy(deep=False)
        for name, own in self.coords.items():
            if not _is_plain(own):
                index = pd.Index(own.to_numpy().ravel()).infer_objects()
                zoned = isinstance(index.dtype, pd.DatetimeTZDtype)
                values = index.tz_convert(None).to_numpy() if zoned else _as_text(own)
                plain = plain.assign_coords(
                    {name: (own.dims, values.reshape(own.shape), own.attrs)}
                )
        return plain

    def to_dataset(self, *args: Any, **options: Any) -> xr.Dataset:
        plain, kind = self._plain(), self.dtype.kind
        if kind in "mM":
            units = "days since 1970-01-01" if kind == "M" else "days"
            plain = plain.copy(data=in_days(plain.to_numpy())).assign_attrs(units=units)
        elif kind in "OU" and "levels" in self.attrs:
            codes = pd.Index(self.attrs["levels"]).get_indexer(_as_text(plain).ravel())
            plain = plain.copy(data=np.where(codes < 0, np.nan, codes).reshape(plain.shape))
        return plain.to_dataset(*args, **options)

    def to_netcdf(self, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        plain = self._plain()
        if plain.dtype == object:
            plain = plain.copy(data=_as_text(plain).astype(object))
            plain.encoding["missing_value"] = _MISSING
        return plain.to_netcdf(*args, **options)


def savable(values: xr.DataArray) -> xr.DataArray:
    ready = values.dtype.kind == "f" and all(map(_is_plain, values.coords.values()))
    return values if ready else Answer(values)
