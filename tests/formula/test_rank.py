"""What the rows cannot tell apart is named or absorbed, and how it is written is no matter."""

import numpy as np
import pandas as pd
import pytest

import pymc_bsmmr as bs
from pymc_bsmmr.compiled.program import Program
from pymc_bsmmr.model.field import fields_in
from pymc_bsmmr.model.predictor import Predictor
from pymc_bsmmr.model.prior import prior_precision, prior_steps

RNG, N = np.random.default_rng(0), 400
ROWS = pd.DataFrame({"age": RNG.integers(20, 30, N), "year": RNG.integers(2000, 2012, N)})
ROWS = ROWS.assign(county=RNG.integers(8, size=N), x=RNG.normal(size=N), y=RNG.normal(size=N))
ROWS = ROWS.assign(born=ROWS["year"] - ROWS["age"], state=ROWS["county"] // 2, kind=ROWS.index % 3)
ROWS = ROWS.assign(national=np.sin(ROWS["year"]), late=ROWS["year"] > 2005, day=ROWS.index)
ROWS = ROWS.assign(share=RNG.random(N).astype(np.float32), weekday=ROWS.index % 7)
ROWS = ROWS.assign(rest=1 - ROWS["share"], inner=ROWS["x"] + 40 * ROWS["county"])
GRAPH = bs.RegionGraph.from_adjacency(np.eye(4, k=1) + np.eye(4, k=-1))


def built(terms, rows=ROWS, *where, **options):
    """The layout and the predictor's columns."""
    model = bs.regression(f"y ~ {terms}", rows, *where, **options)
    layout, record = fields_in(model)["eta"].spec.layout, model["eta_rows"].get_value()
    predictor = Predictor(layout, record[:, 1:], record[:, 0].astype(int))
    positions, dense, others = predictor.jacobian()
    columns = others.toarray()
    columns[:, positions] = dense.T
    return layout, columns


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("age + year + born", "of born cannot be told from that of age and year"),
        ("rising(log(age)) + smooth(year) + born", r"of rising\(log\(age\)\) and smooth\(year\)"),
        ("national + C(year) + C(county)", r"of national cannot be told from that of C\(year\),"),
        ("C(year) + falling(national)", r"of falling\(national\) cannot"),
        ("late + C(year)", r"of late cannot be told from that of C\(year\),"),
        (
            "C(state) + C(year) + C(county)",
            r"of C\(state\) cannot be told from that of C\(county\),",
        ),
        ("share + x + rest", "of rest cannot be told from that of share,"),
        ("cyclic(day, 7) + C(weekday)", r"C\(weekday\)"),
        ("x:age + linear(x * age)", "cannot be told"),
    ],
)
def test_a_term_that_others_determine_is_refused(terms, words):
    with pytest.raises(ValueError, match=words):
        bs.regression(f"y ~ {terms}", ROWS)


@pytest.mark.filterwarnings("error")
def test_a_shared_far_value_makes_no_copy_and_a_pooled_term_none():
    rows = ROWS.astype({"age": float})
    rows.loc[0, ["x", "age"]] = 1e12
    bs.regression("y ~ x + age + national + group(year)", rows)


@pytest.mark.parametrize(
    ("terms", "rank", "warning"),
    [
        ("C(year) + year:C(state)", 12 + 3 + 3, None),
        ("C(age) + C(year) + C(born)", 10 + 11 + ROWS["born"].nunique() - 2, r"C\(age\) at '29'"),
        ("C(county) + C(state):C(kind)", 8 + 4 * 2, r"C\(state\) is absorbed by C\(county\)"),
        ("C(year) + national:C(kind)", 12 + 2 + 2, r"national is absorbed by C\(year\)"),
    ],
)
def test_a_redundant_part_is_absorbed_and_the_rest_is_kept(terms, rank, warning, recwarn):
    columns = built(terms)[1]
    assert columns.any(axis=0).sum() == np.linalg.matrix_rank(columns, 1e-6) == rank
    if warning:
        with pytest.warns(UserWarning, match=warning):
            built(terms)
    else:
        assert not recwarn.list


def test_regional_trends_stand_beside_year_effects():
    layout = built("C(year) + linear(year, vary='strength')", ROWS, "state", GRAPH)[0]
    assert "year_2_regional" in layout.variables and "year_2" not in layout.variables


def test_columns_that_are_missing_together_share_one_effect():
    rows = ROWS.assign(**{name: ROWS[name].where(ROWS.index > 9) for name in ("x", "age")})
    assert built("x + age", rows, missing="level")[1].any(axis=0).sum() == 4


def prior_covariance(terms, rows):
    """Of the predictor, if each law were the Normal with its curvature."""
    layout, columns = built(terms, rows)
    precision = prior_precision(layout, None, layout.centre[None], layout.centre).toarray()
    sizes = np.sqrt(precision.diagonal()[:-1])
    columns = columns[:, :-1] / sizes
    return columns @ np.linalg.solve(precision[:-1, :-1] / np.outer(sizes, sizes), columns.T)


@pytest.mark.parametrize("terms", ["C(county) + C(kind)", "inner + C(county)", "x:C(county)"])
def test_the_order_of_levels_does_not_change_the_prior(terms):
    rows = ROWS.assign(county=(ROWS["county"] + 3) % 8, kind=-ROWS["kind"])
    np.testing.assert_allclose(*(prior_covariance(terms, own) for own in (ROWS, rows)), atol=1e-4)


def test_the_centre_of_a_parabola_does_not_change_the_prior():
    far, near = (prior_covariance(f"year + linear((year - {c})**2)", ROWS) for c in (0, 2005.5))
    np.testing.assert_allclose(far, near, atol=1.5)  # the intercept's variance is 100
    assert np.ptp(far) > 20


def test_moved_centres_have_their_gradient():
    layout = built("year + linear(year**2) + inner + C(county)")[0]
    vector, gradient = np.zeros((2, layout.size))
    program = Program(prior_steps(layout, None, vector, gradient))
    start, step = RNG.normal(size=(2, layout.size)) * layout.width * layout.used
    vector[:] = start
    program()
    slope, heights = gradient @ step, []
    for vector[:] in (start + 1e-7 * step, start - 1e-7 * step):
        heights.append(program())
    assert slope == pytest.approx((heights[0] - heights[1]) / 2e-7, rel=1e-5)
