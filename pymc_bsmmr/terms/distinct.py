"""A curve is computed once for each distinct row, where many rows repeat."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pymc_bsmmr.compiled.program import Clear, clear
from pymc_bsmmr.terms.base import Bound, Slots, Term
from pymc_bsmmr.terms.linear import picked

_MOST_DISTINCT = 0.4  # of the rows; above that, handing out the values costs more than it saves


def distinct_rows(
    region: np.ndarray, columns: Iterable[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number among the distinct ones, and the first row that has each number."""
    which = region.astype(np.int64)
    for column in columns:
        codes = pd.factorize(column, use_na_sentinel=False)[0]
        which = pd.factorize(which * len(which) + codes)[0]
    return which, np.unique(which, return_index=True)[1]


def bind_distinct(
    term: Term, X: np.ndarray, region: np.ndarray, slots: Slots, regional: bool
) -> Bound:
    """As `term.bind`, at rows that were fitted. `regional` says whether it reads their regions."""
    which, first = distinct_rows(region * regional, (X[:, j] for j in term.columns))
    if len(first) >= _MOST_DISTINCT * len(X):
        return term.bind(X, region, slots)
    values, gradient = np.zeros((2, len(first)))
    own = term.bind(X[first], region[first], slots._replace(eta=values, score=gradient))
    rows = picked(slots._replace(values={"": values}, gradients={"": gradient}), "", which)
    return Bound(
        [clear(Clear(values)), *own.forward, *rows.forward],
        [clear(Clear(gradient)), *rows.backward, *own.backward],
        sets={key: [(at, entry[which]) for at, entry in sets] for key, sets in own.sets.items()},
    )
