"""Check the covariates, and the arguments that go with them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.arguments.labelled import by_covariate, ranges
from pymc_bsmmr.tables.coding import Coding

_TURNS = ("valley", "peak")


def check_names(names: Sequence[str], n_covariates: int, most: int) -> None:
    if n_covariates == 0:
        raise ValueError("X has no columns. Give it at least one covariate.")
    if n_covariates > most:
        raise ValueError(
            f"X has {n_covariates} covariates, but this field takes at most {most}. Split "
            "them over additive fields, such as lam1 + lam2. If X is transposed, pass X.T."
        )
    if len(names) != n_covariates or len(set(names)) != n_covariates:
        raise ValueError(
            f"X's {n_covariates} covariate(s) need as many distinct names, but have "
            f"{listing(names)}. Rename the columns, or correct `covariates`."
        )


def check_directions(
    directions: Any, namings: Sequence[Sequence[str]], named: bool, free: bool
) -> tuple[Any, ...]:
    """`free` allows 0, for a covariate that may go either way, and "valley" and "peak"."""
    names = namings[0]
    if directions is None:
        return (1,) * len(names)
    allowed = (1, -1, 0, *_TURNS) if free else (1, -1)
    values = np.atleast_1d(
        np.asarray(by_covariate(directions, namings, named, "directions"), dtype=object)
    )
    if values.shape != (len(names),) or any(v is pd.NA or v not in allowed for v in values):
        others = ", or 0 (either way), 'valley' or 'peak',"
        raise ValueError(
            f"`directions` must hold 1 (increasing) or -1 (decreasing){free * others} for each of "
            f"the {len(names)} covariate(s) {listing(names)}, but is {directions!r}."
        )
    return tuple(str(value) if value in _TURNS else int(value) for value in values)


def _box(pairs: Sequence[Any], codings: Sequence[Coding]) -> np.ndarray:
    """The ranges as numbers; empty unless each covariate has one."""
    if len(pairs) != len(codings) or any(np.shape(pair) != (2,) for pair in pairs):
        return np.empty(0)
    box = []
    for pair, coding in zip(pairs, codings, strict=True):
        coding = Coding(name=coding.name) if coding.takes_numbers else coding
        try:
            box.append(coding.encode(list(pair)))
        except (TypeError, ValueError) as error:
            raise ValueError(f"`domain` must be in the covariates' own labels. {error}") from None
    return np.array(box)


def range_of_rows(
    X: np.ndarray, names: Sequence[str], takes_domain: bool
) -> tuple[tuple[float, float], ...]:
    """The domain of a field that is given none."""
    if len(X) == 0:
        fix = "Give it rows, or set `domain`" if takes_domain else "Give it rows"
        raise ValueError(f"X has no rows to take a range from. {fix}.")
    low, high = X.min(axis=0), X.max(axis=0)
    if (low == high).any():
        fix = ", or give its range in `domain`" if takes_domain else ""
        rebuild = "" if takes_domain else ", or rebuild the model with like=idata"
        raise ValueError(
            f"Covariate {listing(np.array(names)[low == high])} is constant, so it can have no "
            f"effect. Drop it from X{fix}. To predict at such rows, use bs.predict{rebuild}."
        )
    return tuple(zip(low.tolist(), high.tolist(), strict=True))


def check_domain(
    domain: Any,
    X: np.ndarray,
    codings: Sequence[Coding],
    namings: Sequence[Sequence[str]],
    named: bool,
) -> tuple[tuple[float, float], ...]:
    names = namings[0]
    box = _box(ranges(domain, namings, named), codings)
    if box.shape != (len(names), 2) or not np.isfinite(box).all() or (np.diff(box) <= 0).any():
        raise ValueError(
            f"`domain` must hold a finite (low, high) with low < high for each of the "
            f"covariates {listing(names)}, whatever its direction, but is {domain!r}."
        )
    apart = ((box[:, 0] > X).all(axis=0) | (box[:, 1] < X).all(axis=0)) & (len(X) > 0)
    if apart.any():
        raise ValueError(
            f"Every row of covariate {listing(np.array(names)[apart])} lies outside `domain`. "
            "Give the domain in the units and the order of X's columns."
        )
    return tuple((float(low), float(high)) for low, high in box)
