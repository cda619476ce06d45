"""A formula's predictor on its own rows, with draws of its prior."""

import numpy as np
import pymc as pm
import pytest
from terms.test_shapes import prior_vector

import pymc_bsmmr as bs
from pymc_bsmmr.compiled.program import Program
from pymc_bsmmr.field.spec import Spec
from pymc_bsmmr.model.field import fields_in
from pymc_bsmmr.model.predictor import Predictor

GRAPH = bs.RegionGraph.from_adjacency(np.eye(3, k=1) + np.eye(3, k=-1))


class Built:
    """The map is `GRAPH`, if the data have a column `region`."""

    def __init__(self, formula, data):
        self.data, where = data, ("region", GRAPH) if "region" in data else ()
        with pm.Model() as model:
            bs.predictor("eta", formula, data, *where, level=False)
        field, self.rng = fields_in(model)["eta"], np.random.default_rng(0)
        self.spec, self.leroux = Spec.decode(field.spec.encode()), field.leroux
        assert self.spec == field.spec
        self.layout = self.spec.layout

    def at(self, rows):
        X = np.column_stack([own.encode(rows[own.name]) for own in self.spec.codings])
        region = rows["region"].to_numpy() if "region" in rows else np.zeros(len(X), int)
        return Predictor(self.layout, X, region)

    def draw(self):
        return prior_vector(self.layout, self.leroux, self.spec.shares, self.rng)

    def check_derivatives(self, beyond=None):
        """The gradient and the Jacobian against differences, in a direction within each block.

        At rows `beyond` the data, only the gradient must be right.
        """
        rows = self.data if beyond is None else beyond
        predictor, vector, layout = self.at(rows), self.draw(), self.layout
        values(predictor, vector)
        predictor.score[:] = score = self.rng.normal(size=len(rows))
        Program(predictor.backward)()
        positions, dense, others = predictor.jacobian()
        for suffix, span in (item for spans in layout.spans for item in spans.items()):
            way = np.zeros(layout.size)
            way[span] = (self.rng.normal(size=layout.size) * layout.width * layout.used)[span]
            high, low = (values(predictor, vector + step * way, False) for step in (1e-6, -1e-6))
            slopes = (high - low) / 2e-6
            is_idle = suffix.endswith("_centre") or not way[~layout.is_hyper].any()
            assert slopes.any() or is_idle, suffix
            assert predictor.gradient @ way == pytest.approx(slopes @ score, 1e-5, 1e-5), suffix
            found = way[positions] @ dense + others @ way
            error = abs(found - slopes).max() * (beyond is None)
            assert error < 1e-3 * abs(slopes).max() + 1e-4, suffix


def values(predictor, vector, unseen=True):
    predictor.vector[:] = vector
    Program(predictor.forward)()
    for own in predictor.bound:
        if own.unseen and unseen:
            own.unseen()
    return predictor.eta.copy()
