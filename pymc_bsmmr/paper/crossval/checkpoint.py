"""Finished fits on disk: a line of JSON that identifies the search, then one line per fit."""

import base64
import hashlib
import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from scipy import sparse

from pymc_bsmmr.field.records import untied
from pymc_bsmmr.field.variables import prior_of
from pymc_bsmmr.paper.crossval.fitting import Outcome
from pymc_bsmmr.paper.prior import Prior
from pymc_bsmmr.saved.checkpoints import OP_NAMES, spec_text

_FORMAT = "pymc_bsmmr.ego_cv 1"
SETTINGS, DENSITY = "the scale, domain or categories of a field", "the likelihood or priors"


def digest(*items: Any) -> str:
    """A hash of arrays and of plain values that is the same in every process."""
    found = hashlib.sha256()
    for item in items:
        if isinstance(item, np.ndarray):
            found.update(f"{item.dtype}{item.shape}".encode() + item.tobytes())
        else:
            found.update(f"<{item!r}>".encode())
    return found.hexdigest()[:32]


class _Text(str):
    """Hashed without quotes."""

    def __repr__(self) -> str:
        return str(self)


def model_digest(model: pm.Model, name: str) -> str:
    """Covers the graph, its data and the fields' priors, but not the ω that is being chosen.

    Released checkpoints hold it, so it must never change. identity.py covers what it misses.
    """
    observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    variables = list(ancestors(untied(model.basic_RVs + model.potentials + observed)))
    number = {variable: i for i, variable in enumerate(variables)}
    items: list[Any] = [name]
    for variable in variables:
        if variable.owner is not None:
            op = getattr(variable.owner.op, "scalar_op", variable.owner.op)
            kind = OP_NAMES.get(type(op).__name__, type(op).__name__)
            items += [kind, [number[source] for source in variable.owner.inputs]]
        elif isinstance(variable, Constant | SharedVariable):
            value = variable.data if isinstance(variable, Constant) else variable.get_value()
            if sparse.issparse(value):
                items += sparse.find(value)
            elif isinstance(value, np.ndarray | np.number):
                items.append(np.asarray(value))
        prior = prior_of(variable) if variable in model.free_RVs else None
        if isinstance(prior, Prior):
            omega = None if variable.name == f"{name}_points" else prior.omega
            items += [_Text(spec_text(prior.spec)), omega, prior.intensity, prior.p, prior.q]
            items += sparse.find(prior.adjacency)
            items += [prior.spec.scale] * (prior.ranks is not None)
    return digest(*items)


def _encode(outcome: Outcome) -> dict[str, Any]:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, *outcome.state.values())
    arrays = base64.b64encode(buffer.getvalue()).decode()
    return outcome._asdict() | {"state": [list(outcome.state), arrays]}


def _decode(record: dict[str, Any]) -> Outcome:
    names, arrays = record["state"]
    with np.load(io.BytesIO(base64.b64decode(arrays))) as stored:
        state = {name: stored[f"arr_{i}"] for i, name in enumerate(names)}
    return Outcome(**record)._replace(totals=tuple(record["totals"]), state=state)


def _agree(stored: Any, value: Any) -> bool:
    """Computed numbers may round differently on another machine."""
    if isinstance(value, list) and np.shape(stored) == np.shape(value):
        return bool(np.allclose(stored, value, rtol=1e-9, atol=1e-9))
    return bool(stored == value)


class Checkpoint:
    """Without a path it keeps nothing. `seed` is that of the stored search, if there is one."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.path = None if path is None else Path(path)
        self._header: dict[str, Any] = {}
        self._records: dict[str, dict[str, Any]] = {}
        self._length = 0
        if self.path is not None and not self.path.parent.is_dir():
            raise FileNotFoundError(
                f"The folder of the checkpoint, {self.path.parent}, does not exist. Create it."
            )
        if self.path is not None and self.path.exists() and self.path.stat().st_size:
            self._read(self.path.read_bytes())
        self.seed: int | None = self._header.get("random_seed")
        self.unread = set(self._records)
        # The first release knew neither key, and its default domain had no margin.
        self.released = bool(self._header) and SETTINGS not in self._header

    def _read(self, content: bytes) -> None:
        self._length = content.rfind(b"\n") + 1  # a kill may have cut the last line short
        try:
            self._header, *records = map(json.loads, content[: self._length].splitlines())
            self._records = dict(records)
            valid = self._header["format"] == _FORMAT
        except (ValueError, TypeError, KeyError):
            valid = False
        if not valid:
            raise ValueError(
                f"{self.path} is not a checkpoint of this version of ego_cv, or it is damaged. "
                "Name another file, or delete it."
            )

    @property
    def variables(self) -> set[str]:
        """Those of the stored search's model."""
        return {name for record in self._records.values() for name in record["state"][0]}

    def claim(self, identity: dict[str, Any]) -> None:
        """Begin the file, or refuse it if it belongs to another search."""
        if self.path is None:
            return
        if self._header:
            self.compare(identity)
            os.truncate(self.path, self._length)
        else:
            self._append({"format": _FORMAT} | identity)

    def compare(self, identity: dict[str, Any]) -> None:
        known = [key for key in identity if not (self.released and key in (SETTINGS, DENSITY))]
        different = [key for key in known if not _agree(self._header.get(key), identity[key])]
        if different:
            raise ValueError(
                f"The checkpoint {self.path} is from another search, which differs in: "
                f"{'; '.join(different)}. Restore these, name another file, or delete it."
            )

    def _append(self, record: Any) -> None:
        if self.path is not None:
            with self.path.open("ab") as file:
                file.write(json.dumps(record).encode() + b"\n")

    def get(self, key: str) -> Outcome | None:
        self.unread.discard(key)
        return _decode(self._records[key]) if key in self._records else None

    def put(self, key: str, outcome: Outcome) -> None:
        if self.path is not None:
            self._append([key, _encode(outcome)])
