"""Refuse terms that the rows cannot tell from a constant, or that repeat another."""

from itertools import combinations

import numpy as np
import pandas as pd

from pymc_bsmmr.formula.calls import LEVELS, Call
from pymc_bsmmr.formula.parse import Formula


def _partition(values: np.ndarray) -> bytes:
    """Equal for two columns that group the rows alike."""
    return pd.factorize(values, use_na_sentinel=False)[0].tobytes()


def _check_varies(call: Call, values: np.ndarray) -> None:
    present = values[~np.isnan(values)]
    if call.period is not None:
        present = np.round(present / call.period % 1, 9) % 1
    has_missing_level = call.function in LEVELS and 0 < len(present) < len(values)
    if not has_missing_level and (len(present) == 0 or present.min() == present.max()):
        what = "is at the same point of the cycle" if call.period else "has the same value"
        raise call.place.error(
            f"{call.argument.label!r} {what} in every row, so it can have no effect. Leave the "
            "term out. To build a model on a few new rows, pass the fit as `like`."
        )


def _check_levels(call: Call, values: np.ndarray, region: np.ndarray | None) -> None:
    name = call.argument.label
    if region is not None and _partition(values) == _partition(region):
        raise call.place.error(
            f"{name!r} is the region, and every region has its own level already. Leave the term "
            "out."
        )
    if len(np.unique(values)) == len(values):
        raise call.place.error(
            f"{name!r} has a level for every row, so its effect cannot be told from the noise. "
            "If it holds numbers as text, convert it with pd.to_numeric. For counts that vary "
            "too much, use family='negative_binomial'. Otherwise leave the term out."
        )


def _repeats(first: Call, second: Call) -> bool:
    """Whether one holds all that the other could add, whatever the data."""
    functions = {first.function, second.function}
    if "offset" in functions:
        return False
    if "C" in functions:
        return first.argument.columns.keys() == second.argument.columns.keys()
    if functions == {"walk", "group"}:
        return first.argument.tree == second.argument.tree
    if functions & {"group", "cyclic", "walk"} or first.lags or second.lags:
        return False
    return first.argument.tree == second.argument.tree


def _refuse_repeat(first: Call, second: Call, why: str = "") -> ValueError:
    return second.place.error(f"This term repeats {first.label}{why}. Keep one of them.")


def _check_copies(calls: list[Call], values: list[np.ndarray]) -> None:
    partitions: dict[bytes, Call] = {}
    for call, x in zip(calls, values, strict=True):
        if (
            call.function in LEVELS
            and (first := partitions.setdefault(_partition(x), call)) != call
        ):
            raise _refuse_repeat(first, call, ": the two group the rows alike")


def check_terms(formula: Formula, values: list[np.ndarray], region: np.ndarray | None) -> None:
    """`values` are those of each term's argument. `region` is None unless each has a level."""
    # Something is left of a slope that varies or interacts, and rank.py sees to the rest.
    crossed = [formula.calls[i] for pair in formula.pairs for i in pair]
    for first, second in combinations(formula.calls, 2):
        slopes = [call for call in (first, second) if call.function == "linear"]
        if len(slopes) == 1 and (slopes[0].vary == "strength" or slopes[0] in crossed):
            continue
        if _repeats(first, second):
            raise _refuse_repeat(first, second)
    learned = [i for i, call in enumerate(formula.calls) if call.function != "offset"]
    for i in learned:
        _check_varies(formula.calls[i], values[i])
        if formula.calls[i].function in LEVELS:
            _check_levels(formula.calls[i], values[i], region)
    _check_copies([formula.calls[i] for i in learned], [values[i] for i in learned])
