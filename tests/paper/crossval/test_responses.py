"""Which responses belong to which row, and how they are scored."""

import numpy as np
import pymc as pm
import pytest
from paper.crossval.cases import GRAPH, X, Y, field, plain
from scipy import stats
from scipy.special import logsumexp

import pymc_bsmmr as bs
from pymc_bsmmr.paper.crossval.checkpoint import model_digest
from pymc_bsmmr.paper.crossval.fitting import Budget, thaw
from pymc_bsmmr.paper.crossval.masking import fold_values, mask_likelihood
from pymc_bsmmr.paper.crossval.responses import find_prior
from pymc_bsmmr.paper.crossval.scores import Scorer
from pymc_bsmmr.paper.crossval.validation import make_problem

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_compiler")]

ROWS = np.arange(len(Y))
SOME = np.array([7, 3, 3, 59, 0, 20])
COUNTS = np.random.default_rng(0).integers(0, 3, len(Y))
TEST = ROWS % 3 == 0


def problem_of(likelihood, score="nlpd"):
    with pm.Model() as model:
        likelihood(field())
    return make_problem(model, "lam", score, Budget(2, 1))


def with_gaps(lam):
    with pytest.warns(pm.exceptions.ImputationWarning):
        pm.Normal("y", lam, observed=np.where(ROWS % 5 == 0, np.nan, Y))


def ordered(lam):
    pm.OrderedLogistic("y", lam, np.array([0.0, 1.0]), observed=COUNTS, compute_p=False)


LIKELIHOODS = {
    "indexed": (lambda lam: pm.Normal("y", lam[SOME], observed=Y[SOME]), SOME),
    "replicated": (lambda lam: pm.Normal("y", lam, observed=[Y, Y]), [ROWS, ROWS]),
    "inflated": (lambda lam: pm.ZeroInflatedPoisson("y", 0.7, 1 + lam, observed=COUNTS), ROWS),
    "ordered": (ordered, ROWS),
    "vector": (
        lambda lam: pm.MvNormal("y", lam[:, None] * [1, 2], np.eye(2), observed=np.c_[Y, Y]),
        ROWS,
    ),
    "potential": (lambda lam: pm.Potential("y", -(2 * ((Y - lam) ** 2).sum())), ROWS),
    "missing": (with_gaps, ROWS[ROWS % 5 > 0]),
}


@pytest.mark.parametrize(("likelihood", "rows"), LIKELIHOODS.values(), ids=LIKELIHOODS)
def test_the_masked_density_lacks_exactly_the_held_out_terms(likelihood, rows):
    problem = problem_of(likelihood)
    (response,) = problem.layout.responses
    np.testing.assert_array_equal(response.row, rows)
    model = thaw(problem.model)
    (terms,) = model.compile_logp([model[response.name]], sum=False)(problem.start)
    expected = model.compile_logp()(problem.start) - terms[TEST[np.array(rows)]].sum()
    point = problem.start | fold_values([response], ~TEST)
    for hide in (False, True):
        masked = thaw(problem.model)
        mask_likelihood(masked, [response], hide=hide)
        found = masked.compile_logp()({v.name: point[v.name] for v in masked.value_vars})
        assert found == pytest.approx(expected)


def test_the_rows_of_a_large_model_are_found():
    rng = np.random.default_rng(0)
    order = rng.permutation(2000)
    with pm.Model() as model:
        x, region = rng.random((2000, 1)), order % 3
        lam = bs.MonotoneSpatialField("lam", x, region, GRAPH, bounds=(0, 1))
        pm.Normal("y", lam[order], observed=rng.random(2000))
    (response,) = make_problem(model, "lam", "mse", Budget(2, 1)).layout.responses
    np.testing.assert_array_equal(response.row, order)


