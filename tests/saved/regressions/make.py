"""How the files here were made, by release 0.3.0 under each version of PyMC.

Run it with tests/ on PYTHONPATH. It adds what is missing, and replaces nothing.
"""

import json

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from saved.regressions.ramp_cases import HERE, MODELS, answers, build, rebuilt, rows

from pymc_bsmmr.field.spec import FORMAT_VERSION

SAMPLED_BY = {"map": "6", "plain": "5"}


def simulate(rng, n, beyond):
    def uniform(low, high):
        return rng.uniform(low - beyond * (high - low), high + beyond * (high - low), n).round(2)

    data = pd.DataFrame(
        {
            "place": np.resize(["Å", "b", "d", *["c"] * bool(beyond)], n),
            "temp": uniform(0, 30),
            "area": uniform(40, 120),
            "age": uniform(0, 60),
            "hour": uniform(4, 20),
            "wind": uniform(0, 10),
            "income": uniform(20, 40),
            "week": uniform(0, 104),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(uniform(0, 700).round(), "D"),
            "fuel": rng.choice(["gas", "oil", "wood"], n),
            "firm": rng.choice([*"pqrst", *"uvw" * bool(beyond)], n),
            "band": rng.choice(["low", "mid", "high"], n),
            "people": rng.integers(50, 200, n),
            "weight": rng.choice([0.5, 1, 2], n),
        }
    )
    k = data["place"].map({"Å": -1, "b": 0, "c": 0, "d": 1})
    eta = np.abs(data["temp"] - 15 - 5 * k) / 10 - ((data["hour"] - 12) / 10) ** 2
    eta += (1 + 0.8 * k) * (data["area"] > 80) - data["age"] / 60 * (1 - 0.7 * k)
    eta += 0.3 * np.sin(data["wind"]) + 0.3 * (data["fuel"] == "oil")
    data["count"] = rng.poisson(data["people"] * np.exp(eta))
    data["size"] = rng.normal(eta, 0.2).round(3)
    data.loc[3::17, "age"], data.loc[5::19, "fuel"] = np.nan, None
    return data


if __name__ == "__main__":
    if FORMAT_VERSION != 4:
        raise SystemExit("Only a release that saves format 4 can make these files.")
    for seed, (which, n, beyond) in enumerate([("fitted", 150, 0), ("new", 12, 0.4)]):
        if not (path := HERE / f"{which}.csv").exists():
            simulate(np.random.default_rng(seed), n, beyond).to_csv(path, index=False)
    for case in MODELS:
        path, record = HERE / f"{case}.nc", HERE / f"{case}.json"
        if not path.exists() and SAMPLED_BY[case] == pm.__version__[0]:
            with build(case, rows("fitted")):
                pm.sample(8, tune=200, chains=2, cores=1, random_seed=0).to_netcdf(path)
        if path.exists():
            idata = az.from_netcdf(path)
            known = json.loads(record.read_text()) if record.exists() else {}
            known = answers(idata, case) | rebuilt(idata, case) | known
            lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in known.items())
            record.write_text("{\n" + ",\n".join(lines) + "\n}\n")
