"""A checkpoint of every released format resumes."""

import json
import shutil

import pytest
from paper.crossval.cases import PlainProcess
from released.search import CHECKPOINT, search

from pymc_bsmmr.paper.crossval import ego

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
