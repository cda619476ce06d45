"""A pair finds a sharp joint step, and leaves a single step to its curve."""

import numpy as np
import pymc as pm
import pytest

import pymc_bsmmr as bs


def truth(a, b):
    return 0.4 * (b > 0.7) + 0.6 * ((a > 0.43) & (b > 0.31))


@pytest.mark.slow
def test_a_joint_step_is_sharp():
    rng = np.random.default_rng(0)
    a, b = rng.random((2, 800))
    data = {"a": a, "b": b, "y": rng.normal(truth(a, b), 0.1)}
    model = bs.regression("y ~ rising(a):rising(b)", data)
    idata = pm.sample(100, tune=200, chains=1, model=model, random_seed=0, quiet=True)
    # On either side of each edge, well within one cell of the pair's table.
    a, b = (own.ravel() for own in np.meshgrid([0.2, 0.41, 0.45, 0.8], [0.29, 0.33, 0.6, 0.9]))
    found = bs.predict(idata, "eta", {"a": a, "b": b}).mean(("chain", "draw"))
    np.testing.assert_allclose(found, truth(a, b), atol=0.1)  # the noise's sd
