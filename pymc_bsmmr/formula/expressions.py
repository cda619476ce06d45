"""Read arithmetic on columns. Python's parser gives a tree, and nothing in it is ever run."""

import ast
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from pymc_bsmmr._messages import nearest
from pymc_bsmmr.formula.spellings import BASES, SPELLINGS
from pymc_bsmmr.formula.text import MOST_OPERATIONS, Place
from pymc_bsmmr.terms.sources import FUNCTIONS, Source

# A source, with a column's name in place of its position.
Tree = str | float | tuple[Any, ...]
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_GRAMMAR = (
    "An argument is a column, in backticks if need be, or arithmetic on columns with +, -, *, /, "
    f"**, {', '.join(FUNCTIONS)}."
)


class Expression(NamedTuple):
    tree: Tree
    place: Place
    columns: dict[str, Place]  # with the place at which each is first named

    @property
    def column(self) -> str | None:
        """The column's name, if it is nothing more."""
        return self.tree if isinstance(self.tree, str) else None

    @property
    def label(self) -> str:
        return self.column or " ".join(self.place.text.replace("`", "").split())

    def source(self, names: Sequence[str]) -> Source:
        """For a matrix with these columns."""

        def placed(tree: Tree) -> Source:
            if isinstance(tree, tuple):
                return (tree[0], *map(placed, tree[1:]))
            return names.index(tree) if isinstance(tree, str) else tree

        return placed(self.tree)


def _respelt(function: Place, spelling: str, argument: str) -> ValueError:
    ours = spelling.format(argument or "x")
    return function.error(f"There is no function {function.name!r} here. Write {ours}.")


class Reader:
    """The syntax tree of one stretch of a formula. `mask` is the whole formula, masked."""

    def __init__(self, place: Place, mask: str) -> None:
        self.place = place = place.stripped()
        code = mask[place.start : place.stop]
        # Before parsing, which recurses as deep as the operations go.
        if len(re.findall(r"\*\*|[-+*/^|~(]|(?<![0-9])\.(?![0-9])", code)) > MOST_OPERATIONS:
            raise place.error(
                f"A term may have at most {MOST_OPERATIONS} operations. Compute the column first."
            )
        if (caret := code.find("^")) >= 0:
            raise place.part(caret, caret + 1).error("Write ** for a power.")
        try:
            self.root = ast.parse(code, mode="eval").body
        except SyntaxError:
            # R's own syntax, as in l(x, 0:2), may lie in a function that we have a spelling for.
            if (call := re.match(r"([\w.]+)\(([^(),]*)", place.text)) and call[1] in SPELLINGS:
                raise _respelt(place.part(*call.span(1)), SPELLINGS[call[1]], call[2]) from None
            raise place.error(f"This cannot be read. {_GRAMMAR}") from None

    def where(self, node: Any) -> Place:
        return self.place.part(node.col_offset, node.end_col_offset)

    def function(self, node: ast.expr) -> str | None:
        """The name of the function, if the node is a call of one."""
        called = isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        return self.where(node.func).name if called else None  # type: ignore[attr-defined]

    def keywords(self, node: ast.Call) -> dict[str, ast.expr]:
        found = {}
        for keyword in node.keywords:
            name = self.where(keyword).text[: len(keyword.arg or "")]
            if not name or name in found:
                raise self.where(keyword).error("Give each option once, as name=value.")
            found[name] = keyword.value
        return found

    def word(self, node: ast.expr) -> str:
        """An option's value, with or without quotes."""
        return self.where(node).text.strip("'\"")

    def unknown(self, node: ast.Call, known: Iterable[str]) -> ValueError:
        name, place = self.function(node) or "", self.where(node.func)
        basis = self.keywords(node).get("bs") if name == "s" else None
        spelling = (basis and BASES.get(self.word(basis))) or SPELLINGS.get(name)
        if spelling:
            return _respelt(place, spelling, self.where(node.args[0]).text if node.args else "")
        if name.startswith(("np.", "numpy.", "math.")) and name.partition(".")[2] in FUNCTIONS:
            return place.error(f"Write {name.partition('.')[2]}, without a module's name.")
        return place.error(f"There is no function {name!r}. {nearest(name, known, 'functions')}")

    def expression(self, node: ast.expr) -> Expression:
        columns: dict[str, Place] = {}
        return Expression(self._tree(node, columns), self.where(node), columns)

    def _tree(self, node: ast.expr, columns: dict[str, Place]) -> Tree:
        place = self.where(node)
        match node:
            case ast.Name() if re.fullmatch(r"`[^`]+`|[^`]+", place.text):
                columns.setdefault(place.name, place)
                return place.name
            case ast.Constant(value=int() | float()):
                if not math.isfinite(number := float(place.text)):
                    raise place.error("This number is too large. Use a smaller one.")
                return number
            case ast.UnaryOp(op=ast.UAdd()):
                return self._tree(node.operand, columns)
            case ast.UnaryOp(op=ast.USub()):
                return ("negative", self._tree(node.operand, columns))
            case ast.BinOp() if type(node.op) in _OPERATORS:
                sides = self._tree(node.left, columns), self._tree(node.right, columns)
                return (_OPERATORS[type(node.op)], *sides)
            case ast.BinOp(op=ast.BitOr()):
                raise place.error(
                    "'|' has no meaning here. Name the columns of trials and of weights with the "
                    "arguments `trials=` and `weights=`."
                )
            case ast.Call() if name := self.function(node):
                if name not in FUNCTIONS:
                    raise self.unknown(node, FUNCTIONS)
                if len(node.args) != 1 or node.keywords:
                    raise place.error(f"{name} takes one argument, as in {name}(x).")
                return (name, self._tree(node.args[0], columns))
        raise place.error(f"This is not a column or arithmetic. {_GRAMMAR}")
