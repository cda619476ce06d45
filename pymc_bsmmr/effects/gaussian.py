"""A free Gaussian vector whose density and draws exploit its structure."""

from typing import Any, Protocol

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc import SymbolicRandomVariable

from pymc_bsmmr._internals import logprob, support_point


class Law(Protocol):
    """A zero-mean Gaussian on `size` coordinates, with scalar parameters."""

    size: int
    n_noise: int

    def draw(self, noise: Any, *params: Any) -> Any:
        """Turn `n_noise` standard normal numbers into a draw."""

    def logp(self, value: Any, *params: Any) -> Any:
        """Return the normalised log density."""


# pm.CustomDist makes a class for each variable, whose logp is lost when a model is pickled.
class StructuredNormalRV(SymbolicRandomVariable):
    name = "structured_normal"
    _print_name = ("StructuredNormal", "\\operatorname{StructuredNormal}")
    law: Law


def structured_normal(name: str, law: Law, *params: Any) -> Any:
    """Add a free variable with this law to the model."""
    rng = pytensor.shared(np.random.default_rng())
    inputs = [rng, *(pt.cast(param, "float64") for param in params)]
    inner_rng, *inner_params = inner = [variable.type() for variable in inputs]
    next_rng, noise = pm.Normal.dist(size=law.n_noise, rng=inner_rng).owner.outputs
    drawn = pt.cast(law.draw(noise, *inner_params), pytensor.config.floatX)
    op = StructuredNormalRV(
        inputs=inner,
        outputs=[next_rng, pt.specify_shape(drawn, law.size)],
        extended_signature=f"[rng]{',()' * len(params)}->[rng],(n)",
    )
    op.law = law
    return pm.modelcontext(None).register_rv(op(*inputs), name)


@logprob.register(StructuredNormalRV)
def _density(op: StructuredNormalRV, values: Any, rng: Any, *params: Any, **kwargs: Any) -> Any:
    return op.law.logp(values[0], *params)


@support_point.register(StructuredNormalRV)
def _origin(op: StructuredNormalRV, rv: Any, *inputs: Any) -> Any:
    return pt.zeros(op.law.size)
