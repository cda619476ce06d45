"""Algorithm 1 on scores that are known functions of the candidate."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from paper.crossval.cases import PlainProcess, plain

from pymc_bsmmr.paper.crossval.ego import load_surrogate
from pymc_bsmmr.paper.crossval.fitting import Candidate, Outcome
from pymc_bsmmr.paper.crossval.folds import Fold
from pymc_bsmmr.paper.crossval.responses import find_prior
from pymc_bsmmr.paper.crossval.result import doubts, make_result
from pymc_bsmmr.paper.crossval.search import Rules, Search
from pymc_bsmmr.paper.crossval.space import Space
from pymc_bsmmr.paper.crossval.validation import Evaluation, summarise

PRIOR = find_prior(plain(), "lam")
FOLDS = [Fold(repeat, None, None) for repeat in (0, 0, 1, 1)]


@pytest.fixture(params=["plain", pytest.param("botorch", marks=pytest.mark.tune)])
def surrogate(request):
    return PlainProcess if request.param == "plain" else load_surrogate()


def bowl(candidate):
    """Lowest at ω = 1500."""
    return 1 + 0.05 * np.log((candidate.omega + 50) / 1550) ** 2


def search(function, surrogate=PlainProcess, *, most=15, score="mse", error=1e-4, **ranges):
    def evaluate(candidate):
        value = function(candidate)
        failures = {2: FloatingPointError("overflow")} if np.isnan(value) else {}
        return Evaluation(candidate, value, 1e-3, error, 0.0, failures)

    rules = Rules(score, first_omega=50.0, max_omega=5e5, beta=1.1, max_candidates=most)
    running = Search(evaluate, Space(PRIOR, 5.0, 5e5, **ranges), rules, surrogate)
    result = make_result(running, running.run(), score, FOLDS)
    return result, " ".join(doubts(running, result, score))


def test_it_bounds_omega_then_finds_the_minimum(surrogate):
    result, warned = search(bowl, surrogate)
    assert result.history.omega[:6].tolist() == [0, 50, 500, 5e3, 5e4, 5e5]
    assert 1000 < result.omega < 2200
    assert result.stopped == "expected improvement"
    assert not warned


def test_zero_can_win(surrogate):
    result, warned = search(lambda candidate: 1 + candidate.omega / 1000, surrogate)
    assert result.omega == 0
    assert result.history.omega.max() == 500
    assert not warned


def test_a_flat_score_ends_the_search(surrogate):
    result, _ = search(lambda candidate: 1.0, surrogate)
    assert result.omega == 0
    assert result.history.omega.is_unique


def test_the_bound_is_capped():
    result, warned = search(lambda candidate: 1 + 1 / np.log(3 + candidate.omega))
    assert result.omega == result.history.omega.max() == 5e5
    assert "max_omega" in warned


@pytest.mark.parametrize("most", [2, 4, 7])
def test_max_candidates(most):
    result, _ = search(bowl, most=most)
    assert (len(result.history), result.stopped) == (most, "max_candidates")


def test_a_negative_log_density_has_the_bound_of_its_squared_error():
    def squared(candidate):
        return 0.01 * (1 + candidate.omega / 8000)

    by_error = search(squared)[0].history
    by_density = search(lambda c: np.log(squared(c)) / 2, score="nlpd")[0].history
    assert (by_density.score < 0).all()
    assert by_density.omega.max() == by_error.omega.max() == 5000


@pytest.mark.tune
def test_p_and_the_intensity_are_searched_with_omega():
    def function(c):
        return bowl(c) + 0.1 * (c.p - 2) ** 2 + 0.05 * np.log(c.intensity / 30) ** 2

    result, _ = search(function, load_surrogate(), most=25, p=(-1, 3), intensity=(1, 100))
    assert result.history.p.between(-1, 3).all()
    assert result.history.intensity.between(1, 100 + 1e-9).all()
    assert function(result) < 1.05 < result.history.score[:6].min()
    assert (
        "at other p or intensity" in result.plot(Figure().subplots()).get_legend_handles_labels()[1]
    )


@pytest.mark.tune
def test_the_process_trusts_a_point_as_far_as_its_error_allows():
    points = np.linspace(0, 1, 9)[:, None]
    loss = points[:, 0] + 0.5 * (np.arange(9) == 4)
    errors = [np.where(np.arange(9) == 4, error, 0.01) for error in (0.01, 2)]
    trusted, doubted = (load_surrogate()(points, loss, e).predict(points)[0][4] for e in errors)
    assert abs(doubted - 0.5) < 0.02
    assert trusted > 0.6


@pytest.mark.tune
def test_the_process_keeps_a_trend_through_scatter_that_the_errors_miss():
    points = np.array([0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.97, 0.98, 1])[:, None]
    loss = -points[:, 0] + np.array([0, 0, 0, 0, 0, 0, -0.1, 0.3, -0.1])
    mean, _ = load_surrogate()(points, loss, np.full(9, 0.01)).predict(np.array([[0.1], [0.7]]))
    np.testing.assert_allclose(mean, [-0.1, -0.7], atol=0.15)


def test_a_failed_candidate_is_reported_and_cannot_win():
    result, warned = search(lambda c: np.nan if c.omega > 1000 else bowl(c))
    failed = result.history[result.history.failed > 0]
    assert len(failed) and failed.score.isna().all()
    assert result.omega <= 1000
    assert result.failures.iloc[0].tolist() == [5000, 1, 2, "FloatingPointError: overflow"]
    assert "got no score" in warned


def test_a_failure_at_zero_is_an_error():
    with pytest.raises(RuntimeError, match=r"failed at omega=0.*overflow"):
        search(lambda candidate: np.nan)


def test_noisy_chains_raise_a_doubt():
    assert "too short to rank" in search(bowl, error=0.2)[1]


def test_the_plot_shows_the_candidates_inside_the_band(surrogate):
    result, _ = search(bowl, surrogate)
    ax = result.plot(Figure().subplots())
    curve, points = ax.lines[:2]
    np.testing.assert_array_equal(points.get_xydata(), result.history[["omega", "score"]])
    np.testing.assert_allclose(np.interp(1500, *curve.get_data()), 1, atol=0.01)
    assert ax.collections[0].get_paths()[0].contains_point(curve.get_xydata()[20])


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.tuples(*[st.floats(0, 1)] * 3))
def test_the_space_maps_there_and_back(point):
    space = Space(PRIOR, 5.0, 5e4, p=(-1, 3), intensity=(1, 100))
    candidate = space.candidate(np.array(point))
    assert candidate.omega >= 0 and candidate.p != 0
    np.testing.assert_allclose(space.locate(candidate), point, atol=3e-4)


def test_scores_are_per_response_and_the_error_is_from_the_repeats():
    totals, counts = [1.0, 3.0, 2.0, 6.0], [1, 3, 1, 3]
    outcomes = [Outcome((t, t, t), n, 2.0, False, {}) for t, n in zip(totals, counts, strict=True)]
    found = summarise(Candidate(0, 1), FOLDS, outcomes)
    assert (found.score, found.se, found.chain_error, found.time) == pytest.approx((1.5, 0.5, 0, 8))
