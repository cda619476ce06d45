"""Mixing of intercepts beside the field, with 4 chains: `python -m benchmarks.paper.intercepts`."""

import argparse
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm

import pymc_bsmmr as bs
from benchmarks import scenarios, simulated
from benchmarks.paper.memory import peak_memory


def _around_a_mean(effect: Any) -> Any:
    return pm.Deterministic("alpha", pm.Normal("mu", 0, 5) + effect)


INTERCEPTS = {
    "CAR": simulated.car_intercept,
    "ICAR": lambda graph: _around_a_mean(
        pm.HalfNormal("s") * pm.ICAR("z", graph.adjacency.toarray().astype(int))
    ),
    "independent": lambda graph: pm.Normal("alpha", 0, 5, shape=len(graph)),
    "scalar": lambda graph: _around_a_mean(np.zeros(len(graph))),
    "scalar+regional": lambda graph: _around_a_mean(pm.Normal("z", 0, 0.5, shape=len(graph))),
    "bs.icar": lambda graph: _around_a_mean(bs.icar("effect", graph)),
    "bs.bym2": lambda graph: _around_a_mean(bs.bym2("effect", graph)),
}


def build(name: str) -> tuple[pm.Model, int]:
    """`claims`, or `mixed` with shifted responses and the named intercept."""
    if name == "claims":
        scenario, intercept = scenarios.make("claims"), partial(simulated.car_intercept, centre=-9)
    else:
        scenario, intercept = scenarios.make("mixed"), INTERCEPTS[name]
        scenario = replace(scenario, y=scenario.y + np.array([-3, -2.7])[scenario.region])
    return simulated.build(scenario, intercept=intercept), len(scenario.W)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*INTERCEPTS, "claims"])
    options, run = simulated.parse_run(parser, chains=4)
    print("case             α R-hat   α ESS  λ R-hat  divergences  seconds    GB")
    for name in options.names:
        began = time.monotonic()
        with peak_memory() as peak:
            model, n_regions = build(name)
            idata = simulated.sample(model, **run)
        seconds, alpha = time.monotonic() - began, idata.posterior["alpha"]
        probes = simulated.at_probes(idata, n_regions)
        print(
            f"{name:<16}{simulated.rhat(alpha).max():8.3f}{simulated.ess(alpha).min():8.0f}"
            f"{np.nanmax(simulated.rhat(probes)):9.3f}"
            f"{int(idata.sample_stats['diverging'].sum()):13}{seconds:9.0f}{peak.gb:6.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
