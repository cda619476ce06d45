"""What a window's draws add to a metric, on Gaussians whose precision it has wrong."""

import numpy as np
from scipy import sparse

from pymc_bsmmr.hamiltonian.calibration import calibrated, damped
from pymc_bsmmr.hamiltonian.metric import Gaussian, Metric

SIZE, LAST = 12, np.arange(12) >= 9


def identity(rng):
    """Its first four coordinates are the sparse part."""
    inner, border = np.split(np.arange(SIZE), [4])
    precision, none = sparse.eye_array(SIZE, format="csr"), sparse.csr_array((0, SIZE))
    return Metric(precision, inner, border, none, 0 * inner).root(rng)


def velocities(roots):
    return np.transpose([*map(Gaussian(roots, SIZE).colour, np.eye(SIZE))])


def test_the_chosen_coordinates_get_their_true_scales_and_the_others_stay():
    rng, sd = np.random.default_rng(0), np.geomspace(0.2, 5, SIZE)
    positions = sd * rng.normal(size=(500, SIZE))
    root = calibrated(identity(rng), positions, -positions / sd**2, LAST)
    np.testing.assert_allclose(velocities([root]), np.diag(np.where(LAST, sd, 1)), 0.02, 1e-6)


def test_a_stiff_direction_is_damped_but_the_spared_coordinates_keep_their_velocities():
    rng, stiff = np.random.default_rng(0), np.r_[np.zeros(4), np.ones(5) / 5**0.5, np.zeros(3)]
    precision = np.eye(SIZE) + 400 * np.outer(stiff, stiff) + np.diag(2.0 * LAST)
    positions = rng.multivariate_normal(np.zeros(SIZE), np.linalg.inv(precision), 50)
    found = velocities(damped([identity(rng)], positions, lambda x: -precision @ x, LAST, rng))
    curvatures = np.linalg.eigvalsh(found.T @ precision @ found)
    assert curvatures.min() > 0.99 and curvatures.max() < 3.01
    np.testing.assert_allclose(found[LAST], np.eye(SIZE)[LAST], atol=1e-6)


def test_a_gradient_that_is_not_finite_damps_nothing():
    rng = np.random.default_rng(0)
    roots = damped([identity(rng)], np.zeros((50, SIZE)), lambda x: x + np.nan, LAST, rng)
    np.testing.assert_allclose(velocities(roots), np.eye(SIZE), atol=1e-6)
