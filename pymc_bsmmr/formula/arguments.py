"""Check a predictor's priors, and the arguments that only `ramp_field` has."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.arguments.labelled import axis_named
from pymc_bsmmr.arguments.options import check_number
from pymc_bsmmr.priors.statement import between

Namings = Sequence[Sequence[str]]  # the covariates' names, and then any others that they go by


def check_switch(value: Any, argument: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"`{argument}` must be True or False, but is {value!r}.")
    return bool(value)


def check_priors(level: Any, mu: Any, sigma: Any, U: Any, alpha: Any) -> dict[str, Any]:
    return {
        "level": check_switch(level, "level"),
        "mu": check_number(mu, "mu", -np.inf, strict=True),
        "sigma": check_number(sigma, "sigma", 0, strict=True),
        "U": check_number(U, "U", 0, strict=True),
        "alpha": between("alpha", alpha, 0, 1, "P(σ > U) = alpha"),
    }


def _position(covariate: Any, namings: Namings, argument: str) -> int:
    names, named = namings[0], axis_named(covariate, namings)
    if isinstance(covariate, Integral) and not isinstance(covariate, bool):
        position = int(covariate)
        if named not in (None, position):
            raise ValueError(
                f"In `{argument}`, {position} could be a covariate's name or a position. Give the "
                f"name as text: {str(position)!r}."
            )
        if 0 <= position < len(names):
            return position
    elif isinstance(covariate, str) and named is not None:
        return named
    raise ValueError(
        f"`{argument}` holds {covariate!r}, but the covariates are {listing(names)}. Give their "
        f"names, or positions from 0 to {len(names) - 1}."
    )


def check_interactions(
    interactions: Any, namings: Namings, turns: Sequence[bool]
) -> tuple[tuple[int, int], ...]:
    """`turns` marks the valleys and peaks."""
    if interactions is None:
        return ((0, 1),) * (len(turns) == 2 and not any(turns))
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
        a, b = sorted(_position(covariate, namings, "interactions") for covariate in pair)
        if a == b or (a, b) in found:
            fault = "pairs a covariate with itself" if a == b else "is given twice"
            raise ValueError(f"In `interactions`, {tuple(pair)!r} {fault}. Leave it out.")
        if turns[a] or turns[b]:
            raise ValueError(
                f"In `interactions`, {tuple(pair)!r} holds a valley or a peak, which cannot be in "
                "a pair. Leave the pair out, or give that covariate the direction 0."
            )
        found.append((a, b))
    return tuple(found)


def _chosen(value: Any, namings: Namings, n_regions: int | None, argument: str) -> set[int]:
    """The covariates that a switch or a list names. Without a graph, True names none."""
    if isinstance(value, bool | np.bool_):
        return set(range(len(namings[0]) * bool(value) * (n_regions != 1)))
    if isinstance(value, Mapping) or (isinstance(value, pd.Series) and value.dtype == bool):
        for covariate, _ in value.items():
            _position(covariate, namings, argument)
        value = [key for key, switch in value.items() if check_switch(switch, argument)]
    listed = value if np.iterable(value) and not isinstance(value, str) else [value]
    chosen = {_position(covariate, namings, argument) for covariate in listed}
    if chosen and n_regions == 1:
        raise ValueError(
            f"`{argument}` names covariates, but there is only one region. Pass `region` and "
            f"`graph`, or leave out `{argument}`."
        )
    return chosen


def check_jumps(jumps: Any, namings: Namings) -> list[bool]:
    chosen = _chosen(jumps, namings, None, "jumps")
    return [j in chosen for j in range(len(namings[0]))]


def check_varying(varying: Any, shapes: Any, namings: Namings, n_regions: int) -> list[str]:
    """What differs by region, for each covariate: "none", "strength" or "shape"."""
    names = namings[0]
    strong = _chosen(varying, namings, n_regions, "varying")
    shaped = _chosen(shapes, namings, n_regions, "shapes")
    if isinstance(shapes, bool | np.bool_) and strong:
        shaped &= strong
    if shaped - strong:
        raise ValueError(
            f"`shapes` lets the curves of {listing(names[j] for j in sorted(shaped - strong))} "
            "differ by region, but `varying` does not. Add them to `varying`, or leave them out of "
            "`shapes`."
        )
    return [("none", "strength", "shape")[(j in strong) + (j in shaped)] for j in range(len(names))]
