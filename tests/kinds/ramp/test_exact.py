"""The sampler and the prior's draws, against an oracle; and faults that the oracle must catch."""

import numpy as np
import pymc as pm
import pytest
from kinds.ramp import ramp_oracle as oracle
from kinds.ramp.ramp_oracle import PROBED, PROBES, REGION, X
from oracle import LIMIT, distance
from scipy import stats

import pymc_bsmmr as bs
from pymc_bsmmr.kinds.ramp import (
    chain,
    companions,
    maps,
    prior,
    ramp_moves,
    regional_moves,
    schedule,
    slide_moves,
)
from pymc_bsmmr.kinds.ramp.kernel import shapes
from pymc_bsmmr.kinds.ramp.levels import RampLevels
from pymc_bsmmr.kinds.ramp.stored import unpack

GRAPH = bs.RegionGraph.from_adjacency(oracle.W)
Y = np.array([1.9, 1.1, 0.2, 1.4, -0.3, 0.8, -0.9, -1.2])
COUNTS = np.array([3, 2, 0, 4, 0, 1, 0, 0])
CONTROL = np.array([2.1, 2.0, 1.6, 1.5, 1.1, 1.0, 0.7, 0.1])
COVARIANCE = 1.2 * 0.5 ** abs(np.subtract.outer(np.arange(8), np.arange(8)))
DRAWS = 5000

# name: (the model's likelihood, the same by SciPy)
LIKELIHOODS = {
    "normal": (
        lambda lam: pm.Normal("y", lam, 0.9, observed=Y),
        lambda lam: stats.norm.logpdf(Y, lam, 0.9).sum(1),
    ),
    "poisson": (
        lambda lam: pm.Poisson("y", pm.math.exp(lam), observed=COUNTS),
        lambda lam: (COUNTS * lam - np.exp(np.minimum(lam, 50))).sum(1),
    ),
    "student": (
        lambda lam: pm.StudentT("y", nu=2, mu=lam, sigma=0.6, observed=Y),
        lambda lam: stats.t.logpdf(Y, 2, lam, 0.6).sum(1),
    ),
    "coupled": (
        lambda lam: pm.MvNormal("y", lam, COVARIANCE, observed=Y),
        lambda lam: stats.multivariate_normal(Y, COVARIANCE).logpdf(lam),
    ),
}


@pytest.fixture(autouse=True)
def few_large_ramps(monkeypatch):
    for name in ("COUNT_SHAPE", "COUNT_MEAN", "JUMP_SCALES", "SLOPE_SCALES", "FEW_ROWS"):
        monkeypatch.setattr(prior, name, getattr(oracle, name))
    monkeypatch.setattr(schedule, "SPARES", 2.0)
    monkeypatch.setattr(schedule, "_MOST_ROUNDS", 1.0)  # more would cover up a fault in the ridge


def slide_often(monkeypatch):
    """On so few rows the schedule would plan no slides, and their steps would be too long."""
    monkeypatch.setattr(schedule.Schedule, "_slides", lambda *a: (60, 0.0))
    monkeypatch.setattr(slide_moves, "STEPS", (0.05, 0.5))


def add_field(directions, level=True, graph=True):
    rows = (X[:, : len(directions)], *((REGION, GRAPH) if graph else ()))
    scales = {"mu": oracle.MU * level, "sigma": oracle.SIGMA, "U": oracle.U, "alpha": oracle.ALPHA}
    return bs.ramp_field("lam", *rows, directions=directions, level=level, **scales)


