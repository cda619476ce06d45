"""Make the terms of a predictor from those of a formula, with what each needs of the rows."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_bsmmr.formula.calls import LEVELS, RAMPS, SMOOTHS, WAYS, Call
from pymc_bsmmr.formula.parse import Formula
from pymc_bsmmr.tables.coding import Coding
from pymc_bsmmr.tables.columns import at
from pymc_bsmmr.terms.base import Term
from pymc_bsmmr.terms.bent import Bent
from pymc_bsmmr.terms.by_level import ByLevel
from pymc_bsmmr.terms.crossed import Cells, LevelSlope
from pymc_bsmmr.terms.factors import Factor, Group
from pymc_bsmmr.terms.kinds import curve, pair
from pymc_bsmmr.terms.linear import MissingRows, Offset, RegionalSlope, Slope
from pymc_bsmmr.terms.smooths import Cyclic, Smooth, knots_for
from pymc_bsmmr.terms.sources import Source, columns_of, evaluate
from pymc_bsmmr.terms.walk import Walk

MISSING_LEVEL = "(missing)"
# The field's own variables and dimensions begin with these.
_RESERVED = re.compile(
    r"(ramps|level|intercept|amplitude|shift|turn|spec|rows|term|region|weights|trials|weight_unit)"
    r"(_|$)"
)
# A term's variables are its suffix, perhaps with a part of each of these.
_PARTS = r"(_detail_\d|_regional_waves|_regional_detail|_strength|_tilts|_turn|_waves)?"
_ENDINGS = r"(_sigma|_rho|_z|_slope|_centre|(_z)?_dim\w*)?"
_KINDS = {"linear": "slope", "C": "factor"}


class _Builder:
    def __init__(
        self, codings: Sequence[Coding], X: np.ndarray, regions: Sequence[Any] | None
    ) -> None:
        self._codings, self._X = codings, X
        self._names = [coding.name for coding in codings]
        self._regions = tuple(map(str, regions)) if regions and len(regions) > 1 else None
        self._suffixes: list[str] = []
        self._gaps: set[Source] = set()
        # Those that no call names. They come last, so that a call's place is its term's.
        self.implied: list[Term] = []

    def _suffix(self, text: str, kind: str) -> str:
        """A name for the trace, from which no other name there is made."""
        text = re.sub(r"(?<![^\s(])-(?=\S)", "minus ", text)  # or -x would be called x
        slug = re.sub(r"[\W_]+", "_", text).strip("_")
        own = f"{kind}_{slug}".strip("_") if not slug or _RESERVED.match(slug) else slug
        suffix, count = own, 1
        while suffix.endswith("_spec") or any(_clash(suffix, other) for other in self._suffixes):
            suffix = f"{own}_{(count := count + 1)}"
        self._suffixes.append(suffix)
        return suffix

    def _filled(self, call: Call) -> Source:
        """Its source, with a value for the rows that lack one of its columns."""
        source = call.argument.source(self._names)
        lacking = [j for j in sorted(columns_of(source)) if self._codings[j].takes_missing]
        if not lacking:
            return source
        gaps, values = ("missing", *lacking), evaluate(source, self._X)
        values = values[~np.isnan(values)]
        if call.function in LEVELS:  # a level of its own
            return ("where", gaps, float(np.nextafter(values.max(), np.inf)), source)
        if gaps not in self._gaps:
            self._gaps.add(gaps)
            names = ", ".join(self._names[j] for j in lacking)
            suffix = self._suffix(f"{names} missing", "slope")
            self.implied.append(
                MissingRows(label=f"missing({names})", sources=(gaps,), suffix=suffix)
            )
        return ("where", gaps, float(np.quantile(values, 0.5, method="lower")), source)

    def term(self, call: Call, position: int) -> Term:
        function, source = call.function, self._filled(call)
        if function == "offset":
            return Offset(label=call.label, sources=(source,))
        if function in RAMPS:
            vary = (call.vary or "shape") if self._regions else "none"
            label, way = call.argument.label, WAYS.get(function, function)
            if call.bend:
                return Bent(label=label, sources=(source,), way=way, vary=vary, bend=call.bend)
            return curve(label, source, way, vary, bool(call.jumps))
        text = call.argument.label if function in _KINDS else f"{function} {call.argument.label}"
        suffix = self._suffix(text, _KINDS.get(function, function))
        own: dict[str, Any] = {"label": call.label, "sources": (source,), "suffix": suffix}
        x = evaluate(source, self._X)
        if function in LEVELS:
            return (Factor if function == "C" else Group)(**own, **self._levels(call, x))
        if function == "walk":
            column = call.argument.column and self._codings[self._names.index(call.argument.label)]
            return Walk.of(own, x, column or Coding())
        if function in SMOOTHS:
            return self._smooth(call, own, x)
        own |= {"centre": float(x.mean()), "spread": float(x.std())}
        if call.vary == "strength" and self._regions:
            regional: dict[str, Any] = {
                "label": f"{call.argument.label} by region",
                "suffix": self._suffix(f"{suffix} regional", "slope"),
                "follows": position,
            }
            self.implied.append(RegionalSlope(**own | regional))
        return Slope(**own)

    def cross(self, calls: Sequence[Call], terms: list[Any], places: Sequence[int]) -> list[Term]:
        """The term that two add together. A curve by a factor takes its own place instead."""
        a, b = sorted(places, key=lambda i: calls[i].function in LEVELS)
        (first, second), X = (terms[a], terms[b]), self._X
        if calls[b].function in RAMPS:
            return [pair(first, second)]
        label, names = (
            f"{calls[a].label}:{calls[b].label}",
            [calls[i].argument.label for i in (a, b)],
        )
        suffix = self._suffix(" by ".join(names), "slope")
        if isinstance(first, ByLevel):
            terms[a] = first.split_by(second, suffix, X)
            return []
        if calls[b].function in LEVELS:
            with at(calls[a].place.through(calls[b].place)):
                kind = Cells if calls[a].function in LEVELS else LevelSlope
                return [kind.of(label, suffix, first, second, X)]
        # Centred, so that each one's own slope is that at the other's mean.
        source = ("*", *(("-", own.sources[0], own.centre) for own in (first, second)))
        x = evaluate(source, X)
        moments: dict[str, Any] = {"centre": float(x.mean()), "spread": float(x.std())}
        return [Slope(label=label, sources=(source,), suffix=suffix, **moments)]

    def _smooth(self, call: Call, own: dict[str, Any], x: np.ndarray) -> Term:
        own |= {"vary": (call.vary or "none") if self._regions else "none"}
        codings = {j: self._codings[j] for j in map(self._names.index, call.argument.columns)}
        if call.period is None:
            dated = (call.argument.column, "date") in [(c.name, c.kind) for c in codings.values()]
            return Smooth(**own, knots=call.knots or knots_for(x, dated))
        zones = tuple((j, coding.zone) for j, coding in codings.items() if coding.zone)
        with at(call.place):
            cycle = Cyclic(**own, period=call.period, zones=zones, knots=call.knots or Cyclic.knots)
            cycle.check_clock(self._X)
        return cycle

    def _levels(self, call: Call, x: np.ndarray) -> dict[str, Any]:
        coding, codes = self._codings[self._names.index(call.argument.label)], np.unique(x)
        known = codes[: len(codes) - coding.takes_missing]
        if coding.kind == "factor":
            levels = [str(label) for label in coding.categories]
        else:
            levels = [str(label) for label in coding.decode(known)]
            levels = [text.removesuffix(".0").removesuffix(" 00:00:00") for text in levels]
        levels += [MISSING_LEVEL] * coding.takes_missing
        if len(set(levels)) < len(levels):
            twice = next(level for level in levels if levels.count(level) > 1)
            raise call.place.error(
                f"Column {coding.name!r} has two levels that are written {twice!r}. Give its "
                "labels one type, as with .astype(str), or rename one."
            )
        return {"levels": tuple(levels), "codes": tuple(codes.tolist())}


def _clash(one: str, other: str) -> bool:
    short, long = sorted((one, other), key=len)
    return re.fullmatch(short + _PARTS + _ENDINGS, long) is not None


def build_terms(
    formula: Formula, codings: Sequence[Coding], X: np.ndarray, regions: Sequence[Any] | None
) -> tuple[Term, ...]:
    builder = _Builder(codings, X, regions)
    terms = [builder.term(call, i) for i, call in enumerate(formula.calls)]
    joint = [term for own in formula.pairs for term in builder.cross(formula.calls, terms, own)]
    return (*terms, *joint, *builder.implied)


def directions_of(formula: Formula, names: Sequence[str]) -> tuple[int, ...]:
    """1 or -1 for a column that only a rising or a falling term reads, as it is; else 0."""

    def direction(name: str) -> int:
        first, *others = (call for call in formula.calls if name in call.argument.columns)
        return 0 if others or first.argument.column is None else WAYS.get(first.function, 0)

    return tuple(map(direction, names))
