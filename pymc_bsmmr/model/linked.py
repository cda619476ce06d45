"""Likelihoods for which we have kernels, in a model that PyTensor compiles.

PyTensor then computes only their linear predictor and their parameters. For counts and binary
responses the kernels are several times as fast as its own log densities.
"""

import weakref
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph.basic import Variable, equal_computations
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import DimShuffle

from pymc_bsmmr.compiled.program import Step
from pymc_bsmmr.field.tensors import value_of
from pymc_bsmmr.model.families import LARGEST_COUNT, Family

_NAMES = {
    pm.Poisson: "poisson",
    pm.NegativeBinomial: "negative_binomial",
    pm.Bernoulli: "bernoulli",
    pm.Binomial: "binomial",
}
DISPERSED = "negative_binomial", "gamma"
_NEAREST = 12  # of a parameter's ancestors, among which its mean is looked for


class Linked(NamedTuple):
    """The rows are in groups, each of which has its own dispersion."""

    family: Family
    ends: np.ndarray  # 0, and where each group ends
    eta: Any
    logs: Any  # of the dispersion, as (group, 1); or (group, 0) if the family has none

    @classmethod
    def by_group(cls, family: Family, eta: Any, logs: Any, group: np.ndarray) -> "Linked":
        order, (present, counts) = (
            group.argsort(kind="stable"),
            np.unique(group, return_counts=True),
        )
        ends = np.r_[0, counts.cumsum()]
        return cls(family.take(order), ends, eta.take(order), logs.take(present, axis=0))

    def arrays(self) -> list[np.ndarray]:
        """For `steps`."""
        shapes = self.ends[-1], (len(self.ends) - 1, int(self.family.name in DISPERSED))
        return [np.zeros(shape) for shape in 2 * shapes]

    def steps(
        self, eta: np.ndarray, logs: np.ndarray, score: np.ndarray, by_logs: np.ndarray
    ) -> Iterator[Step]:
        for k, ends in enumerate(pairwise(self.ends)):
            rows = slice(*ends)
            own = self.family.take(rows)
            yield own.bind(eta[rows], score[rows], logs[k], by_logs[k], linked=True)


_declared: weakref.WeakKeyDictionary[Any, dict[Variable, Linked]] = weakref.WeakKeyDictionary()


def declare_linked(model: pm.Model, rv: Variable, linked: Linked) -> None:
    """Say that this observed variable has that likelihood."""
    _declared[model] = {rv: linked}


def _inputs_if(kind: type, variable: Variable) -> list[Variable]:
    op = variable.owner and getattr(variable.owner.op, "scalar_op", None)
    return variable.owner.inputs if isinstance(op, kind) else []


def _data(model: pm.Model, variable: Variable) -> np.ndarray | None:
    is_random = not set(model.basic_RVs).isdisjoint(ancestors([variable]))
    return None if is_random else value_of(variable).astype(float)


def _log_of(model: pm.Model, mean: Variable) -> Variable | None:
    """If it is an exponential, perhaps times an exposure."""
    if factors := _inputs_if(ps.Mul, mean):
        logs = [_log_of(model, factor) for factor in factors]
        return None if any(log is None for log in logs) else pt.add(*logs)
    if exponent := _inputs_if(ps.Exp, mean):
        return exponent[0]
    exposure = _data(model, mean)
    return pt.constant(np.log(exposure)) if exposure is not None and (exposure > 0).all() else None


def _negative_binomial(model: pm.Model, size: Variable, p: Variable) -> tuple[Any, Any]:
    """PyMC's versions build p in different ways, so it is built again from each possible mean."""
    if size.owner is None or not isinstance(size.owner.op, DimShuffle) or size.owner.inputs[0].ndim:
        return None, None
    alpha = size.owner.inputs[0]
    for mean in islice(ancestors([p], blockers=[alpha]), _NEAREST):
        if mean.ndim == 1 and mean.owner and (eta := _log_of(model, mean)) is not None:
            built = pm.NegativeBinomial.dist(mu=mean, alpha=alpha).owner
            if equal_computations(built.op.dist_params(built)[1:], [p]):
                return eta, pt.log(alpha)[None, None] / -2
    return None, None


def _recognised(model: pm.Model, rv: Variable) -> Linked | None:
    """Only what is surely the same law. PyMC's own density serves, and checks, all the rest."""
    name = next((name for law, name in _NAMES.items() if isinstance(rv.owner.op, law)), None)
    y = _data(model, model.rvs_to_values[rv]) if name and rv.ndim == 1 else None
    if name is None or y is None:
        return None
    *others, last = rv.owner.op.dist_params(rv.owner)
    trials, logs = _data(model, others[0]) if name == "binomial" else 1, pt.zeros((1, 0))
    if name == "negative_binomial":
        eta, logs = _negative_binomial(model, others[0], last)
    elif name == "poisson":
        eta = _log_of(model, last)
    else:
        eta = next(iter(_inputs_if(ps.Sigmoid, last)), None)
    if eta is None or trials is None:
        return None
    most = trials if name in ("bernoulli", "binomial") else LARGEST_COUNT
    if not ((y >= 0) & (y <= most) & (y == y.round())).all():
        return None
    family = Family(name, y, trials + np.zeros(len(y)), np.ones(len(y)), 1.0)
    return Linked(family, np.array([0, len(y)]), pt.broadcast_to(eta, y.shape), logs)


def linked_in(model: pm.Model) -> dict[Variable, Linked]:
    """By observed variable, with graphs in the value variables."""
    found = {}
    for rv in model.observed_RVs:
        if own := _declared.get(model, {}).get(rv) or _recognised(model, rv):
            eta, logs = model.replace_rvs_by_values([own.eta, own.logs])
            found[rv] = own._replace(eta=eta, logs=logs)
    return found
