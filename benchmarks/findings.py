"""How often `thresholds`, `inclusion` and `diagnose` find what is there, and what is not.

Run ``python -m benchmarks.findings thresholds|inclusion|directions PATH``, where PATH is the folder
that holds wild.py. Each fit is one short chain.
"""

import argparse
import copy
import importlib
import logging
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import pymc_bsmmr as bs

JUMPING_SHAPES = (4, 5)  # among those of wild._curve
SMALLEST_JUMP_AT_ZERO = 0.05  # of the curve's range


def additive_problem(wild: Any, seed: int) -> SimpleNamespace:
    """Three of wild.py's covariates and curves that add up, with a record of each curve."""
    rng = np.random.default_rng([15, seed])
    k, n, noise = rng.choice([5, 30]), rng.choice([500, 1500, 5000]), rng.choice([0.05, 0.3, 1, 3])
    centres, W = wild._map(rng, k)
    size = np.exp(rng.normal(0, 1, k))
    region = rng.choice(k, n, p=size / size.sum())
    common, clustering, variation = rng.normal(size=n), rng.choice([0, 0.5]), rng.choice([0, 0.2])
    directions, columns, records = tuple(rng.choice([1, -1], 3).tolist()), [], []
    truth = 0.3 * wild._pattern(rng, centres)[region]
    for name, direction, strength in zip("abc", directions, (1, 0.5, seed % 2 * 0.5), strict=True):
        z = rng.normal(size=n) + 0.6 * common + clustering * wild._pattern(rng, centres)[region]
        kind = str(rng.choice(list(wild.KINDS)))
        x = wild.KINDS[kind]((z - z.mean()) / z.std())
        replay = copy.deepcopy(rng)
        knot, shape = np.quantile(direction * x, replay.uniform(0.3, 0.7)), replay.integers(7)
        curve = strength * wild._curve(rng, direction * x)
        amplitude = np.exp(variation * wild._pattern(rng, centres))
        truth += amplitude[region] * (curve - curve.mean())
        # A curve of the ranks also jumps where many rows tie at zero.
        past = direction * x > knot if shape in JUMPING_SHAPES else x > 0
        jump = 0.0
        if (shape in JUMPING_SHAPES or kind == "zeros") and 0 < past.sum() < n:
            jump = np.abs(np.subtract.outer(np.unique(curve[past]), np.unique(curve[~past]))).min()
            jump *= jump > SMALLEST_JUMP_AT_ZERO * np.ptp(curve)
        best = np.minimum(np.bincount(region, past, k), np.bincount(region, ~past, k)).argmax()
        columns.append(x)
        records.append(
            {"covariate": name, "kind": kind, "shape": shape, "strength": strength, "past": past}
            | {"jump": jump * amplitude[best], "region": best, "noise": noise, "rows": n}
        )
    X, y = np.column_stack(columns), rng.normal(truth, noise)
    return SimpleNamespace(
        family="normal", X=X, region=region, y=y, W=W, directions=directions, records=records
    )


def two_jumps(seed: int) -> SimpleNamespace:
    """Two regions of 600 rows, in which a and b each have a jump and c has no effect."""
    rng = np.random.default_rng([16, seed])
    X, region = rng.random((1200, 3)), np.repeat([0, 1], 600)
    y = rng.normal(1.0 * (X[:, 0] > 0.5) + 0.5 * (X[:, 1] > 0.3), rng.choice([0.1, 0.3]))
    records = [{"covariate": c, "strength": s} for c, s in zip("abc", (1, 0.5, 0), strict=True)]
    return SimpleNamespace(
        family="normal", X=X, region=region, y=y, W=1 - np.eye(2), directions=None, records=records
    )


