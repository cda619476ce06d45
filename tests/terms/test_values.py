"""Each kind of term against the oracle, and its derivatives against finite differences."""

import numpy as np
import pandas as pd
import pytest
from model.curve_cases import EVERY_KIND, Case, W, table

from pymc_bsmmr.compiled.program import Program
from pymc_bsmmr.model.predictor import Predictor

RNG, N = np.random.default_rng(1), 200
DATA = table(N).assign(
    skewed=RNG.lognormal(0, 2, N),
    tied=np.where(RNG.random(N) < 0.4, 0, RNG.normal(size=N)),
    few=RNG.choice([-3, 0, 0.5, 1, 8, 9], N),
    many=RNG.permutation(np.resize(np.arange(65) ** 1.5, N)),  # the most that are all knots
    three=RNG.choice([0, 1, 5], N),
    two=RNG.choice([2, 7], N),
)
COLUMNS = ["skewed", "tied", "few", "many", "three", "two"]
VARY = ["shape", "strength", "none"]
# Each covariate meets each way and each `vary`.
CASES = [
    (", ".join(f"{kind} {x} {VARY[(i + j) % 3]}" for j, x in enumerate(COLUMNS)), W, False)
    for i, kind in enumerate(["rising", "falling", "valley", "peak"])
]
CASES += [
    *((", ".join(f"free {x} {vary}" for x in COLUMNS), W, False) for vary in VARY),
    (", ".join(f"smooth {x}" for x in COLUMNS), W, False),
    ("cyclic skewed 3, cyclic few 7, linear tied, linear two strength", W, False),
    ("rising skewed shape, falling tied strength", W, True),
    ("falling few none, free skewed shape", W, True),
    ("free two strength, rising three shape", W, True),
    ("free tied none, free few none", W, True),
    (EVERY_KIND, W, True),
    (EVERY_KIND, None, True),
]


@pytest.fixture(
    scope="module", params=CASES, ids=lambda c: c[0][:24] + " no graph" * (c[1] is None)
)
def case(request):
    terms, weights, pair = request.param
    return Case(terms, DATA, weights, pair).regression()


@pytest.fixture(scope="module")
def rows(case):
    """The fitted rows, and then rows between and beyond them, in every region."""
    rng, numbers = np.random.default_rng(2), DATA.columns.difference(["k", "g"])
    new = DATA.copy()
    new[numbers] += DATA[numbers].std().to_numpy() * rng.standard_t(2, (N, len(numbers)))
    new.loc[:1, COLUMNS] = DATA[COLUMNS].agg(["min", "max"]).to_numpy() + np.array([[-1], [1]])
    return pd.concat([DATA, new]), np.r_[case.region, rng.integers(case.setting.K, size=N)]


def eta(predictor, vector):
    predictor.vector[:] = vector
    Program(predictor.forward)()
    return predictor.eta.copy()


def slopes(predictor, vector, direction):
    step = 1e-6 * direction
    return (eta(predictor, vector + step) - eta(predictor, vector - step)) / 2e-6


@pytest.fixture
def bound(case, rows):
    """A predictor, a draw, and a random direction in each block of each term."""
    rng, layout = np.random.default_rng(3), case.layout
    directions = {}
    for term, spans in zip(layout.terms, layout.spans, strict=True):
        for suffix, span in spans.items():
            directions[term.label, suffix] = own = np.zeros(layout.size)
            own[span] = (rng.normal(size=layout.size) * layout.width * layout.used)[span]
    vector = case.vectors(case.draw(rng, 1))[0]
    return Predictor(layout, case.X(rows[0]), rows[1]), vector, directions


def test_values(case, rows):
    draws = case.draw(np.random.default_rng(4), 20)
    predictor = Predictor(case.layout, case.X(rows[0]), rows[1])
    vectors = case.vectors(draws)
    vectors[:, :-1] += ~case.layout.used[:-1]  # what is not in use must not be read
    found = [eta(predictor, vector) for vector in vectors]
    np.testing.assert_allclose(found, case.values(draws, *rows), rtol=1e-8, atol=1e-8)


def test_gradient(bound):
    predictor, vector, directions = bound
    eta(predictor, vector)
    predictor.score[:] = score = np.random.default_rng(5).normal(size=2 * N)
    Program(predictor.backward)()
    for name, direction in directions.items():
        expected = slopes(predictor, vector, direction) @ score
        assert predictor.gradient @ direction == pytest.approx(expected, rel=1e-5, abs=1e-5), name


def test_jacobian(bound):
    predictor, vector, directions = bound
    predictor.vector[:] = vector
    positions, dense, others = predictor.jacobian()
    np.testing.assert_array_equal(predictor.vector, vector)
    for name, direction in directions.items():
        expected = slopes(predictor, vector, direction)
        found = direction[positions] @ dense + others @ direction
        # Its own differences are one-sided, and tiny where a scale is.
        assert abs(found - expected).max() < 1e-3 * abs(expected).max() + 1e-4, name
