"""Check the covariates, and the arguments that go with them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing


def column_names(X: Any) -> tuple[str, ...] | None:
    """The names of a data frame's columns or of a series; None for anything else."""
    if isinstance(X, pd.Series):
        return None if X.name is None else (str(X.name),)
    if hasattr(X, "columns") and not isinstance(X.columns, pd.RangeIndex):
        return tuple(str(name) for name in X.columns)
    return None


def default_names(n_covariates: int) -> tuple[str, ...]:
    return tuple(f"x{j}" for j in range(n_covariates))


def _numbers(column: pd.Series, name: str) -> np.ndarray:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    kind = pd.api.types.infer_dtype(column)
    numeric = ("floating", "integer", "mixed-integer-float", "boolean", "decimal", "empty")
    if kind not in numeric:
        raise TypeError(
            f"Covariate {name!r} is not numeric: it holds {listing(column.dropna().unique(), 3)}. "
            "Convert text with pd.to_numeric, ordered categories with .cat.codes and dates to "
            "days, or leave the column out of X."
        )
    return column.to_numpy(dtype=float, na_value=np.nan)


def as_matrix(X: Any, names: Sequence[str] | None = None) -> np.ndarray:
    """X as finite float64 (row, covariate). One dimension is one covariate."""
    names = names or column_names(X)
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    if not isinstance(X, pd.DataFrame | pd.Series):
        X = np.asarray(X)
        if X.ndim not in (1, 2):
            raise ValueError(f"X must have shape (rows, covariates), but has shape {X.shape}.")
    frame = pd.DataFrame(X)
    if frame.shape[1] == 0:
        raise ValueError("X has no columns. Give it at least one covariate.")
    if names is None or len(names) != frame.shape[1]:
        names = default_names(frame.shape[1])
    matrix = np.column_stack([_numbers(frame.iloc[:, j], name) for j, name in enumerate(names)])
    bad = ~np.isfinite(matrix)
    if bad.any():
        rows = np.flatnonzero(bad.any(axis=1))
        raise ValueError(
            f"X has NaN or inf in {len(rows)} row(s): {listing(rows)} (counting from 0), in "
            f"covariate {listing(np.array(names)[bad.any(axis=0)])}. Drop or fill in those rows."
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


def _in_order(values: Any, names: Sequence[str], argument: str) -> Any:
    if not isinstance(values, Mapping):
        return values
    if set(values) != set(names):
        raise ValueError(
            f"`{argument}` names {listing(values)}, but the covariates are {listing(names)}. "
            "Give one entry for each."
        )
    return [values[name] for name in names]


def check_directions(directions: Any, names: Sequence[str], free: bool) -> tuple[int, ...]:
    """`free` allows 0, for a covariate that may go either way."""
    if directions is None:
        return (1,) * len(names)
    allowed = (1, -1, 0) if free else (1, -1)
    values = np.atleast_1d(np.asarray(_in_order(directions, names, "directions"), dtype=object))
    if values.shape != (len(names),) or any(value not in allowed for value in values):
        choices = "1 (increasing) or -1 (decreasing)" + free * ", or 0 (either way),"
        raise ValueError(
            f"`directions` must hold {choices} for each of the {len(names)} covariate(s) "
            f"{listing(names)}, but is {directions!r}."
        )
    return tuple(int(value) for value in values)


def check_domain(
    domain: Any, X: np.ndarray, names: Sequence[str]
) -> tuple[tuple[float, float], ...]:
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
        try:
            box = np.atleast_2d(np.asarray(_in_order(domain, names, "domain"), dtype=float))
        except TypeError:
            box = np.empty(0)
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
