"""Holding λ in single precision while sampling changes nothing in the result."""

import numpy as np
import pymc as pm
import pytest
from harness import sample

import pymc_bsmmr as bs
from pymc_bsmmr.hooks import memory, narrow

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_compiler_in_module")]

X = np.linspace(0, 1, 40)


@pytest.mark.parametrize(
    ("bounds", "held_as", "options"),
    [
        ((-0.1, 2), "float32", {}),
        ((-0.1, 2), "float32", {"discard_tuned_samples": False}),
        ((-0.1, 2), "float32", {"return_inferencedata": False}),
        ((1e4, 1e4 + 2), "float64", {}),
    ],
)
def test_the_trace_is_the_same(bounds, held_as, options, monkeypatch):
    with pm.Model() as model:
        lam = bs.MonotoneSpatialField("lam", X, bounds=bounds, intensity=10, domain=[(0, 1)])
        pm.Normal("y", lam, 0.3, observed=bounds[0] + X)
    held = set()

    def levels():
        def look(trace, draw):
            held.add(trace.samples["lam"].dtype.name)

        result = sample(model, draws=10, tune=10, chains=2, callback=look, **options)
        if "return_inferencedata" in options:
            return result.get_values("lam")
        groups = ["posterior", "warmup_posterior"][: 1 + len(options)]
        return np.concatenate([result[group]["lam"] for group in groups])

    usual = levels()
    held.clear()
    monkeypatch.setattr(narrow, "LEAST_BYTES", 0)
    saved = levels()
    assert held == {held_as}
    assert (usual == bounds[0]).any()
    np.testing.assert_array_equal(saved, usual, strict=True)


def test_the_check_of_memory_counts_single_precision(monkeypatch):
    with pm.Model() as model:
        bs.MonotoneSpatialField("lam", X, bounds=(0, 2), intensity=10)
    run = {"model": model, "initial_point": model.initial_point(), "trace_vars": None}
    run |= {"chains": 2, "expected_length": 30, "tune": 20}
    assert memory._trace_sizes(run)["lam"] == 2 * 40 * (30 + 10) * 8
    monkeypatch.setattr(narrow, "LEAST_BYTES", 0)
    assert memory._trace_sizes(run)["lam"] == 2 * 40 * (30 + 10) * 4
