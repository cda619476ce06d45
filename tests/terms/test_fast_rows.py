"""The shortcuts for many rows, against the same terms one row at a time."""

import numpy as np
import pandas as pd
import pytest
from terms.built import Built

from pymc_bsmmr.compiled.program import Program
from pymc_bsmmr.model.predictor import Predictor
from pymc_bsmmr.terms.linear import Picks

N_ROWS = 12_000


def table():
    rng = np.random.default_rng(0)
    levels = {name: rng.integers(n, size=N_ROWS) for name, n in zip("abc", (3, 7, 20), strict=True)}
    region, t = np.indices((3, N_ROWS // 3)).reshape(2, -1)
    return pd.DataFrame(levels | {"many": rng.integers(900, size=N_ROWS), "region": region, "t": t})


def results(predictor, steps, vector, score):
    predictor.vector[:], predictor.score[:] = vector, score
    for _ in range(2):  # nothing may be left over from the first call
        predictor.eta[:], predictor.gradient[:] = 0, 0
        Program([*steps.forward, *steps.backward])()
    return predictor.eta.copy(), predictor.gradient.copy()


def test_terms_of_few_values_share_one_pass_over_the_rows():
    built = Built("C(a) + group(b) + smooth(c) + group(many)", data := table())
    plain, vector, score = built.at(data), built.draw(), built.rng.normal(size=N_ROWS)
    arrays = *np.zeros((2, built.layout.size)), *np.zeros((2, N_ROWS))
    fast = Predictor(built.layout, plain._X, plain.region, *arrays)
    steps = fast.steps_of(curves=False)
    passes = [s for s in steps.forward if isinstance(s.data, Picks) and s.data.eta is fast.eta]
    assert len(passes) == 2
    found, expected = results(fast, steps, vector, score), results(plain, plain, vector, score)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, 1e-9, 1e-9)


@pytest.mark.parametrize("term", ["rising(t)", "valley(t)", "free(t)"])
def test_rows_that_follow_each_other_in_a_cell_give_what_shuffled_rows_give(term):
    built = Built(term, data := table())
    order, vector, score = (
        built.rng.permutation(N_ROWS),
        built.draw(),
        built.rng.normal(size=N_ROWS),
    )
    fast, plain = built.at(data), built.at(data.iloc[order])
    for predictor, has_runs in ((fast, True), (plain, False)):
        assert any(len(getattr(s.data, "cell_runs", ())) for s in predictor.forward) == has_runs
    eta, gradient = results(fast, fast, vector, score)
    expected = results(plain, plain, vector, score[order])
    np.testing.assert_allclose(eta[order], expected[0], 1e-9, 1e-9)
    np.testing.assert_allclose(gradient, expected[1], 1e-9, 1e-8)
