"""Take held-out rows out of a model's likelihood.

The fold enters as extra free variables that no step method moves. So it is part of a chain's
point, and one compiled model serves every fold.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import floatX

from pymc_bsmmr.field.tensors import plain_tensor, with_dims_of
from pymc_bsmmr.paper.crossval.responses import Response

_PREFIX = "ego_cv_"


def mask_likelihood(model: pm.Model, responses: list[Response], *, hide: bool) -> None:
    """Give held-out rows a log-density of 0. This changes the model.

    Their gradient is then 0 times a function of the response, which is NaN if that overflows.
    `hide` therefore reads the responses from the point, where the held-out ones are replaced.
    The paper's field needs no gradient, and is faster with responses that are constants.
    """
    for i, response in enumerate(responses):
        variable = model.named_vars[response.name]
        keep = _input(model, f"keep_{i}", response.row.shape)
        if hide and response.value is not None:
            given = _input(model, f"response_{i}", response.value.shape)
            # A copy, since PyMC lets no two variables share a value.
            given = given.astype(model.rvs_to_values[variable].dtype).copy()
            model.rvs_to_values[variable] = with_dims_of(variable, given)
        (term,) = model.logp(vars=[variable], sum=False)
        (model.potentials if response.value is None else model.observed_RVs).remove(variable)
        pm.Potential(
            f"{response.name}_train", pt.switch(keep > 0.5, plain_tensor(term), 0.0), model=model
        )


def _input(model: pm.Model, name: str, shape: tuple[int, ...]) -> pt.TensorVariable:
    with model:
        value = model.rvs_to_values[pm.Flat(_PREFIX + name, shape=shape)]
    value.name = _PREFIX + name  # without the model's own prefix
    return value


def fold_values(responses: list[Response], train: np.ndarray) -> dict[str, np.ndarray]:
    """The part of the point that says which rows to fit. It holds no held-out response."""
    values = {}
    for i, (_, row, value) in enumerate(responses):
        keep = train[row] | (row < 0)
        values[f"{_PREFIX}keep_{i}"] = floatX(keep)
        if value is not None:
            shown = floatX(np.array(value))
            # The least training response is the likeliest to be possible in any row, as of counts.
            known = shown[keep]
            sizes = known.sum(axis=tuple(range(1, known.ndim)))
            shown[~keep] = known[sizes.argmin()] if len(known) else 1
            values[f"{_PREFIX}response_{i}"] = shown
    return values
