"""Table 3: five binomial regions, in a row or in a network with unequal covariate ranges."""

from typing import Any

import numpy as np
from scipy.special import expit

from benchmarks import scenarios
from benchmarks.paper.common import Study, Table, build, rounded
from benchmarks.scenarios import Scenario

RANGES = np.array([(0, 0.7), (0.2, 1), (0, 0.7), (0.1, 0.9), (0, 0.7)])  # of the first covariate


def network(seed: int) -> Scenario:
    def truth(X: np.ndarray, region: np.ndarray) -> np.ndarray:
        return scenarios.mixed(X) * (1.3 + 0.03 * region)

    W = np.zeros((5, 5))
    W[[0, 1, 1, 1, 2, 3], [1, 2, 3, 4, 3, 4]] = 1
    rng, region = np.random.default_rng(seed), np.repeat(np.arange(5), [100, 500, 200, 300, 200])
    X, trials = np.c_[rng.uniform(*RANGES[region].T), rng.random(1300)], np.full(1300, 100)
    y = rng.binomial(trials, expit(truth(X, region)))
    return Scenario("binomial", X, region, y, trials, W + W.T, (0.0, 3.0), truth)


def _compare(
    study: Study, name: str, scenario: Scenario, inside: np.ndarray, settings: dict[str, Any]
) -> Table:
    for label, options in ({"ω = 0": None} | settings).items():
        omega = 0.0
        if options is not None:
            model = build(scenario, eta=2, **options)
            omega = study.search(f"table3-{name}-{label.replace(' = ', '')}", model).omega
        errors = study.errors(scenario, eta=2, omega=omega, **options or {})
        own = errors.mean(axis=1, where=inside)
        beyond = "" if inside.all() else f"{errors.mean(axis=1, where=~inside).mean():.1f}"
        yield {
            "Graph": name,
            "Setting": label,
            "Chosen ω": "" if options is None else rounded(omega),
            "Regions 1 to 5": " / ".join(f"{error:.1f}" for error in own),
            "Mean": f"{own.mean():.1f}",
            "Extrapolated": beyond,
        }


def run(study: Study) -> Table:
    first = scenarios.grid(5)[:, 0]
    inside = (RANGES[:, :1] <= first) & (first <= RANGES[:, 1:])
    exponents = {f"p = {p}": {"p": p} for p in (1, -1)}
    supports = {support: {"support": support} for support in ("overlap", "union")}
    row = scenarios.make("binomial", study.seed)
    yield from _compare(study, "row", row, np.ones_like(inside), exponents)
    yield from _compare(study, "network", network(study.seed), inside, supports)
