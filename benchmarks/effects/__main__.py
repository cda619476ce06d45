"""Run studies of the effects, and write their figures and plots to benchmarks/output/effects/."""

import argparse
import json
import time
from pathlib import Path

import pymc as pm

from benchmarks.effects import baltimore, belgium, constant_slope, glasgow, large, regimes, seasonal
from benchmarks.effects.common import OUTPUT

WITH_DATA = {"belgium": belgium.run, "glasgow": glasgow.run}
WITHOUT_DATA = {
    "seasonal": seasonal.run,
    "baltimore": baltimore.run,
    "constant_slope": constant_slope.run,
    "regimes": regimes.run,
    "large": large.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=[*WITH_DATA, *WITHOUT_DATA])
    parser.add_argument("--data", type=Path, help="the folder with belgium_mtpl/ and glasgow/")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.data is None and WITH_DATA.keys() & set(args.studies):
        parser.error("belgium and glasgow need --data")
    OUTPUT.mkdir(parents=True, exist_ok=True)
    for study in args.studies:
        start = time.process_time()
        if study in WITH_DATA:
            figures = WITH_DATA[study](args.data, args.seed)
        else:
            figures = WITHOUT_DATA[study](args.seed)
        figures |= {"pymc": pm.__version__, "CPU seconds": round(time.process_time() - start)}
        (OUTPUT / f"{study}.json").write_text(json.dumps(figures, indent=2))
        print(f"## {study}", *(f"{key}: {value}" for key, value in figures.items()), sep="\n")


if __name__ == "__main__":
    main()
