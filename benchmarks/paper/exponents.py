"""Table 2: p and q, for two regions that agree below a threshold and differ above it."""

import numpy as np

from benchmarks.paper.common import FULL, Study, Table, build, by_region
from benchmarks.scenarios import Scenario, path

ROWS = 200


def truth(X: np.ndarray, region: np.ndarray) -> np.ndarray:
    total, above = X.sum(axis=1), (X > 0.5).all(axis=1)
    return 0.4 * total + above * (0.5 + region * (0.4 * total - 0.1))


def make(n_above: int, seed: int) -> Scenario:
    """Each region has `n_above` of its rows above the threshold; 50 is an even spread."""
    rng = np.random.default_rng(seed)
    # The corner of each row's quarter of the square.
    corner = np.array([(0, 0), (0, 0.5), (0.5, 0)])[rng.integers(3, size=(2, ROWS))]
    corner[:, :n_above] = 0.5
    X, region = corner.reshape(-1, 2) + rng.random((2 * ROWS, 2)) / 2, np.repeat([0, 1], ROWS)
    y = rng.normal(truth(X, region), np.array([0.2, 0.3])[region])
    return Scenario("normal", X, region, y, None, path(2), (0.0, 2.0), truth)


def run(study: Study) -> Table:
    for n_above in (150, 50, 25) if study.size is FULL else (150, 25):
        scenario = make(n_above, study.seed)
        apart = study.errors(scenario, eta=2, omega=0)
        row = {"Rows above": n_above, "ω = 0": by_region(apart)}
        for p, q in ((1, 1), (1, 2), (0.5, 1), (-1, 1), (3, 1)):
            options = {"eta": 2, "p": p, "q": q}
            omega = study.search(f"table2-{n_above}-p{p}-q{q}", build(scenario, **options)).omega
            errors = study.errors(scenario, omega=omega, **options) if omega else apart
            row[f"p = {p}, q = {q}"] = by_region(errors)
        yield row
