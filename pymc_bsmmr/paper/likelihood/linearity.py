"""Tell, by evaluating it, whether a function of the model's variables is affine in some of them.

The samplers move such variables together with a field. What is found here only shapes proposals.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pytensor.tensor as pt

from pymc_bsmmr.field.contract import Values
from pymc_bsmmr.paper.likelihood.density import Density


def shifted(values: Values, changes: Mapping[str, np.ndarray | float]) -> Values:
    """A change may be flat, or one number for all of a variable's elements."""
    moved = dict(values)
    for name, change in changes.items():
        value = values[name]
        total = value + (np.reshape(change, value.shape) if np.ndim(change) else change)
        moved[name] = np.asarray(total, value.dtype)
    return moved


def agree(a: np.ndarray, b: np.ndarray, size: np.ndarray | float) -> bool:
    """Up to the rounding of differences between numbers of this size."""
    return bool(np.abs(a - b).max() <= 1e-6 * (np.abs(size).max() + np.abs(b).max()))


def is_affine(
    function: Callable[[Values], np.ndarray],
    reference: Values,
    step: Mapping[str, np.ndarray],
    size: np.ndarray | float,
) -> bool:
    """Along this step, which should be random. `size` is for `agree`."""
    base, once = function(reference), function(shifted(reference, step))
    back = function(shifted(reference, {name: -2 * change for name, change in step.items()}))
    return agree(back - base, -2 * (once - base), size)


def prior_and_slope(density: Density, key: str, names: list[str]) -> list[pt.TensorVariable]:
    """The sum of the terms that read these variables but not the field, and its gradient."""
    if not names:
        return [pt.zeros(()), pt.zeros(0)]
    terms = {owner: term for name in names for owner, term in density.terms_of(name).items()}
    likelihood = density.terms_of(key)
    sums = [term.sum() for owner, term in terms.items() if owner not in likelihood]
    wrt = [density.inputs[name] for name in names]
    slopes = pt.grad(pt.sum(density.unchecked(sums)), wrt, disconnected_inputs="ignore")
    return [pt.sum(sums), pt.concatenate([slope.ravel() for slope in slopes])]
