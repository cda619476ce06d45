"""Split a formula into its response, its terms and its pairs.

formulaic gives the tokens and their tree. Its own evaluation, which calls `eval`, is never used.
"""

import re
from itertools import product
from typing import Any, NamedTuple

from pymc_bsmmr.formula.calls import OPTIONS, Call, read_call
from pymc_bsmmr.formula.combinations import check_combinations
from pymc_bsmmr.formula.expressions import Expression, Reader
from pymc_bsmmr.formula.text import MOST_TERMS, Place, masked

_TOO_MANY = f"A formula may have at most {MOST_TERMS} terms, pairs included. Use fewer."
_NO_INTERCEPT = "To leave out the intercept, pass level=False."
_OPERATORS = {
    "-": f"A term cannot be taken away. {_NO_INTERCEPT} For a difference, write linear(a - b).",
    "/": "'/' does not nest terms. For a ratio, write linear(a / b).",
    ".": "'.' does not stand for the other columns. Name each term.",
    "|": "There is no '|' here. Write fixed effects as factors, as in + C(state) + C(year).",
} | dict.fromkeys(("**", "^"), "For a power, write linear(x ** 2). For a pair, write a:b.")


class Formula(NamedTuple):
    text: str
    response: Expression | None
    calls: list[Call]
    pairs: list[tuple[int, int]]  # places in `calls`

    @property
    def terms(self) -> tuple[object, ...]:
        """Equal for two formulas that differ only in their spacing and their response."""
        options = [[getattr(call, option) or None for option in OPTIONS] for call in self.calls]
        return [call.identity for call in self.calls], options, self.pairs


def parse(formula: str) -> Formula:
    mask = masked(formula)
    tildes = [match.start() for match in re.finditer("~", mask)]
    if len(tildes) > 1:
        raise Place(formula, tildes[1], tildes[1] + 1).error("A formula has only one '~'.")
    start, response = 0, None
    if tildes:
        left, start = mask[: tildes[0]], tildes[0] + 1
        if left.count("(") != left.count(")"):
            raise Place(formula, start - 1, start).error("'~' cannot be inside brackets.")
        if left.strip():
            reader = Reader(Place(formula, 0, tildes[0]), mask)
            response = reader.expression(reader.root)
            if not response.columns:
                raise response.place.error("The response reads no column. Name one.")
    terms = _Terms(formula, mask)
    terms.add(_tree(formula, " " * start + mask[start:]))
    check_combinations(terms.calls, terms.pairs)
    return Formula(formula, response, terms.calls, terms.pairs)


def _place(formula: str, token: Any) -> Place:
    return Place(formula, token.source_start, token.source_end + 1)


def _refuse_bars(formula: str, mask: str) -> None:
    if bar := re.search(r"\(([^()|]*)\|+([^()|]*)\)", mask):
        slope, group = (formula[slice(*bar.span(i))].strip() for i in (1, 2))
        slope = re.sub(r"^[01]\s*(\+\s*|$)", "", slope)
        varying = f' For a slope that varies over the map, write linear({slope}, vary="strength").'
        raise Place(formula, *bar.span()).error(
            f"There is no '|' here. Write group({group}) for an effect of each level."
            + varying * bool(slope)
        )


def _tree(formula: str, mask: str) -> Any:
    """formulaic's tree of the right-hand side, whose tokens are checked first, for their places."""
    from formulaic.parser import DefaultOperatorResolver
    from formulaic.parser.algos import tokenize, tokens_to_ast

    _refuse_bars(formula, mask)
    if quoted := re.search(r"(?<![=(, ])\s*'_*'", mask):
        raise Place(formula, *quoted.span()).error("Put a column's name in backticks, not quotes.")
    tokens, needs_term, count = [], True, 0
    place = Place(formula, len(formula), len(formula))
    for token in tokenize(mask):
        place, text = _place(formula, token), token.token
        if text in _OPERATORS:
            raise place.error(_OPERATORS[text])
        if token.kind.value == "operator" and text not in ("+", ":", "*"):
            raise place.error(f"Terms are joined by '+', and pairs by ':' or '*', not by {text!r}.")
        if needs_term == (text in ("+", ":", "*", ")")):
            raise place.error(
                "A term is missing before this."
                if needs_term
                else "A '+' is missing before this. A name with a space needs backticks, and a "
                "function's bracket follows it without a space."
            )
        needs_term = text in ("+", ":", "*", "(")
        if (count := count + (token.kind.value == "operator")) >= 2 * MOST_TERMS:
            raise place.error(_TOO_MANY)
        tokens.append(token)
    if needs_term:
        raise place.error("A term is missing at the end. For a model with none, write 1.")
    return tokens_to_ast(tokens, DefaultOperatorResolver())


class _Terms:
    """Collects terms in the order in which they are written. A pair brings its single terms."""

    def __init__(self, formula: str, mask: str) -> None:
        self._formula, self._mask = formula, mask
        self.calls: list[Call] = []
        self.pairs: list[tuple[int, int]] = []
        self._alone: set[int] = set()

    def add(self, tree: Any) -> None:
        for node in _summands(tree):
            if hasattr(node, "operator"):
                sides = [[self._partner(n) for n in _summands(side)] for side in node.args]
                for first, second in product(*sides):
                    self._add_pair(first, second)
            elif node.token != "1":
                call = self._call(node)
                if (position := self._position(call)) in self._alone:
                    raise call.place.error("This term repeats an earlier one. Leave it out.")
                self._alone.add(position)

    def _call(self, token: Any) -> Call:
        place = _place(self._formula, token)
        if token.token == "0":
            raise place.error(_NO_INTERCEPT)
        if place.text[0] in "'\"":
            raise place.error("Put a column's name in backticks, not quotes.")
        return read_call(place, self._mask)

    def _partner(self, node: Any) -> Call:
        if hasattr(node, "operator"):
            while hasattr(node, "operator"):
                node = node.args[-1]
            raise _place(self._formula, node).error(
                "At most two terms can interact. Write each pair, as in a:b + b:c."
            )
        return self._call(node)

    def _position(self, call: Call) -> int:
        for i, known in enumerate(self.calls):
            if known.identity == call.identity:
                for option in OPTIONS:
                    given = {getattr(own, option) for own in (known, call)} - {None}
                    if len(given) > 1:
                        raise call.place.error(
                            f"This term repeats {known.label} with another `{option}`. Give it "
                            "only one."
                        )
                    chosen: dict[str, Any] = {option: next(iter(given), None)}
                    self.calls[i] = self.calls[i]._replace(**chosen)
                return i
        self._check_room(call.place)
        self.calls.append(call)
        return len(self.calls) - 1

    def _add_pair(self, first: Call, second: Call) -> None:
        a, b = sorted((self._position(first), self._position(second)))
        place = first.place.through(second.place)
        if a == b:
            raise place.error("This pairs a term with itself. Leave it out.")
        if (a, b) in self.pairs:
            raise place.error("This pair repeats an earlier one. Leave it out.")
        self._check_room(place)
        self.pairs.append((a, b))

    def _check_room(self, place: Place) -> None:
        if len(self.calls) + len(self.pairs) >= MOST_TERMS:
            raise place.error(_TOO_MANY)


def _summands(tree: Any) -> list[Any]:
    found, waiting = [], [tree]
    while waiting:
        node = waiting.pop()
        if hasattr(node, "operator") and node.operator.symbol == "+":
            waiting.extend(reversed(node.args))
        else:
            found.append(node)
    return found
