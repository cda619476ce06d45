"""The move of ρ together with the errors' scale and the series' fixed levels."""

import numpy as np
import pytest
from panels.panel_cases import GRAPH, panel

import pymc_bsmmr as bs
from pymc_bsmmr.model.assembly import assemble
from pymc_bsmmr.model.persistence import Persistence


def moves_of(terms, *place):
    model = bs.regression(f"y ~ x + {terms}", panel(range(6)), *place, time="t")
    assembly = assemble(model, model.value_vars, model.initial_point(), {})
    posterior = assembly.posterior()
    return posterior, Persistence.of(posterior, assembly.rest)


@pytest.mark.parametrize("place", [(), ("region", GRAPH)])
def test_it_is_reversible_and_has_the_jacobian_that_it_states(place):
    posterior, (move,) = moves_of("C(t) + C(region)", *place)
    vector = np.random.default_rng(0).normal(size=posterior.size)
    moved, log_jacobian = move.stepped(vector, 1.3)
    np.testing.assert_allclose(move.stepped(moved, -1.3)[0], vector, atol=1e-12)
    slopes = [move.stepped(vector + nudge, 1.3)[0] - moved for nudge in 1e-6 * np.eye(len(vector))]
    assert abs(log_jacobian) > 0.1
    assert np.linalg.slogdet(np.array(slopes) / 1e-6)[1] == pytest.approx(log_jacobian, abs=1e-4)


def test_pooled_levels_do_without_it():
    assert moves_of("C(t)", "region", GRAPH)[1] == []
