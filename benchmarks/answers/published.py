"""Two answers beside published ones: `python -m benchmarks.answers.published DATA [heat] [snow]`.

`heat` is the deaths attributable to heat in Italy from 30 May to 4 September 2022. Ballester et al.
(2023) give 18,010, from a model with three weeks of lags that is pooled over 35 countries. `snow`
is the air temperature at which half of the reports are of snow, beside the logistic fits of
Jennings and the Mountain Rain or Snow team.
"""

import argparse
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd

import pymc_bsmmr as bs
from benchmarks.curves import common
from benchmarks.curves.studies import STUDIES


def heat(folder: str, fit: str | None, run: dict[str, Any]) -> None:
    study = STUDIES["italy"]
    data, _, graph = study.load(folder)
    if fit is None:
        model = bs.regression(
            study.written("lags=3"), data, "region", graph, family=study.family, time="date"
        )
        idata = common.timed_sample(model, **run)[0]
    else:
        idata = az.from_netcdf(fit)
    rows = pd.read_csv(Path(folder) / "italy_heat" / "observations.csv.gz")
    # The fit has no level for 2022, so the last fitted year stands in for it.
    given = rows.query("'2022-05-09' <= date <= '2022-09-04'").assign(year=2019)
    counts = given["date"] >= "2022-05-30"  # the three weeks before are only history
    summer, options = given[counts], {"side": "above", "X": given, "weights": 1.0 * counts}
    expected = bs.attributable(idata, "eta", "temp", "turn", **options)
    share = bs.attributable(idata, "eta", "temp", "turn", fraction=True, **options)
    for label, draws in (("expected", expected), ("observed", share * summer["deaths"].sum())):
        low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95])
        print(f"of the {label} deaths: {middle:,.0f} [{low:,.0f}, {high:,.0f}]; published: 18,010")
    hottest = summer["region"].map(data.groupby("region")["temp"].max())
    print(f"{(summer['temp'] > hottest).mean():.0%} of those weeks lie beyond their region's data")


def snow(folder: str, run: dict[str, Any]) -> None:
    root = Path(folder) / "rain_or_snow"
    data, graph = pd.read_csv(root / "observations.csv.gz"), pd.read_csv(root / "edges.csv")
    model = bs.regression(
        "snow ~ falling(temp)", data, "region", bs.RegionGraph.from_edges(graph), family="bernoulli"
    )
    idata = common.timed_sample(model, **run)[0]
    theirs = pd.read_csv(root / "thresholds.csv", index_col="region")["t50_temp_logistic"].dropna()
    draws = bs.crossing(idata, "eta", "temp", 0.5, "region", region=theirs.index, inverse_link=True)
    table = draws.quantile([0.05, 0.5, 0.95], ("chain", "draw")).to_pandas().T
    table["published"] = theirs
    print(table.round(2).to_string())
    gap = (table[0.5] - table["published"]).abs()
    print(f"correlation {table[0.5].corr(theirs):.2f}; the gap's median is {gap.median():.2f} °C")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="the folder of the data sets")
    parser.add_argument("names", nargs="*", default=["heat", "snow"])
    parser.add_argument("--fit", help="a saved fit of the Italian model, to use again")
    options, run = common.parse_run(parser)
    if "heat" in options.names:
        heat(options.data, options.fit, run)
    if "snow" in options.names:
        snow(options.data, run)


if __name__ == "__main__":
    main()
