"""What a trace records about a field, so that it can be read without the model."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields, is_dataclass, replace
from typing import Any, ClassVar

import numpy as np

from pymc_bsmmr._messages import listing
from pymc_bsmmr.tables.coding import Coding

FORMAT_VERSION = 5
_SIGNATURE = np.frombuffer(b'{"format": ', np.uint8)


@dataclass(frozen=True, kw_only=True)
class Spec:
    """Stored in `constant_data` as `{name}_spec`: the bytes of its JSON, one per element.

    Each kind of field has a subclass, which adds what is its own.
    """

    covariates: tuple[str, ...]
    named: bool  # False if the covariates' names are made up
    directions: tuple[Any, ...]  # 1 or -1; in some kinds also 0, "valley" or "peak"
    domain: tuple[tuple[float, float], ...]
    regions: tuple[str | int, ...] | None  # None without a graph
    # (covariate, *the fields of its `Coding`) of each covariate that is not a plain number
    ordered: tuple[tuple[Any, ...], ...] = ()
    # The labels of X's columns, where they are not the covariates' names.
    columns: tuple[str, ...] = ()

    # The kind's own fields that only describe the data or the prior's scale, so that the draws
    # mean the same whatever they are. A model that predicts must match its fit in all others.
    may_differ: ClassVar[tuple[str, ...]] = ()
    # Why `ego_cv` has nothing to choose for this kind, after "'name' is"; None if it has.
    no_search: ClassVar[str | None] = None
    _kinds: ClassVar[list[type["Spec"]]] = []

    def __init_subclass__(cls) -> None:
        Spec._kinds.insert(0, cls)  # a kind is asked before the one that it builds on

    @classmethod
    def describes(cls, stored: dict[str, Any]) -> bool:
        """Whether this JSON object is of this kind."""
        return False

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> dict[str, Any]:
        """The fields of this kind, from a JSON object of any version."""
        return stored

    @property
    def variables(self) -> list[str]:
        """The suffixes of the variables from which λ is rebuilt."""
        return []

    @property
    def namings(self) -> list[tuple[str, ...]]:
        """The sets of names by which a table may give the covariates."""
        whole = len(self.columns) == len(self.covariates)
        return [self.covariates, self.columns] if whole else [self.covariates]

    @property
    def has_labels(self) -> bool:
        """Whether `labels` came from the user's table or arguments."""
        return self.named or len(self.namings) > 1

    @property
    def labels(self) -> tuple[str, ...]:
        """The names that the user knows the covariates by."""
        return self.covariates if self.named else self.namings[-1]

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

    @property
    def codings(self) -> list[Coding]:
        return [self.coding(axis) for axis in range(len(self.covariates))]

    def shared_fields(self) -> dict[str, Any]:
        """The fields that every kind has, from which to build the spec of one."""
        return {own.name: getattr(self, own.name) for own in fields(Spec)}

    def differences(self, fitted: "Spec") -> Iterator[str]:
        """What would make a model with this spec misread the draws of that one, as phrases."""
        if type(self) is not type(fitted):
            yield "its kind"
            return
        yield from self._other_covariates(fitted)
        if self.regions != fitted.regions:
            same = set(self.regions or ()) == set(fitted.regions or ())
            yield "the order of its regions" if same else "its regions"
        handled = ("covariates", "named", "columns", "ordered", "regions", "domain")
        renamed = self.covariates != fitted.covariates  # judged above
        for name in (own.name for own in fields(self)):
            if name not in (*handled, *self.may_differ):
                yield from _changes(name, getattr(self, name), getattr(fitted, name), renamed)

    def _other_covariates(self, fitted: "Spec") -> Iterator[str]:
        now, before = self.labels, fitted.labels
        # Made-up names, and numbers against words, say nothing.
        telling = all(spec.has_labels for spec in (self, fitted))
        telling = telling and "".join(now).isdigit() == "".join(before).isdigit()
        shared = not {*self.namings[1:], now}.isdisjoint({*fitted.namings[1:], before})
        if now != before and sorted(now) == sorted(before):
            yield "the order of its covariates"
        elif len(now) != len(before) or (telling and not shared):
            yield f"its covariates ({listing(now)}, fitted with {listing(before)})"
        else:
            for axis, covariate in enumerate(now):
                if not self.coding(axis).agrees_with(fitted.coding(axis)):
                    yield f"the type or the categories of {covariate!r}"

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
        content = kind.restore(content)
        own = {entry.name for entry in fields(kind)}
        return kind(**{key: frozen(value) for key, value in content.items() if key in own})


def _changes(name: str, now: Any, before: Any, renamed: bool) -> Iterator[str]:
    """How a field differs. Of parts such as terms, whose labels follow the covariates' names, only
    those that differ are shown."""
    if (
        isinstance(now, tuple)
        and isinstance(before, tuple)
        and all(map(is_dataclass, now + before))
    ):
        ours, theirs = (
            [
                replace(part, label="") if renamed and hasattr(part, "label") else part
                for part in parts
            ]
            for parts in (now, before)
        )
        if ours != theirs:
            new = [part for part, bare in zip(now, ours, strict=True) if bare not in theirs]
            old = [part for part, bare in zip(before, theirs, strict=True) if bare not in ours]
            detail = f"{listing(new, 2) or 'none'}, fitted with {listing(old, 2) or 'none'}"
            yield f"its {name} ({detail})" if new or old else f"the order of its {name}"
    elif now != before:
        yield f"its {name} ({now!r}, fitted with {before!r})"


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


def frozen(value: Any) -> Any:
    return tuple(frozen(item) for item in value) if isinstance(value, list) else value


def default_names(n_covariates: int) -> tuple[str, ...]:
    return tuple(f"x{j}" for j in range(n_covariates))
