"""Default fits beside another checkout's: `python -m benchmarks.ramps.speed OTHER FOLDER`.

OTHER holds that checkout's `pymc_bsmmr`, and FOLDER holds `wild.py` and the data sets in `data`.
A number names a problem of `wild.py`. The two versions take turns, each in a new process that has
first made a short fit, so that the machine's moods and the caches treat both alike.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np


def fit(checkout: str, folder: str, name: str) -> None:
    sys.path.insert(0, checkout)
    import pymc_bsmmr as bs

    sys.path.remove(checkout)
    from benchmarks import simulated
    from benchmarks.ramps import common, real_data, wild

    if name.isdigit():
        p = wild.generator(folder, "wild").problem(int(name))
        model, rows = wild.build(p), (p.X_new[:100], p.region_new[:100])
    else:
        study = real_data.STUDIES[name](f"{folder}/data")
        probes = np.random.default_rng(0).permutation(np.flatnonzero(study.held_out))[:100]
        model, rows = real_data.build(study), (study.X.iloc[probes], study.region.iloc[probes])
    common.timed_sample(model, tune=2, draws=2, chains=1, compute_convergence_checks=False)
    idata, seconds = common.timed_sample(model, chains=2, cores=2, random_seed=0)
    draws = bs.predict(idata, "lam", *rows)
    print(seconds, np.quantile(simulated.ess(draws), 0.1), common.rhats(draws)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other")
    parser.add_argument("folder")
    parser.add_argument("names", nargs="*", default=[str(seed) for seed in range(20)])
    options, ratios = parser.parse_args(), []
    print("problem      our seconds  theirs  our ESS 10%  theirs  our R-hat 95%  theirs")
    for name in options.names:
        found = []
        for checkout in (str(Path(__file__).parents[2]), options.other):
            code = f"from {__spec__.name} import fit; fit{(checkout, options.folder, name)!r}"
            output = subprocess.check_output([sys.executable, "-Wignore", "-c", code], text=True)
            found.append(np.array(output.split()[-3:], float))
        (seconds, ess, rhat), (theirs, their_ess, their_rhat) = found
        ratios.append((seconds / theirs, ess / their_ess))
        print(
            f"{name:<12}{seconds:12.0f}{theirs:8.0f}{ess:13.0f}{their_ess:8.0f}"
            f"{rhat:15.3f}{their_rhat:8.3f}",
            flush=True,
        )
    print("ours over theirs: seconds {:.2f}, ESS {:.2f}".format(*np.exp(np.log(ratios).mean(0))))


if __name__ == "__main__":
    main()
