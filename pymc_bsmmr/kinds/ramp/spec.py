"""What a trace records about a ramp field."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pymc_bsmmr.field.spec import Spec
from pymc_bsmmr.kinds.ramp.layout import Layout
from pymc_bsmmr.kinds.ramp.terms import from_saved
from pymc_bsmmr.kinds.ramp.terms.base import Term
from pymc_bsmmr.kinds.ramp.terms.ramps import Pair, Ramps, Valley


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
    no_search = "a ramp_field, which needs no search: pm.sample() learns all its hyperparameters"

    @classmethod
    def describes(cls, stored: dict[str, Any]) -> bool:
        return stored.get("kind") == cls.kind

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> dict[str, Any]:
        if "terms" in stored:
            return stored | {"terms": tuple(map(from_saved, stored["terms"]))}
        names, pairs = stored["covariates"], stored["pairs"]  # as format 3 has them
        vary = ["strength" if j in stored["varying"] else "none" for j in range(len(names))]
        return stored | {"terms": covariate_terms(names, stored["directions"], vary, pairs)}

    def checkpoint_text(self) -> str:
        """As format 3 printed it, if that can say all of it."""
        if self.formula is not None or self.layout.warped:
            return repr(self)
        placed = self.layout.placed
        pairs = tuple(own.term.of for own in placed if isinstance(own.term, Pair))
        varying = tuple(j for j, own in enumerate(placed) if own.term.vary != "none")
        before, after = (
            "covariates named directions domain regions ordered kind",
            "level mu sigma U alpha",
        )
        parts = {key: getattr(self, key) for key in before.split()}
        parts |= {"pairs": pairs, "varying": varying}
        parts |= {key: getattr(self, key) for key in after.split()}
        return f"RampSpec({', '.join(f'{key}={value!r}' for key, value in parts.items())})"

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.terms, self.n_regions, self.level)

    @property
    def ways(self) -> tuple[int | str, ...]:
        """The directions, with "valley" and "peak" in place of their 0."""
        turning = {term.sources[0]: term.course for term in self.terms if isinstance(term, Valley)}
        return tuple(turning.get(axis, way) for axis, way in enumerate(self.directions))

    @property
    def variables(self) -> list[str]:
        return self.layout.variables


def covariate_terms(
    names: Sequence[str],
    directions: Sequence[int | str],
    vary: Sequence[str],
    pairs: Sequence[Sequence[int]],
) -> tuple[Term, ...]:
    """The terms of `ramp_field`: one for each covariate, and then the pairs."""
    terms: list[Term] = []
    for j, (name, direction) in enumerate(zip(names, directions, strict=True)):
        if isinstance(direction, str):
            terms.append(Valley(label=name, sources=(j,), vary=vary[j], peak=direction == "peak"))
        else:
            terms.append(Ramps(label=name, sources=(j,), vary=vary[j], way=direction))
    for a, b in pairs:
        both = "none" if "none" in (vary[a], vary[b]) else "strength"
        terms.append(Pair(label=f"{names[a]}:{names[b]}", sources=(a, b), vary=both, of=(a, b)))
    return tuple(terms)
