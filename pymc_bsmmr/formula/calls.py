"""Read one term of a formula, such as `rising(log(x), vary="none")`."""

import ast
from typing import Any, NamedTuple

import numpy as np

from pymc_bsmmr._messages import listing
from pymc_bsmmr.formula.expressions import Expression, Reader
from pymc_bsmmr.formula.text import Place
from pymc_bsmmr.terms.sources import FUNCTIONS, Undefined, evaluate

WAYS = {"rising": 1, "falling": -1, "free": 0}
RAMPS = (*WAYS, "valley", "peak")
LEVELS = ("C", "group")
SMOOTHS = ("smooth", "cyclic")
TERMS = (*RAMPS, "linear", *LEVELS, *SMOOTHS, "walk", "offset")
_VARY = dict.fromkeys(RAMPS, ("shape", "strength", "none")) | {"linear": ("none", "strength")}
_VARY |= dict.fromkeys(SMOOTHS, ("none", "shape"))
_SWITCHES = {"true": True, "false": False}
_COUNTS = {
    "lags": (0, 1000, "how many earlier steps of `time` have an effect"),
    "knots": (3, 2000, "the more there are, the faster the curve can change"),
}
# The functions that take each option.
OPTIONS = {
    "vary": tuple(_VARY),
    "jumps": RAMPS,
    "lags": (*RAMPS, "linear", "smooth"),
    "modifier": (*RAMPS, "linear"),
    "knots": SMOOTHS,
    "bend": ("rising", "falling"),
}


class Call(NamedTuple):
    """An option is None if it is not written."""

    function: str  # "" for a bare column, whose type decides
    argument: Expression
    place: Place
    period: float | None = None
    vary: str | None = None
    jumps: bool | None = None
    lags: int | None = None
    modifier: tuple[str, ...] | None = None
    knots: int | None = None
    bend: str | None = None

    @property
    def label(self) -> str:
        return " ".join(self.place.text.replace("`", "").split())

    @property
    def identity(self) -> tuple[object, ...]:
        return self.function, self.argument.tree, self.period


def _option(reader: Reader, function: str, option: str, node: ast.expr) -> Any:
    word, place = reader.word(node), reader.where(node)
    if option in ("vary", "bend"):
        words = _VARY[function] if option == "vary" else ("concave", "convex")
        if word not in words:
            raise place.error(f"`{option}` of {function} must be one of {listing(words)}.")
        return word
    if option == "jumps":
        if word.lower() not in _SWITCHES:
            raise place.error("`jumps` must be True or False.")
        return _SWITCHES[word.lower()]
    if option in _COUNTS:
        least, most, meaning = _COUNTS[option]
        if not word.isdecimal() or not least <= int(word) <= most:
            raise place.error(
                f"`{option}` must be a whole number from {least} to {most:,}: {meaning}."
            )
        return int(word)
    nodes = node.elts if isinstance(node, ast.List | ast.Tuple) else [node]
    quoted = [isinstance(one, ast.Constant) and isinstance(one.value, str) for one in nodes]
    if not nodes or not all(
        q or isinstance(one, ast.Name) for q, one in zip(quoted, nodes, strict=True)
    ):
        raise place.error("`modifier` must be a column, or a list of columns such as [a, b].")
    return tuple(dict.fromkeys(reader.word(one).strip("`") for one in nodes))


def _period(reader: Reader, node: ast.expr) -> float:
    period = reader.expression(node)
    try:
        value = 0.0 if period.columns else evaluate(period.source([]), np.zeros((1, 0)))[0]
    except Undefined:
        value = 0.0
    if value <= 0:
        raise period.place.error(
            "The period must be a number above 0, in the covariate's units; for dates, in days."
        )
    return float(value)


def read_call(place: Place, mask: str) -> Call:
    reader = Reader(place, mask)
    node, place = reader.root, reader.place
    function = reader.function(node)
    if not isinstance(node, ast.Call) or function is None or function in FUNCTIONS:
        argument = reader.expression(node)
        return _checked(Call("" if argument.column else "linear", argument, place))
    if function not in TERMS:
        raise reader.unknown(node, [*TERMS, *FUNCTIONS])
    options, given = reader.keywords(node), list(node.args)
    if function == "cyclic" and "period" in options:
        given.append(options.pop("period"))
    usage = f"{function}(x, period)" if function == "cyclic" else f"{function}(x)"
    known = [option for option, functions in OPTIONS.items() if function in functions]
    usage += f", whose options are {listing(known)}" * bool(known)
    for option, value in options.items():
        if function not in OPTIONS.get(option, ()):
            raise reader.where(value).error(f"{function} has no option {option!r}. Write {usage}.")
    if len(given) != 1 + (function == "cyclic"):
        raise place.error(f"{function} is given {len(given)} argument(s). Write {usage}.")
    for inner in ast.walk(given[0]):
        if isinstance(inner, ast.Call) and reader.function(inner) in TERMS:
            raise reader.where(inner).error("A term cannot be inside another. Keep one of them.")
    chosen = {option: _option(reader, function, option, node) for option, node in options.items()}
    period = _period(reader, given[1]) if function == "cyclic" else None
    return _checked(Call(function, reader.expression(given[0]), place, period, **chosen))


def _checked(call: Call) -> Call:
    if not call.argument.columns and call.function != "offset":
        raise call.argument.place.error(
            "This term reads no column. Put a column's name in backticks if it is a number."
        )
    if call.function in LEVELS and call.argument.column is None:
        raise call.argument.place.error(
            f"{call.function} takes one column of labels. Compute it first, and add it to the data."
        )
    return call
