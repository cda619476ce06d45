"""What the paper's field and the pooled one are asked in each saved fit.

Release 0.3.0 wrote answers.json by running this file, with tests/ on PYTHONPATH.
"""

import json
import warnings
from pathlib import Path

import arviz as az
from saved.records import plain

import pymc_bsmmr as bs

RECORD = Path(__file__).parent / "answers.json"
NEW = {"rain": [-5, 12, 25, 60], "price": [9, 3, 2, 0]}


def _questions(idata, name):
    yield "predict", bs.predict(idata, name, NEW, ["Å", "b", "c", "c"])[:, :3]
    yield "contrast", bs.contrast(idata, name, {"rain": (10, 30)}, "region")[:, :3]
    yield "thresholds", bs.thresholds(idata, name)
    yield "inclusion", bs.inclusion(idata, name)
    yield "summary", bs.summary(idata, name)
    yield "diagnose", (table := bs.diagnose(idata, name))
    yield "advice", list(table.attrs["advice"])
    yield "learned", sorted(table.attrs["learned"])


def answers(idata, name):
    with warnings.catch_warnings(action="ignore"):  # so short a run has not converged
        return {question: plain(answer) for question, answer in _questions(idata, name)}


if __name__ == "__main__":
    if RECORD.exists():
        raise SystemExit(f"{RECORD.name} exists, and must stay as it is.")
    lines = [
        f'"{path.stem} {name}": {json.dumps(answers(az.from_netcdf(path), name))}'
        for path in sorted(RECORD.parent.glob("format[1-4]-*.nc"))
        for name in ("plain", "pooled")
    ]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
