"""Put a predictor in a PyMC model."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable

from pymc_bsmmr.effects.dims import region_dim
from pymc_bsmmr.field.output import Rows, add_output
from pymc_bsmmr.field.tensors import value_of
from pymc_bsmmr.field.variables import FieldRV, Part, add_variable, field_of
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.model import layout
from pymc_bsmmr.model.laws import TRANSFORMS, Prior, parents_first
from pymc_bsmmr.model.leroux import Leroux
from pymc_bsmmr.model.op import PredictorOp
from pymc_bsmmr.model.serial import Links
from pymc_bsmmr.model.spec import PredictorSpec
from pymc_bsmmr.terms.base import Law


class Field:
    """A predictor as it was built. The Ops of its variables hold it, so copies of a model do too.

    One that `follows_rows` takes its grids from the rows that it is sampled with.
    """

    def __init__(self, spec: PredictorSpec, leroux: Leroux | None, follows_rows: bool) -> None:
        self.spec, self.leroux, self.follows_rows = spec, leroux, follows_rows
        self.serial: tuple[Links, str] | None = None  # of AR(1) errors, with the name of their ρ


def needs_our_step(name: str) -> str:
    return (
        f"{name!r} has change points, whose number varies, so only MonotoneStep can fit it, and "
        "only as it was built. Use plain pm.sample(), and leave its variables alone; or leave out "
        "`jumps` for NUTS, nutpie, ADVI, SMC, find_MAP and pm.do."
    )


def field_behind(variable: Variable) -> Field | None:
    """That of a free random variable, if it has one."""
    op = variable.owner and variable.owner.op
    return op.source.part.owner if isinstance(op, FieldRV) else None


def fields_in(model: pm.Model) -> dict[str, Field]:
    return {field_of(rv): own for rv in model.free_RVs if (own := field_behind(rv)) is not None}


def use_spec(named: Any, name: str, spec: PredictorSpec) -> None:
    """Make the model's predictor that of this spec. `named` has the model's variables by name."""
    for suffix, value in (("spec", spec.encode()), ("region_shares", spec.shares)):
        data = named.get(f"{name}_{suffix}")
        if isinstance(data, SharedVariable):
            data.set_value(value.astype(data.dtype))
        elif data is not None and not np.array_equal(value_of(data), value):
            raise ValueError(
                f"{name!r} was built on other rows, and the model is frozen. Build it anew on the "
                "rows to be fitted; or, to predict, with like=idata."
            )


def _dim(labels: Sequence[Any], names: Sequence[str], field: str) -> str:
    """The first of these names that is free for these labels, or else the last."""
    model, labels = pm.modelcontext(None), tuple(labels)
    taken = {
        field,
        *model.named_vars,
        *(dim for dim in names if model.coords.get(dim, labels) != labels),
    }
    dim = next((dim for dim in names if dim not in taken), names[-1])
    model.add_coord(dim, labels)
    return dim


def _dims(name: str, variable: layout.Variable, graph: RegionGraph | None) -> tuple[Any, ...]:
    block = variable.block
    dims: list[str | None] = []
    if block.by_term:
        family = block.suffix.removesuffix("_sigma")
        coords = pm.modelcontext(None).coords
        earlier = [dim for dim in coords if re.fullmatch(rf"{re.escape(name)}_\w+_term", dim)]
        names = ["term", f"{name}_term", *earlier, f"{name}_{family}_term"]
        dims.append(_dim([term.label for term in variable.terms], names, name))
    for axis, length in enumerate(block.shape):
        if block.by_region and graph is not None and axis == len(block.shape) - 1:
            dims.append(region_dim(name, None, graph.ids))
        else:
            own = f"{name}_{block.suffix}_dim" + f"_{axis}" * (axis > 0)
            labels = block.labels if axis == len(block.shape) - 1 else None
            dims.append(_dim(labels or range(length), [own], name))
    return tuple(dims)


def _add_variables(name: str, field: Field, graph: RegionGraph | None) -> dict[str, Any]:
    """Each after its parents. Return them by suffix, times their scales."""
    model, whole = pm.modelcontext(None), field.spec.layout
    added: dict[str, Any] = {}
    if len(whole.map_entries):  # not pm.Data, which would round it to floatX
        shares = pytensor.shared(field.spec.shares, model.name_for(f"{name}_region_shares"))
        model.register_data_var(shares)
    if "amplitude_log" in whole.variables:  # which gets the plainest name for its dimension
        _dims(name, whole.variables["amplitude_log"], graph)
    for suffix, variable in parents_first(whole).items():
        block, prior = variable.block, Prior(variable, whole, field.leroux)
        parents = [added[own] for own in prior.parents]
        part = Part(
            variable.free_suffix, prior.start, prior.draw, prior.logp, TRANSFORMS[block.link], field
        )
        dims = _dims(name, variable, graph) or None
        added[suffix] = add_variable(name, None, part, str(prior), parents, dims)
    for suffix, variable in whole.variables.items():
        block, value, dims = variable.block, added[suffix], _dims(name, variable, graph) or None
        if block.scale is not None:
            if block.law == Law.MAP:
                value = value - (value * shares).sum(axis=-1, keepdims=True)
            value = pt.shape_padright(added[block.scale.suffix], len(block.shape)) * value
            if block.tempered:
                value = pt.switch(value > 0, pt.arcsinh(value), value)
            owners = [i for i, own in enumerate(whole.blocks) if suffix in own]
            for place, i in enumerate(owners):
                for lean in (lean for lean in whole.leans[i] if lean.block == suffix):
                    mean = pt.dot(added[lean.suffix], np.array(lean.values))
                    value = value[place].inc(mean) if block.by_term else value + mean
            value = value + added[block.around] if block.around else value
            added[suffix] = pm.Deterministic(f"{name}_{suffix}", value, dims=dims)
        if suffix == "amplitude_log":
            factors = pt.exp(added[suffix])
            factors /= (factors * shares).sum(axis=-1, keepdims=True)
            pm.Deterministic(f"{name}_amplitude", factors, dims=dims)
    return added


def add_field(
    name: str,
    spec: PredictorSpec,
    rows: Rows,
    graph: RegionGraph | None,
    dims: Any,
    store_rows: bool,
    follows_rows: bool = False,
) -> pt.TensorVariable:
    """Return the predictor at the rows."""
    leroux = Leroux(graph) if graph is not None and len(spec.layout.map_entries) else None
    added = _add_variables(name, Field(spec, leroux, follows_rows), graph)
    stored = pm.Data(f"{name}_spec", spec.encode())
    draw = pt.concatenate([added[suffix].ravel() for suffix in spec.variables])
    gaps = tuple(j for j in range(len(spec.covariates)) if spec.coding(j).takes_missing)
    # The columns of a panel's time and history have no direction.
    directions = spec.directions + (0,) * (rows.X_value.shape[1] - len(spec.directions))
    eta = PredictorOp(directions, spec.n_regions, gaps)(draw, stored, rows.X, rows.region)
    return add_output(name, eta, rows, dims, store_rows)
