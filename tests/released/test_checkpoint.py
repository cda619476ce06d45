"""A checkpoint of every released format resumes."""

import json
import shutil

import numpy as np
import pymc as pm
import pytest
from crossval.cases import PlainProcess
from released.search import CHECKPOINT, search

import pymc_bsmmr as bs
from pymc_bsmmr.crossval import checkpoint, ego

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture
def copy(tmp_path, monkeypatch):
    monkeypatch.setattr(ego, "load_surrogate", lambda: PlainProcess)
    return shutil.copy(CHECKPOINT, tmp_path / "search.jsonl")


def fits(path):
    return [json.loads(line)[1] for line in path.read_text().splitlines()[1:]]


def test_its_fits_are_reused_and_the_search_goes_on(copy):
    stored = fits(CHECKPOINT)
    history = search(copy, cores=1, max_candidates=3).history
    pairs = [stored[:2], stored[2:]]
    scores = [sum(f["totals"][0] for f in p) / sum(f["n_responses"] for f in p) for p in pairs]
    assert history["score"][:2].tolist() == pytest.approx(scores)
    assert fits(copy)[:4] == stored
    assert len(fits(copy)) == 2 * len(history) == 6


@pytest.mark.parametrize(
    ("options", "released"),
    [
        ({}, {"5": "8c7257cd9d7b3a7a04aed3db919718a6", "6": "7e23899184e635478aabc2cd1c9d7539"}),
        (
            {"varying": [1], "level": False},
            {"5": "cc0f0517fa9b9b73a2234f257df510b2", "6": "490dc394faabff48db53f294bfc261bc"},
        ),
    ],
)
def test_a_model_with_a_ramp_field_too_has_the_digest_that_version_0_2_gave_it(options, released):
    x, region = np.arange(24) / 23, np.array(["a", "b"] * 12)
    graph = bs.RegionGraph.from_adjacency([[0, 1], [1, 0]], ids=["a", "b"])
    with pm.Model() as model:
        lam = bs.MonotoneSpatialField("lam", x, region, graph, bounds=(0, 2), max_points=12)
        lam += bs.ramp_field("r", np.c_[x**2, x % 0.25], region, graph, **options)
        pm.Normal("y", lam, pm.HalfNormal("sigma", 0.5), observed=x)
    assert checkpoint.model_digest(model, "lam") == released[pm.__version__[0]]
