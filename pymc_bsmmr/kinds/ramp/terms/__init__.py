"""The terms of a ramp field. A new kind is one class, and one entry in `KINDS`."""

from typing import Any

from pymc_bsmmr.kinds.ramp.terms.base import Term
from pymc_bsmmr.kinds.ramp.terms.ramps import Pair, Ramps, Valley

KINDS: tuple[type[Term], ...] = (Ramps, Valley, Pair)


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def from_saved(saved: dict[str, Any]) -> Term:
    kind = {kind.kind: kind for kind in KINDS}[saved["kind"]]
    return kind(**{key: _frozen(value) for key, value in saved.items()})
