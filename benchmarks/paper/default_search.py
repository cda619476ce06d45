"""`ego_cv` with its defaults on all cores: its time, and what its ω does for the poor region."""

import time
from functools import partial

from benchmarks import scenarios
from benchmarks.paper.common import FULL, Study, Table, build, rounded


def _run(name: str, study: Study) -> Table:
    study.size, scenario = FULL, scenarios.make(name, study.seed)
    start = time.perf_counter()
    result = study.search(f"search-{name}", build(scenario, eta=10), progressbar=True)
    seconds = time.perf_counter() - start
    apart, pulled = (study.errors(scenario, eta=10, omega=w)[1].mean() for w in (0, result.omega))
    yield {
        "Surface": name,
        "Search, seconds": round(seconds),
        "Fits, CPU seconds": round(result.history.time.sum()),
        "Candidates": len(result.history),
        "Chosen ω": rounded(result.omega),
        "Poor region, ω = 0": f"{apart:.1f}",
        "Poor region, chosen": f"{pulled:.1f} ({pulled / apart - 1:+.0%})",
    }


on_steps, on_unlike = partial(_run, "steps"), partial(_run, "unlike")
