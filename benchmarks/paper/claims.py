"""Table 4: daily claims in two held-out years."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, logit

import pymc_bsmmr as bs
from benchmarks import scenarios, simulated
from benchmarks.paper.common import FULL, Study, Table, build, learned_omega, rounded
from benchmarks.paper.linear import fit_linear
from benchmarks.scenarios import Scenario

HELD_OUT = (4, 6)  # the fifth and the seventh year, as in the paper


def _rows(scenario: Scenario, rows: np.ndarray) -> Scenario:
    parts = {name: getattr(scenario, name)[rows] for name in ("X", "region", "y", "trials")}
    return replace(scenario, **parts)


def run(study: Study) -> Table:
    scenario = scenarios.make("claims", study.seed)
    n_regions = len(scenario.W)
    year = np.tile(np.arange(len(scenario.y) // n_regions) // 365.25, n_regions)
    held = np.isin(year, HELD_OUT)
    train, test = _rows(scenario, ~held), _rows(scenario, held)
    expected = test.trials * expit(scenario.truth(test.X, test.region))

    def row(label: str, mean: np.ndarray, omega: float | None = None) -> dict[str, Any]:
        return {
            "Model": label,
            "ω": "" if omega is None else rounded(omega),
            "Against the claims": f"{np.sum((test.y - mean) ** 2):,.0f}",
            "Against their true mean": f"{np.sum((expected - mean) ** 2):,.0f}",
        }

    def counts(logits: np.ndarray) -> np.ndarray:
        return test.trials * expit(logits).mean(axis=0)

    yield row("The truth", expected)
    average = np.bincount(train.region, train.y) / np.bincount(train.region)
    yield row("Regional average", average[test.region])
    yield row("GVC", counts(fit_linear(study, train)(test.X, test.region)))

    folds = np.unique(year[~held], return_inverse=True)[1]
    dry = (train.X == 0).all(axis=1)
    baseline = np.full(n_regions, logit(train.y[dry].sum() / train.trials[dry].sum()))
    if study.size is FULL:
        intercept: Any = partial(simulated.car_intercept, centre=-9.0)
    else:  # NUTS on these many rows would take most of the time
        intercept, folds = lambda graph: baseline, folds // 2
    model = partial(build, train, intercept=intercept, eta=2, p=-1, support="union")
    chosen = study.search("table4", model(), folds=folds).omega
    for label, omega in (("Field, apart", 0), ("Field, EGO-CV", chosen), ("Field, learned", None)):
        idata = study.fit(model(omega=omega))
        lam = bs.predict(idata, "lam", test.X, test.region).to_numpy()[0]
        alpha = idata.posterior["alpha"].to_numpy()[0] if study.size is FULL else baseline
        yield row(label, counts(alpha[..., test.region] + lam), learned_omega(idata))
