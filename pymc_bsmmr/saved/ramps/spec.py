"""What a trace of format 3 or 4 records about a field of ramps."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from pymc_bsmmr.field.spec import Spec, frozen
from pymc_bsmmr.saved.ramps.layout import Layout
from pymc_bsmmr.saved.ramps.terms import Term


@dataclass(frozen=True, kw_only=True)
class RampSpec(Spec):
    kind: str = "ramp"
    terms: tuple[Term, ...]
    level: bool
    mu: float
    sigma: float
    U: float
    alpha: float
    # Of a field that a formula made. The last two are names of columns.
    formula: str | None = None
    link: str | None = None
    response: str | None = None
    region_column: str | None = None

    may_differ = ("mu", "sigma", "U", "alpha")

    @classmethod
    def describes(cls, stored: dict[str, Any]) -> bool:
        return stored.get("kind") == cls.kind

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> dict[str, Any]:
        saved = stored["terms"] if "terms" in stored else _terms_of_format_3(stored)
        kept = {field.name for field in fields(Term)}
        terms = (Term(**{key: frozen(own[key]) for key in kept & set(own)}) for own in saved)
        return stored | {"terms": tuple(terms)}

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.terms, self.n_regions)

    @property
    def ways(self) -> tuple[int | str, ...]:
        """The directions, with "valley" and "peak" in place of their 0."""
        turning = {term.sources[0]: term.course for term in self.layout.turning}
        return tuple(turning.get(axis, way) for axis, way in enumerate(self.directions))

    @property
    def vary(self) -> list[str]:
        """What differs by region in each single curve: "none", "strength" or "shape"."""
        return [term.vary for term in self.layout.singles]

    @property
    def jumps(self) -> list[bool]:
        return [True] * len(self.vary)

    @property
    def pairs(self) -> tuple[tuple[int, ...], ...]:
        """For each pair, the places of its two curves among the terms."""
        return tuple(term.of for term in self.terms if term.kind == "pair")

    @property
    def variables(self) -> list[str]:
        layout = self.layout
        has = {"level": self.level, "amplitude": layout.shown}
        has |= {"shift": layout.shifted, "turn": layout.turning}
        coefficients = [suffix for term in layout.others for suffix in term.suffixes]
        return ["ramps", *filter(has.get, has), *coefficients]


def _terms_of_format_3(stored: dict[str, Any]) -> list[dict[str, Any]]:
    def term(kind: str, columns: list[int], **own: Any) -> dict[str, Any]:
        label = ":".join(stored["covariates"][j] for j in columns)
        vary = "strength" if set(columns) <= set(stored["varying"]) else "none"
        return {"kind": kind, "label": label, "sources": columns, "vary": vary, **own}

    singles = [term("ramps", [j], way=way) for j, way in enumerate(stored["directions"])]
    return singles + [term("pair", pair, of=pair) for pair in stored["pairs"]]
