"""Simulation-based calibration (Talts et al., 2018): `python -m benchmarks.ramps.calibration`.

Data are simulated from the prior, with the default constants. If the sampler is right, the rank of
each true value among its posterior draws is uniform.
"""

import argparse
import logging
from typing import Any

import numpy as np
import pymc as pm
from scipy import stats

import pymc_bsmmr as bs
from benchmarks import scenarios

TUNE, KEPT, THINNING, BINS = 100, 19, 10, 5
RNG = np.random.default_rng(0)
X, REGION = np.c_[RNG.lognormal(size=40), RNG.integers(4, size=40)], RNG.integers(4, size=40)
GRAPH = bs.RegionGraph.from_adjacency(np.pad(scenarios.path(4), (0, 1)))  # with an empty island


def build(family: str) -> tuple[pm.Model, Any]:
    """The family "shapes" is a Binomial, with a shifted valley and two shifted curves."""
    terms = (
        {"directions": ("valley", 1), "shapes": True}
        if family == "shapes"
        else {"directions": (1, 0)}
    )
    with pm.Model() as model:
        lam = bs.ramp_field("lam", X, REGION, GRAPH, sigma=0.3, U=0.5, **terms)
        y = pm.Data("observed", np.zeros(40))
        if family == "normal":
            return model, pm.Normal("y", lam, 0.3, observed=y)
        if family == "student":
            return model, pm.StudentT("y", nu=3, mu=lam, sigma=0.3, observed=y)
        return model, pm.Binomial("y", 10, logit_p=lam, observed=y)


def ranks(family: str, n_fits: int) -> dict[str, np.ndarray]:
    model, y = build(family)
    checked = {
        "λ at a row": model["lam"][0],
        "a level": model["lam_level"][1],
        "the level's scale": model["lam_level_sigma"],
        "an amplitude": model["lam_amplitude"][0, 2],
        "an amplitude's scale": model["lam_amplitude_sigma"][-1],
    }
    if family == "shapes":
        checked["a shift"], checked["a shift's scale"] = (
            model["lam_shift"][0, 1],
            model["lam_shift_sigma"][1],
        )
        checked["the turn"] = model["lam_turn"][0]
    *truths, responses = pm.draw([*checked.values(), y], n_fits, random_seed=0)
    outputs = model.replace_rvs_by_values(list(checked.values()))
    measure = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
    step, start, found = bs.MonotoneStep(model=model, effort=0.1), model.initial_point(), []
    for fit, (truth, response) in enumerate(zip(np.transpose(truths), responses, strict=True)):
        pm.set_data({"observed": response}, model=model)
        step.set_rng(fit)
        point, draws = start, []
        for i in range(-TUNE, KEPT * THINNING):
            if i == 0:
                step.stop_tuning()
            point = step.step(point)[0]
            if i >= 0 and i % THINNING == 0:
                draws.append(measure(point))
        found.append((np.array(draws) < truth).sum(axis=0))
    return dict(zip(checked, np.transpose(found), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=["normal", "binomial", "student", "shapes"])
    parser.add_argument("--fits", type=int, default=100)
    options = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    for family in options.families:
        for name, found in ranks(family, options.fits).items():
            counts = np.bincount(found * BINS // (KEPT + 1), minlength=BINS)
            print(
                f"{family:<10}{name:<22}{counts}  p = {stats.chisquare(counts).pvalue:.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
