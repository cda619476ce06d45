"""What a trace records about a field, so that it can be read without the model."""

import json
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np

from pymc_bsmmr.field.coding import Coding

FORMAT_VERSION = 3
_SIGNATURE = np.frombuffer(b'{"format": ', np.uint8)


@dataclass(frozen=True, kw_only=True)
class Spec:
    """Stored in `constant_data` as `{name}_spec`: the bytes of its JSON, one per element.

    Each kind of field has a subclass, which adds what is its own.
    """

    covariates: tuple[str, ...]
    named: bool  # False if the covariates' names are made up
    directions: tuple[int, ...]
    domain: tuple[tuple[float, float], ...]
    regions: tuple[str | int, ...] | None  # None without a graph
    # (covariate, kind, categories, time zone) of each covariate that is not a plain number
    ordered: tuple[tuple[Any, ...], ...] = ()

    # Why `ego_cv` has nothing to choose for this kind, after "'name' is"; None if it has.
    no_search: ClassVar[str | None] = None
    _kinds: ClassVar[list[type["Spec"]]] = []

    def __init_subclass__(cls) -> None:
        Spec._kinds.insert(0, cls)  # a kind is asked before the one that it builds on

    @classmethod
    def describes(cls, stored: dict[str, Any]) -> bool:
        """Whether this JSON object is of this kind."""
        return False

    @property
    def variables(self) -> list[str]:
        """The suffixes of the variables from which λ is rebuilt."""
        return []

    @property
    def members(self) -> list[str]:
        """The suffixes of the fields that this one is built from, which record no rows."""
        return []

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

    def coding(self, axis: int) -> Coding:
        """How the labels of a covariate become the numbers in `domain` and in the draws."""
        name = self.covariates[axis]
        stored = next((entry[1:] for entry in self.ordered if entry[0] == name), ())
        return replace(Coding(*stored), name=name)

    def shared_fields(self) -> dict[str, Any]:
        """The fields that every kind has, from which to build the spec of one."""
        return {field.name: getattr(self, field.name) for field in fields(Spec)}

    def encode(self) -> np.ndarray:
        text = json.dumps({"format": FORMAT_VERSION, **asdict(self)})
        return np.frombuffer(text.encode("ascii"), np.uint8).astype(np.int32)

    @staticmethod
    def decode(stored: np.ndarray) -> "Spec":
        """The spec, of its own kind."""
        content = _content(stored)
        if content is None:
            raise ValueError("These numbers are not the spec of a monotone field.")
        version = content.pop("format")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This fit has format version {version}, but this pymc_bsmmr reads versions up to "
                f"{FORMAT_VERSION}. Upgrade pymc_bsmmr."
            )
        kind = next(kind for kind in Spec._kinds if kind.describes(content))
        own = {field.name for field in fields(kind)}
        return kind(**{key: _frozen(value) for key, value in content.items() if key in own})


def is_spec(stored: Any) -> bool:
    """Whether an array, which may be any data of the user's, is a spec."""
    return _content(stored) is not None


def _content(stored: Any) -> dict[str, Any] | None:
    if np.ndim(stored) != 1 or not np.array_equal(stored[: len(_SIGNATURE)], _SIGNATURE):
        return None
    try:
        content = json.loads(np.asarray(stored).astype(np.uint8).tobytes())
    except ValueError:
        return None
    return content if {"covariates", "directions", "regions"} <= set(content) else None


def _frozen(value: Any) -> Any:
    return tuple(_frozen(item) for item in value) if isinstance(value, list) else value