def statistics(spec, points):
    """As the oracle's, from draws of the variables."""
    m, graph, table = len(spec.covariates), spec.regions is not None, []
    evaluate = RampLevels(spec).evaluator(np.r_[X, PROBES][:, :m], np.r_[REGION, PROBED] * graph)
    for point in points:
        ramps, row = unpack(point["lam_ramps"], m, 2 * m - 1).ramps, []
        two_windows = np.isin(ramps[:, shapes.STYLE] // shapes.FORM, [shapes.BOTH, shapes.EITHER])
        jump = np.maximum(ramps[:, shapes.WIDTH_A], two_windows * ramps[:, shapes.WIDTH_B]) < 0.25
        for term in range(2 * m - 1):
            own = ramps[:, shapes.TERM] == term
            row += [own.sum(), jump[own].sum()]
            if graph:
                row += [np.sqrt(point["lam_amplitude_sigma"][term])]
                row += [*np.tanh(np.log(point["lam_amplitude"][term]))]
        if spec.level and graph:
            row += [np.sqrt(point["lam_level_sigma"]), point["lam_level_rho"]]
        levels = evaluate(*(point[f"lam_{suffix}"] for suffix in spec.variables))
        table.append([*row, *np.tanh(levels / 2)])
    return np.array(table)


def run(model, draws=DRAWS):
    """As `pm.sample` does, with NUTS for any other variable, but without a trace."""
    step, points = bs.MonotoneStep(model=model, effort=0.01, rng=1), [model.initial_point()]
    others = [value for value in model.value_vars if value not in step.vars]
    steps = pm.CompoundStep([step, *([pm.NUTS(others, model=model, rng=2)] if others else [])])
    for i in range(300 + draws):
        if i == 300:
            steps.stop_tuning()
        points.append(steps.step(points[-1])[0])
    return step, points[-draws:]


def gap(likelihood, directions=(-1,), draws=DRAWS, **options):
    observe, loglik = LIKELIHOODS[likelihood]
    with pm.Model() as model:
        observe(add_field(directions, **options))
    # With coupled rows the tails are visited seldom, and the standard errors need many visits.
    step, points = run(model, 12 * draws if likelihood == "coupled" else draws)
    assert step.routes["lam"] == ("general" if likelihood == "coupled" else "compiled")
    levels, exact, log_weight = oracle.draws(directions, **options)
    return distance(
        statistics(step.fields[0].prior.spec, points), exact, log_weight + loglik(levels)
    )


def gap_with_companions(level):
    with pm.Model() as model:
        own = pm.Laplace("own", 0, 0.4, shape=4)[REGION] + pm.Normal("slope", 0.2, 0.6) * CONTROL
        LIKELIHOODS["poisson"][0](own + add_field((-1,), level))
    step, points = run(model)
    found = [[*point["own"], point["slope"]] for point in points]
    rng, (levels, exact, log_weight) = np.random.default_rng(1), oracle.draws((-1,), level)
    own, slope = rng.laplace(0, 0.4, (oracle.N, 4)), rng.normal(0.2, 0.6, (oracle.N, 1))
    log_weight = log_weight + LIKELIHOODS["poisson"][1](levels + own[:, REGION] + slope * CONTROL)
    found = np.c_[statistics(step.fields[0].prior.spec, points), found]
    return distance(found, np.c_[exact, own, slope], log_weight)


@pytest.mark.parametrize(
    ("likelihood", "directions", "options", "slides"),
    [
        ("normal", (-1, 0), {}, False),
        ("poisson", (0, 1), {}, True),
        ("student", (-1, 0), {}, True),
        ("coupled", (-1,), {}, False),
        ("normal", (-1, 0), {"level": False}, True),
        ("poisson", (-1,), {"graph": False}, False),
    ],
)
def test_the_posterior_is_exact(likelihood, directions, options, slides, monkeypatch):
    if slides:
        slide_often(monkeypatch)
    assert gap(likelihood, directions, **options) < LIMIT


@pytest.mark.parametrize("level", [False, True])
def test_it_is_exact_with_other_terms_in_the_predictor(level):
    assert gap_with_companions(level) < LIMIT


def test_prior_draws_are_exact():
    with pm.Model() as model:
        add_field((-1, 0))
    names = [rv.name for rv in model.free_RVs]
    drawn = pm.draw(model.free_RVs, 3000, random_seed=0)
    points = [dict(zip(names, values, strict=True)) for values in zip(*drawn, strict=True)]
    found = statistics(model["lam_ramps"].owner.op.source.prior.spec, points)
    _, exact, log_weight = oracle.draws((-1, 0), narrow=False)
    assert distance(found, exact, log_weight) < LIMIT
    assert distance(found, exact, log_weight + 0.1 * exact[:, 0]) > LIMIT


def _drifting_twins(original):
    def twins(stream, pool, *block):
        original(stream, pool, *block)
        pool[len(pool) // 2 :, shapes.WIDTH_A] **= 1.4

    return twins


# name: (the owner, its attribute, the faulty version from the right one)
FAULTS = {
    "births": (
        ramp_moves.lines,
        "Plan",
        lambda f: lambda *a: f(*a)._replace(spare_intensity=2.6),
    ),
    "changes": (ramp_moves, "make_twins", _drifting_twins),
    "the exact likelihood's verdict": (
        chain.Chain,
        "judge",
        lambda f: (
            lambda self, eta, log_prior, log_proposal: f(self, eta, log_prior, 0 * log_proposal)
        ),
    ),
    "the level's Jacobian": (
        maps.LevelPrior,
        "half_log_determinant",
        lambda f: lambda self, rho: 0.0,
    ),
    "the ridge's Jacobian": (
        regional_moves.patterns,
        "move_scales",
        lambda f: lambda *a: f(*a[:-2], 0, a[-1]),
    ),
    "the amplitudes' prior": (
        regional_moves.patterns,
        "move_patterns",
        lambda f: lambda rng, priors, *a: f(rng, (priors[0]._replace(rate=1.5), priors[1]), *a),
    ),
    "splits": (
        slide_moves.slides,
        "run_slides",
        lambda f: lambda stream, law, *a: f(stream, law._replace(count_mean=2.6), *a),
    ),
    "regional visits": (
        regional_moves.regions,
        "visit_regions",
        lambda f: lambda *a: f(*a[:-2], True, 1.0),
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_caught(fault, monkeypatch):
    owner, name, spoil = FAULTS[fault]
    monkeypatch.setattr(owner, name, spoil(getattr(owner, name)))
    if fault == "splits":
        slide_often(monkeypatch)
    faint = fault == "regional visits"
    assert (gap("student", draws=3 * DRAWS) if faint else gap("poisson")) > LIMIT


def test_one_sided_changes_of_term_are_caught(monkeypatch):
    original = ramp_moves.make_twins

    def twins(stream, pool, *block):
        original(stream, pool, *block)
        members, others = np.split(pool, 2)
        stays = (members[:, shapes.TERM] == 2) & (others[:, shapes.TERM] != 2)
        others[stays, : shapes.HEIGHT] = members[stays, : shapes.HEIGHT]

    monkeypatch.setattr(ramp_moves, "make_twins", twins)
    assert gap("normal", (-1, 0)) > LIMIT


def test_a_wrong_prior_of_the_other_terms_is_caught(monkeypatch):
    exact = companions.Companions.log_prior_at
    monkeypatch.setattr(companions.Companions, "log_prior_at", lambda *a: 3 * exact(*a))
    assert gap_with_companions(False) > LIMIT
