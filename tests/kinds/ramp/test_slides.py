"""The proposals of slides against the prior, and slides and trades on precise data."""

import numba
import numpy as np
import pymc as pm
import pytest
from oracle import LIMIT
from pymc_bsmmr.kinds.ramp.kernel import windows
from pymc_bsmmr.kinds.ramp.kernel.law import draw_ramps
from pymc_bsmmr.kinds.ramp.kernel.shapes import (
    BOTH,
    CURVE,
    FORM,
    HEIGHT,
    N_PARTS,
    PLACE_A,
    RANK,
    SIZE,
    SMOOTH,
    STYLE,
    add_ramps,
)
from pymc_bsmmr.kinds.ramp.scales import find_knots, to_scales, unit_knots

import pymc_bsmmr as bs
from pymc_bsmmr.compiled.random import accepts, seed_stream

pytestmark = pytest.mark.slow

AXES, FREE = np.array([[0, -1], [1, -1], [0, 1]]), np.array([0, 1])
X = np.round(np.exp(np.random.default_rng(0).normal(0, [0.5, 1.2], (400, 2))), 1)
KNOTS = find_knots(X, (1, 0))
SLIDE, RESTYLE, CHILD = range(3)


def _propose(stream, kind, ramps, knots, weight, log_ratios):
    """Metropolis steps for the prior, with the Jacobian to this power; or one child each."""
    new = np.empty(N_PARTS)
    for j in range(len(ramps)):
        for part in range(N_PARTS):
            new[part] = ramps[j, part]
        if kind == SLIDE:
            log_ratios[j] = windows.slide(stream, new, 0.1)
        elif kind == RESTYLE:
            log_ratios[j] = windows.restyle(stream, new, AXES, knots)
        else:
            windows.draw_child(stream, ramps[j], AXES, FREE, new)
            log_ratios[j] = -np.log(windows.kinship(ramps[j], AXES, FREE, new))
        if kind == CHILD or accepts(stream, weight * log_ratios[j]):
            for part in range(N_PARTS):
                ramps[j, part] = new[part]


propose = numba.njit(_propose)


def from_prior(seed, n=60_000):
    ramps, stream = np.zeros((n, N_PARTS)), seed_stream(np.random.default_rng(seed))
    draw_ramps(stream, np.arange(n) % 3, AXES, FREE, ramps)
    return ramps, stream


def features(ramps):
    numbers, style = ramps[:, PLACE_A:SIZE], ramps[:, [STYLE]].astype(int)
    each = np.c_[numbers, abs(numbers - 0.5), numbers < 0.25, np.ones(len(ramps))]
    return np.hstack([each, each * (style & RANK > 0), each * (style & SMOOTH > 0)])


def gap(found, exact):
    error = np.sqrt((found.var(axis=0) + exact.var(axis=0)) / len(found)) + 1e-12
    return (abs(found.mean(axis=0) - exact.mean(axis=0)) / error).max()


@pytest.mark.parametrize("kind", [SLIDE, RESTYLE])
@pytest.mark.parametrize("jacobian", [True, False])
def test_a_change_keeps_the_prior_with_its_jacobian_only(kind, jacobian):
    ramps, stream = from_prior(0)
    for _ in range(30):
        propose(stream, kind, ramps, unit_knots(KNOTS), jacobian + 1e-30, np.empty(len(ramps)))
    assert (gap(features(ramps), features(from_prior(1)[0])) < LIMIT) == jacobian


def test_children_weighted_by_their_kinship_are_the_prior():
    parents, stream = from_prior(0, 3)
    ramps, log_weights = np.tile(parents, (40_000, 1)), np.empty(120_000)
    propose(stream, CHILD, ramps, unit_knots(KNOTS), 1.0, log_weights)
    exact = features(from_prior(1, len(ramps))[0])
    assert gap(features(ramps) * np.exp(log_weights)[:, None], exact) < LIMIT
    assert gap(features(ramps), exact) > LIMIT


@numba.njit
def children_of(stream, parent, axes, n):
    children, kinships = np.empty((n, N_PARTS)), np.empty(n)
    for j in range(n):
        windows.draw_child(stream, parent, axes, FREE, children[j])
        kinships[j] = windows.kinship(parent, axes, FREE, children[j])
    return children, kinships


def test_children_cover_both_curves_of_a_term_and_no_other():
    axes, ((parent,), stream) = np.array([[1, -1], [0, -1], [0, -1], [0, 1]]), from_prior(0, 1)
    parent[CURVE] = 1
    children, kinships = children_of(stream, parent, axes, 100_000)
    masses = (children[:, [CURVE]] == np.arange(4)) / kinships[:, None]
    assert gap(masses, np.array([[0, 1, 1, 0]])) < LIMIT


def test_a_jump_on_the_other_scale_parts_the_same_rows():
    ramps, stream = from_prior(0, 300)
    ramps[:, [PLACE_A + 1, PLACE_A + 3, HEIGHT]] = 0.1, 0.1, 1.0
    ramps = ramps[ramps[:, STYLE] // FORM <= BOTH]
    before, values = ramps.copy(), np.zeros((2, 3, len(X)))
    propose(stream, RESTYLE, ramps, unit_knots(KNOTS), 1e-30, np.empty(len(ramps)))
    for own, out in zip((before, ramps), values, strict=True):
        add_ramps(own, AXES, to_scales(X, (1, 0), KNOTS), np.arange(3), out)
    assert (ramps[:, STYLE] % 2 != before[:, STYLE] % 2).mean() > 0.3
    np.testing.assert_array_equal(*values)


@pytest.mark.parametrize("level", [True, False])
def test_precise_data_get_slides_and_a_normal_likelihood_agrees_with_their_quadratic(level):
    rng = np.random.default_rng(0)
    X, region = rng.random((1500, 2)), rng.integers(5, size=1500)
    least, jump = X.min(axis=1), 1.0 * (X[:, 0] > 0.5)  # centred below: there may be no level
    truth = (1 + 0.2 * region) * (least - least.mean()) + jump - jump.mean()
    graph = bs.RegionGraph.from_adjacency(np.eye(6, k=1) + np.eye(6, k=-1))
    with pm.Model() as model:
        lam = bs.ramp_field("lam", X, region, graph, level=level)
        pm.Normal("y", lam, 0.03, observed=rng.normal(truth, 0.03))
    step, point, stats = bs.MonotoneStep(model=model, rng=rng), model.initial_point(), []
    for _ in range(200):
        point, (found,) = step.step(point)
        stats.append([found["lam_accept_slides"], found["lam_accept_patterns"]])
    field = step.fields[0]
    assert np.mean(stats[-50:], axis=0).min() > 0.9
    np.testing.assert_allclose(field.chain.eta, field.chain.lam(), atol=1e-9)
    assert np.abs(field.chain.eta[field.chain.rows.site] - truth).mean() < 0.015
