"""Peak memory of a process and its workers.

By default it measures four chains on `claims` with the defaults. A low `--effort`
shortens the run and leaves the trace as large.
"""

import argparse
import contextlib
import threading
from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace

import psutil

from benchmarks import scenarios, simulated


def _in_use() -> float:
    """Gigabytes. Pages that forked workers share count once, where the system tells."""
    total, parent = 0, psutil.Process()
    for process in (parent, *parent.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            info = process.memory_full_info()
            total += getattr(info, "pss", info.rss)
    return total / 1e9


@contextlib.contextmanager
def peak_memory() -> Iterator[SimpleNamespace]:
    """Its `gb` is the most seen, at five looks a second."""
    peak, done = SimpleNamespace(gb=_in_use()), threading.Event()

    def watch() -> None:
        while not done.wait(0.2):
            peak.gb = max(peak.gb, _in_use())

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield peak
    finally:
        done.set()
        peak.gb = max(peak.gb, _in_use())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--effort", type=float, default=1.0)
    options, run = simulated.parse_run(parser, chains=4)
    with peak_memory() as peak:
        intercept = partial(simulated.car_intercept, centre=-9)
        model = simulated.build(scenarios.make("claims"), intercept=intercept, store_rows=True)
        idata = simulated.sample(model, monotone={"effort": options.effort}, **run)
    seconds = idata.sample_stats.attrs["sampling_time"]
    print(f"peak {peak.gb:.2f} GB, λ as {idata.posterior['lam'].dtype}, {seconds:.0f} s")


if __name__ == "__main__":
    main()
