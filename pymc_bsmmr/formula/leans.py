"""The lags of a formula's terms, and what its regional and group effects regress on."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.formula.calls import RAMPS, Call
from pymc_bsmmr.formula.parse import Formula
from pymc_bsmmr.model.spec import PredictorSpec
from pymc_bsmmr.tables.coding import kind_of
from pymc_bsmmr.tables.columns import at, check_present
from pymc_bsmmr.tables.table import Table
from pymc_bsmmr.terms.base import Block, Law
from pymc_bsmmr.terms.factors import Factor, Group
from pymc_bsmmr.terms.lags import Lag
from pymc_bsmmr.terms.leans import Lean

_MOST_LEVELS, _FEWEST_GROUPS = 10, 3  # of a factor whose shares count; of effects that lean
_ROUNDING = 1e-12  # of a variance
_PARTS = {"amplitude_log": "strength", "turn_regional": "turn", "term_tilts": "shape"}


class _Names:
    """Suffixes that no other variable has."""

    def __init__(self, spec: PredictorSpec) -> None:
        self._taken = {variable.free_suffix for variable in spec.layout.variables.values()}
        self._taken |= set(spec.layout.variables)

    def new(self, label: str, part: str) -> str:
        suffix = "_".join(re.findall(r"[^\W_]+", f"{label} {part}"))
        while not self._taken.isdisjoint(own := {suffix, f"{suffix}_z", f"{suffix}_sigma"}):
            suffix += "_2"
        self._taken |= own
        return suffix


def _means(x: np.ndarray, group: np.ndarray, size: int) -> np.ndarray:
    """By group, less the mean over all rows; 0 for a group that has no value."""
    known = ~np.isnan(x)
    sums = np.bincount(group[known], x[known] - x[known].mean(), size)
    means = sums / np.bincount(group[known], minlength=size).clip(1)
    return means - means[group].mean()


def _stored(values: Sequence[np.ndarray]) -> tuple[tuple[float, ...], ...]:
    return tuple(tuple(float(f"{value:.9g}") for value in own) for own in values)


def _covariates(spec: PredictorSpec, formula: Formula, X: np.ndarray) -> dict[str, np.ndarray]:
    found = {}
    for call, term in zip(formula.calls, spec.terms, strict=False):
        if call.function in (*RAMPS, "linear", "smooth"):
            found[call.argument.label] = term.argument(X)
        elif isinstance(term, Factor) and len(term.codes) <= _MOST_LEVELS:
            for level, code in zip(term.levels[1:], term.codes[1:], strict=True):
                found[f"{call.argument.label}[{level}]"] = 1.0 * (term.argument(X) == code)
    return found


def _between(
    covariates: dict[str, np.ndarray], group: np.ndarray, size: int, unit: float
) -> tuple[tuple[str, ...], tuple[float, ...], tuple[tuple[float, ...], ...]]:
    """The means of those that vary both between the groups and within them, as `Lean` ends."""
    means = {label: _means(x, group, size) for label, x in covariates.items()}
    shares = {label: means[label][group].var() / x.var() for label, x in covariates.items()}
    labels = tuple(label for label in means if _ROUNDING < shares[label] < 1 - _ROUNDING)
    labels = labels * (len(np.unique(group)) >= _FEWEST_GROUPS)
    widths = tuple(unit / float(covariates[label].std()) for label in labels)
    return labels, widths, _stored([means[label] for label in labels])


def _modifiers(call: Call, table: Table, region: np.ndarray, spec: PredictorSpec) -> pd.DataFrame:
    """By region, less their means over the fitted rows. A region without rows may lack them."""
    if spec.regions is None:
        raise call.place.error("A modifier describes regions. Pass `region` and `graph`.")
    labels, has_rows, parts = np.array(spec.regions, object), spec.shares > 0, []
    for name in call.modifier or ():
        with at(call.place):
            check_present(table, name, "`data`")
        column = table.frame[name].reset_index(drop=True)[region >= 0]
        groups = column.groupby(region[region >= 0])
        if len(varying := (counts := groups.nunique())[counts > 1].index):
            raise call.place.error(
                f"The modifier {name!r} takes several values in region(s) "
                f"{listing(labels[varying])}, but must be constant in each. Use its regional mean."
            )
        values = groups.first().reindex(range(spec.n_regions))
        numeric = kind_of(column.dropna()) in ("number", "boolean")
        lacking = ~np.isfinite(values.astype(float)) if numeric else values.isna()
        if (lacking & has_rows).any():
            raise call.place.error(
                f"The modifier {name!r} is missing or infinite in region(s) "
                f"{listing(labels[lacking & has_rows])}. Fill it in, or drop their rows."
            )
        if values[has_rows].nunique() < 2:
            raise call.place.error(
                f"The modifier {name!r} is the same in every region. Leave it out."
            )
        own = values.astype(float).to_frame(name) if numeric else _dummies(values, name)
        parts.append(own.mask(lacking, axis=0))
    frame = pd.concat(parts, axis=1)
    return (frame - spec.shares @ frame.fillna(0)).fillna(0)


def _dummies(values: pd.Series, name: str) -> pd.DataFrame:
    dummies = pd.get_dummies(values.astype("category").cat.remove_unused_categories(), dtype=float)
    return dummies.iloc[:, 1:].rename(columns=lambda level: f"{name}[{level}]")


def _maps(spec: PredictorSpec, position: int) -> Iterator[tuple[int, Block]]:
    """The regional effects of a term, and of those that follow it."""
    for i, term in enumerate(spec.terms):
        if position in (i, term.follows):
            blocks = spec.layout.blocks[i + spec.level].values()
            yield from ((i, b) for b in blocks if b.law == Law.MAP and "jump" not in b.suffix)


def _regional(
    spec: PredictorSpec,
    position: int,
    call: Call,
    known: pd.DataFrame,
    x: np.ndarray,
    region: np.ndarray,
    names: _Names,
) -> Iterator[Lean]:
    """One sd of a modifier is expected to do as much as all else that differs by region."""
    maps = list(_maps(spec, position))
    if call.modifier and not maps:
        raise call.place.error(
            "A modifier explains how a term differs by region, and this one does not. Leave out "
            "`vary`, or the modifier."
        )
    for i, block in maps:
        own = known
        if block.suffix == "turn_regional" and np.count_nonzero(spec.counts) >= _FEWEST_GROUPS:
            means = _means(x, region, spec.n_regions)  # places adapt to their climate
            if means[region].var() > _ROUNDING * x.var():
                own = known.assign(**{f"mean {call.argument.label}": means})
        if own.shape[1]:
            assert block.scale is not None
            usual = np.exp(block.scale.centre) * block.scale.power
            widths = tuple((usual / own[spec.shares > 0].std(ddof=0)).tolist())
            part = _PARTS.get(block.suffix, "shape" if len(block.shape) > 1 else "strength")
            suffix = names.new(call.argument.label, f"{part} modifier")
            yield Lean(
                i, block.suffix, suffix, tuple(own.columns), widths, _stored(own.to_numpy().T)
            )


def with_lags_and_leans(
    spec: PredictorSpec,
    formula: Formula,
    X: np.ndarray,
    region: np.ndarray,
    table: Table,
    positions: np.ndarray,
) -> PredictorSpec:
    """X and `region` are of the fitted rows, and `positions` are the regions of the table's."""
    names, covariates, leans, lags = _Names(spec), _covariates(spec, formula, X), [], []
    if spec.level and spec.regions is not None and not spec.fixed:
        found = _between(covariates, region, spec.n_regions, spec.sigma)
        leans.append(Lean(None, "level", names.new("level", "between"), *found))
    for i, term in enumerate(spec.terms):
        if isinstance(term, Group):
            level = np.searchsorted(term.codes, term.argument(X))
            found = _between(covariates, level, len(term.codes), spec.sigma)
            leans.append(Lean(i, term.suffix, names.new(term.suffix, "between"), *found))
    for i, call in enumerate(formula.calls):
        if call.lags:
            lags.append(Lag(i, call.lags, names.new(call.argument.label, "lags")))
        if call.modifier or call.function in ("valley", "peak"):
            none = pd.DataFrame(index=range(spec.n_regions))
            known = _modifiers(call, table, positions, spec) if call.modifier else none
            leans += _regional(spec, i, call, known, spec.terms[i].argument(X), region, names)
    return replace(spec, lags=tuple(lags), leans=tuple(lean for lean in leans if lean.labels))
