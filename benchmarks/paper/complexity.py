"""Table 1: a data-rich region beside a data-poor one, at three η and against the linear rival."""

import numpy as np

from benchmarks import scenarios
from benchmarks.paper.common import (
    Study,
    Table,
    build,
    by_region,
    learned_omega,
    misses,
    on_grid,
    rounded,
)
from benchmarks.paper.linear import fit_linear


def run(study: Study) -> Table:
    for name in ("steps", "unlike", "smooth", "mixed"):
        scenario = scenarios.make(name, study.seed)
        # η moves the intensity by a factor of two at most, so one search serves all three.
        chosen = study.search(f"table1-{name}", build(scenario, eta=10)).omega
        learned = study.fit(build(scenario, eta=10))
        row = {"Surface": name, "Chosen ω": rounded(chosen)}
        for eta in (2, 10, 1000):
            apart = study.errors(scenario, eta=eta, omega=0)
            pulled = study.errors(scenario, eta=eta, omega=chosen) if chosen else apart
            row |= {f"η = {eta}, ω = 0": by_region(apart), f"η = {eta}, chosen": by_region(pulled)}
        X, region = on_grid(scenario)
        linear = fit_linear(study, scenario)(X, region).mean(axis=0) - scenario.truth(X, region)
        yield row | {
            "Learned ω": rounded(learned_omega(learned)),
            "η = 10, learned": by_region(misses(learned, scenario)),
            "GVC": by_region(100 * np.abs(linear).reshape(2, -1)),
        }
