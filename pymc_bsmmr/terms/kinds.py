"""The kinds of term: how they are made, and read back from their saved form."""

from collections.abc import Sequence
from typing import Any

from pymc_bsmmr.terms.base import Term
from pymc_bsmmr.terms.bent import Bent
from pymc_bsmmr.terms.crossed import Cells, LevelSlope
from pymc_bsmmr.terms.curves import Curve, Gridded
from pymc_bsmmr.terms.factors import Factor, Group
from pymc_bsmmr.terms.grid import Grid
from pymc_bsmmr.terms.linear import MissingRows, Offset, RegionalSlope, Slope
from pymc_bsmmr.terms.pairs import Pair
from pymc_bsmmr.terms.signed import Free
from pymc_bsmmr.terms.smooths import Cyclic, Smooth
from pymc_bsmmr.terms.walk import Walk

KINDS = (
    Curve,
    Bent,
    Free,
    Pair,
    Slope,
    RegionalSlope,
    MissingRows,
    Factor,
    Group,
    LevelSlope,
    Cells,
    Smooth,
    Cyclic,
    Walk,
    Offset,
)


def restore(saved: dict[str, Any]) -> Term:
    return next(kind for kind in KINDS if kind.kind == saved["kind"])(**_restored(saved))


def _restored(saved: dict[str, Any]) -> dict[str, Any]:
    def frozen(value: Any) -> Any:
        if isinstance(value, dict):
            return restore(value) if "kind" in value else Grid(**_restored(value))
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    return {key: frozen(value) for key, value in saved.items()}


def curve(label: str, source: Any, way: int | str, vary: str, jumps: bool = False) -> Gridded:
    return (Curve if way else Free)(label=label, sources=(source,), way=way, vary=vary, jumps=jumps)


def pair(first: Any, second: Any) -> Pair:
    """Of two curves."""
    return Pair(
        label=f"{first.label}:{second.label}",
        sources=(first.sources[0], second.sources[0]),
        vary="none" if "none" in (first.vary, second.vary) else "strength",
        ways=(first.way, second.way),
    )


def covariate_terms(
    names: Sequence[str],
    ways: Sequence[int | str],
    vary: Sequence[str],
    pairs: Sequence[Sequence[int]],
    jumps: Sequence[bool] = (),
) -> tuple[Term, ...]:
    """The terms of `ramp_field`: one for each covariate, and then the pairs."""
    curves = list(map(curve, names, range(len(names)), ways, vary, jumps or [False] * len(names)))
    return (*curves, *(pair(curves[a], curves[b]) for a, b in pairs))
