"""Fits of formulas: against the closed form for a Normal response, and in other units."""

import itertools

import arviz as az
import numpy as np
import pymc as pm
import pytest
from formula.gaussian import covariance
from harness import sample
from model.curve_cases import without_leans
from scipy import stats

import pymc_bsmmr as bs
from pymc_bsmmr.field.spec import Spec

pytestmark = pytest.mark.slow
NOISE, SIGMA = 0.5, 0.8


def closed_form(y, fixed, choices, chances):
    """The mean and the variance of the predictor, and the mean of σ, by quadrature over σ.

    The predictor's prior covariance is `fixed + σ² varying`, where `varying` is one of `choices`.
    """
    edges = np.linspace(0, 4, 401)
    middles, logs, means, squares = (edges[1:] + edges[:-1]) / 2, [], [], []
    for varying, sigma in itertools.product(choices, middles):
        prior = fixed + sigma**2 * varying
        marginal = prior + NOISE**2 * np.eye(len(y))
        gain = np.linalg.solve(marginal, prior)
        logs.append(stats.multivariate_normal.logpdf(y, cov=marginal) + np.log(0.1) / SIGMA * sigma)
        means.append(y @ gain)
        squares.append(means[-1] ** 2 + NOISE**2 * np.diag(gain))
    weights = np.exp(logs - np.max(logs)) * np.repeat(chances, len(middles))
    sigmas = np.tile(middles, len(chances))
    weights /= weights.sum()
    return weights @ means, weights @ squares - (weights @ means) ** 2, weights @ sigmas


def leroux(graph, logit, shares):
    """The covariance of a standardised map, less its mean over the rows."""
    penalty, eye = graph.penalty.toarray(), np.eye(len(graph))
    spread = np.linalg.inv(penalty / penalty.diagonal().mean() + np.exp(-logit) * eye)
    spread /= np.diag(spread).mean() - spread.mean()
    return (eye - shares) @ spread @ (eye - shares).T


def assert_mean(draws, expected):
    error = az.mcse(draws.to_dataset(name="x"))["x"].to_numpy()
    assert (np.abs(draws.mean(("chain", "draw")).to_numpy() - expected) < 4.5 * error).all()


def same(column):
    return column.to_numpy()[:, None] == column.to_numpy()


@without_leans
@pytest.mark.parametrize("term", ["group(firm)", "smooth(x)", "linear(x, vary='strength')"])
def test_gaussian_terms_have_the_exact_posterior(data, graph, term):
    rows, regional = data.iloc[:40], "vary" in term
    y = rows["y"].to_numpy() - 11
    where = {"region": "town", "graph": graph, "level": False} if regional else {}
    with pm.Model() as model:
        formula = f"z + code + {term} + offset(size / 50)"
        eta = bs.predictor("eta", formula, rows, sigma=SIGMA, **where)
        pm.Normal("y", eta, NOISE, observed=y)
    # Squares are skewed, so the error of their mean is Normal only in a long chain.
    fit = sample(model, tune=150, draws=8000)

    x, z = (stats.zscore(rows[name].to_numpy()) for name in "xz")
    later = (rows["code"] != "01").to_numpy()
    contrasts = (
        (1 + same(rows["code"])) * np.outer(later, later) if regional else same(rows["code"])
    )
    fixed = (2.5 * SIGMA) ** 2 * (np.outer(z, z) + contrasts) + (10 * SIGMA) ** 2 * (not regional)
    if regional:
        place = np.asarray(graph.index(rows["town"]))
        shares = np.bincount(place, minlength=len(graph)) / len(place)
        logits, weights = np.polynomial.hermite_e.hermegauss(15)
        spreads = [leroux(graph, 2 + 2 * t, shares)[np.ix_(place, place)] for t in logits]
        fixed += (2.5 * SIGMA) ** 2 * np.outer(x, x)
        varying, scale = np.outer(x, x) * spreads, "eta_x_regional_sigma"
    elif term == "smooth(x)":
        with pm.Model() as alone:
            bs.predictor("eta", term, rows, sigma=SIGMA, level=False)
        spec = Spec.decode(alone["eta_spec"].get_value())
        one, two = (covariance(spec, rows[["x"]].to_numpy(), v**0.5) for v in (1, 2))
        fixed += 2 * one - two
        varying, scale = [two - one], "eta_smooth_x_sigma"
    else:
        varying, scale = [same(rows["firm"])], "eta_group_firm_sigma"
    offset = rows["size"].to_numpy() / 50
    mean, variance, sigma = closed_form(y - offset, fixed, varying, weights if regional else [1])
    centred = fit.posterior["eta"] - (mean + offset)
    # The closed form has Normal priors where the model has Student t's, so reweight the draws.
    draws, centre = fit.posterior, fit.posterior["eta_code_centre"]
    effects = [centre, *(draws["eta_code"] - centre).transpose("eta_code_dim", ...)]
    effects += [draws[f"eta_{name}"] * rows[name].std(ddof=0) for name in "zx"[: 1 + regional]]
    effects += [] if regional else [(draws["eta_level"] + centre) / 4]
    t = np.array(effects) / (2.5 * SIGMA)
    ratio = centre.copy(data=np.exp((stats.norm.logpdf(t) - stats.t.logpdf(t, 4)).sum(0)))
    assert_mean(ratio * centred, 0)
    assert_mean(ratio * (centred**2 - variance), 0)
    assert_mean(ratio * (draws[scale] - sigma), 0)


@pytest.mark.usefixtures("no_compiler")
def test_neither_the_units_nor_a_wild_response_change_a_fit(data):
    def effect(y, **options):
        model = bs.regression("y ~ rising(x) + code + smooth(z)", data.assign(y=y), **options)
        fit = sample(model, tune=150, draws=150)
        change = bs.contrast(fit, "eta", {"x": (2, 8), "code": ("1", "NA")})
        return np.array([change.mean(), fit.posterior["sigma"].mean()])

    # The posterior sds are about 0.18 and 0.035.
    y, allowed = data["y"], np.array([0.15, 0.05])
    plain = effect(y)
    assert plain == pytest.approx([np.log(4) + 1, 0.5], rel=0.2)
    for factor in (1e-8, 1e9):
        assert (abs(effect(factor * y) / factor - plain) < allowed).all()
    wild = effect(y.where(y.index != 0, 1e9), family="student_t")
    assert abs(wild[0] - plain[0]) < allowed[0] and wild[1] < 0.6


@pytest.mark.usefixtures("no_compiler")
def test_a_weighted_binomial_fit_has_a_log_likelihood_and_predictive_draws(data):
    table = data.assign(w=4.0)
    model = bs.regression("count ~ 1", table, family="binomial", trials="size", weights="w")
    fit = sample(model, tune=100, draws=400)
    share, total = data["count"].sum() / data["size"].sum(), 4 * data["size"].sum()
    sd = (total * share * (1 - share)) ** -0.5
    assert float(fit.posterior["eta_level"].std()) == pytest.approx(sd, rel=0.2)
    pm.compute_log_likelihood(fit, model=model, progressbar=False)
    p = 1 / (1 + np.exp(-fit.posterior["eta"]))
    expected = 4 * stats.binom.logpmf(data["count"].to_numpy(), data["size"].to_numpy(), p)
    np.testing.assert_allclose(fit.log_likelihood["count"], expected)
    drawn = pm.sample_posterior_predictive(fit, model, progressbar=False, random_seed=0)
    mean = float(drawn.posterior_predictive["count"].mean())
    assert mean == pytest.approx(data["count"].mean(), rel=0.02)
