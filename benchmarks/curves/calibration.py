"""Simulation-based calibration (Talts et al., 2018): `python -m benchmarks.curves.calibration`.

Data are simulated from the prior, and each set is fitted after a warm-up of its own. If the sampler
is right, the rank of each true value among its posterior draws is uniform.
"""

import argparse
import time

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from scipy import stats

import pymc_bsmmr as bs
from benchmarks import scenarios
from pymc_bsmmr.model.assembly import assemble
from pymc_bsmmr.model.chain import Chain, begin
from pymc_bsmmr.model.posterior import Posterior
from pymc_bsmmr.model.sampler import TARGET_ACCEPT

KEPT, THINNING, BINS, ROWS = 19, 10, 5, 40
FORMULAS = {
    "normal": "y ~ rising(a) + valley(b)",
    "binomial": "y ~ rising(a):falling(b)",
    "student_t": "y ~ falling(a) + free(b) + group(g)",
}
GRAPH = bs.RegionGraph.from_adjacency(np.pad(scenarios.path(4), (0, 1)))  # with an empty island


def build(family: str) -> pm.Model:
    """The response is a placeholder, since `mu` and `sigma` are given."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(5, size=(ROWS, 3)), columns=["b", "g", "y"])
    data = data.assign(a=rng.lognormal(size=ROWS), region=rng.integers(4, size=ROWS), trials=10)
    data = data.sort_values("region")  # as the sampler does, whose responses `ranks` replaces
    options = {"family": family, "trials": "trials" if family == "binomial" else None}
    return bs.regression(FORMULAS[family], data, "region", GRAPH, mu=0, sigma=0.3, U=0.5, **options)


# PyTensor only makes the prior draws, which it would take longer to compile than to interpret.
@pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")
def ranks(family: str, n_fits: int, tune: int, seed: int) -> tuple[pd.DataFrame, float]:
    """By fit and quantity; and the share of draws that diverged."""
    model, rng = build(family), np.random.default_rng(seed)
    values, start = model.value_vars, model.initial_point()
    (field,), (points,), theta, rest, _ = assemble(model, values, start, {})
    layout, free = field.spec.layout, []
    for value in values:
        transform = model.rvs_to_transforms[rv := model.values_to_rvs[value]]
        free.append(rv if transform is None else transform.forward(rv, *rv.owner.inputs))
    *truths, responses = pm.draw([*free, model["y"]], n_fits, random_seed=rng)
    # One entry of each variable: its first, or that of region 1 in a map.
    checked = {}
    for suffix, variable in layout.variables.items():
        used = np.r_[variable.span][layout.used[variable.span]]
        checked[suffix] = used[1 if used[0] in layout.map_entries else 0]

    def vector_of(point: dict[str, np.ndarray]) -> np.ndarray:
        spare = np.zeros(len(layout.maps.start))
        return np.r_[points.vector(point), spare, [point[name] for name in theta]]

    def measure(posterior: Posterior, vector: np.ndarray) -> list[float]:
        eta = posterior.eta_at(vector)
        return [*vector[list(checked.values())], *vector[posterior.theta], eta[0], posterior.rest()]

    found, lost = [], []
    for response, *truth in zip(responses, *truths, strict=True):
        posterior = Posterior([field], len(theta), rest._replace(y=response.astype(float)).bind)
        chain = Chain(posterior, begin(posterior, vector_of(start), tune, TARGET_ACCEPT, rng))
        for _ in range(tune):
            chain.tune(rng)
        draws = []
        for _ in range(KEPT):
            lost += [chain.move(rng).diverging for _ in range(THINNING)]
            draws.append(measure(posterior, chain.vector))
        true = vector_of({value.name: own for value, own in zip(values, truth, strict=True)})
        found.append(np.less(draws, measure(posterior, true)).sum(axis=0))
    names = [*checked, *theta, "eta at a row", "log likelihood"]
    return pd.DataFrame(found, columns=names), float(np.mean(lost))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FORMULAS))
    parser.add_argument("--fits", type=int, default=100)
    parser.add_argument("--tune", type=int, default=350)
    parser.add_argument("--seed", type=int, default=0)
    options, p = parser.parse_args(), []
    for family in options.families:
        began = time.process_time()
        found, lost = ranks(family, options.fits, options.tune, options.seed)
        print(f"{family}: {time.process_time() - began:.0f} s, {lost:.2%} of draws diverged")
        for name, own in found.items():
            counts = np.bincount(own * BINS // (KEPT + 1), minlength=BINS)
            p.append(stats.chisquare(counts).pvalue)
            print(f"  {name:<22}{counts}  p = {p[-1]:.3f}", flush=True)
    print(f"The lowest of {len(p)} p-values: {np.sort(p)[:5].round(3)}")


if __name__ == "__main__":
    main()
