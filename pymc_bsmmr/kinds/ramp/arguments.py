"""Check the arguments that only `ramp_field` has."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing


def check_switch(value: Any, argument: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"`{argument}` must be True or False, but is {value!r}.")
    return bool(value)


def _position(covariate: Any, names: Sequence[str], argument: str) -> int:
    if isinstance(covariate, Integral) and not isinstance(covariate, bool):
        position = int(covariate)
        if str(position) in names and names.index(str(position)) != position:
            raise ValueError(
                f"In `{argument}`, {position} could be a covariate's name or a position. Give the "
                f"name as text: {str(position)!r}."
            )
        if 0 <= position < len(names):
            return position
    elif isinstance(covariate, str) and covariate in names:
        return names.index(covariate)
    raise ValueError(
        f"`{argument}` holds {covariate!r}, but the covariates are {listing(names)}. Give their "
        f"names, or positions from 0 to {len(names) - 1}."
    )


def check_interactions(interactions: Any, names: Sequence[str]) -> tuple[tuple[int, int], ...]:
    if interactions is None:
        return ((0, 1),) * (len(names) == 2)
    if interactions is False:
        return ()
    listed = np.iterable(interactions) and not isinstance(interactions, str | Mapping)
    pairs = list(interactions) if listed else [None]
    if len(pairs) == 2 and not any(np.iterable(p) and not isinstance(p, str) for p in pairs):
        pairs = [pairs]
    found = []
    for pair in pairs:
        if isinstance(pair, str) or not np.iterable(pair) or len(list(pair)) != 2:
            raise ValueError(
                "`interactions` must be pairs of covariates, such as [('a', 'b')], or [] for none, "
                f"but is {interactions!r}."
            )
        a, b = sorted(_position(covariate, names, "interactions") for covariate in pair)
        if a == b or (a, b) in found:
            fault = "pairs a covariate with itself" if a == b else "is given twice"
            raise ValueError(f"In `interactions`, {tuple(pair)!r} {fault}. Leave it out.")
        found.append((a, b))
    return tuple(found)


def check_varying(
    varying: Any, names: Sequence[str], pairs: Sequence[tuple[int, int]], n_regions: int
) -> tuple[int, ...]:
    """The terms whose effects vary. A pair's does if both its covariates' do."""
    if isinstance(varying, bool | np.bool_):
        chosen = set(range(len(names) * bool(varying) * (n_regions > 1)))
    else:
        if isinstance(varying, Mapping) or (
            isinstance(varying, pd.Series) and varying.dtype == bool
        ):
            for covariate, _ in varying.items():
                _position(covariate, names, "varying")
            varying = [key for key, value in varying.items() if check_switch(value, "varying")]
        listed = varying if np.iterable(varying) and not isinstance(varying, str) else [varying]
        chosen = {_position(covariate, names, "varying") for covariate in listed}
        if chosen and n_regions == 1:
            raise ValueError(
                "`varying` names covariates, but there is only one region. Pass `region` and "
                "`graph`, or leave out `varying`."
            )
    both = [len(names) + i for i, pair in enumerate(pairs) if chosen.issuperset(pair)]
    return (*sorted(chosen), *both)
