"""The sparse metric against dense algebra."""

import numpy as np
import pytest
from scipy import linalg, sparse

from pymc_bsmmr.hamiltonian import metric
from pymc_bsmmr.hamiltonian.metric import Gaussian, Metric, draw_momentum

SIZE = 30


def problem(n_inner, n_constraints):
    """Shuffled coordinates in very different units, of which two do not move."""
    rng = np.random.default_rng(0)
    inner, border, _ = np.split(rng.permutation(SIZE), [n_inner, SIZE - 2])
    J = rng.normal(size=(60, SIZE)) * (rng.random((60, SIZE)) < 0.1)
    J[:, border[1:]] = rng.normal(size=(60, len(border[1:])))
    J[:, border[:1]] *= 1e-3  # its row of the regression is negligible
    unit, constraints = 10 ** rng.uniform(-4, 4, SIZE), np.zeros((n_constraints, SIZE))
    for i, row in enumerate(constraints):
        row[inner[6 * i : 6 * i + 6]] = rng.random(6) * (np.arange(6) > 0)
    return J.T @ J + np.eye(SIZE), unit, inner, border, constraints


def maps_of(precision, unit, inner, border, constraints, groups, late=0):
    """The root, and as matrices `colour`, `whiten`, and the projection on the allowed momenta."""
    whole, (first, added) = precision / np.outer(unit, unit), np.split(border, [len(border) - late])
    built = Metric(
        sparse.csr_array(whole), inner, first, sparse.csr_array(constraints / unit), groups
    )
    if late:
        built.extend(added, whole[added], whole[np.ix_(added, added)])
    root = built.root(np.random.default_rng(1))
    gaussian, eye = Gaussian([root], SIZE), np.eye(len(root.order))
    colour = np.array([gaussian.colour(own) / unit for own in eye]).T
    whiten = np.array([gaussian.whiten(own / unit) for own in np.eye(SIZE)]).T
    eye[: len(inner), : len(inner)] -= root.forbidden.T @ root.forbidden
    return root, colour, whiten, eye


@pytest.mark.parametrize(
    ("n_inner", "n_constraints", "late"),
    [(20, 3, 0), (20, 3, 3), (20, 0, 0), (0, 0, 3), (28, 2, 0)],
)
def test_velocities_have_the_inverse_precision_as_their_covariance(
    monkeypatch, n_inner, n_constraints, late
):
    monkeypatch.setattr(metric, "_NEGLIGIBLE_ENTRY", 0)
    monkeypatch.setattr(metric, "_NEGLIGIBLE_ROW", 0)
    precision, _, inner, border, constraints = given = problem(n_inner, n_constraints)
    _, colour, _, allowed = maps_of(*given, np.zeros(n_inner), late)
    fixed = np.delete(np.eye(SIZE), np.r_[inner, border], axis=0)
    free = linalg.null_space(np.r_[constraints, fixed])
    expected = free @ np.linalg.inv(free.T @ precision @ free) @ free.T
    np.testing.assert_allclose(colour @ allowed @ colour.T, expected, atol=1e-6)


def test_draws_given_some_coordinates_have_the_conditional_covariance():
    precision, _, inner, border, constraints = problem(0, 0)
    built = Metric(sparse.csr_array(precision), inner, border, sparse.csr_array(constraints), inner)
    gaussian, rest = Gaussian([built.root(np.random.default_rng(1))], SIZE), border[2:]
    draws = gaussian.given(np.array([*map(gaussian.colour, np.eye(len(border)))]), border[:2])
    np.testing.assert_allclose(draws[:, border[:2]], 0, atol=1e-5)
    expected = np.linalg.inv(precision[np.ix_(rest, rest)])
    np.testing.assert_allclose(draws[:, rest].T @ draws[:, rest], expected, atol=1e-5)


@pytest.mark.parametrize("n_groups", [1, 3])
def test_a_metric_that_leaves_entries_out_still_spans_just_the_subspace(n_groups):
    """With the force as the transpose, that is all which the right posterior needs."""
    given = problem(20, 3)
    root, colour, whiten, allowed = maps_of(*given, np.arange(20) // 6 % n_groups)
    assert len(root.coupled) < 8
    np.testing.assert_allclose(given[-1] @ colour @ allowed, 0, atol=1e-6)
    assert np.linalg.matrix_rank(colour @ allowed, 1e-4) == SIZE - 2 - 3
    np.testing.assert_allclose(whiten, allowed @ colour.T, atol=1e-6)
    noise, momentum = (np.random.default_rng(2) for _ in range(2))
    expected = allowed @ noise.standard_normal(SIZE - 2)
    np.testing.assert_allclose(draw_momentum([root], momentum), expected, atol=1e-6)
