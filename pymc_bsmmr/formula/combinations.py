"""Which options go together, and which terms can interact."""

from collections.abc import Sequence

from pymc_bsmmr.formula.calls import LEVELS, RAMPS, SMOOTHS, WAYS, Call

_CURVES = (*RAMPS, *SMOOTHS)


def _check_options(call: Call) -> None:
    for clash, why in (
        (call.jumps and call.lags, "A curve with `lags` cannot have `jumps`."),
        (call.jumps and call.bend, "A curve with `jumps` cannot keep a `bend`."),
        (
            call.lags and call.function in SMOOTHS and call.vary == "shape",
            "A smooth with `lags` cannot `vary` by region, though free(x) can.",
        ),
    ):
        if clash:
            raise call.place.error(f"{why} Leave out one of the two.")


def _check_partner(call: Call, other: Call) -> None:
    """A bare column's function is not known at first, and is checked when it is."""
    if call.function in ("offset", "walk"):
        raise call.place.error(f"{call.function}(...) cannot interact. Write it alone.")
    if call.lags:
        raise call.place.error(
            "A term with `lags` cannot be in a pair or another interaction. Leave out `lags`, or "
            "write the term alone."
        )
    if call.function not in _CURVES or other.function in ("", "offset", "walk"):
        return
    if other.function in LEVELS:
        if call.jumps or (call.function in SMOOTHS and call.vary == "shape"):
            raise call.place.error(
                f"With `{'jumps' if call.jumps else 'vary'}`, this term cannot differ by a factor. "
                "Leave the option out."
            )
    elif other.function == "linear":
        name = other.argument.label
        raise other.place.error(
            f"A slope cannot interact with a curve. Write C({name}) if it holds labels, or else "
            f"rising({name}), falling({name}) or free({name})."
        )
    elif call.function not in WAYS:
        raise call.place.error(f"A {call.function} term cannot be in a pair. Use free(x) there.")
    elif call.bend:
        raise call.place.error("A curve in a pair cannot keep a `bend`. Leave the option out.")


def check_combinations(calls: Sequence[Call], pairs: Sequence[tuple[int, int]]) -> None:
    for call in calls:
        _check_options(call)
    for a, b in pairs:
        _check_partner(calls[a], calls[b])
        _check_partner(calls[b], calls[a])
