"""How often the answers' 90% intervals cover the truth, and how far a null effect is overstated.

`python -m benchmarks.answers.coverage intervals` fits deaths that follow a valley in temperature.
With `null`, it fits a rising effect where there is none. `--slope` adds one.
"""

import argparse
import logging
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import pymc_bsmmr as bs

REGIONS, WEEKS, DEATHS = 8, 250, 30
GRAPH = bs.RegionGraph.from_edges([(k, k + 1) for k in range(REGIONS - 1)])
REGION = np.repeat(np.arange(REGIONS), WEEKS)
SAMPLES = ("chain", "draw")


def fit(temp: np.ndarray, log_rate: np.ndarray, direction: Any, seed: int, draws: int) -> Any:
    deaths = np.random.default_rng([seed, 1]).poisson(np.exp(log_rate))
    with pm.Model():
        X = pd.DataFrame({"temp": temp})
        lam = bs.ramp_field("lam", X, REGION, GRAPH, directions=[direction], mu=np.log(DEATHS))
        pm.Poisson("deaths", pm.math.exp(lam), observed=deaths)
        quiet = {"progressbar": False, "compute_convergence_checks": False}
        return pm.sample(draws, tune=draws, chains=1, random_seed=seed, **quiet)


def covered(draws: xr.DataArray, truth: Any) -> float:
    """A crossing that a draw never reaches lies above all others."""
    low, high = draws.fillna(np.inf).quantile([0.05, 0.95], SAMPLES, method="nearest").to_numpy()
    return float(np.mean((low <= truth) & (truth <= high)))


def intervals(seed: int, options: argparse.Namespace) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    temp, turn = rng.uniform(0, 30, len(REGION)), rng.uniform(14, 20)
    strength = np.exp(rng.normal(0, 0.15, REGIONS).cumsum())

    def effect(x: Any, k: Any) -> np.ndarray:
        return strength[k] * np.where(x < turn, 0.0015, 0.004) * (x - turn) ** 2

    base = np.log(DEATHS) + rng.normal(0, 0.2, REGIONS)[REGION]
    direction = "valley" if options.valley else 0
    idata = fit(temp, base + effect(temp, REGION), direction, seed, options.draws)
    ask, k = (idata, "lam", "temp"), np.arange(REGIONS)
    risk = {"by": "region", "inverse_link": np.exp, "ratio": True}
    values, exposure = np.array([3.0, 10, 24, 28]), rng.gamma(2, size=len(REGION))
    curve = effect(values, k[:, None])
    excess = (temp > turn) * np.exp(base) * np.expm1(effect(temp, REGION))
    heat = {"side": "above", "inverse_link": np.exp}
    answers = {
        "curve against 16": (
            bs.partial_dependence(*ask, values=values, reference=16, **risk),
            np.exp(curve - effect(16, k[:, None])),
        ),
        "curve against the turn": (
            bs.partial_dependence(*ask, values=values, reference="turn", **risk),
            np.exp(curve),
        ),
        "weighted contrast": (
            bs.contrast(idata, "lam", {"temp": (16, 28)}, weights=exposure),
            np.average(effect(28, REGION) - effect(16, REGION), weights=exposure),
        ),
        "turning point": (bs.turning_point(*ask, "region"), turn),
        "onset of a 10% excess": (
            bs.crossing(*ask, 1.1, reference="turn", **risk),
            turn + np.sqrt(np.log(1.1) / (0.004 * strength)),
        ),
        "attributable": (bs.attributable(*ask, "turn", **heat), excess.sum()),
        "attributable by region": (
            bs.attributable(*ask, "turn", "region", **heat),
            np.bincount(REGION, excess),
        ),
    }
    return {label: covered(*pair) for label, pair in answers.items()}


def null(seed: int, options: argparse.Namespace) -> dict[str, float]:
    temp = np.random.default_rng(seed).uniform(0, 30, len(REGION))
    effect = options.slope * (temp - 20).clip(0)
    idata = fit(temp, np.log(DEATHS) + effect, 1, seed, options.draws)
    deaths = bs.attributable(idata, "lam", "temp", 20, side="above", inverse_link=np.exp)
    low, high = deaths.quantile([0.05, 0.95]).to_numpy()
    row = bs.summary(idata).loc["temp"]
    return {
        "all deaths": DEATHS * np.exp(effect).sum(),
        "truly attributable": DEATHS * np.expm1(effect).sum(),
        "attributed, mean": deaths.mean().item(),
        "attributed, 5%": low,
        "attributed, 95%": high,
        "summary's interval excludes 0": float(row["effect_low"] > 0),
        "summary says detected": float(row["detected"]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["intervals", "null"])
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--slope", type=float, default=0.0)
    parser.add_argument("--valley", action="store_true", help="in place of a direction of 0")
    options = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    study = intervals if options.study == "intervals" else null
    table = pd.DataFrame([study(seed, options) for seed in range(options.seeds)])
    print(table.agg(["mean", "sem"]).T.round(3).to_string())


if __name__ == "__main__":
    main()
