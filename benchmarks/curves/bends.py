"""Random problems whose curves differ by region in ways that the model has no part for.

Each region has a dose-response curve from a family with three parameters of its own: where it is
half way, how steep it is, and how lopsided. They follow the map only loosely, and at times one
region is unlike all its neighbours. Regions lie on a lattice, and the covariate is seasonal.
"""

from types import SimpleNamespace

import numpy as np
from scipy import ndimage, special

from benchmarks import scenarios

_NEW_ROWS = 500


def problem(seed: int) -> SimpleNamespace:
    rng = np.random.default_rng([23, seed])
    side, n = int(rng.choice([3, 6, 10])), int(rng.choice([1000, 3000, 6000]))

    def pattern() -> np.ndarray:
        values = ndimage.gaussian_filter(rng.normal(size=(side, side)), rng.uniform(0.5, 2)).ravel()
        values = (values - values.mean()) / values.std()
        values[rng.integers(side**2)] += rng.choice([0, 3])
        return values

    region = rng.choice(side**2, n + _NEW_ROWS, p=rng.dirichlet(np.full(side**2, 2.0)))
    season = np.sin(rng.uniform(0, 2 * np.pi, len(region)))
    x = 15 + 8 * season + 2 * pattern()[region] + 2 * rng.standard_t(5, len(region))
    middle, steepness = 16 + 2 * pattern(), np.exp(-0.7 + 0.5 * pattern())
    curve = (
        special.expit(steepness[region] * (x - middle[region])) ** np.exp(0.4 * pattern())[region]
    )
    truth = curve * np.exp(0.2 * pattern())[region] + 0.15 * pattern()[region]
    truth = (truth - truth.mean()) / truth.std()
    family = str(rng.choice(["normal", "poisson", "bernoulli"]))
    if family == "normal":
        y = rng.normal(truth, rng.choice([0.3, 1]))
    elif family == "poisson":
        truth = 1 + 0.5 * truth
        y = rng.poisson(np.exp(truth))
    else:
        y = rng.binomial(1, special.expit(truth := 1.5 * truth))
    fitted = {"X": x[:n, None], "region": region[:n], "y": y[:n], "directions": (1,)}
    new = {"X_new": x[n:, None], "region_new": region[n:], "truth_new": truth[n:]}
    return SimpleNamespace(family=family, W=scenarios.rook(side, side), **fitted, **new)
