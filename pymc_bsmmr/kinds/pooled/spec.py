"""What a trace records about a pooled field."""

from dataclasses import dataclass
from typing import Any

from pymc_bsmmr.kinds.paper.spec import PaperSpec


@dataclass(frozen=True, kw_only=True)
class PooledSpec(PaperSpec):
    parts: tuple[str, ...] | None = None  # None in the spec of one of its functions

    no_search = (
        "a pooled_field, which has no omega to choose: it learns how alike the regions are while "
        "sampling"
    )

    @classmethod
    def describes(cls, stored: dict[str, Any]) -> bool:
        return stored.get("parts") is not None

    @property
    def terms(self) -> dict[str, list[str]]:
        """The functions, each with the variables that multiply it, by suffix."""
        parts = self.parts or ()
        departures = [part for part in parts if part.startswith("departure")]
        return {"shared": [part for part in parts if part not in departures]} | {
            part: [part.replace("departure", "weight", 1)] for part in departures
        }

    @property
    def variables(self) -> list[str]:
        needed = [[f"{function}_points", *factors] for function, factors in self.terms.items()]
        return [suffix for term in needed for suffix in term]

    @property
    def members(self) -> list[str]:
        return list(self.terms)
