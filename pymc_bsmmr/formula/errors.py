"""A panel's errors, for PyMC: AR(1) in time, and noise that differs by region."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_bsmmr._announce import announce
from pymc_bsmmr.arguments.options import check_choice
from pymc_bsmmr.effects import bym2
from pymc_bsmmr.field.output import Rows
from pymc_bsmmr.field.records import outputs_of
from pymc_bsmmr.formula.families import FAMILIES
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.model.op import PredictorOp
from pymc_bsmmr.model.serial import RATE, Links
from pymc_bsmmr.model.spec import PredictorSpec
from pymc_bsmmr.priors.transform import CappedLogit
from pymc_bsmmr.tables.timeline import Timeline, earlier_rows, repeated, where
from pymc_bsmmr.terms.factors import Factor, Group
from pymc_bsmmr.traces.groups import group

NOISE_U, NOISE_ALPHA = 0.5, 0.1  # for the sd of the noise's log over the map
_FEW_REPEATS = 0.02  # of the rows


def _with_units(spec: PredictorSpec, time: Timeline, rows: Rows) -> Timeline:
    """Factors may part a region's rows into series, as firms do, or states without a graph."""
    X, region, found = rows.X_value, rows.region_value, time
    axes = [term.columns[0] for term in spec.terms if isinstance(term, Factor | Group)]
    step = X[:, len(spec.covariates)]

    def extra_rows(own: Timeline) -> int:
        return len(X) - len(np.unique(own.series(X, region) + 1j * step))

    while axes and extra_rows(found) > _FEW_REPEATS * len(X):
        tried = [found._replace(units=(*found.units, axis)) for axis in axes]
        found = min(tried, key=extra_rows)
        axes.remove(found.units[-1])
    # Many factors tell any rows apart, but then few are followed over time.
    followed = len(X) >= 2 * len(np.unique(found.series(X, region)))
    return found if followed and extra_rows(found) <= _FEW_REPEATS * len(X) else time


def with_errors(
    spec: PredictorSpec, errors: Any, family: str, rows: Rows, kept: np.ndarray
) -> PredictorSpec:
    if errors is not None:
        check_choice(errors, "errors", ("ar1", "independent"))
    if errors == "ar1" and spec.time is None:
        raise ValueError("errors='ar1' needs `time`, the name of the column of dates or numbers.")
    continuous = FAMILIES[family].link == "identity"
    if errors == "ar1" and not continuous:
        raise ValueError(
            "errors='ar1' is for family='normal' or 'student_t'. For other families, give each "
            "region its own course in time with smooth(time, vary='shape')."
        )
    if errors == "independent" or spec.time is None or not continuous:
        return spec
    time = _with_units(spec, spec.time, rows)
    series = time.series(rows.X_value, rows.region_value)
    region, twice = np.zeros(len(kept), int), np.zeros(len(kept), bool)
    region[kept] = rows.region_value
    twice[kept] = repeated(series, rows.X_value[:, len(spec.covariates)])
    each = " and ".join(
        ["region"] * (spec.regions is not None) + [repr(spec.covariates[j]) for j in time.units]
    )
    # A few repeats are more likely a mistake than a design with several rows at a time.
    if twice.any() and (errors == "ar1" or twice.mean(where=kept) < 0.5):
        raise ValueError(
            f"{time.name!r} repeats {where(twice, region, spec.regions)}, so the order of their "
            f"errors is ambiguous. Keep one row at a time{f' for each {each}' * bool(each)}, or "
            "fit with errors='independent'."
        )
    if twice.any():
        announce(
            f"Several rows share each {time.name!r}, so their errors are taken to be independent. "
            "If a column names units that are followed over time, add it as group(...) or C(...)."
        )
    elif errors or len(series) > len(np.unique(series)):
        if time.units:
            announce(f"The errors are AR(1) in {time.name!r}, with a series for each {each}.")
        return replace(spec, errors="ar1", time=time)
    return spec


def chosen_noise(noise: Any, family: str, graph: RegionGraph | None) -> str:
    if noise is not None:
        check_choice(noise, "noise", ("constant", "regional"))
    if noise == "regional" and not FAMILIES[family].parameters:
        raise ValueError(
            f"family={family!r} has no noise of its own to differ by region. Leave out `noise`; "
            "for counts that vary too much, use family='negative_binomial'."
        )
    if noise == "regional" and (graph is None or len(graph) < 2):
        raise ValueError("noise='regional' needs `region` and `graph`, with two regions or more.")
    return noise or "constant"


def regional_noise(field: str, graph: Any) -> Any:
    """The log of each region's factor."""
    return bym2(f"{field}_noise", graph, U=NOISE_U, alpha=NOISE_ALPHA)


def _rho_draw(size: Any) -> Any:
    distance = pm.Laplace.dist(0, 1 / RATE, size=size)
    return pt.sign(distance) * pt.sqrt(-pt.expm1(-(distance**2)))


def _rho_logp(rho: Any) -> Any:
    square = pt.maximum(rho**2, 1e-16)
    distance = pt.sqrt(-pt.log1p(-square))
    logp = np.log(RATE / 2) - RATE * distance + distance**2 + pt.log(square) / 2 - pt.log(distance)
    return pt.switch(square < 1, logp, -np.inf)


