"""The sampler and the prior's draws, against an oracle; and faults that the oracle must catch."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from kinds.ramp import ramp_oracle as oracle
from kinds.ramp.ramp_oracle import PROBED, PROBES, REGION, X
from oracle import LIMIT, distance
from pymc_bsmmr.kinds.ramp import chain, companions, field, nodes, prior, schedule, stored
from pymc_bsmmr.kinds.ramp.kernel import lines, patterns, regions, shapes, warps
from pymc_bsmmr.kinds.ramp.kernel import slides as slide_kernel
from pymc_bsmmr.kinds.ramp.moves import pools, slides, warped
from pymc_bsmmr.kinds.ramp.moves import warps as warp_moves
from pymc_bsmmr.kinds.ramp.op import RampOp
from pymc_bsmmr.kinds.ramp.terms import ramps as ramp_terms
from pymc_bsmmr.kinds.ramp.terms.factors import Group
from pymc_bsmmr.kinds.ramp.terms.slopes import Slope
from scipy import stats

import pymc_bsmmr as bs
from pymc_bsmmr.field.variables import priors_in

pytestmark = pytest.mark.slow

GRAPH = bs.RegionGraph.from_adjacency(oracle.W)
Y = np.array([1.9, 1.1, 0.2, 1.4, -0.3, 0.8, -0.9, -1.2])
COUNTS = np.array([3, 2, 0, 4, 0, 1, 0, 0])
CONTROL = np.array([2.1, 2.0, 1.6, 1.5, 1.1, 1.0, 0.7, 0.1])
COVARIANCE = 1.2 * 0.5 ** abs(np.subtract.outer(np.arange(8), np.arange(8)))
DRAWS = 5000
# With other terms a chain remembers longer, and short batches would understate its standard errors.
DRAWS_WITH_OTHERS = 4 * DRAWS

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
    for name in ("JUMP_SCALES", "SLOPE_SCALES", "FEW_ROWS", "LITTLE_JOINT"):
        monkeypatch.setattr(prior, name, getattr(oracle, name))
    for name in ("COUNT_SHAPE", "COUNT_MEAN"):
        monkeypatch.setattr(ramp_terms, name, getattr(oracle, name))
    monkeypatch.setattr(schedule, "SPARES", 1.0)
    monkeypatch.setattr(schedule, "_MOST_ROUNDS", 1.0)  # more would cover up a fault in the ridge


def slide_often(monkeypatch):
    """On so few rows the schedule would plan no slides, and their steps would be too long."""
    plan = schedule.Schedule.plan
    monkeypatch.setattr(schedule.Schedule, "plan", lambda *a: plan(*a)._replace(slides=60))
    monkeypatch.setattr(slides, "STEPS", (0.05, 0.5))


def add_field(directions, level=True, graph=True, shapes=False):
    rows = (X[:, : len(directions)], *((REGION, GRAPH) if graph else ()))
    scales = {"mu": oracle.MU * level, "sigma": oracle.SIGMA, "U": oracle.U, "alpha": oracle.ALPHA}
    terms = {"interactions": [(0, 1)] if len(directions) > 2 else None, "shapes": [0] * shapes}
    return bs.ramp_field("lam", *rows, directions=directions, level=level, **terms, **scales)


def statistics(model, points):
    """As the oracle's, from draws of the variables."""
    spec = priors_in(model)["lam"].spec
    layout, graph, table = spec.layout, spec.regions is not None, []
    rows = np.r_[X, PROBES][:, : len(spec.covariates)], np.r_[REGION, PROBED] * graph
    evaluate = RampOp(spec).evaluator(*rows)
    for point in points:
        own = {key.removeprefix("lam_"): value for key, value in point.items()}
        header, row = stored.unpack(own["ramps"], layout), []
        ramps, amplitude = header.ramps, stored.amplitudes(header, own, layout)
        sigmas = [*own.get("amplitude_sigma", []), *header.sigma]
        sigma = dict(zip(layout.shown + layout.hidden, sigmas, strict=True))
        two_windows = np.isin(ramps[:, shapes.STYLE] // shapes.FORM, [shapes.BOTH, shapes.EITHER])
        jump = np.maximum(ramps[:, shapes.WIDTH_A], two_windows * ramps[:, shapes.WIDTH_B]) < 0.25
        for curve in range(len(layout.curves)):
            mine = ramps[:, shapes.CURVE] == curve
            row += [mine.sum(), jump[mine].sum()]
            if graph:
                row += [np.sqrt(sigma[curve]), *np.tanh(np.log(amplitude[curve]))]
        if "shift" in own:
            whole = stored.warp_values(header, own, layout)["shift"]
            row += [*np.sqrt(own["shift_sigma"]), *np.tanh(own["shift"][0]), *np.tanh(whole[0])]
        row += [*own.get("turn", [])]
        if spec.level and graph:
            row += [np.sqrt(own["level_sigma"]), own["level_rho"]]
        levels = evaluate(*(own[suffix] for suffix in spec.variables))
        table.append([*row, *np.tanh(levels / 2)])
    return np.array(table)


def run(model, draws=DRAWS):
    """As `pm.sample` does, with NUTS for any other variable, but without a trace."""
    step, points = bs.MonotoneStep(model=model, effort=0.01, rng=1), [model.initial_point()]
    others = [value for value in model.value_vars if value not in step.vars]
    steps = pm.step_methods.CompoundStep(
        [step, *([pm.NUTS(others, model=model, rng=2)] if others else [])]
    )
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
    return distance(statistics(model, points), exact, log_weight + loglik(levels))


def gap_with_companions(level, draws=DRAWS_WITH_OTHERS):
    with pm.Model() as model:
        own = pm.Laplace("own", 0, 0.4, shape=4)[REGION] + pm.Normal("slope", 0.2, 0.6) * CONTROL
        LIKELIHOODS["poisson"][0](own + add_field((-1,), level))
    points = run(model, draws)[1]
    found = [[*point["own"], point["slope"]] for point in points]
    rng, (levels, exact, log_weight) = np.random.default_rng(1), oracle.draws((-1,), level)
    own, slope = rng.laplace(0, 0.4, (oracle.N, 4)), rng.normal(0.2, 0.6, (oracle.N, 1))
    log_weight = log_weight + LIKELIHOODS["poisson"][1](levels + own[:, REGION] + slope * CONTROL)
    return distance(np.c_[statistics(model, points), found], np.c_[exact, own, slope], log_weight)


def gap_with_gaussian_terms(monkeypatch, draws=DRAWS_WITH_OTHERS):
    """A slope in the second covariate and a group in the third, beside ramps in the first."""
    levels = {"levels": ("1", "2", "3"), "codes": (1.0, 2.0, 3.0)}
    slope = Slope(label="b", sources=(1,), suffix="b", centre=0.4, spread=4.0)
    others, add = (slope, Group(label="c", sources=(2,), suffix="c", **levels)), field.add_field
    monkeypatch.setattr(
        field,
        "add_field",
        lambda name, spec, *a: add(name, replace(spec, terms=(spec.terms[0], *others)), *a),
    )
    with pm.Model() as model:
        LIKELIHOODS["poisson"][0](add_field((-1, 1, 1)))
    points = run(model, draws)[1]
    found = [
        [point["lam_b"], *np.tanh(point["lam_c"]), point["lam_c_sigma"] ** 0.5] for point in points
    ]

    rng, (at_rows, exact, log_weight) = np.random.default_rng(1), oracle.draws((-1,))
    beta = rng.normal(0, 2.5 * oracle.SIGMA / 4, (oracle.N, 1))
    sigma = rng.exponential(-oracle.U * oracle.SIGMA / np.log(oracle.ALPHA), (oracle.N, 1))
    group, n_points = sigma * rng.normal(size=(oracle.N, 3)), len(X) + len(PROBES)
    at_rows = at_rows + beta * (X[:, 1] - 0.4) + group[:, X[:, 2].astype(int) - 1]
    exact = np.c_[exact[:, :-n_points], np.tanh(at_rows / 2), beta, np.tanh(group), sigma**0.5]
    found = np.c_[statistics(model, points)[:, : -len(PROBES)], found]
    return distance(found, exact, log_weight + LIKELIHOODS["poisson"][1](at_rows))


CASES = {
    "pair": ("normal", (-1, 0), {}, False),
    "slides": ("poisson", (0, 1), {}, True),
    "heavy tails": ("student", (-1, 0), {}, True),
    "coupled": ("coupled", (-1,), {}, False),
    "no level": ("normal", (-1, 0), {"level": False}, True),
    "no graph": ("poisson", (-1,), {"graph": False}, False),
    "two blocks": ("normal", (-1, 0, 1), {}, True),
    "shapes and a pair": ("poisson", (-1, 1), {"shapes": True}, True),
    "shapes without a level": ("normal", (0,), {"shapes": True, "level": False}, False),
    "shifted valley": ("student", ("valley",), {"shapes": True}, True),
    "peak": ("poisson", ("peak",), {"graph": False}, False),
}


@pytest.mark.parametrize("case", CASES)
def test_the_posterior_is_exact(case, monkeypatch):
    likelihood, directions, options, sliding = CASES[case]
    if sliding:
        slide_often(monkeypatch)
    assert gap(likelihood, directions, **options) < LIMIT


def test_shifts_are_exact_when_one_verdict_covers_all_regions(monkeypatch):
    """The general route, here with independent rows, whose tails need no long chain."""
    monkeypatch.setitem(
        LIKELIHOODS,
        "coupled",
        (lambda lam: pm.MvNormal("y", lam, 0.81 * np.eye(8), observed=Y), LIKELIHOODS["normal"][1]),
    )
    assert gap("coupled", draws=DRAWS // 12, shapes=True) < LIMIT


@pytest.mark.parametrize("level", [False, True])
def test_it_is_exact_with_other_terms_in_the_predictor(level):
    assert gap_with_companions(level) < LIMIT


def test_it_is_exact_with_gaussian_terms(monkeypatch):
    slide_often(monkeypatch)
    assert gap_with_gaussian_terms(monkeypatch) < LIMIT


@pytest.mark.parametrize(("directions", "shaped"), [((-1, 0), True), (("valley", 1), True)])
def test_prior_draws_are_exact(directions, shaped):
    with pm.Model() as model:
        add_field(directions, shapes=shaped)
    names = [rv.name for rv in model.free_RVs]
    drawn = pm.draw(model.free_RVs, 3000, random_seed=0)
    points = [dict(zip(names, values, strict=True)) for values in zip(*drawn, strict=True)]
    found = statistics(model, points)
    _, exact, log_weight = oracle.draws(directions, shapes=shaped, narrow=False)
    assert distance(found, exact, log_weight) < LIMIT
    assert distance(found, exact, log_weight + 0.2 * exact[:, 0]) > LIMIT


def _drifting_twins(original):
    def twins(stream, pool, *block):
        original(stream, pool, *block)
        pool[len(pool) // 2 :, shapes.WIDTH_A] **= 1.4

    return twins


def _one_sided_twins(original):
    def twins(stream, pool, *block):
        original(stream, pool, *block)
        members, others = np.split(pool, 2)
        stays = others[:, shapes.CURVE] < members[:, shapes.CURVE]
        others[stays, : shapes.HEIGHT] = members[stays, : shapes.HEIGHT]

    return twins


def _one_sided_followers(original):
    def follow(start, weight, old, new, followers):
        grown = followers._replace(log_amplitude=followers.log_amplitude + 0.2)
        gains, *rest = original(start, weight, old / np.exp(0.2), new, grown)
        return gains + 0.2, *rest

    return follow


SLIGHT = {"draws": 4 * DRAWS}  # with the usual draws, such a fault is near the limit
SHAPED = {"likelihood": "poisson", "shapes": True}
# name: (the owner, its attribute, the faulty version from the right one, the problem)
FAULTS = {
    "births": (lines, "Plan", lambda f: lambda *a: f(*a)._replace(spares=1.3), {}),
    "changes": (pools, "make_twins", _drifting_twins, {}),
    "changes of curve": (
        pools,
        "make_twins",
        _one_sided_twins,
        {"likelihood": "normal", "directions": (-1, 0)},
    ),
    "the exact likelihood's verdict": (
        chain.Chain,
        "judge",
        lambda f: lambda *a: f(*a[:-1], 0),
        {},
    ),
    "the level's normaliser": (
        nodes.Level,
        "log_prior",
        lambda f: lambda self, scales: f(self, scales) + scales[1] / 2,
        {},
    ),
    "the ridge's Jacobian": (
        patterns,
        "move_ridge",
        lambda f: lambda *a: f(*a[:-2], 0, a[-1]),
        SLIGHT,
    ),
    "the amplitudes' prior": (
        patterns,
        "move_patterns",
        lambda f: lambda rng, priors, *a: f(rng, (priors[0]._replace(rate=1.2), priors[1]), *a),
        SLIGHT,
    ),
    "the amplitudes' tail": (
        chain.Chain,
        "tail",
        lambda f: lambda *a: f(*a)._replace(free=np.inf),
        {"likelihood": "normal", "draws": 6 * DRAWS},  # the factor acts on few draws
    ),
    "splits": (
        slide_kernel,
        "run_slides",
        lambda f: lambda rng, law, *a: f(rng, law._replace(count_mean=1.3 * law.count_mean), *a),
        SLIGHT,
    ),
    "regional visits": (regions, "visit_regions", lambda f: lambda *a: f(*a[:-1], 0.0), {}),
    "the shifts' prior": (
        warps,
        "accept_regions",
        lambda f: lambda rng, priors, maps, *a: f(rng, priors, (*maps[:2], 1.6 * maps[2]), *a),
        SHAPED,
    ),
    "what follows a shift": (warps, "follow", _one_sided_followers, SHAPED),
    "the Jacobian of the shifts' map": (
        warped.Warping,
        "judge",
        lambda f: lambda *a: f(*a[:-1], 0),
        SHAPED,
    ),
    "turns": (
        warp_moves,
        "_step",
        lambda f: lambda *a: f(*a) + 0.02,
        {"directions": ("peak",), "graph": False},
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_caught(fault, monkeypatch):
    owner, name, spoil, problem = FAULTS[fault]
    monkeypatch.setattr(owner, name, spoil(getattr(owner, name)))
    if fault == "splits":
        slide_often(monkeypatch)
    assert gap(**{"likelihood": "poisson"} | problem) > LIMIT


def test_a_wrong_prior_of_the_other_terms_is_caught(monkeypatch):
    exact = companions.Companions.log_prior_at
    monkeypatch.setattr(companions.Companions, "log_prior_at", lambda *a: 3 * exact(*a))
    assert gap_with_companions(False, 2 * DRAWS) > LIMIT


def test_a_wrong_normaliser_of_a_gaussian_term_is_caught(monkeypatch):
    exact = nodes.Coefficients.log_prior
    monkeypatch.setattr(nodes.Coefficients, "log_prior", lambda own, s: exact(own, s) + s[0] / 2)
    assert gap_with_gaussian_terms(monkeypatch, DRAWS) > LIMIT
