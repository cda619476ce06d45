"""What a trace records about a field, so that it can be read without the model."""

import json
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

FORMAT_VERSION = 2


@dataclass(frozen=True)
class Spec:
    """Stored in `constant_data` as `{name}_spec`: the bytes of its JSON, one per element."""

    covariates: tuple[str, ...]
    named: bool  # False if the covariates' names are made up
    directions: tuple[int, ...]
    domain: tuple[tuple[float, float], ...]
    bounds: tuple[float, float]
    regions: tuple[str | int, ...] | None  # None without a graph
    support: str = "common"
    learned: tuple[str, ...] = ()  # of "omega" and "intensity"
    max_points: int = 0  # in one region
    parts: tuple[str, ...] | None = None  # of a pooled field; None in a plain one

    @property
    def n_regions(self) -> int:
        return 1 if self.regions is None else len(self.regions)

    @property
    def subspaces(self) -> list[tuple[str, ...]]:
        """The covariates of subspaces 1 to 2^m - 1; bit j of the number is covariate j."""
        return [
            tuple(name for j, name in enumerate(self.covariates) if subspace >> j & 1)
            for subspace in range(1, 2 ** len(self.covariates))
        ]

    @property
    def terms(self) -> dict[str, list[str]]:
        """A pooled field's functions, each with the variables that multiply it, by suffix."""
        if self.parts is None:
            return {}
        departures = [part for part in self.parts if part.startswith("departure")]
        return {"shared": [part for part in self.parts if part not in departures]} | {
            part: [part.replace("departure", "weight", 1)] for part in departures
        }

    @property
    def variables(self) -> list[str]:
        """The suffixes of the variables from which λ is rebuilt."""
        needed = [[f"{function}_points", *factors] for function, factors in self.terms.items()]
        return [suffix for term in needed for suffix in term] or ["points"]

    def encode(self) -> np.ndarray:
        text = json.dumps({"format": FORMAT_VERSION, **asdict(self)})
        return np.frombuffer(text.encode("ascii"), np.uint8).astype(np.int32)

    @classmethod
    def decode(cls, stored: np.ndarray) -> Self:
        fields = json.loads(np.asarray(stored).astype(np.uint8).tobytes())
        version = fields.pop("format")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This fit has format version {version}, but this pymc_bsmmr reads versions up to "
                f"{FORMAT_VERSION}. Upgrade pymc_bsmmr."
            )
        return cls(**{key: _frozen(value) for key, value in fields.items()})


def _frozen(value: Any) -> Any:
    return tuple(_frozen(item) for item in value) if isinstance(value, list) else value
