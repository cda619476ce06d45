"""What a ramp field's sampler statistics show to be wrong."""

from collections.abc import Iterator

import numpy as np

from pymc_bsmmr.analysis.fit import Problem
from pymc_bsmmr.field.contract import Statistic
from pymc_bsmmr.kinds.ramp.spec import RampSpec

# In units of `sigma`. A spread that is ten times off costs about a tenth in accuracy.
_FARTHEST_CENTRE, _WIDEST, _NARROWEST = 30, 15, 1 / 30
_LOWEST_ACCEPTANCE = 0.05


def _typical(values: np.ndarray) -> float:
    return float(np.median(values)) if values.size else np.nan


def run_problems(name: str, spec: RampSpec, statistic: Statistic) -> Iterator[Problem]:
    centre, spread = _typical(statistic("data_centre")), _typical(statistic("data_spread"))
    far = spec.level and abs(centre - spec.mu) > _FARTHEST_CENTRE * spec.sigma
    if far or spread > _WIDEST * spec.sigma or spread < _NARROWEST * spec.sigma:
        fix = f"mu={centre:.3g}, " * spec.level + f"sigma={spread:.3g}"
        yield Problem(
            "mu or sigma is off",
            True,
            f"The data are far from the scale that {name!r} expects, mu={spec.mu:g} and "
            f"sigma={spec.sigma:g}, so its prior distorts the fit and may flatten it. Pass about "
            f"{fix}; if the field is the mean of y, mu=y.mean() and sigma=y.std().",
        )
    if refused := int(statistic("refused_births").sum()):
        yield Problem(
            "no room for ramps",
            True,
            f"{name!r} has run out of room for ramps: {refused} births found none, so its "
            "posterior is cut off. Many ramps are needed when each is too small for the data: "
            "pass a larger `sigma`.",
        )
    rates = np.maximum(statistic("accept_batch"), statistic("accept_joint"))
    if rates.size and rates.mean() < _LOWEST_ACCEPTANCE:
        yield Problem(
            "stuck",
            True,
            f"The sampler of {name!r} is stuck: the likelihood accepts {rates.mean():.1%} of its "
            "batches of moves. Tune longer, and use a link, such as pm.math.exp, under which "
            "every value of the field gives a valid parameter.",
        )
