"""How well other terms in the predictor mix: `python -m benchmarks.curves.other_terms`."""

import argparse

import arviz as az
import numpy as np
import pymc as pm

import pymc_bsmmr as bs
from benchmarks import scenarios, simulated
from benchmarks.curves import common

RNG, W = np.random.default_rng(0), scenarios.rook(8, 8)
GRAPH, REGION = bs.RegionGraph.from_adjacency(W), RNG.integers(64, size=1500)
X = np.column_stack([REGION / 100 + 0.36 * RNG.random(1500), RNG.random(1500)])  # one is clustered
CONTROL = 50 + 10 * X[:, 1] + RNG.normal(0, 0.5, 1500)
MONTH = np.clip(np.round(80 * X[:, 1] + RNG.normal(0, 5, 1500)), 0, 79).astype(int)
Y = RNG.normal(scenarios.mixed(X) + 0.3 * np.sin(REGION / 7) + 0.2 * np.sin(MONTH / 6), 0.3)

# name: (whether the field has its own level, the other term by row)
CASES = {
    "a control, correlated 0.99": (True, lambda: pm.Normal("slope", 0, 0.1) * CONTROL),
    "a random walk in time": (True, lambda: bs.random_walk("trend", 80)[MONTH]),
    "bym2 as the level": (False, lambda: pm.Normal("mu") + bs.bym2("alpha", GRAPH)[REGION]),
    "pm.CAR as the level": (False, lambda: simulated.car_intercept(GRAPH)[REGION]),
}


def ordinal() -> pm.Model:
    """Four ordered classes, with free cutpoints and a CAR intercept."""
    classes = np.digitize(RNG.logistic(4 * (Y - Y.mean())), [-1.5, 0, 1.5])
    with pm.Model() as model:
        cutpoints = pm.Normal(
            "cutpoints", [-1, 0, 1], 3, transform=pm.distributions.transforms.ordered
        )
        eta = bs.ramp_field("lam", X, REGION, GRAPH, level=False)
        eta += simulated.car_intercept(GRAPH)[REGION]
        pm.OrderedLogistic("y", eta, cutpoints, observed=classes, compute_p=False)
    return model


def main() -> None:
    _, run = simulated.parse_run(argparse.ArgumentParser(description=__doc__), chains=2)
    print("the other term, at 100 rows   smallest ESS  largest R-hat  the field's  seconds")
    for name, (level, term) in CASES.items():
        with pm.Model(coords={"row": range(100)}) as model:
            other = term()
            pm.Deterministic("other", other[:100], dims="row")
            lam = bs.ramp_field("lam", X, REGION, GRAPH, level=level, sigma=Y.std())
            pm.Normal("y", other + lam, pm.HalfNormal("noise"), observed=Y)
        idata, seconds = common.timed_sample(model, **run)
        draws, field = idata.posterior["other"], bs.predict(idata, "lam", X[:100], REGION[:100])
        print(
            f"{name:<30}{simulated.ess(draws).min():12.0f}{simulated.rhat(draws).max():15.3f}"
            f"{simulated.rhat(field).max():13.3f}{seconds:9.0f}",
            flush=True,
        )
    model = ordinal()
    idata, seconds = common.timed_sample(model, **run)
    own = [rv.name for rv in model.free_RVs if not rv.name.startswith("lam_")]
    least = {name: round(float(ess.min())) for name, ess in az.ess(idata, var_names=own).items()}
    print(f"an ordinal response with pm.CAR, in {seconds:.0f} s: the least ESS is {least}")


if __name__ == "__main__":
    main()
