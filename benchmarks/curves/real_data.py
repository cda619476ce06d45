"""The formula on held-out real data: `python -m benchmarks.curves.real_data DATA [NAMES]`.

`--options "vary='strength'"` or `--options jumps=True` is given to every curve.
"""

import argparse
from typing import Any

import numpy as np

import pymc_bsmmr as bs
from benchmarks.curves import common
from benchmarks.curves.studies import STUDIES
from pymc_bsmmr.checks.convergence import ess
from pymc_bsmmr.traces.groups import spec_of


def least_ess(idata: Any, suffixes: list[str]) -> float:
    draws = (idata.posterior[f"eta_{suffix}"].to_numpy() for suffix in suffixes)
    return min(
        (ess(own.reshape(*own.shape[:2], -1), "bulk").min() for own in draws), default=np.nan
    )


def least_of_parameters(idata: Any) -> tuple[float, float]:
    """The least ESS of a coefficient of the formula, and of a scale."""
    spec = spec_of(idata, "eta")
    coefficients = [term.suffix for term in spec.terms if hasattr(term, "suffix")]
    scales = [suffix for suffix in spec.variables if suffix.endswith("_sigma")]
    return least_ess(idata, coefficients), least_ess(idata, scales)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="the folder of the data sets")
    parser.add_argument("names", nargs="*", default=list(STUDIES))
    parser.add_argument("--options", default="")
    options, run = common.parse_run(parser)
    print(
        "data            error  R-hat 95%  largest  ESS 10%  coefficient  scale  divergent",
        " seconds  CPU s  misfit",
    )
    for name in options.names:
        study = STUDIES[name]
        model, test = study.split(options.data, options.options)
        fit = common.watched_sample(model, **run)
        probes = test.iloc[np.random.default_rng(0).permutation(len(test))[:100]]
        draws = bs.predict(fit.idata, "eta", probes)
        (usual, largest), (coefficient, scale) = common.rhats(draws), least_of_parameters(fit.idata)
        print(
            f"{name:<14}{study.error(fit.idata, test):7.4f}{usual:11.3f}{largest:9.3f}"
            f"{common.low_ess(draws):9.0f}{coefficient:13.0f}{scale:7.0f}"
            f"{int(fit.idata.sample_stats['diverging'].sum()):11}{fit.seconds:9.0f}{fit.cpu:7.0f}"
            f"  {'named' * fit.misfit}",
            flush=True,
        )


if __name__ == "__main__":
    main()
