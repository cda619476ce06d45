"""Change points against the oracle: their values, gradient, shapes, prior and table."""

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from model.curve_cases import W, table
from model.jump_oracle import JumpCase
from scipy import stats
from terms.test_shapes import COVARIATES, GRAPHS, LEROUX, prior_vector
from terms.test_values import eta, slopes

from pymc_bsmmr.compiled.program import Program
from pymc_bsmmr.model.change_points import change_points_of
from pymc_bsmmr.model.laws import Prior
from pymc_bsmmr.model.layout import Layout
from pymc_bsmmr.model.places import total_gain
from pymc_bsmmr.model.predictor import Predictor
from pymc_bsmmr.terms.base import Scales
from pymc_bsmmr.terms.kinds import curve

pytestmark = pytest.mark.usefixtures("no_compiler")

CHANCE = 5e-4
DATA = table(120)  # b, d and f have a few tied values
# Each way, with and without ties.
CASES = {
    "shape": ("rising a shape, falling b shape, valley c shape, peak d shape, free e shape", W),
    "less": ("rising b strength, falling a none, valley f none, peak c strength, free d none", W),
    "no graph": ("rising a none, valley c none, free f none", None),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    terms, weights = CASES[request.param]
    return JumpCase(terms, DATA, weights).regression()


@pytest.fixture(scope="module")
def rows(case):
    """The fitted rows, and then rows between and beyond them, in every region."""
    rng, new = np.random.default_rng(2), DATA.copy()
    new[[*"abcdef"]] += rng.standard_t(2, (len(DATA), 6))
    return pd.concat([DATA, new]), np.r_[case.region, rng.integers(case.setting.K, size=len(new))]


def crowded(case, rng, n):
    """Draws in which most slots are occupied."""
    draws = case.draw(rng, n)
    for i, own in case.curves.items():
        allowed = np.flatnonzero(own.priors["jump_side"].chances) - 1
        draws[i]["jump_side"] = rng.choice([0, *np.repeat(allowed[allowed != 0], 3)], (n, 3))
    return draws


def test_values(case, rows):
    draws = crowded(case, np.random.default_rng(0), 60)
    predictor = Predictor(case.layout, case.X(rows[0]), rows[1])
    found = [eta(predictor, vector) for vector in case.vectors(draws)]
    np.testing.assert_allclose(found, case.values(draws, *rows), rtol=1e-8, atol=1e-8)


def test_gradient(case, rows):
    rng, layout = np.random.default_rng(1), case.layout
    draws, predictor = crowded(case, rng, 400), Predictor(layout, case.X(rows[0]), rows[1])
    chosen = [0, 1]
    for i, own in case.curves.items():
        if "turn" in draws[i]:  # for each side, a draw in which a gate is half open
            half_open = (abs(own.gates(draws[i])[..., 0] - 0.5) < 0.4) * draws[i]["jump_side"]
            chosen += [np.flatnonzero((half_open == side).any(1))[0] for side in (-1, 1)]
    for vector in case.vectors(draws)[chosen]:
        eta(predictor, vector)
        predictor.gradient[:], predictor.score[:] = 0, rng.normal(size=len(rows[1]))
        Program(predictor.backward)()
        assert not predictor.gradient[layout.held].any()
        for suffix, variable in layout.variables.items():
            direction = np.zeros(layout.size)
            direction[variable.span] = (rng.normal(size=layout.size) * layout.used)[variable.span]
            expected = slopes(predictor, vector, direction) @ predictor.score
            found = predictor.gradient @ direction
            assert found == pytest.approx(expected, rel=1e-5, abs=1e-5), suffix


@settings(max_examples=120)
@given(
    way=st.sampled_from([1, -1, "valley", "peak"]),
    graph=st.sampled_from(list(GRAPHS)),
    kind=st.sampled_from(COVARIATES),
    n=st.sampled_from([2, 9, 66, 300]),
    vary=st.sampled_from(["shape", "strength", "none"]),
    seed=st.integers(0, 10**6),
)
def test_every_draw_is_monotone_or_has_one_turn(way, graph, kind, n, vary, seed):
    rng, leroux = np.random.default_rng(seed), LEROUX[graph]
    K, vary = (1, "none") if leroux is None else (leroux.size, vary)
    x = kind(rng, n).astype(float)
    shares = np.bincount(rng.integers(max(K - 1, 1), size=n), minlength=K) / n  # the last is empty
    layout = Layout([curve("x", 0, way, vary, True).fitted_to(x[:, None])], Scales(0, 1, 1, 0.1, K))
    beyond = np.outer([0.1, 2], np.ptp(x) + 1).ravel()
    between = np.interp(np.linspace(0, 1, 400), np.linspace(0, 1, len(np.unique(x))), np.unique(x))
    fine = np.sort(np.r_[x.min() - beyond, between, x.max() + beyond])
    predictor = Predictor(layout, np.tile(fine, K)[:, None], np.repeat(np.arange(K), len(fine)))
    for _ in range(4):
        vector = prior_vector(layout, leroux, shares, rng)
        sides = way if way in (1, -1) else rng.choice([-1, 1], 3)
        vector[layout.variables["term_jump_side"].span] = sides  # the prior seldom fills all
        lines = eta(predictor, vector).reshape(K, -1) * (-1 if way in (-1, "peak") else 1)
        assert np.isfinite(lines).all()
        steps, rounding = np.diff(lines), 1e-11 * abs(lines).max(1, keepdims=True)
        must_rise = np.maximum.accumulate(steps > rounding, axis=1) | (way in (1, -1))
        assert (steps >= -rounding)[must_rise].all()


@pytest.fixture(scope="module")
def priors():
    """The layout's variables have a rising, a falling and a free curve along their first axis."""
    case = JumpCase("rising a shape, falling b strength, free d shape", DATA).regression()
    names = ("jump_side", "jump_place", "jump_height", "jump_spread", "jump_offset")
    variables = {name: case.layout.variables[f"term_{name}"] for name in names}
    return case, {name: Prior(own, case.layout, case.leroux) for name, own in variables.items()}


def test_prior_draws_have_the_manuals_law(priors):
    (case, priors), rng, n, p_values = priors, np.random.default_rng(0), 1000, []
    drawn = {name: np.array([own.draw(rng) for _ in range(n)]) for name, own in priors.items()}
    for j, own in enumerate(case.curves.values()):
        chances = own.priors["jump_side"].chances
        counts = np.bincount(drawn["jump_side"][:, j].ravel().astype(int) + 1, minlength=3)
        assert not counts[chances == 0].any()
        p_values.append(stats.chisquare(counts[chances > 0], 3 * n * chances[chances > 0]).pvalue)
    for name in ("jump_place", "jump_height", "jump_spread"):
        law = own.priors[name]
        p_values.append(stats.kstest((drawn[name] / law.widths).ravel(), law.law.cdf).pvalue)
    root = np.linalg.cholesky(own.priors["jump_offset"].law.cov)
    white = np.linalg.solve(root, drawn["jump_offset"].reshape(-1, len(W)).T)
    p_values += [stats.kstest(row, "norm").pvalue for row in white]
    p_values.append(stats.kstest((white**2).sum(0), stats.chi2(len(W)).cdf).pvalue)
    assert min(p_values) > CHANCE / len(p_values)


def test_logp_is_the_manuals(priors):
    (case, priors), rng = priors, np.random.default_rng(0)
    for name, prior in priors.items():
        draws = np.array([prior.draw(rng) for _ in range(12)]).astype(prior.start.dtype)
        value = pt.tensor(dtype=draws.dtype, shape=draws.shape[1:])
        logp = pytensor.function([value], prior.logp(value).sum())
        laws = [own.priors[name] for own in case.curves.values()]
        expected = sum(law.logp(draws[:, j], {}) for j, law in enumerate(laws))
        np.testing.assert_allclose([logp(draw) for draw in draws], expected, atol=1e-4)


def test_a_side_against_the_direction_is_impossible(priors):
    sides = pt.as_tensor(np.array([[-1, 2, 1], [1, -2, -1], [2, 1, -1]]))
    possible = np.isfinite(priors[1]["jump_side"].logp(sides).eval())
    assert possible.tolist() == [[False, False, True], [False, False, True], [False, True, True]]


def test_the_table_is_exact_for_a_normal_response(case):
    """Under a gate, only at the first row that gains. The correction mends the rest."""
    rng, posterior = np.random.default_rng(0), case.posterior()
    draws, y, compared = crowded(case, rng, 6), DATA["y"].to_numpy(), 0
    vectors = np.zeros((6, posterior.size))  # so the noise has a scale of 1
    vectors[:, : case.layout.size] = case.vectors(draws)
    for (i, own), moves in zip(case.curves.items(), change_points_of(posterior), strict=True):
        p, x = draws[i], DATA[case.terms[i][1]].to_numpy(float)
        sides, ranks = p["jump_side"].copy(), np.interp(x, own.grid.knots, own.grid.rank)
        regional = "jump_offset" in p
        for d in np.flatnonzero(sides[:, 0]):
            if "turn" in p:
                for k in range(case.setting.K if regional else 1):
                    inner = ranks[((case.region == k) | (not regional)) & (ranks % 1 > 0)]
                    place = stats.logistic.ppf(rng.choice(inner)) if len(inner) else 0
                    place -= 1e-9 * sides[d, 0]
                    if regional:
                        shift = place - p["jump_place"][d, 0]
                        p["jump_offset"][d, 0, k] = shift / p["jump_spread"][d, 0]
                    else:
                        p["jump_place"][d, 0] = place
        squares = (y - case.values(draws)) ** 2
        p["jump_side"] = sides * [0, 1, 1]
        expected = ((y - case.values(draws)) ** 2 - squares).sum(1) / 2
        p["jump_side"] = sides
        for d in np.flatnonzero(sides[:, 0]):
            vectors[d, : case.layout.size] = case.vectors(draws)[d]
            moves._tabulate(vectors[d], 0)
            marks = (
                (p["jump_spread"][d, 0], p["jump_offset"][d, 0]) if regional else (1.0, np.zeros(1))
            )
            found = total_gain(moves._table, p["jump_place"][d, 0], *marks)
            assert found == pytest.approx(expected[d], rel=1e-6, abs=1e-6)
            compared += found != 0
    assert compared > len(case.curves)


def test_a_handover_changes_only_its_own_stretch():
    case, rng = JumpCase("rising a none", DATA, None).regression(), np.random.default_rng(0)
    posterior = case.posterior()
    (moves,), vector = change_points_of(posterior), np.zeros(posterior.size)
    ranks, order = stats.rankdata(DATA["a"]), np.argsort(DATA["a"].to_numpy())
    for draw in case.vectors(case.draw(rng, 30)):
        vector[: len(draw)] = draw
        vector[moves.spans["side"]] = 0
        before, start = posterior.eta_at(vector)[order], vector.copy()
        moves._hand_over(vector, 0, rng)
        change = posterior.eta_at(vector)[order] - before
        assert change[-1] == pytest.approx(change[0], abs=1e-9)  # the whole rise is kept
        place = stats.logistic.cdf(vector[moves.spans["place"]][0]) * (len(ranks) - 1)
        depth = np.count_nonzero((vector - start)[moves.spans["splits"]])
        moved = np.flatnonzero(abs(change - change[0]) > 1e-9)
        assert (abs(moved - place) < 1.25 * len(ranks) / 2**depth + 2).all()
