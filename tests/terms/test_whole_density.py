"""The sampler's coordinates: the gradient in them, their Jacobian and their inverse."""

import numpy as np
import pytest
from model.curve_cases import EVERY_KIND, FAMILIES, Case, table
from scipy import linalg

from pymc_bsmmr.model import geometry, leroux
from pymc_bsmmr.model.families import Family
from pymc_bsmmr.model.posterior import Posterior

N_THETA = dict(zip(FAMILIES, [1, 2, 0, 1, 1, 0, 0], strict=True))


@pytest.fixture(scope="module")
def framed():
    """A case, a sheared frame, and a position away from the frame's reference."""
    rng = np.random.default_rng(0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(leroux, "MODES", 2)  # so that three directions of a map share one factor
        patch.setattr(geometry, "_NOTICED", -1)
        posterior = (case := Case(EVERY_KIND, table(), pair=True).regression()).posterior()
        draws = np.zeros((12, posterior.size))
        draws[:, : case.layout.size] = 0.3 * case.vectors(case.draw(rng, len(draws))).clip(-3, 3)
        draws = np.array(list(map(posterior.stretcher(posterior.frames(draws[0])), draws)))
        (frame,) = geometry.geometry(posterior, draws[1:], rng).frames
    shares = {name: rng.random(getattr(frame, name).shape) for name in ("shares", "mode_shares")}
    assert frame.shear.pinned.max() > 0.1 and abs(frame.means).max() > 0.1
    return case, frame._replace(**shares), draws[0]


def evaluated(density, position):
    density.position[:] = position
    return density.program()


@pytest.mark.parametrize("sheared", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_gradient(framed, family, sheared):
    (case, frame, position), rng, data = framed, np.random.default_rng(1), table(family=family)
    trials = data["trials"] if family == "binomial" else np.ones(len(data))
    rest = Family(family, *(np.array(own, float) for own in (data["y"], trials, data["w"])), 0.7)
    posterior = Posterior([case.posterior().members[0].fitted], N_THETA[family], rest.bind)
    density = posterior.density([frame if sheared else frame._replace(shear=None)])
    position = np.r_[position[:-1], rng.normal(0, 0.5, N_THETA[family])]
    noise, gradient = 1e-8 * abs(evaluated(density, position)), density.gradient.copy()
    spans = {(i, k): span for i, own in enumerate(case.layout.spans) for k, span in own.items()}
    spans |= {j: slice(j, j + 1) for j in range(posterior.size)[posterior.theta]}
    for name, span in spans.items():
        step = np.zeros(posterior.size)
        step[span] = (1e-6 * rng.normal(size=posterior.size) * posterior.used)[span]
        change = evaluated(density, position + step) - evaluated(density, position - step)
        assert 1e6 * gradient @ step == pytest.approx(change / 2e-6, rel=1e-5, abs=noise), name


@pytest.mark.parametrize("sheared", [False, True])
def test_the_density_has_the_jacobian_of_the_coordinates(framed, sheared):
    case, frame, position = framed
    posterior, frames = case.posterior(), [frame if sheared else frame._replace(shear=None)]
    stretch, entries = posterior.stretcher(frames), posterior.members[0].coordinates.entries
    moves = posterior.used.copy()
    moves[case.layout.size : posterior.theta.start] = False
    eye = np.eye(posterior.size)
    means = case.spec.shares @ eye[entries]
    free = linalg.null_space(means[:, moves]).T @ eye[moves]
    slopes = np.array([stretch(position + own) - stretch(position - own) for own in 1e-6 * free])
    expected = np.linalg.slogdet(slopes @ free.T / 2e-6)[1]

    vector, plain = stretch(position), posterior.density(posterior.frames(position))
    found = evaluated(posterior.density(frames), position) - evaluated(plain, vector)
    assert abs(expected) > 1 and found == pytest.approx(expected, abs=1e-5)
    np.testing.assert_allclose(means @ vector, 0, atol=1e-12)
    np.testing.assert_allclose(posterior.shrinker(frames)(vector), position, atol=1e-10)
