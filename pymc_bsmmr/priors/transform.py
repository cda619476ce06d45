"""The default transform of the priors that are bounded by 1."""

import math
from typing import Any

import pytensor
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

# A little further out, the logistic function rounds to 1.
LIMIT, SINGLE_LIMIT = 34.0, 15.0


class CappedLogit(Transform):
    """The logit of (lowest, 1), whose inverse stops just short of the ends.

    With the plain logit, a trajectory that overshoots into the flat tail lands on exactly 1, where
    the density is −∞, and is reported as divergent. Here the Jacobian turns it back.
    """

    name = "logit"
    ndim_supp = 0

    def __init__(self, lowest: float) -> None:
        self.lowest = lowest

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.log(value - self.lowest) - pt.log1p(-value)

    def backward(self, value: Any, *inputs: Any) -> Any:
        limit = SINGLE_LIMIT if pytensor.config.floatX == "float32" else LIMIT
        return self.lowest + (1 - self.lowest) * pt.sigmoid(pt.clip(value, -limit, limit))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return math.log(1 - self.lowest) - pt.softplus(value) - pt.softplus(-value)
