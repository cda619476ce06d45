"""Curves for which the metric's border has no room."""

import numpy as np
from model.curve_cases import Case, table

from pymc_bsmmr.hamiltonian.metric import Gaussian
from pymc_bsmmr.model import information
from pymc_bsmmr.model.geometry import geometry


def test_each_has_a_block_of_its_own_that_keeps_its_maps_centred(monkeypatch):
    monkeypatch.setattr(information, "_WIDEST_BORDER", 70)
    case = Case("rising a shape, valley c shape, free e strength, C k", table()).regression()
    posterior, rng = case.posterior(), np.random.default_rng(0)
    roots = geometry(posterior, np.zeros((1, posterior.size)), rng).roots
    moved = np.sort(np.concatenate([root.order for root in roots]))
    assert len(roots) == 3
    assert moved.tolist() == np.flatnonzero(posterior.used).tolist()
    velocity = Gaussian(roots, posterior.size).draw(rng)
    maps = velocity[posterior.members[0].coordinates.entries]
    assert (velocity[moved] != 0).all()
    assert np.abs(maps @ case.spec.shares).max() < 1e-5 * np.abs(maps).max()
