"""Put a saved field of ramps in a model, for `like=`."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from pymc_bsmmr.effects.dims import region_dim
from pymc_bsmmr.field.output import Rows, add_output
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.saved.ramps.op import RampOp
from pymc_bsmmr.saved.ramps.spec import RampSpec
from pymc_bsmmr.saved.variables import add_saved

_MOST_STORED_ROWS = 10_000


def _dimensions(spec: RampSpec) -> dict[str, int]:
    """The number of dimensions of each of the fit's variables, by suffix."""
    regional = spec.regions is not None
    known = {"ramps": 2, "level": int(regional), "amplitude": 2, "shift": 2, "turn": 1}
    known |= {term.suffix: int(bool(term.coefficients)) for term in spec.layout.others}
    found = {suffix: known.get(suffix, 0) for suffix in spec.variables}
    found |= {f"{suffix}_sigma": 1 for suffix in ("amplitude", "shift") if suffix in found}
    if spec.level and regional:
        found |= {"intercept": 0, "level_sigma": 0, "level_rho": 0}
    return found


def add_field(
    name: str,
    spec: RampSpec,
    rows: Rows,
    graph: RegionGraph | None,
    dims: Any,
    store_rows: bool | None,
) -> pt.TensorVariable:
    """Add the fit's variables and its spec, and return λ at the rows."""
    if spec.regions is not None and graph is None:
        raise ValueError(f"{name!r} was fitted on a graph. Pass that as `graph` too.")
    if graph is not None and {"level", "amplitude", "shift"} & set(spec.variables):
        region_dim(name, None, graph.ids)  # the user's own variables may name it
    added = {suffix: add_saved(name, suffix, ndim) for suffix, ndim in _dimensions(spec).items()}
    pm.Data(f"{name}_spec", spec.encode())
    lam = RampOp(spec)(*(added[suffix] for suffix in spec.variables), rows.X, rows.region)
    if store_rows is None:
        store_rows = len(rows.X_value) <= _MOST_STORED_ROWS
    return add_output(name, lam, rows, dims, store_rows)
