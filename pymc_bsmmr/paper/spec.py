"""What a trace records about the paper's field."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pymc_bsmmr.field.spec import Spec


@dataclass(frozen=True, kw_only=True)
class PaperSpec(Spec):
    bounds: tuple[float, float]
    support: str = "common"
    learned: tuple[str, ...] = ()  # of "omega" and "intensity"
    max_points: int = 0  # in one region
    # Points also lie this share of the domain below it, so that they can lift its lowest rows.
    margin: float = 0.0
    scale: str = "linear"  # or "rank"; the draws are in the user's units either way

    may_differ = ("bounds", "support", "learned", "max_points", "margin", "scale")

    @classmethod
    def describes(cls, stored: dict[str, Any]) -> bool:
        return "bounds" in stored

    @property
    def variables(self) -> list[str]:
        return ["points"]

    def differences(self, fitted: Spec) -> Iterator[str]:
        yield from super().differences(fitted)
        if isinstance(fitted, PaperSpec) and self.bounds[0] != fitted.bounds[0]:
            yield "its lower bound"  # which is λ wherever no point lies below
