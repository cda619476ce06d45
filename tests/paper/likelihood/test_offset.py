"""What is found to add to a field is what the user added to it."""

import numpy as np
import pymc as pm
import pytest

import pymc_bsmmr as bs
from pymc_bsmmr.paper.likelihood.density import Density
from pymc_bsmmr.paper.likelihood.offset import find_offset

X = np.linspace(0, 1, 8)[:, None]
CONTROL, COUNTS = np.cos(np.arange(8.0)), np.arange(8)


@pytest.mark.parametrize("controlled", [False, True])
@pytest.mark.parametrize("inflated", [False, True])
def test_a_dispersion_is_no_part_of_the_predictor(controlled, inflated):
    with pm.Model() as model:
        eta = bs.MonotoneSpatialField("lam", X, bounds=(0, 1))
        eta = eta + pm.Normal("slope") * CONTROL if controlled else eta
        given = {"mu": pm.math.exp(eta), "alpha": pm.HalfNormal("alpha"), "observed": COUNTS}
        if inflated:
            pm.ZeroInflatedNegativeBinomial("y", psi=0.8, **given)
        else:
            pm.NegativeBinomial("y", **given)
    density = Density(model, [model.rvs_to_values[model["lam_points"]]], {})
    values = {"lam_points": np.zeros(8), "slope": np.array(2.0), "alpha_log__": np.array(1.5)}
    offset = find_offset(density, "lam_points", values)
    rest = 0.0 if offset is None else density.interpret([offset.value / offset.rate])(values)[0]
    np.testing.assert_allclose(rest, 2 * CONTROL if controlled else 0.0)
