"""The terms of a ramp field. A new kind is one class, and one entry in `KINDS`."""

from typing import Any

from pymc_bsmmr.kinds.ramp.terms.base import Term
from pymc_bsmmr.kinds.ramp.terms.factors import Factor, Group
from pymc_bsmmr.kinds.ramp.terms.offsets import Offset
from pymc_bsmmr.kinds.ramp.terms.ramps import Pair, Ramps, Valley
from pymc_bsmmr.kinds.ramp.terms.slopes import MissingRows, RegionalSlope, Slope
from pymc_bsmmr.kinds.ramp.terms.smooths import Cyclic, Smooth

KINDS: tuple[type[Term], ...] = (
    Ramps,
    Valley,
    Pair,
    Slope,
    RegionalSlope,
    MissingRows,
    Factor,
    Group,
    Smooth,
    Cyclic,
    Offset,
)


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def from_saved(saved: dict[str, Any]) -> Term:
    kind = {kind.kind: kind for kind in KINDS}[saved["kind"]]  # type: ignore[misc]
    return kind(**{key: _frozen(value) for key, value in saved.items()})
