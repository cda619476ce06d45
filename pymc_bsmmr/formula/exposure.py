"""Rows that count nowhere, and exposures that lack their log."""

import numpy as np
from scipy.special import logsumexp

from pymc_bsmmr._announce import announce
from pymc_bsmmr._messages import in_rows, warn
from pymc_bsmmr.formula.columns import evaluated
from pymc_bsmmr.formula.families import FAMILIES, Outcome
from pymc_bsmmr.formula.parse import Formula
from pymc_bsmmr.tables.columns import Columns, at
from pymc_bsmmr.terms.sources import Source, evaluate

_WIDEST = 50.0  # no two exposures differ by a factor of e⁵⁰
_BETTER = 10.0  # in log likelihood, after allowing for overdispersion


def _is_log_of_0(source: Source, X: np.ndarray) -> np.ndarray:
    operation, *parts = source if isinstance(source, tuple) else ("",)
    if operation == "log":
        return evaluate(parts[0], X) == 0
    added = {"+": parts, "-": parts[:1]}.get(operation, [])
    return np.any([np.zeros(len(X), bool), *(_is_log_of_0(part, X) for part in added)], axis=0)


def counted(
    formula: Formula, family: str, trials: str | None, weights: str | None, columns: Columns
) -> Columns:
    """Without the rows whose weight, trials or exposure are 0."""
    if weights is not None:
        columns = _without(columns, columns.quantity(weights) == 0, f"{weights!r} is 0")
    sizes = {} if trials is None else {repr(trials): columns.quantity(trials) == 0}
    for call in formula.calls if FAMILIES[family].link != "identity" else ():
        if call.function == "offset" and (names := list(call.argument.columns)):
            X = np.column_stack([columns.quantity(name) for name in names])
            with at(call.argument.place):
                sizes[f"the exposure in {call.label}"] = _is_log_of_0(
                    call.argument.source(names), X
                )
    response = formula.response
    known = response is not None and response.columns.keys() <= columns.origins.keys()
    for size, empty in sizes.items():
        if response and known and (wrong := empty & (evaluated(response, columns) > 0)).any():
            raise response.place.error(
                f"The response is above 0 where {size} is 0, {in_rows(wrong)}. Correct or drop "
                "those rows."
            )
        columns = _without(columns, empty, f"{size} is 0")
    return columns


def _without(columns: Columns, empty: np.ndarray, why: str) -> Columns:
    if not (columns.kept & ~empty).any():
        raise ValueError(f"There is no row to use, since {why} in every row. Check that column.")
    if empty.any():
        announce(f"The model leaves out the rows that count for nothing: {why} {in_rows(empty)}.")
    return columns._replace(kept=columns.kept & ~empty)


def check_offsets(formula: Formula, family: str, columns: Columns, outcome: Outcome) -> None:
    """Under a log link, name an offset whose log suits the response far better than it does."""
    calls = [call for call in formula.calls if call.function == "offset" and call.argument.columns]
    if FAMILIES[family].link != "log" or not outcome.y.any():
        return
    offsets = [evaluated(call.argument, columns)[columns.kept] for call in calls]
    for call, own in zip(calls, offsets, strict=True):
        text, fix = call.argument.label, "An exposure needs its log, so write offset(log({}))."
        if np.ptp(own) > _WIDEST:
            raise call.place.error(
                f"This offset multiplies some rows' means by exp({np.ptp(own):.3g}) more than "
                f"others'. {fix.format(text)}"
            )
        held = own > 0
        if "log" in text or own.min() < 0 or outcome.y[~held].any():
            continue
        y, weights, rest = outcome.y[held], outcome.weights[held], (sum(offsets) - own)[held]
        plain, logged = (
            eta - logsumexp(eta, b=weights) + np.log(weights @ y)
            for eta in (rest + own[held], rest + np.log(own[held]))
        )
        dispersion = np.mean(weights * (y - np.exp(logged)) ** 2 / np.exp(logged))
        if weights @ (y * (logged - plain)) > _BETTER * dispersion:
            warn(
                f"The response grows far more like {text} than like exp({text}), as {call.label} "
                f"would have it. {fix.format(text)} Ignore this if it is a log already."
            )
