"""Put a field's λ in the model."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_bsmmr.field.records import add_record, tied


class Rows(NamedTuple):
    """The rows as tensors, and their values when the model is built."""

    X: pt.TensorVariable
    region: pt.TensorVariable
    X_value: np.ndarray
    region_value: np.ndarray


def add_output(
    name: str, lam: pt.TensorVariable, rows: Rows, dims: Any, store_rows: bool
) -> pt.TensorVariable:
    """Name λ, and record the rows of the fit for plots and for marking extrapolation."""
    if name in ("chain", "draw"):
        raise ValueError(f"A trace uses the name {name!r} for a dimension. Choose another `name`.")
    model = pm.modelcontext(None)
    for dim in (dims,) if isinstance(dims, str) else dims or ():
        labels = model.coords.get(dim)
        if labels is not None and len(labels) != len(rows.X_value):
            raise ValueError(
                f"Dimension {dim!r} has length {len(labels)}, but X has {len(rows.X_value)} rows. "
                "`dims` names the dimension of the rows."
            )
    record = add_record(model, f"{name}_rows", rows.X_value, rows.region_value)
    lam = tied(lam, rows.region, [record, model[f"{name}_spec"]])
    if store_rows:
        return pm.Deterministic(name, lam, dims=dims)
    lam.name = model.name_for(name)
    return lam
