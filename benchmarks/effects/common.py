"""Sampling and summaries that the studies share."""

from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
from scipy import sparse

from pymc_bsmmr.graph import RegionGraph

OUTPUT = Path(__file__).parents[1] / "output" / "effects"
Figures = dict[str, Any]


def sample(seed: int, chains: int = 2, **options: Any) -> Any:
    """Run NUTS with its default settings on one core."""
    return pm.sample(
        chains=chains,
        cores=1,
        random_seed=seed,
        progressbar=False,
        compute_convergence_checks=False,
        **options,
    )


def health(idata: Any, names: list[str]) -> Figures:
    """Return the divergences, and the worst R-hat and bulk ESS over the named variables."""
    arrays = [np.atleast_3d(idata.posterior[name].values) for name in names]
    series = np.moveaxis(np.concatenate(arrays, axis=-1), -1, 0)
    figures: Figures = {
        "divergences": int(idata.sample_stats["diverging"].sum()),
        "ESS": round(min(float(az.ess(draws)) for draws in series)),
    }
    if idata.posterior.sizes["chain"] > 1:
        figures["R-hat"] = round(max(float(az.rhat(draws)) for draws in series), 3)
    return figures


def interval(draws: Any) -> str:
    """Format a posterior mean and its central 95% interval."""
    low, high = np.quantile(draws, [0.025, 0.975])
    return f"{float(np.mean(draws)):.4f} ({low:.4f}, {high:.4f})"


def standardised(column: Any) -> np.ndarray:
    return np.asarray((column - column.mean()) / column.std())


def lattice(rows: int, columns: int) -> tuple[RegionGraph, np.ndarray]:
    """Return a rook lattice and its cells' coordinates in the unit square."""
    paths = [sparse.eye_array(n, k=1) + sparse.eye_array(n, k=-1) for n in (columns, rows)]
    cells = np.indices((rows, columns)).reshape(2, -1).T / [rows - 1, columns - 1]
    return RegionGraph.from_adjacency(sparse.kronsum(*paths)), cells


def surface(points: np.ndarray) -> np.ndarray:
    """A smooth function on the unit square, with a standard deviation near 0.25."""
    return 0.5 * np.sin(3 * points[:, 0]) * np.cos(3 * points[:, 1])
