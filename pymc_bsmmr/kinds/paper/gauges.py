"""What other variables are worth in terms of a field's marks.

A *gauge* is a vector in the model that competes with a warp of the marks: the rest of the linear
predictor competes with a shift, and the logarithm of a multiplier with a change of scale.
"""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from pymc_bsmmr.likelihood.density import Density, Values
from pymc_bsmmr.likelihood.predictor import find_offset


class Gauge(NamedTuple):
    value: pt.TensorVariable  # by entry; it does not depend on the field
    rate: pt.TensorVariable  # by entry: the change in `value` that a warp of size 1 equals
    region: np.ndarray  # by entry
    scales: bool  # whether the warp is a change of log scale, rather than a shift


def intercept_gauge(density: Density, field: str, values: Values) -> Gauge | None:
    """The rest of the linear predictor, at the entries that read λ."""
    rest = find_offset(density, field, values)
    region = density.fields[field].region
    return None if rest is None else Gauge(rest.value, rest.rate, region[rest.row], False)
