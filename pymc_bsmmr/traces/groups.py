"""The groups and fields of a trace: PyMC 5's InferenceData or PyMC 6's DataTree."""

import re
from typing import Any

import numpy as np
import xarray as xr

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.spec import Spec, is_spec


def group(idata: Any, name: str) -> xr.Dataset | None:
    """A group of the trace, or None if it has none of that name."""
    try:
        found = idata[name]
    except (KeyError, TypeError):
        return None
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def statistics(idata: Any, prefix: str) -> dict[str, np.ndarray]:
    """The sampler statistics whose names begin with `prefix`, by the rest of their names."""
    stats = group(idata, "sample_stats")
    # A Zarr trace puts the step method's number before each name.
    names = {
        re.sub(r"^sampler_\d+__", "", str(key)): key for key in (() if stats is None else stats)
    }
    return {
        name.removeprefix(prefix): stats[key].to_numpy()
        for name, key in names.items()
        if stats is not None and name.startswith(prefix)
    }


def field_names(idata: Any) -> list[str]:
    constants = group(idata, "constant_data")
    stored = {} if constants is None else {str(k): v for k, v in constants.data_vars.items()}
    specs = [key for key in stored if key.endswith("_spec") and is_spec(stored[key].to_numpy())]
    return [key.removesuffix("_spec") for key in specs]


def spec_of(idata: Any, name: str) -> Spec:
    return Spec.decode(idata["constant_data"][f"{name}_spec"].to_numpy())


def field_name(idata: Any, name: str | None) -> str:
    """The name given, or else that of the trace's one field."""
    if name is not None:
        return name
    names = [one for one in field_names(idata) if f"{one}_rows" in idata["constant_data"]]
    if len(names) > 1:
        raise ValueError(f"The trace has the fields {listing(names)}. Pass one of them as `name`.")
    if not names:
        raise ValueError(
            f"This {type(idata).__name__} holds no monotone field. Pass the whole result of "
            "pm.sample(), or a saved one opened with az.from_netcdf(path)."
        )
    return names[0]
