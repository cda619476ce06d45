"""What each of the sampler's heuristics is worth: `python -m benchmarks.ramps.ablation FOLDER`.

The folder holds `wild.py`. Each heuristic is turned off in turn, on the problems where it acts. The
figure is the 10th percentile of bulk ESS at 100 new rows per CPU second, over that of the defaults,
from one chain. A heuristic of warm-up is charged for tuning and drawing; the others draw from the
same tuned chain. To refit a constant, add its other values to `VARIANTS`.
"""

import argparse
import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
import pymc as pm
from pymc_bsmmr.kinds.ramp import products, schedule, warmup
from pymc_bsmmr.kinds.ramp.moves import amplitudes, warps
from pymc_bsmmr.kinds.ramp.op import RampOp

import pymc_bsmmr as bs
from benchmarks.ramps import wild
from pymc_bsmmr.analysis.convergence import ess

# name: (the module, its constant, the value that turns the heuristic off, where it acts)
VARIANTS: dict[str, tuple[Any, str, float, str]] = {
    "work follows memory": (schedule, "_LEAST_SHARE", 1.0, "small"),
    "more work if slow": (schedule, "_MOST_EXTRA", 1.0, "sliding"),
    "sweeps follow size": (schedule, "_MOST_SWEEPS", 1.0, "small"),
    "jumps route": (products, "_MOST_VALUES", 1, "ordinal"),
    "cells route": (products, "_MOST_CELLS", 0, "few cells"),
    "trades": (amplitudes, "TRADES", 0.0, "several terms"),
    "slides": (schedule, "MOST_SLIDES", 0, "sliding"),
    "passes over shifts": (warps, "MOST_PASSES", 1, "shapes"),
    "long steps of shifts": (warps, "LONGEST_STEP", 1.0, "shapes"),
}
OF_WARM_UP: dict[str, tuple[Any, str, float, str]] = {
    "resting": (warmup, "WARM", np.inf, "resting"),
    "cooling": (warmup, "FIRST_INFORMATION", np.inf, "informative"),
    "precise if informative": (warmup, "_FEW_IF_INFORMATIVE", 0.35, "informative and sliding"),
    "slides if not precise": (warmup, "SLIDING_BIRTHS", 0.0, "sliding"),
}


class TunedChain:
    def __init__(self, model: pm.Model, p: Any, steps: int) -> None:
        self.step = bs.MonotoneStep(model=model, rng=0)
        others = [value for value in model.value_vars if value not in self.step.vars]
        self.methods = pm.step_methods.CompoundStep(
            [self.step, *([pm.NUTS(others, model=model, rng=0)] if others else [])]
        )
        self.p, self.field, self.point = p, self.step.fields[0], model.initial_point()
        self.step.planned_tuning, began = steps, time.process_time()
        for _ in range(steps):
            self.point = self.methods.step(self.point)[0]
        self.seconds, self.state = time.process_time() - began, self.field.save()

    def draw(self, steps: int) -> tuple[float, float]:
        """The ESS and the seconds of so many draws, from the end of tuning."""
        self.field.restore(self.state)
        self.methods.stop_tuning()
        point, spec, kept, began = self.point, self.field.prior.spec, [], time.process_time()
        for _ in range(steps):
            point = self.methods.step(point)[0]
            kept.append([point[f"lam_{suffix}"] for suffix in spec.variables])
        seconds = time.process_time() - began
        evaluate = RampOp(spec).evaluator(self.p.X_new[:100], self.p.region_new[:100])
        effective = ess(np.array([[evaluate(*values) for values in kept]]), "bulk")
        return float(np.quantile(effective, 0.1)), seconds

    def kinds(self) -> dict[str, bool]:
        """Which kinds of problem this is. Call it after `draw`."""
        X, (n, m) = self.p.X, self.p.X.shape
        sliding = self.field.run.settings.work.slides > 0
        informative = self.field.chain.weight.sum() * self.field.prior.spec.sigma**2 > 5e4
        return {
            "small": n * m <= 10_000 and not sliding,
            "ordinal": n >= 1000 and min(len(np.unique(column)) for column in X.T) <= 16,
            "few cells": n >= 1000 and 16 * len(np.unique(X, axis=0)) <= n,
            "several terms": m > 1,
            "shapes": bool(self.field.prior.layout.regional_warps),
            "sliding": sliding,
            "resting": not sliding and n * m <= 3000,
            "informative": informative,
            "informative and sliding": informative and sliding,
        }


def ratios_of(p: Any, options: argparse.Namespace) -> Iterator[tuple[str, float]]:
    model, steps = wild.build(p, store_rows=False, shapes=options.shapes), options.steps
    TunedChain(model, p, 2)  # loads the kernels
    chain = TunedChain(model, p, steps)
    (usual, usual_seconds), kinds = chain.draw(steps), chain.kinds()
    for name, (module, constant, value, kind) in (VARIANTS | OF_WARM_UP).items():
        if not kinds[kind] or name not in options.only:
            continue
        with mock.patch.object(module, constant, value):
            own = TunedChain(model, p, steps) if name in OF_WARM_UP else chain
            effective, seconds = own.draw(steps)
        tuning = (own.seconds, chain.seconds) if name in OF_WARM_UP else (0, 0)
        yield name, effective / usual * (usual_seconds + tuning[1]) / (seconds + tuning[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--problems", type=int, nargs="+", default=range(100, 130))
    parser.add_argument("--steps", type=int, default=500, help="of tuning, and as many draws")
    parser.add_argument("--shapes", action="store_true", help="on the problems of uneven.py")
    parser.add_argument("--only", nargs="+", default=[*VARIANTS, *OF_WARM_UP], help="heuristics")
    options, ratios = parser.parse_args(), defaultdict(list)
    logging.getLogger("pymc").setLevel(logging.ERROR)
    for seed in options.problems:
        p = wild.generator(options.folder, "uneven" if options.shapes else "wild").problem(seed)
        for name, ratio in ratios_of(p, options):
            ratios[name].append(ratio)
            print(f"{seed:4}  {name:<24}{ratio:6.2f}", flush=True)
    print("turned off              problems  geometric mean  lowest  highest")
    for name, own in ratios.items():
        print(
            f"{name:<24}{len(own):8}{np.exp(np.log(own).mean()):16.2f}{min(own):8.2f}{max(own):9.2f}"
        )


if __name__ == "__main__":
    main()