# PyTensor checks the elements of an array in brackets one by one, and so this file uses `take`.
def _carried(rho: Any, gap: np.ndarray) -> Any:
    """The correlation across each gap."""
    gaps, kind = np.unique(gap, return_inverse=True)
    steps = np.nan_to_num(gaps, posinf=1)
    sign = pt.switch(pt.lt(rho, 0) & (np.round(steps) % 2 == 1), -1, 1)
    return (sign * abs(rho) ** steps * np.isfinite(gaps)).take(kind)


def _innovations(family: str, sd: Any, others: Any, size: Any = None) -> Any:
    law, arguments = FAMILIES[family].law(0, None, sd, *others)
    return law.dist(**arguments, size=size)


def _serial_draw(
    family: str, previous: np.ndarray, eta: Any, carried: Any, start: Any, sd: Any, *rest: Any
) -> Any:
    """Each pass doubles how far back a row's error reaches, so no loop over time is needed."""
    errors = start + _innovations(family, pt.sqrt(1 - carried**2), rest[:-1], rest[-1])
    reaches = previous != np.arange(len(previous))
    carried = carried * reaches
    while reaches.any():
        errors, carried = errors + carried * errors.take(previous), carried * carried.take(previous)
        reaches, previous = reaches & reaches[previous], previous[previous]
    return eta + sd * errors


def _serial_logp(
    family: str,
    previous: np.ndarray,
    y: Any,
    eta: Any,
    carried: Any,
    start: Any,
    sd: Any,
    *others: Any,
) -> Any:
    errors = (y - eta) / sd
    mean = start + carried * errors.take(previous) * (previous != np.arange(len(previous)))
    return pm.logp(_innovations(family, pt.sqrt(1 - carried**2), others), errors - mean) - pt.log(
        sd
    )


class Serial(NamedTuple):
    """AR(1) errors at some rows. Those of a forecast go on from the fit's, at its `anchors`."""

    rho: str
    links: Links
    anchors: np.ndarray  # for each row, the fitted one that it follows, or -1
    fitted: tuple[np.ndarray, ...]  # X, regions, responses and roots of the precisions

    @classmethod
    def of(
        cls, spec: PredictorSpec, rows: Rows, weights: np.ndarray, field: str, fit: Any
    ) -> "Serial":
        X, region, width = rows.X_value, rows.region_value, len(spec.covariates)
        n, timed = len(X), X.shape[1] > width  # if not, no row comes before another
        fitted: tuple[np.ndarray, ...] = ()
        if fit and timed:
            assert spec.response is not None
            constants = fit.idata["constant_data"]
            observed = group(fit.idata, "observed_data")
            if observed is None or spec.response not in observed:
                raise ValueError(
                    "`like` has lost its observed_data, from which the errors go on. Pass the "
                    "whole fit."
                )
            given = np.asarray(constants.get(f"{field}_weights", np.ones(len(fit.rows[1]))))
            root = np.sqrt(given / float(constants.get(f"{field}_weight_unit", 1)))
            fitted = *fit.rows, observed[spec.response].to_numpy(), root
            X, region = np.r_[X, fitted[0]], np.r_[region, fitted[1]]
        assert spec.time is not None
        series, step = spec.time.series(X, region), X[:, width] if timed else np.zeros(n)
        # Of two at one time the new row counts, so the fitted rows give a replicate of their own.
        before = earlier_rows(series, step, series[:n], step[:n], exact=False)
        gap = np.where(before >= 0, step[:n] - step[before], np.inf)
        previous = np.where((before >= 0) & (before < n), before, np.arange(n))
        rho = "noise_rho" if "rho" in (field, spec.response) else "rho"
        return cls(rho, Links(previous, gap, np.sqrt(weights)), np.maximum(before - n, -1), fitted)

    def _start(self, eta: Any, sd: Any) -> Any:
        """The standardised error of each row's anchor, or 0."""
        rows = np.flatnonzero(self.anchors >= 0)
        start = pt.zeros(len(self.anchors))
        if not len(rows):
            return start
        X, region, y, root = (values[self.anchors[rows]] for values in self.fitted)
        node = outputs_of(PredictorOp, [eta])[0].owner
        errors = y - node.op(*node.inputs[:2], X, region)
        return start[rows].set(errors * root / (sd * self.links.root)[rows])

    def add(
        self,
        name: str,
        family: str,
        eta: Any,
        parameters: list[Any],
        y: Any,
        refusal: Any,
        dims: str,
    ) -> None:
        rho = pm.CustomDist(
            self.rho,
            dist=_rho_draw,
            logp=_rho_logp,
            support_point=lambda rv, size: pt.full_like(rv, 0.3),
            default_transform=CappedLogit(-1.0),
            class_name="PCAutocorrelation",
        )
        carried, law = _carried(rho, self.links.gap), (family, self.links.previous)
        pm.CustomDist(
            name,
            eta,
            carried,
            carried * self._start(eta, parameters[0]),
            *parameters,
            dist=partial(_serial_draw, *law),
            logp=refusal or partial(_serial_logp, *law),
            class_name="AR1Normal" if family == "normal" else "AR1StudentT",
            observed=y,
            dims=dims,
        )
