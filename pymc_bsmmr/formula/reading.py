"""From a formula and its data to a predictor's rows and spec."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pymc_bsmmr._announce import announce
from pymc_bsmmr.arguments.rows import check_graph
from pymc_bsmmr.field.output import Rows
from pymc_bsmmr.formula.arguments import check_priors
from pymc_bsmmr.formula.calls import LEVELS
from pymc_bsmmr.formula.columns import (
    covariates_of,
    named_by,
    read_data,
    region_positions,
    select_rows,
)
from pymc_bsmmr.formula.design import Design, new_design, rows_like
from pymc_bsmmr.formula.leans import with_lags_and_leans
from pymc_bsmmr.formula.like import Fitted
from pymc_bsmmr.formula.panel import Panel, read_panel
from pymc_bsmmr.formula.parse import Formula
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.model.spec import PredictorSpec
from pymc_bsmmr.tables.columns import Columns, Origin
from pymc_bsmmr.terms.linear import Offset


def _without_fixed_levels(formula: Formula, region: str | None) -> tuple[Formula, bool]:
    """C(region) is no term, but says how the levels are fitted. Its partners differ by region."""
    calls = list(formula.calls)
    gone = next((i for i, c in enumerate(calls) if c.identity == ("C", region, None)), None)
    if gone is None:
        return formula, False
    for i in (sum(pair) - gone for pair in formula.pairs if gone in pair):
        function = calls[i].function or "linear"
        if function in LEVELS or calls[i].vary == "none":
            raise calls[i].place.error(
                "This cannot differ by region. For a factor, join its labels and the region's in "
                "one column; for another term, leave out `vary`."
            )
        vary = calls[i].vary or ("strength" if function == "linear" else "shape")
        calls[i] = calls[i]._replace(function=function, vary=vary)
    del calls[gone]
    pairs = [(a - (a > gone), b - (b > gone)) for a, b in formula.pairs if gone not in (a, b)]
    return formula._replace(calls=calls, pairs=pairs), True


def _with_regional_slopes(formula: Formula) -> Formula:
    """A slope that has a modifier differs by region."""
    calls = [
        c._replace(vary=c.vary or "strength") if c.function == "linear" and c.modifier else c
        for c in formula.calls
    ]
    return formula._replace(calls=calls)


class Selected(NamedTuple):
    columns: Columns
    panel: Panel | None

    def rows(self, rows: Rows) -> Rows:
        return rows if self.panel is None else self.panel.widened(rows, self.columns.kept)


class Reading:
    """`also` are further columns to read. `fit` is that of `like`."""

    def __init__(
        self,
        formula: Formula,
        data: Any,
        region: str | None,
        graph: RegionGraph | None,
        time: str | None,
        fit: Fitted | None,
        also: Collection[str] = (),
    ) -> None:
        self.region, self.graph, self.fit = fit.region if fit else region, graph, fit
        check_graph(self.region, graph)
        self.formula, self.fixed = _without_fixed_levels(
            _with_regional_slopes(formula), self.region
        )
        fitted = getattr(fit and fit.spec, "time", None)
        if fit and time is not None and fitted is None:
            raise ValueError("The fit in `like` has no `time`. Leave it out.")
        self.time = time or (fitted and fitted.name)
        modifiers = [name for call in formula.calls for name in call.modifier or ()]
        own = named_by({"region": self.region, "time": self.time})
        self.table = read_data(data, [*covariates_of(formula), *own, *also, *modifiers])
        if time is None and fitted and not self.table.has(fitted.name):
            announce(
                f"The rows have no {fitted.name!r}, so they stand alone: their values are taken to "
                "last, and no error is carried over."
            )
            self.time = None

    def select(
        self,
        missing: str,
        others: Mapping[str, Origin] = {},
        may_lack: Collection[str] = (),
        counted: Callable[[Columns], Columns] | None = None,
    ) -> Selected:
        """The rows that have a history, and all the values that the model reads."""
        table, fit = self.table, self.fit
        panel = read_panel(table, self.formula, self.time, self.region, self.graph, fit)
        others = {**named_by({"time": self.time, "region": self.region}), **others}
        learned, usable = fit.spec.codings if fit else None, panel and panel.has_history
        columns = select_rows(
            table, self.formula, others, missing, learned, may_lack, usable, counted
        )
        return Selected(columns, panel)

    def rows_like(self, selected: Selected) -> Rows:
        assert self.fit is not None
        where = selected.columns, self.region, self.graph
        return selected.rows(rows_like(self.fit.spec, self.formula, *where))

    def design(self, selected: Selected, level: bool) -> Design:
        if self.fixed and not level:
            raise ValueError(f"C({self.region}) gives each region a level. Leave out level=False.")
        design = new_design(
            self.formula, selected.columns, self.region, self.graph, level, self.fixed
        )
        return design._replace(rows=selected.rows(design.rows))

    def spec(
        self,
        design: Design,
        selected: Selected,
        mu: float,
        sigma: float,
        level: bool = True,
        U: float = 1,
        alpha: float = 0.1,
        **facts: Any,
    ) -> PredictorSpec:
        kept, X, region = selected.columns.kept, design.rows.X_value, design.rows.region_value
        spec = PredictorSpec(
            **design.shared.shared_fields(),
            terms=design.terms,
            **check_priors(level, mu, sigma, U, alpha),
            formula=self.formula.text,
            region_column=self.region,
            left_out=tuple(np.flatnonzero(~kept).tolist()),
            fixed=self.fixed,
            **facts,
        ).fitted_to(X, region)
        if not level and all(isinstance(term, Offset) for term in spec.terms):
            raise ValueError("With level=False this formula has nothing to learn. Give it a term.")
        modified = any(call.modifier for call in self.formula.calls)
        positions = (
            region_positions(self.table.frame, self.region, self.graph) if modified else region
        )
        spec = with_lags_and_leans(spec, design.formula, X, region, self.table, positions)
        spec = replace(spec, time=selected.panel and selected.panel.fitted_to(kept))
        return spec.fitted_to(X, region) if spec.lags else spec
