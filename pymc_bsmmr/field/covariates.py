"""Check the covariates, and the arguments that go with them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.coding import Coding
from pymc_bsmmr.field.labelled import by_covariate, column_names, ranges


def default_names(n_covariates: int) -> tuple[str, ...]:
    return tuple(f"x{j}" for j in range(n_covariates))


def _as_frame(X: Any, names: Sequence[str] | None) -> tuple[pd.DataFrame, Sequence[str]]:
    names = names or column_names(X)
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    if isinstance(X, pd.Index | pd.api.extensions.ExtensionArray) and X.ndim == 1:
        X = X.to_frame(index=False) if isinstance(X, pd.MultiIndex) else pd.Series(X)
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "UO":
        X = np.array(X, dtype=object)  # or text in one column would make text of all
    if not isinstance(X, pd.DataFrame | pd.Series):
        X = np.asarray(X)
        if X.ndim not in (1, 2):
            raise ValueError(f"X must have shape (rows, covariates), but has shape {X.shape}.")
    frame = pd.DataFrame(X)
    if frame.shape[1] == 0:
        raise ValueError("X has no columns. Give it at least one covariate.")
    if names is None or len(names) != frame.shape[1]:
        names = default_names(frame.shape[1])
    return frame, names


def codings_of(X: Any, names: Sequence[str] | None) -> list[Coding]:
    """The coding that each column declares by its type."""
    frame, names = _as_frame(X, names)
    return [Coding.of(frame.iloc[:, j], name) for j, name in enumerate(names)]


def as_matrix(
    X: Any, names: Sequence[str] | None = None, codings: Sequence[Coding] | None = None
) -> np.ndarray:
    """X as finite float64 (row, covariate). One dimension is one covariate."""
    frame, names = _as_frame(X, names)
    codings = codings or [Coding(name=name) for name in names]
    matrix = np.column_stack([c.numbers(frame.iloc[:, j]) for j, c in enumerate(codings)])
    bad = ~np.isfinite(matrix)
    if bad.any():
        rows = np.flatnonzero(bad.any(axis=1))
        raise ValueError(
            f"X has a missing value, NaN or inf in {len(rows)} row(s): {listing(rows)} (counting "
            f"from 0), in covariate {listing(np.array(names)[bad.any(axis=0)])}. Drop or fill in "
            "those rows."
        )
    return matrix


def check_names(names: Sequence[str], n_covariates: int, most: int) -> None:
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
    directions: Any, names: Sequence[str], named: bool, free: bool
) -> tuple[int, ...]:
    """`free` allows 0, for a covariate that may go either way."""
    if directions is None:
        return (1,) * len(names)
    allowed = (1, -1, 0) if free else (1, -1)
    values = np.atleast_1d(
        np.asarray(by_covariate(directions, names, named, "directions"), dtype=object)
    )
    if values.shape != (len(names),) or any(value not in allowed for value in values):
        choices = "1 (increasing) or -1 (decreasing)" + free * ", or 0 (either way),"
        raise ValueError(
            f"`directions` must hold {choices} for each of the {len(names)} covariate(s) "
            f"{listing(names)}, but is {directions!r}."
        )
    return tuple(int(value) for value in values)


def _box(pairs: Sequence[Any], codings: Sequence[Coding]) -> np.ndarray:
    """The ranges as numbers; empty unless each covariate has one."""
    if len(pairs) != len(codings) or any(np.shape(pair) != (2,) for pair in pairs):
        return np.empty(0)
    box = []
    for pair, coding in zip(pairs, codings, strict=True):
        coding = Coding(name=coding.name) if coding.takes_numbers else coding
        try:
            box.append(coding.numbers(pd.Series(list(pair))))
        except (TypeError, ValueError) as error:
            raise ValueError(f"`domain` must be in the covariates' own labels. {error}") from None
    return np.array(box)


def check_domain(
    domain: Any, X: np.ndarray, codings: Sequence[Coding], named: bool
) -> tuple[tuple[float, float], ...]:
    names = [coding.name for coding in codings]
    if domain is None:
        if len(X) == 0:
            raise ValueError("X has no rows to take a range from. Give it rows, or set `domain`.")
        box = np.column_stack([X.min(axis=0), X.max(axis=0)])
        constant = box[:, 0] == box[:, 1]
        if constant.any():
            raise ValueError(
                f"Covariate {listing(np.array(names)[constant])} is constant, so it can have no "
                "effect. Drop it from X, or give its range in `domain`."
            )
    else:
        box = _box(ranges(domain, names, named), codings)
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
