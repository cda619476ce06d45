"""Find the field in the user's model, and the responses that belong to each of its rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymc as pm
from pymc.logprob.utils import local_remove_check_parameter
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.traversal import ancestors
from pytensor.scalar import Mul, Neg
from pytensor.tensor.math import Sum

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.spec import Spec, is_spec
from pymc_bsmmr.field.tensors import value_of
from pymc_bsmmr.field.variables import prior_of, priors_in
from pymc_bsmmr.paper.likelihood.density import Density, stabilised
from pymc_bsmmr.paper.likelihood.scalarize import dependents
from pymc_bsmmr.paper.prior import Prior

_MOST_INTERPRETED = 500  # rows; on more, compiling pays for the dozens of calls that find them


class Response(NamedTuple):
    """An observed variable or a potential whose log-density reads the field."""

    name: str
    row: np.ndarray  # the field's row for each element of the log-density; -1 for none
    value: np.ndarray | None  # None for a potential


class Layout(NamedTuple):
    X: np.ndarray
    region: np.ndarray
    responses: list[Response]

    @property
    def scored(self) -> list[Response]:
        """Beside observed variables a potential may be a penalty, so it is not scored."""
        return [r for r in self.responses if r.value is not None] or self.responses

    @property
    def answered(self) -> np.ndarray:
        rows = np.concatenate([response.row.ravel() for response in self.scored])
        return np.isin(np.arange(len(self.region)), rows)


def find_prior(model: pm.Model, name: str) -> Prior:
    """The prior of the field `name`, if it has an ω to choose."""
    if not isinstance(model, pm.Model):
        raise TypeError(f"`model` must be the pm.Model itself, not {type(model).__name__}.")
    if not isinstance(name, str):
        raise TypeError(f"`name` must be the field's name as a string, not {type(name).__name__}.")
    stored = {data.name: data for data in model.data_vars}.get(f"{name}_spec")
    spec = (
        Spec.decode(value_of(stored)) if stored is not None and is_spec(value_of(stored)) else None
    )
    if spec is not None and spec.no_search is not None:
        raise ValueError(f"{name!r} is {spec.no_search}. ego_cv is for a MonotoneSpatialField.")
    fields = priors_in(model)
    prior = fields.get(name)
    if not isinstance(prior, Prior):
        known = f"Its fields are {listing(fields)}." if fields else "It has no fields at all."
        raise ValueError(f"The model has no monotone field named {name!r}. {known}")
    if prior.adjacency.count_nonzero() == 0:
        raise ValueError(
            f"The graph of {name!r} has no edges, so omega has no effect and there is nothing to "
            "choose. Give the field a `region` and a `graph` with neighbours."
        )
    if prior.p == 0:
        raise ValueError(f"{name!r} has p=0, at which omega has no effect. Give it another p.")
    return prior


def _unsummed(total: Variable) -> Variable:
    """Terms that add up to the same, as ``-0.5 * squares`` for ``-0.5 * squares.sum()``."""
    node = total.owner
    if node and isinstance(node.op, Sum):
        return _unsummed(node.inputs[0])
    if node and total.ndim == 0 and isinstance(getattr(node.op, "scalar_op", None), Neg | Mul):
        for i, factor in enumerate(node.inputs):
            if (terms := _unsummed(factor)) is not factor:
                return node.op(*node.inputs[:i], terms, *node.inputs[i + 1 :])
    return total


def unsum_potentials(model: pm.Model) -> None:
    """Undo a potential's final sum, which hides its rows. This changes the model."""
    for i, potential in enumerate(model.potentials):
        if (inner := _unsummed(potential)) is not potential:
            # The model's own containers refuse to replace an item.
            list.__setitem__(model.potentials, i, inner.copy(name=potential.name))
            dict.__setitem__(model.named_vars, potential.name, model.potentials[i])