def fit(problem: Any, key: str, options: argparse.Namespace, directions: Any = None) -> Any:
    """One chain, or the saved one."""
    path = (
        options.keep and options.keep / f"{key}-{options.field}-{options.jumps}-{options.draws}.nc"
    )
    if path and path.exists():
        return az.from_netcdf(path)
    X = pd.DataFrame(problem.X, columns=list("abcdef"[: problem.X.shape[1]]))
    rows = X, problem.region, bs.RegionGraph.from_adjacency(problem.W)
    shared = {"directions": directions or problem.directions, "store_rows": False}
    normal = problem.family == "normal"
    mu, sigma = (problem.y.mean(), problem.y.std()) if normal else (0.0, 1.0)
    with pm.Model():
        if options.field == "ramp":
            eta = bs.ramp_field("lam", *rows, mu=mu, sigma=sigma, jumps=options.jumps, **shared)
        else:
            eta = bs.MonotoneSpatialField("lam", *rows, bounds=(0, 8 * sigma), **shared)
            eta += pm.Normal("alpha", mu, 5 * sigma, shape=len(problem.W))[problem.region]
        if normal:
            pm.Normal("y", eta, pm.HalfNormal("noise", sigma), observed=problem.y)
        elif problem.family == "poisson":
            pm.Poisson("y", pm.math.exp(eta), observed=problem.y)
        else:
            pm.Bernoulli("y", logit_p=eta, observed=problem.y)
        quiet = {"progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(options.draws, tune=options.draws, chains=1, random_seed=0, **quiet)
    if path:
        idata.to_netcdf(path)
    return idata


def _share(flags: pd.Series) -> str:
    return f"{flags.sum()} of {len(flags)} ({flags.mean():.1%})"


def _threshold_records(wild: Any, options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    for seed in range(*options.seeds):
        problem = additive_problem(wild, seed)
        idata = fit(problem, f"additive{seed}", options)
        table = bs.thresholds(idata, "lam").query("probability > 0.5")
        for x, record in zip(problem.X.T, problem.records, strict=True):
            own, past = table.dropna(subset=(name := record["covariate"])), record.pop("past")
            places = own.loc[own["region"] == record["region"], name]
            if record["kind"] == "ordinal" and problem.directions["abc".index(name)] > 0:
                places = places - 0.5  # it is then the first value past the jump
            # A place is right if it puts all but 5% of the rows on their true sides.
            wrong = [((x > place) != past).mean() for place in places]
            found = any(min(share, 1 - share) < 0.05 for share in wrong)
            yield record | {"seed": seed, "reported": len(own) > 0, "found": found}


def thresholds(wild: Any, options: argparse.Namespace) -> None:
    table = pd.DataFrame(_threshold_records(wild, options))
    smooth, large = table.query("jump == 0"), table.query("jump > noise")
    print(pd.concat([smooth[smooth["reported"]], large[~large["found"]]]).round(2).to_string())
    print(f"{len(table)} covariates")
    print(f"without a jump, but given one in any region: {_share(smooth['reported'])}")
    continuous = smooth.query("kind != 'ordinal'")  # a large step between bands is a threshold too
    print(f"the same, leaving out ordered bands: {_share(continuous['reported'])}")
    print(f"jumps above the noise, found in the region with most data: {_share(large['found'])}")


def inclusion(wild: Any, options: argparse.Namespace) -> None:
    records = []
    for seed in range(*options.seeds):
        problem = two_jumps(seed) if options.two_jumps else additive_problem(wild, seed)
        key = f"jumps{seed}" if options.two_jumps else f"additive{seed}"
        table = bs.inclusion(fit(problem, key, options), "lam")
        for record in problem.records:
            column = table[record["covariate"]]
            records.append(record | {"median": column.median(), "highest": column.max()})
    table = pd.DataFrame(records)
    idle, active = table.query("strength == 0"), table.query("strength > 0")
    for column in ("median", "highest"):
        print(
            f"no effect, {column} over the regions: under 0.1 in {_share(idle[column] < 0.1)}, "
            f"mean {idle[column].mean():.3f}, at most {idle[column].max():.3f}"
        )
    print(f"an effect, median over the regions: above 0.5 in {_share(active['median'] > 0.5)}")


def directions(wild: Any, options: argparse.Namespace) -> None:
    """Odd seeds get the first covariate's direction wrong. Many of the others have no effect."""
    records = []
    for seed in range(*options.seeds):
        problem = wild.problem(seed)
        given = (problem.directions[0] * (-1) ** seed, *problem.directions[1:])
        idata = fit(problem, f"wild{seed}", options, given)
        named = bs.diagnose(idata, "lam").attrs["against_direction"]
        for j, name in enumerate("abcdef"[: len(given)]):
            wrong = given[j] != problem.directions[j]
            records.append({"seed": seed, "family": problem.family, "wrong": wrong})
            records[-1] |= {"covariate": name, "named": name in named}
    table = pd.DataFrame(records)
    print(table.query("wrong != named").to_string())
    for (wrong, family), named in table.groupby(["wrong", "family"])["named"]:
        print(f"{'wrong' if wrong else 'right'} direction, {family}: named in {_share(named)}")


def main() -> None:
    studies = {study.__name__: study for study in (thresholds, inclusion, directions)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("path", help="the folder that holds wild.py")
    parser.add_argument("--field", choices=["ramp", "paper"], default="ramp")
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 40], metavar=("FIRST", "STOP"))
    parser.add_argument("--draws", type=int, default=300, help="and as many tuning steps")
    parser.add_argument("--jumps", action="store_true", help="give every curve change points")
    parser.add_argument("--two-jumps", action="store_true", help="a tidy problem, for inclusion")
    parser.add_argument("--keep", type=Path, help="a folder in which to save and reuse the fits")
    options = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", UserWarning)
    sys.path.append(options.path)
    studies[options.study](importlib.import_module("wild"), options)


if __name__ == "__main__":
    main()
