"""Variables whose values can only come from a saved fit."""

from typing import Any, NoReturn

import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from pymc_bsmmr._internals import logprob, support_point


class Refusal(Op):
    """It raises wherever it is computed."""

    def __init__(self, field: str, ndim: int) -> None:
        self.field, self.ndim = field, ndim

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=(None,) * self.ndim)])

    def do_constant_folding(self, *args: Any) -> bool:
        return False

    def perform(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise ValueError(
            f"{self.field!r} copies a fit of an earlier release, so its values can only come from "
            "that fit's draws, as in pm.sample_posterior_predictive and pm.compute_log_likelihood. "
            "To sample it or to draw from its prior, build the model without `like=` and refit."
        )


class SavedDraws(MeasurableOp, Refusal):
    """A free variable of the field `field` that has no density, no start and no draws."""

    _print_name = ("Saved", r"\operatorname{Saved}")


for _dispatch in (support_point, numba_funcify):
    _dispatch.register(Refusal)(Refusal.perform)


@logprob.register(SavedDraws)
def _logp(op: SavedDraws, values: Any, *args: Any, **kwargs: Any) -> pt.TensorVariable:
    """It raises only if it is evaluated: PyMC also derives it for the log likelihood."""
    return Refusal(op.field, 0)(*values)


def add_saved(name: str, suffix: str, ndim: int) -> pt.TensorVariable:
    """Put `{name}_{suffix}` in the model. It takes any shape, since the padding has changed."""
    return pm.modelcontext(None).register_rv(SavedDraws(name, ndim)(), f"{name}_{suffix}")
