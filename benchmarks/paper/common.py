"""The searches, fits and errors that the studies share."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from matplotlib.figure import Figure

import pymc_bsmmr as bs
from benchmarks import scenarios, simulated
from benchmarks.scenarios import Scenario

OUTPUT = Path(__file__).parents[1] / "output" / "paper"
Table = Iterator[dict[str, Any]]


class Size(NamedTuple):
    search: dict[str, Any]
    fit: dict[str, int]


SMALL = Size(
    {"folds": 4, "repeats": 1, "draws": 30, "tune": 15, "max_candidates": 8, "cores": 1},
    {"tune": 200, "draws": 250},
)
FULL = Size({}, {"tune": 1000, "draws": 1000})


def build(scenario: Scenario, **options: Any) -> pm.Model:
    return simulated.build(scenario, domain=[(0, 1), (0, 1)], **options)


@dataclass
class Study:
    size: Size
    seed: int
    searches: int = 0
    doubted: int = 0

    def search(self, label: str, model: pm.Model, **options: Any) -> Any:
        """Run `ego_cv`, and keep its history and its plot."""
        options = {"random_seed": self.seed, "progressbar": False} | self.size.search | options
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            result = bs.ego_cv(model, "lam", **options)
        texts = [str(warning.message) for warning in caught if warning.category is UserWarning]
        self.searches += 1
        self.doubted += any("too short" in text for text in texts)
        lines = [result.history.to_string(), result.stopped, *texts]
        (OUTPUT / f"{label}.txt").write_text("\n".join(lines) + "\n")
        figure = Figure(layout="constrained")
        result.plot(figure.subplots()).set_title(label)
        figure.savefig(OUTPUT / f"{label}.png")
        return result

    def fit(self, model: pm.Model) -> Any:
        return simulated.sample(model, chains=1, random_seed=self.seed, **self.size.fit)

    def errors(self, scenario: Scenario, **options: Any) -> np.ndarray:
        """Fit the field, and return `misses`."""
        return misses(self.fit(build(scenario, **options)), scenario)


def on_grid(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """The grid in every region, as X and region."""
    n_regions = len(scenario.W)
    grid = scenarios.grid(n_regions)
    return np.tile(grid, (n_regions, 1)), np.repeat(np.arange(n_regions), len(grid))


def misses(idata: Any, scenario: Scenario) -> np.ndarray:
    """100 times the absolute error of the posterior mean, as (region, grid point)."""
    X, region = on_grid(scenario)
    mean = bs.predict(idata, "lam", X, region).mean(("chain", "draw")).to_numpy()
    return 100 * np.abs(mean - scenario.truth(X, region)).reshape(len(scenario.W), -1)


def by_region(errors: np.ndarray) -> str:
    return " / ".join(f"{error:.1f}" for error in errors.mean(axis=1))


def learned_omega(idata: Any) -> float:
    return float(idata.sample_stats["lam_omega"].mean())


def rounded(omega: float) -> str:
    return f"{float(f'{omega:.2g}'):,.10g}"
