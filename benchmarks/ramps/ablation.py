"""What each of the sampler's heuristics is worth: `python -m benchmarks.ramps.ablation FOLDER`.

The folder holds `wild.py`. Each heuristic is turned off in turn, on the problems where it acts. The
figure is the 10th percentile of bulk ESS at 100 new rows per CPU second, over that of the defaults,
from one chain. To refit a constant, add its other values to `VARIANTS`.
"""

import argparse
import logging
import time
from collections import defaultdict
from typing import Any
from unittest import mock

import numpy as np
import pymc as pm

import pymc_bsmmr as bs
from benchmarks.ramps import wild
from pymc_bsmmr.analysis.convergence import ess
from pymc_bsmmr.kinds.ramp import products, schedule, warmup
from pymc_bsmmr.kinds.ramp.moves import amplitudes
from pymc_bsmmr.kinds.ramp.op import RampOp

# name: (the module, its constant, the value that turns the heuristic off, where it acts)
VARIANTS: dict[str, tuple[Any, str, float, str]] = {
    "work follows memory": (schedule, "_LEAST_SHARE", 1.0, "small"),
    "more work if slow": (schedule, "_MOST_EXTRA", 1.0, "sliding"),
    "resting": (warmup, "WARM", np.inf, "any"),
    "sweeps follow size": (schedule, "_MOST_SWEEPS", 1.0, "small"),
    "jumps route": (products, "_MOST_VALUES", 1, "ordinal"),
    "cells route": (products, "_MOST_CELLS", 0, "few cells"),
    "trades": (amplitudes, "TRADES", 0.0, "several terms"),
    "slides": (schedule, "MOST_SLIDES", 0, "sliding"),
    "cooling": (warmup, "FIRST_INFORMATION", np.inf, "precise"),
}


def measure(model: pm.Model, p: Any, steps: int) -> tuple[float, set[str]]:
    """ESS a second, and the kinds of problem that this is."""
    step = bs.MonotoneStep(model=model, rng=0)
    field, point = step.fields[0], model.initial_point()
    others = [value for value in model.value_vars if value not in step.vars]
    methods = pm.step_methods.CompoundStep(
        [step, *([pm.NUTS(others, model=model, rng=0)] if others else [])]
    )
    step.planned_tuning, spec, kept = steps, field.prior.spec, []
    began = time.process_time()
    for i in range(2 * steps):
        if i == steps:
            methods.stop_tuning()
        point = methods.step(point)[0]
        kept.append([point[f"lam_{suffix}"] for suffix in spec.variables])
    seconds = time.process_time() - began
    evaluate = RampOp(spec).evaluator(p.X_new[:100], p.region_new[:100])
    effective = ess(np.array([[evaluate(*values) for values in kept[steps:]]]), "bulk")
    n, m = p.X.shape
    kinds = {
        "any": True,
        "small": n * m <= 10_000,
        "ordinal": n >= 1000 and min(len(np.unique(column)) for column in p.X.T) <= 16,
        "few cells": n >= 1000 and 16 * len(np.unique(p.X, axis=0)) <= n,
        "several terms": m > 1,
        "sliding": field.run.settings.work.slides > 0,
        "precise": field.chain.weight.sum() * spec.sigma**2 > 5e4,
    }
    return np.quantile(effective, 0.1) / seconds, {kind for kind in kinds if kinds[kind]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--problems", type=int, nargs="+", default=range(100, 130))
    parser.add_argument("--steps", type=int, default=600, help="of tuning, and as many draws")
    options, ratios = parser.parse_args(), defaultdict(list)
    logging.getLogger("pymc").setLevel(logging.ERROR)
    for seed in options.problems:
        p = wild.generator(options.folder, "wild").problem(seed)
        model = wild.build(p, store_rows=False)
        usual, kinds = measure(model, p, options.steps)
        for name, (module, constant, value, kind) in VARIANTS.items():
            if kind in kinds:
                with mock.patch.object(module, constant, value):
                    ratios[name].append(measure(model, p, options.steps)[0] / usual)
                print(f"{seed:4}  {name:<22}{ratios[name][-1]:6.2f}", flush=True)
    print("turned off            problems  geometric mean  lowest  highest")
    for name, own in ratios.items():
        print(
            f"{name:<22}{len(own):8}{np.exp(np.log(own).mean()):16.2f}{min(own):8.2f}{max(own):9.2f}"
        )


if __name__ == "__main__":
    main()
