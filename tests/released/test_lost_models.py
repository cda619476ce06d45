"""A checkpoint whose model had a field that is gone gives its result, and never grows.

Release 0.3.0 wrote both files, by the call in `search`. In the pooled one, `eta` was
`pooled_field("eta", z, region, graph, bounds=(0, 1), max_points=12, departure=False)`.
"""

from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from paper.crossval.cases import PlainProcess

import pymc_bsmmr as bs
from pymc_bsmmr.paper.crossval import ego
from pymc_bsmmr.paper.crossval.checkpoint import digest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("no_compiler"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

# As that release gave them.
OMEGAS = [0.0, 50.0, 500.0, 161.65833312498967]
SCORES = {
    "ramp": [0.18868069103234797, 0.059000265803123904, 0.10948693626857432, 0.06107050862874113],
    "pooled": [0.18817596246426924, 0.12060708569544781, 0.14153171589886493, 0.10308363260216517],
}


@pytest.fixture
def search(tmp_path, monkeypatch):
    monkeypatch.setattr(ego, "load_surrogate", lambda: PlainProcess)
    x, z = np.arange(24) / 23, np.arange(24) * 7 % 24 / 23
    region = np.array(["a", "b"] * 12)
    graph = bs.RegionGraph.from_adjacency([[0, 1], [1, 0]], ids=["a", "b"])
    with pm.Model() as model:
        lam = bs.MonotoneSpatialField("lam", x, region, graph, bounds=(0, 2), max_points=12)
        lam += bs.ramp_field("eta", z, region, graph)
        y = 0.5 + (x > 0.5) + np.resize([0.125, -0.25, 0.0625], 24)
        pm.Normal("y", lam, pm.HalfNormal("sigma", 0.5), observed=y)

    def run(kind, lines=range(9), keys=("", ""), **options):
        stored = (Path(__file__).parent / f"checkpoint1-{kind}.jsonl").read_text().splitlines(True)
        path, text = tmp_path / "search.jsonl", "".join(stored[i] for i in lines).replace(*keys)
        path.write_text(text)
        usual = {"folds": 2, "repeats": 1, "draws": 6, "tune": 2, "max_candidates": 4}
        try:
            return bs.ego_cv(model, "lam", checkpoint=path, **usual | {"max_omega": 500} | options)
        finally:
            assert path.read_text() == text

    return run


@pytest.mark.parametrize("kind", SCORES)
def test_it_gives_the_result_that_the_release_gave(search, kind):
    with pytest.warns(UserWarning, match=f"had 'eta', a {kind}_field.* its 4 candidates\\. "):
        result = search(kind)
    assert result.history["omega"].tolist() == pytest.approx(OMEGAS)
    assert result.history["score"].tolist() == pytest.approx(SCORES[kind])
    assert result.omega == pytest.approx(OMEGAS[np.argmin(SCORES[kind])])
    assert result.stopped == "max_candidates"


def test_a_search_that_was_killed_gives_its_finished_candidates(search):
    with pytest.warns(UserWarning, match="3 candidates, after which it ends unfinished"):
        result = search("pooled", range(8))
    assert result.history["score"].tolist() == pytest.approx(SCORES["pooled"][:3])
    assert (result.omega, result.stopped) == (50, "end of checkpoint")


def test_a_failed_fit_hides_no_later_candidate(search):
    # Had a fit failed at 500, the search would have gone halfway from 0 to 50, on its own scale.
    zero, top = digest("", 0.0, 1.0, None), np.log1p(100)
    halfway = float(5 * np.expm1(np.log1p(10) / top / 2 * top))
    last = digest(digest(zero, 50.0, 1.0, None), OMEGAS[3], 1.0, None)
    history = search(
        "ramp", [0, 1, 2, 3, 4, 5, 7, 8], (last, digest(zero, halfway, 1.0, None))
    ).history
    assert history["failed"].tolist() == [0, 0, 1, 0]
    assert history["score"][3] == pytest.approx(SCORES["ramp"][3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lines": range(4)}, "ramp_field.* no two finished candidates"),
        ({"max_omega": 100}, "ramp_field.* other candidates"),
        ({"p": (2, 3)}, "ramp_field.* other candidates"),
        ({"draws": 7}, "differs in: draws"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(search, options, message):
    with pytest.raises(ValueError, match=message):
        search("ramp", **options)
