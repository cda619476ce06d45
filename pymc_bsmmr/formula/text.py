"""A formula as text: its limits, its names, and errors that point at a place in it."""

import re
from dataclasses import dataclass
from typing import Any

MOST_CHARACTERS, MOST_NESTING, MOST_TERMS, MOST_OPERATIONS = 10_000, 20, 200, 100
_CONTEXT = 40  # characters shown on each side of a mistake
_PIECES = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?![\w.]))
    |(?P<name>`[^`]+`|\w[\w.]*)
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<space>\s)
    |(?P<sign>[-+*/^~:|(),=.])
    |(?P<list>(?<==)\[|(?<==\ )\[|\](?=\s*[,)]))
    |(?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)


@dataclass(frozen=True)
class Place:
    """A stretch of a formula."""

    formula: str
    start: int
    stop: int

    @property
    def text(self) -> str:
        return self.formula[self.start : self.stop]

    @property
    def name(self) -> str:
        """The text of a name, without its backticks."""
        return self.text.strip("`")

    def part(self, start: int, stop: int) -> "Place":
        return Place(self.formula, self.start + start, self.start + stop)

    def through(self, other: "Place") -> "Place":
        return Place(self.formula, min(self.start, other.start), max(self.stop, other.stop))

    def stripped(self) -> "Place":
        return self.part(len(self.text) - len(self.text.lstrip()), len(self.text.rstrip()))

    def error(self, message: str) -> ValueError:
        """The message, and under it the formula with this place marked."""
        stop = min(self.stop, self.start + 2 * _CONTEXT)
        first, last = max(self.start - _CONTEXT, 0), stop + _CONTEXT
        before = "... " * (first > 0) + self.formula[first : self.start]
        after = self.formula[self.start : last] + " ..." * (last < len(self.formula))
        line = re.sub(r"\s", " ", before + after)
        marks = " " * len(before) + "^" * max(stop - self.start, 1)
        return ValueError(f"{message}\n    {line}\n    {marks}")


def masked(formula: Any) -> str:
    """The formula with `_` for each character of a name or of quoted text.

    The parsers see only this, so any name will do for a column, `yield` and `Sepal.Length` too.
    Every piece keeps its place, from which its real text is read.
    """
    if not isinstance(formula, str):
        raise TypeError(
            f"The formula must be text, such as 'y ~ rising(x)', not {type(formula).__name__}."
        )
    if len(formula) > MOST_CHARACTERS:
        raise ValueError(
            f"The formula has {len(formula):,} characters, but may have at most "
            f"{MOST_CHARACTERS:,}. Shorten the columns' names, or use fewer terms."
        )
    pieces, opened = [], []
    for match in _PIECES.finditer(formula):
        kind, piece, place = match.lastgroup, match[0], Place(formula, *match.span())
        if kind == "other":
            if piece in "`'\"":
                raise place.error(f"This {piece} is not closed, or encloses nothing.")
            raise place.error(
                f"A formula cannot hold {piece!r}. If it is part of a column's name, put the name "
                "in backticks; otherwise compute the column first, and add it to the data."
            )
        if piece == "(":
            opened.append(place)
            if len(opened) > MOST_NESTING:
                raise place.error(
                    f"Brackets may nest at most {MOST_NESTING} deep. Compute the column first."
                )
        elif piece == ")":
            if not opened:
                raise place.error("This bracket closes nothing. Remove it.")
            opened.pop()
        hidden = {"name": "_" * len(piece), "text": f"'{'_' * (len(piece) - 2)}'", "space": " "}
        pieces.append(hidden.get(kind or "", piece))
    if opened:
        raise opened[-1].error("This bracket is not closed. Add a ')'.")
    return "".join(pieces)
