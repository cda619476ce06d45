"""What tells one model from another, where their graphs look alike."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from pymc_bsmmr.field.variables import prior_of, priors_in
from pymc_bsmmr.paper.crossval.checkpoint import digest
from pymc_bsmmr.paper.likelihood.density import Density

_PROBES = 3


def settings_digest(model: pm.Model) -> str:
    """The fields' settings that `model_digest` leaves out."""
    specs = [prior.spec for prior in priors_in(model).values()]
    keys = ("ordered", "margin", "scale")
    return digest(*(getattr(spec, key) for spec in specs for key in keys))


def density_probes(model: pm.Model, start: dict[str, np.ndarray]) -> list[float]:
    """Weighted sums of the log-density's terms at a few fixed points.

    Any other likelihood or prior shows in them, also one that hides in an inner graph or in a
    Python function.
    """
    priors, rng = priors_in(model), np.random.default_rng(0)
    keys = {f"{name}_points": prior for name, prior in priors.items()}
    density = Density(model, [model.rvs_to_values[model[key]] for key in keys], {})
    terms = list(density.terms.values())
    evaluate, read = density.interpret_terms(terms), set(ancestors(terms))
    probes = []
    for _ in range(_PROBES):
        values: dict[str, Any] = dict(start)
        for value in model.continuous_value_vars:
            if value in read and prior_of(model.values_to_rvs[value]) is None:
                moved = start[value.name] + rng.uniform(0.01, 0.3, np.shape(start[value.name]))
                values[value.name] = np.asarray(moved, value.dtype)
        for key, prior in keys.items():
            low, high = prior.spec.bounds
            values[key] = rng.uniform(low, high, len(density.fields[key].X))
        with np.errstate(all="ignore"):
            for logp in map(np.ravel, evaluate(values)):
                # Bounded, so that no extreme row hides the others.
                size = np.nan_to_num(np.arcsinh(logp), nan=0, posinf=0, neginf=0)
                probes.append(float(size @ rng.uniform(1, 2, len(size))))
    return probes
