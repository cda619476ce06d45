"""Place a formula's rows in time, and find the history that its lags need."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from pymc_bsmmr._messages import warn
from pymc_bsmmr.field.output import Rows
from pymc_bsmmr.formula.columns import covariates_of, named_by, region_positions
from pymc_bsmmr.formula.parse import Formula
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.tables.coding import Coding
from pymc_bsmmr.tables.columns import Columns, at, check_present, error_at
from pymc_bsmmr.tables.table import Table
from pymc_bsmmr.tables.timeline import Timeline, earlier_rows, where, with_history
from pymc_bsmmr.terms.sources import evaluate


class Panel(NamedTuple):
    """Of all the rows of the data, also those that are not fitted."""

    timeline: Timeline
    X: np.ndarray  # as timeline.py has it, but with only the lagged ones of the covariates
    region: np.ndarray
    width: int  # the number of covariates

    @property
    def has_history(self) -> np.ndarray:
        """A row that cannot be placed counts too, since what it lacks is dealt with elsewhere."""
        unplaced = np.isnan(self.X[:, self.width]) | (self.region < 0)
        return unplaced | ~np.isnan(self.X[:, self.width + 1 :]).any(axis=1)

    def widened(self, rows: Rows, kept: np.ndarray) -> Rows:
        X = np.hstack([rows.X_value, self.X[kept, self.width :]])
        return rows._replace(X=pt.as_tensor(X), X_value=X)

    def fitted_to(self, kept: np.ndarray) -> Timeline:
        """With the history that only the other rows hold."""
        unfitted: list[tuple[float, ...]] = []
        for axis, _ in self.timeline.depths:
            known = self.timeline.history(self.X[kept], self.region[kept], self.width, axis)
            spare = np.c_[self.region, self.X[:, [self.width, axis]]][~kept & (self.region >= 0)]
            spare = np.unique(spare[np.isfinite(spare).all(axis=1)], axis=0)
            spare = spare[earlier_rows(*known[:2], *spare.T[:2]) < 0]
            unfitted += [(axis, *row) for row in spare.tolist()]
        return self.timeline._replace(unfitted=tuple(unfitted))


def _depths(formula: Formula) -> tuple[tuple[int, int], ...]:
    names, found = list(covariates_of(formula)), dict[int, int]()
    for call in formula.calls:
        for axis in map(names.index, call.argument.columns if call.lags else ()):
            found[axis] = max(found.get(axis, 0), call.lags or 0)
    return tuple(sorted(found.items()))


def read_panel(
    table: Table,
    formula: Formula,
    time: str | None,
    region: str | None,
    graph: RegionGraph | None,
    fit: Any,
) -> Panel | None:
    """`fit` is that of `like`, if there is one."""
    if time is None:
        for call in (call for call in formula.calls if call.lags):
            raise call.place.error("Lags need `time`, the name of the column of dates or numbers.")
        return None
    for name, argument in named_by({"region": region, "time": time}).items():
        with at(argument):
            check_present(table, name, "`data`")
    positions, origins = region_positions(table.frame, region, graph), covariates_of(formula)
    names, labels = list(origins), None if graph is None else graph.ids
    with at("time"):
        timeline = fit.spec.time if fit else Timeline.of(table.frame[time], time, positions)
        step = timeline.steps(table.frame[time])
    timeline = timeline._replace(depths=_depths(formula))
    columns = Columns(table.frame, np.ones(len(step), bool), origins)
    X = np.full((len(step), len(names)), np.nan)
    for axis, _ in timeline.depths:
        with at(origins[name := names[axis]]):
            check_present(table, name, "`data`")
            coding = fit.spec.coding(axis) if fit else Coding.of(table.frame[name], name)
        X[:, [axis]] = columns.matrix([replace(coding, takes_missing=True)])
    for call in (call for call in formula.calls if call.lags):
        with at(call.argument.place):
            evaluate(call.argument.source(names), X)
    with at("time"):
        X = with_history(timeline, X, step, positions, names, labels, fit and fit.rows)
    panel = Panel(timeline, X, positions, len(names))
    _count_losses(panel, labels, bool(fit))
    return panel


def _count_losses(panel: Panel, labels: Any, predicts: bool) -> None:
    lacks, step, region = ~panel.has_history, panel.X[:, panel.width], panel.region
    if not lacks.any():
        return
    depth = max(depth for _, depth in panel.timeline.depths)
    history = f"the {depth} earlier step(s) of {panel.timeline.name!r} that the lags need"
    if lacks.all():
        fix = (
            "Add the rows since the fit's last"
            if predicts
            else "Use fewer lags, or check the times"
        )
        raise error_at("time", f"No row has {history}. {fix}.")
    first = np.full(region.max() + 1, np.inf)
    np.fmin.at(first, region[region >= 0], step[region >= 0])
    gaps = lacks & (step >= first[region] + depth)
    text = (
        f"{lacks.sum():,} of {len(lacks):,} rows are left out, since they lack {history}. They "
        "still serve as the history of others."
    )
    if gaps.any():
        text += (
            f" An absent time or a missing value is the cause {where(gaps, region, labels)}; to "
            "keep those, fill in the covariate there."
        )
    warn(text)
