"""The forms in which a field's values, statistics and problems are passed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# Values by the name of a value variable. In a `Point` all are as PyMC has them. In `Values`, λ at
# a field's rows stands under the field's key: the name of its first variable.
Point = dict[str, np.ndarray]
Values = dict[str, np.ndarray]
# A statistic's values after tuning, over all chains, from its name without the field's.
Statistic = Callable[[str], np.ndarray]


class Problem(NamedTuple):
    """A finding of `diagnose`."""

    summary: str
    regions: np.ndarray | bool  # True for all
    advice: str
    slows_mixing: bool = False  # if so, it is the cause to give for a fit that has not converged
    against: tuple[str, ...] = ()  # the covariates whose direction it disputes
