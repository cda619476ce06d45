"""The prior that a field's variables hold, and the forms in which their values are passed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from pymc_bsmmr.field.spec import Spec

# Values by the name of a value variable. In a `Point` all are as PyMC has them. In `Values`, λ at
# a field's rows stands under the field's key: the name of its first variable.
Point = dict[str, np.ndarray]
Values = dict[str, np.ndarray]
# A statistic's values after tuning, over all chains, from its name without the field's.
Statistic = Callable[[str], np.ndarray]


class FieldPrior(ABC):
    """A field's prior. The Ops of its variables hold it, so it survives copies of the model."""

    spec: Spec

    @abstractmethod
    def run_warnings(self, name: str, statistic: Statistic, tune: int) -> Iterator[str]:
        """What the user must know when sampling ends, even with the convergence checks off."""
