"""Take a model apart into its predictors, the other variables that move with them, and the rest."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_bsmmr.field.contract import Point
from pymc_bsmmr.field.tensors import python_mode, refuse_minibatch
from pymc_bsmmr.field.variables import prior_of
from pymc_bsmmr.model.families import Family
from pymc_bsmmr.model.field import field_behind, fields_in, needs_our_step
from pymc_bsmmr.model.linked import linked_in
from pymc_bsmmr.model.points import Points, value_variables
from pymc_bsmmr.model.posterior import Fitted, Posterior
from pymc_bsmmr.model.rest import Compiled, family_of, rows_of, uses_of, with_placeholders
from pymc_bsmmr.model.rows import fitted_at
from pymc_bsmmr.model.serial import Links, SerialFamily
from pymc_bsmmr.model.spec import PredictorSpec


class Assembly(NamedTuple):
    fields: list[Fitted]
    points: list[Points]
    theta: dict[str, tuple[int, ...]]  # the shapes of the other value variables
    rest: Family | SerialFamily | Compiled
    serial: dict[str, tuple[Links, int]]

    def posterior(self) -> Posterior:
        size = sum(map(math.prod, self.theta.values()))
        return Posterior(self.fields, size, self.rest.bind, self.serial)


def companions(model: pm.Model) -> list[Variable]:
    """The user's value variables that can move in the predictors' paths."""
    own = [
        value
        for value in model.continuous_value_vars
        if prior_of(rv := model.values_to_rvs[value]) is None
        and field_behind(rv) is None
        and not is_imputed(model, value)
    ]
    if not own or family_of(model) is not None:
        return own
    logp, found = model.logp(), []
    for value in own:
        try:
            pt.grad(logp, value)
            found.append(value)
        except (NullTypeGradError, NotImplementedError):
            continue
    return found


def is_imputed(model: pm.Model, value: Variable) -> bool:
    name = model.values_to_rvs[value].name
    return (
        name.endswith("_unobserved") and f"{name[: -len('unobserved')]}observed" in model.named_vars
    )


def _is_as_built(spec: PredictorSpec, values: list[Variable], use: Variable, point: Point) -> bool:
    """Whether a use still gets the draw that these variables give. `pm.do` can change that."""
    draw, layout, rng = use.owner.inputs[0], spec.layout, np.random.default_rng(0)
    if {own for own in ancestors([draw]) if own.name in point and not own.owner} - set(values):
        return False
    moved = {
        v.name: (point[v.name] + rng.uniform(0, 0.5, point[v.name].shape)).astype(v.dtype)
        for v in values
    }
    function = pytensor.function(values, draw, mode=python_mode([draw]), on_unused_input="ignore")
    found, vector = function(*moved.values()), np.zeros(layout.size)
    if len(found) != layout.n_read:
        return False
    layout.from_natural(found, vector)
    read = layout.used & ~np.isin(np.arange(layout.size), layout.rho)
    expected = layout.with_leans_added(Points(spec, [*moved]).vector(moved))
    return bool(
        np.allclose(vector[read], expected[read], rtol=1e-4, atol=1e-6 * (1 + abs(spec.mu)))
    )


def assemble(
    model: pm.Model, moved: Sequence[Variable], point: Point, compile_kwargs: dict[str, Any]
) -> Assembly:
    """A predictor whose variables the model has changed, or reads elsewhere, is a part of θ."""
    fields = fields_in(model)
    own = {name: value_variables(model, name, field.spec) for name, field in fields.items()}
    whole = {name: values for name, values in own.items() if values and set(values) <= set(moved)}
    family = family_of(model) if set(moved) == set(model.value_vars) else None
    found, known = {}, linked_in(model) if family is None else {}
    if family is not None:
        ((name, values),) = whole.items()
        rvs = [model.values_to_rvs[value] for value in values]
        found[name] = rows_of(model, values, uses_of(rvs, model.observed_RVs)[:1])
        fitted = {name: fitted_at(model, name, fields[name], *found[name][0][1:])}
    while family is None:
        taken = {model.values_to_rvs[value] for values in whole.values() for value in values}
        owners = [rv for rv in model.basic_RVs if rv not in taken and prior_of(rv) is None]
        owners += model.potentials
        terms = model.logp(vars=owners, sum=False) if owners else []
        refuse_minibatch(terms)
        graphs = [part for own in known.values() for part in (own.eta, own.logs)]
        uses = {name: uses_of(values, terms + graphs) for name, values in whole.items()}
        found = {name: rows_of(model, values, uses[name]) for name, values in whole.items()}
        placeholders = {k: v for _, parts in found.values() for k, v in parts.items()}
        terms, graphs = (with_placeholders(own, placeholders) for own in (terms, graphs))
        read = set(ancestors(terms + graphs))
        fitted = {name: fitted_at(model, name, fields[name], *found[name][0][1:]) for name in whole}
        intact = {
            name: values
            for name, values in whole.items()
            if read.isdisjoint(values)
            and all(_is_as_built(fitted[name].spec, values, use, point) for use in uses[name])
        }
        if len(intact) == len(whole):
            break
        whole = intact
    for name, field in fields.items():
        owned = any(field_behind(model.values_to_rvs[value]) is field for value in moved)
        if owned and name not in whole and any(field.spec.jumps):
            raise ValueError(needs_our_step(name))
    points = [Points(fitted[name].spec, [v.name for v in values]) for name, values in whole.items()]
    inner = {value for values in whole.values() for value in values}
    theta = [value for value in model.value_vars if value in moved and value not in inner]
    shapes = {value.name: np.shape(point[value.name]) for value in theta}
    starts = np.cumsum([0, *map(math.prod, shapes.values())]).tolist()
    places = {model.values_to_rvs[value].name: at for value, at in zip(theta, starts, strict=False)}
    serial = {}
    for name, one in fitted.items():
        links, rho = fields[name].serial or (None, None)
        if links is not None and rho in places and len(links.gap) == len(one.X):
            serial[name] = links, places[rho]
    if isinstance(family, Family):  # the kernels are faster on runs of one region's rows
        ((name, one),) = fitted.items()
        order = one.region.argsort(kind="stable")
        fitted[name] = one._replace(X=one.X[order], region=one.region[order])
        family = family.take(order)
    if family is not None:
        return Assembly([*fitted.values()], points, shapes, family, serial)
    etas = {found[own.name][0].placeholder: own for own in fitted.values()}
    linked = {
        owners.index(rv): own._replace(eta=eta, logs=logs)
        for (rv, own), eta, logs in zip(known.items(), graphs[::2], graphs[1::2], strict=True)
    }
    rest = Compiled(model, terms, linked, etas, theta, [*shapes.values()], compile_kwargs)
    return Assembly([*fitted.values()], points, shapes, rest, serial)
