"""Run the package's sampler on an oracle's problem."""

import numpy as np
import pymc as pm
import pytensor

import pymc_bsmmr as bs
from pymc_bsmmr.paper.op import RowEvaluator

QUIET = {"progressbar": False, "compute_convergence_checks": False, "cores": 1, "random_seed": 1}
# Units of the user's own, with a decreasing covariate.
ORIGIN, SPAN = np.array([10.0, 4.0, -1.0]), np.array([24.0, -3.0, 1.5])
_SETTINGS = ("bounds", "intensity", "omega", "p", "q", "support")


def in_units(unit):
    m = unit.shape[1]
    return ORIGIN[:m] + SPAN[:m] * unit


def add_field(problem, name="lam"):
    return bs.MonotoneSpatialField(
        name,
        in_units(problem.X),
        problem.region,
        bs.RegionGraph.from_adjacency(problem.W),
        directions=np.sign(SPAN[: problem.m]),
        domain=np.sort(in_units(np.outer([0, 1], np.ones(problem.m))).T),
        max_points=16,
        **{key: getattr(problem, key) for key in _SETTINGS},
    )


def statistics(problem, pools):
    """As `Problem.statistics`, from draws of the points."""
    pools, n_regions, m = np.asarray(pools), len(problem.W), problem.m
    code = pools[..., 0].astype(int)
    counts = [((code > 0) & (code % 2**m == i)).sum(1) for i in range(1, 2**m)]
    X = np.tile(in_units(problem.probes), (n_regions, 1))
    region = np.repeat(np.arange(n_regions), len(problem.probes))
    evaluate = RowEvaluator(X, region, np.sign(SPAN[:m]), n_regions)
    return np.column_stack([*counts, evaluate(pools, problem.bounds[0])])


def started_step(model, effort):
    """A step that has begun a chain and stopped tuning, and its point."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        point = model.initial_point()
    step = bs.MonotoneStep(model=model, initial_point=dict(point), effort=effort, rng=1)
    for _ in range(50):
        point |= {k: v for k, v in step.step(point)[0].items() if k in point}
    step.stop_tuning()
    return step, point


def run(step, point, draws):
    """Draws of each field's points, in a model with no other free variable."""
    points = []
    for _ in range(draws):
        point = step.step(point)[0]
        points.append(point)
    return {field.name: [point[field.key] for point in points] for field in step.fields}


def sample(model, **options):
    return pm.sample(model=model, **(QUIET | {"chains": 1} | options))