def shifted(likelihood, kind, shifts):
    """The totals of a chain in which `shift` takes these values, and its means."""
    problem = problem_of(lambda lam: likelihood(lam + pm.Normal("shift")), kind)
    model = thaw(problem.model)
    scorer = Scorer(model, problem.layout.scored, kind)
    scorer.start(TEST, np.random.default_rng(0))
    for i, shift in enumerate(shifts):
        scorer.record(problem.start | {"shift": np.array(shift)}, 2 * i // len(shifts))
    lam = model["lam"].eval({model["lam_points"]: problem.start["lam_points"]})
    return scorer.totals(), np.add.outer(shifts, lam)[:, TEST]


def test_the_scores_of_counts():
    def binomial(level):
        pm.Binomial("y", 5, logit_p=level, observed=COUNTS)

    shifts, y, parts = [-1.0, 0.0, 0.5, 2.0], COUNTS[TEST], (slice(4), slice(2), slice(2, 4))
    squared, level = shifted(binomial, "mse", shifts)
    p = 1 / (1 + np.exp(-level))
    assert squared == pytest.approx([((y - 5 * p[i].mean(axis=0)) ** 2).sum() for i in parts])
    logp = stats.binom.logpmf(y, 5, p)
    expected = [-logsumexp(logp[i], axis=0, b=1 / len(p[i])).sum() for i in parts]
    assert shifted(binomial, "nlpd", shifts)[0] == pytest.approx(expected)


def test_a_mean_without_a_formula_is_simulated():
    y = Y.clip(0)

    def censored(level):
        pm.Censored("y", pm.Normal.dist(level, 1), lower=0, upper=None, observed=y)

    totals, level = shifted(censored, "mse", [0.0] * 100)
    miss = y[TEST] - level[0] * stats.norm.cdf(level[0]) - stats.norm.pdf(level[0])
    error = 2 * np.linalg.norm(miss) * 0.6 / np.sqrt(1000)  # 1,000 draws with a spread of 0.6
    assert totals[0] == pytest.approx((miss**2).sum(), abs=4 * error)


@pytest.mark.parametrize(
    "likelihood", [LIKELIHOODS["potential"][0], lambda lam: pm.Cauchy("y", lam, 1, observed=Y)]
)
def test_the_squared_error_needs_a_mean(likelihood):
    problem = problem_of(likelihood)
    with pytest.raises(ValueError, match="score='nlpd'"):
        Scorer(thaw(problem.model), problem.layout.scored, "mse")


def centred_on_the_data(lam):
    y = pm.Data("response", Y)
    pm.Normal("y", lam + pm.Normal("level", y.mean()), observed=y)


@pytest.mark.parametrize(
    ("likelihood", "message"),
    [
        (lambda lam: None, "No observed variable"),
        (lambda lam: pm.MvNormal("y", lam, np.eye(len(Y)), observed=Y), "several rows"),
        (lambda lam: pm.Normal("y", lam - lam.mean(), observed=Y), "several rows"),
        (lambda lam: pm.Normal("y", pm.Normal("z", lam), observed=Y), "non-centred"),
        (centred_on_the_data, "also used elsewhere"),
    ],
)
def test_models_whose_rows_cannot_be_held_out(likelihood, message):
    with pytest.raises(ValueError, match=message):
        problem_of(likelihood)


def test_fields_without_an_omega():
    with pm.Model() as model:
        bs.MonotoneSpatialField("alone", X, bounds=(0, 1))
        field(p=0)
    messages = {"alone": "no edges", "lam": "p=0", "mu": "'alone'"}
    for name, message in messages.items():
        with pytest.raises(ValueError, match=message):
            find_prior(model, name)


def test_the_digest_follows_the_data_and_the_prior_but_not_omega():
    same = [plain(), plain(), plain(omega=3)]
    others = [plain(Y + 1e-9 * (ROWS == 5)), plain(q=2), plain(intensity=3), plain(bounds=(0, 2))]
    assert len({model_digest(model, "lam") for model in same}) == 1
    assert len({model_digest(model, "lam") for model in same + others}) == 5
