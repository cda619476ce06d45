"""Run the paper's studies, and write their tables and plots to benchmarks/output/paper/."""

import argparse
import logging
import os
import time

from benchmarks.paper import claims, complexity, default_search, exponents, networks
from benchmarks.paper.common import FULL, OUTPUT, SMALL, Study
from benchmarks.scenarios import slowness

STUDIES = {
    "table1": complexity.run,
    "table2": exponents.run,
    "table3": networks.run,
    "table4": claims.run,
    "search": default_search.on_steps,
    "search-unlike": default_search.on_unlike,
}


def cpu_seconds() -> float:
    """Of this process and the workers that have ended."""
    return sum(os.times()[:4])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--full", action="store_true", help="default searches and long fits")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    OUTPUT.mkdir(parents=True, exist_ok=True)
    for name in args.studies:
        study = Study(FULL if args.full else SMALL, args.seed)
        cpu, wall, rows = cpu_seconds(), time.perf_counter(), []
        for row in STUDIES[name](study):
            if not rows:
                rows += ["| " + " | ".join(row) + " |", "|---" * len(row) + "|"]
                print(*rows, sep="\n")
            rows.append("| " + " | ".join(map(str, row.values())) + " |")
            print(rows[-1], flush=True)
        footer = (
            f"\n{name}: {cpu_seconds() - cpu:.0f} CPU seconds, {time.perf_counter() - wall:.0f} s "
            f"in all, slowness {slowness():.2f}. Of {study.searches} searches, {study.doubted} "
            "warned of short chains.\n"
        )
        print(footer)
        (OUTPUT / f"{name}.md").write_text("\n".join([*rows, footer]))


if __name__ == "__main__":
    main()
