"""Default fits beside another checkout's: `python -m benchmarks.curves.speed OTHER FOLDER`.

OTHER holds that checkout's `pymc_bsmmr`, and FOLDER holds `wild.py` and the data sets in `data`.
A number names a problem of `wild.py`. The two versions take turns, each in a new process, so that the
machine's moods treat both alike. Make one fit with each beforehand, to compile its kernels.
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
    from benchmarks.curves import common, studies, wild

    if name.isdigit():
        p = wild.generator(folder, "wild").problem(int(name))
        model, rows = wild.build(p), wild.columns(p.X_new) | {"region": p.region_new}
    else:
        model, test = studies.STUDIES[name].split(f"{folder}/data", "")
        rows = test.iloc[np.random.default_rng(0).permutation(len(test))[:100]]
    fit = common.watched_sample(model, chains=2, cores=2, random_seed=0)
    draws = bs.predict(fit.idata, "eta", rows)
    print(fit.seconds, common.low_ess(draws) / fit.cpu, common.rhats(draws)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other")
    parser.add_argument("folder")
    parser.add_argument("names", nargs="*", default=[str(seed) for seed in range(20)])
    options, ratios = parser.parse_args(), []
    print("problem      our seconds  theirs  ESS a CPU s  theirs  our R-hat 95%  theirs")
    for name in options.names:
        found = []
        for checkout in (str(Path(__file__).parents[2]), options.other):
            code = f"from {__spec__.name} import fit; fit{(checkout, options.folder, name)!r}"
            output = subprocess.check_output([sys.executable, "-Wignore", "-c", code], text=True)
            found.append(np.array(output.split()[-3:], float))
        (seconds, ess, rhat), (theirs, their_ess, their_rhat) = found
        ratios.append((seconds / theirs, ess / their_ess))
        print(
            f"{name:<12}{seconds:12.0f}{theirs:8.0f}{ess:13.1f}{their_ess:8.2f}"
            f"{rhat:15.3f}{their_rhat:8.3f}",
            flush=True,
        )
    print(
        "ours over theirs: seconds {:.2f}, ESS a CPU second {:.1f}".format(
            *np.exp(np.log(ratios).mean(0))
        )
    )


if __name__ == "__main__":
    main()
