"""The dimension that labels an effect."""

from typing import Any

import pandas as pd
import pymc as pm

from pymc_bsmmr._messages import listing
from pymc_bsmmr.priors.statement import whole_number

Dims = str | tuple[str] | list[str] | None


def _only(dims: Dims) -> str | None:
    if isinstance(dims, tuple | list) and len(dims) == 1:
        dims = dims[0]
    if dims is not None and not isinstance(dims, str):
        raise ValueError(f"An effect is a vector, so dims must be one name; got {dims!r}.")
    return dims


def _length(dim: str) -> int:
    model = pm.modelcontext(None)
    labels = model.coords[dim]
    return int(model.dim_lengths[dim].eval()) if labels is None else len(labels)


def length_of(name: str, n: Any, dims: Dims, *, least: int) -> int:
    """Return an effect's number of elements: `n`, or else the length of its dimension."""
    if n is None:
        dim = _only(dims)
        if dim is None or dim not in pm.modelcontext(None).coords:
            raise ValueError(
                f"The length of {name!r} is unknown: give it after the name, "
                "or give dims that the model's coords define."
            )
        n = _length(dim)
    return whole_number(f"The length of {name!r}", n, least)


def labelled(name: str, dims: Dims, labels: Any) -> str | None:
    """Return the user's dimension, after checking it or adding it to the model with `labels`."""
    model, dim = pm.modelcontext(None), _only(dims)
    if dim is None:
        return None
    if dim not in model.coords:
        model.add_coord(dim, labels)
    elif _length(dim) != len(labels):
        raise ValueError(
            f"{name!r} has {len(labels)} elements, but the dimension {dim!r} has {_length(dim)}. "
            "Give it coords of that length, or pass other dims."
        )
    elif isinstance(labels, pd.Index) and not isinstance(labels, pd.RangeIndex):
        given = model.coords[dim]
        if given is not None and given != tuple(labels) and set(given) == set(labels):
            raise ValueError(
                f"The dimension {dim!r} lists the labels of {name!r} in another order, which would "
                f"mislabel it. Give the dimension this order: {listing(labels, 3)}."
            )
    return dim


def region_dim(name: str, dims: Dims, ids: pd.Index) -> str | None:
    """Return the dimension of an effect on regions: by default "region", if that is free for it."""
    model, labels = pm.modelcontext(None), tuple(ids)
    if dims is None:
        taken = model.coords.get("region", labels) != labels or "region" in model.named_vars
        dims = f"{name}_region" if taken or name == "region" else "region"
    dim = labelled(name, dims, labels)
    given = model.coords[dim]
    if given is not None and given != labels and set(given) == set(labels):
        raise ValueError(
            f"The dimension {dim!r} lists the graph's regions in another order, which would "
            f"mislabel {name!r}. Use coords={{{dim!r}: graph.ids}}."
        )
    return dim