def find_layout(model: pm.Model, name: str, start: dict[str, np.ndarray]) -> Layout:
    """Raise unless the likelihood is a sum over the field's rows."""
    key = f"{name}_points"
    density = Density(model, [model.rvs_to_values[model[key]]], {})
    rows, terms = density.fields[key], density.terms
    readers = [k for k, term in terms.items() if _reads(term, rows.placeholder)]
    _refuse_latent_rows(model, name, density, readers)
    observed = {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs}
    potentials = {potential.name for potential in model.potentials}

    # At the start many variables are 0, which would hide what they multiply.
    rng, values = np.random.default_rng(0), dict(start)
    for value in model.continuous_value_vars:
        if prior_of(model.values_to_rvs[value]) is None:
            nudge = rng.uniform(0.001, 0.002, np.shape(start[value.name]))
            values[value.name] = np.asarray(start[value.name] + nudge, value.dtype)

    responses = []
    for reader in (k for k in readers if k in observed or k in potentials):
        term = stabilised([terms[reader]], in2out(local_remove_check_parameter))
        logp = (density.compile if len(rows.X) > _MOST_INTERPRETED else density.interpret)(term)
        row = _rows_read(
            lambda lam, logp=logp: logp(values | {key: lam})[0],  # type: ignore[misc]
            len(rows.X),
            find_prior(model, name).spec.bounds,
        )
        if row is not None:
            data = value_of(observed[reader]) if reader in observed else None
            responses.append(Response(reader, row, data))
        elif reader in observed or _holds_data(terms[reader]):
            raise ValueError(
                f"One term of the log-density of {reader!r} reads {name!r} at several rows, so no "
                "row can be held out alone. ego_cv needs a likelihood with one term per row (in a "
                "potential, unsummed); otherwise leave out `omega`, and pm.sample() learns it."
            )
    responses = [response for response in responses if (response.row >= 0).any()]
    if not responses:
        raise ValueError(
            f"No observed variable depends on {name!r}, so there is nothing to predict. Add the "
            "likelihood, with observed=..., before calling ego_cv."
        )
    _refuse_reuse(model, [response.name for response in responses if response.name in observed])
    return Layout(rows.X, rows.region, responses)


def _reads(output: Variable, source: Variable) -> bool:
    return output in dependents([output], source)


def _holds_data(term: Variable) -> bool:
    leaves = (v for v in ancestors([term]) if isinstance(v, Constant | SharedVariable))
    return any(np.size(value_of(leaf)) > 1 for leaf in leaves)


def _rows_read(
    logp: Callable[[np.ndarray], np.ndarray], n_rows: int, bounds: tuple[float, float]
) -> np.ndarray | None:
    """Each element's row, or None if one reads several.

    Moving λ in the rows whose number has a given bit set shows that bit of every element's row.
    This holds for any graph, also those that only the general route can evaluate.
    """
    low, width = bounds[0], bounds[1] - bounds[0]
    lam = low + width * np.random.default_rng(0).uniform(0.3, 0.6, n_rows)

    def changed(moved: np.ndarray) -> np.ndarray:
        trials = [logp(lam + moved * width * step) for step in (-0.29, 0.39)]
        return np.any([(t != base) & ~(np.isnan(t) & np.isnan(base)) for t in trials], axis=0)

    with np.errstate(all="ignore"):
        base = np.array(logp(lam))
        row, found = np.zeros(base.shape, np.int64), np.zeros(base.shape, bool)
        for bit in range(n_rows.bit_length()):
            is_set = np.arange(n_rows) >> bit & 1
            by_set, by_clear = changed(is_set), changed(1 - is_set)
            if (by_set & by_clear).any():
                return None
            row += by_set.astype(np.int64) << bit
            found |= by_set | by_clear
    if base.shape[:1] == (n_rows,) and found.any():
        in_order = np.indices(base.shape)[0]
        if (row == in_order)[found].all():
            return in_order  # also for rows where λ is multiplied by 0
    return np.where(found, row, -1)


def _refuse_latent_rows(model: pm.Model, name: str, density: Density, readers: list[str]) -> None:
    for rv in model.free_RVs:
        if rv.name in readers:
            value = model.rvs_to_values[rv]
            if any(_reads(term, value) for k, term in density.terms.items() if k != rv.name):
                raise ValueError(
                    f"{name!r} reaches the data through the free variable {rv.name!r}, so ego_cv "
                    "cannot tell which responses belong to which row. Write it non-centred, as "
                    f"{name} + sigma * z with z a standard variable."
                )


def _refuse_reuse(model: pm.Model, names: list[str]) -> None:
    """Responses that also serve in a prior, a covariate or a start value cannot be held out."""
    starts = [v for v in model.rvs_to_initial_values.values() if isinstance(v, Variable)]
    for name in names:
        rv = model[name]
        users = [v for v in model.basic_RVs + model.potentials if v is not rv] + starts
        data = [v for v in ancestors([model.rvs_to_values[rv]]) if isinstance(v, SharedVariable)]
        used = [any(_reads(user, source) for user in [*users, rv]) for source in data]
        # Of claims / exposure, the exposure alone may well serve elsewhere.
        if any(_reads(user, rv) for user in users) or (used and all(used)):
            raise ValueError(
                f"The responses of {name!r} are also used elsewhere in the model, by which "
                "held-out rows would reach every fit. Use fixed numbers there, or a separate "
                "pm.Data for values that are known when predicting."
            )
