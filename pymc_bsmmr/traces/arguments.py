"""A term's argument as a covariate in its own right, such as ``log(price/cpi)``."""

import ast
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from pymc_bsmmr.terms.sources import Source, columns_of

_OPERATORS = {"+": ast.Add, "-": ast.Sub, "*": ast.Mult, "/": ast.Div, "**": ast.Pow}


def bare(source: Source) -> Source:
    """Without the value that stands in where a column is missing."""
    return source[-1] if isinstance(source, tuple) and source[0] == "where" else source


def parts_of(source: Source) -> Iterator[Source]:
    """It and all the arithmetic on columns within it."""
    if isinstance(source := bare(source), tuple) and source[0] != "missing" and columns_of(source):
        yield source
        for part in source[1:]:
            yield from parts_of(part)


def _node(source: Any, names: Sequence[str]) -> ast.expr:
    if isinstance(source, float):
        return ast.Constant(int(source) if source.is_integer() else source)
    if not isinstance(source, tuple):
        return ast.Name(source if isinstance(source, str) else names[source])
    operation, parts = source[0], [_node(part, names) for part in source[1:]]
    if operation in _OPERATORS:
        return ast.BinOp(parts[0], _OPERATORS[operation](), parts[1])
    if operation == "negative":
        return ast.UnaryOp(ast.USub(), parts[0])
    return ast.Call(ast.Name(operation), parts, [])


def squeezed(text: str) -> str:
    """Texts of the same arithmetic agree in this. Nothing is run."""
    with suppress(SyntaxError, ValueError, RecursionError):
        text = ast.unparse(ast.parse(text.strip(), mode="eval"))
    return re.sub(r"[\s`]|(?<=\d)\.0\b", "", text)


def spelt(source: Any, names: Sequence[str], formula: str | None) -> str:
    """Its text, with the formula's own spaces."""
    text = ast.unparse(_node(bare(source), names))
    pattern = r"\s*".join(map(re.escape, text.replace(" ", "")))
    typed = re.search(pattern, (formula or "").replace("`", ""))
    return typed[0] if typed else text


def substituted(source: Source, argument: Source, column: int) -> Source:
    """With a column in place of an argument."""
    if repr(source) == repr(argument):  # the column 1 equals the constant 1.0
        return column
    if not isinstance(source, tuple):
        return source
    parts = [substituted(part, argument, column) for part in source[1:]]
    if source[0] == "where" and column in columns_of(parts[-1]):
        parts[0] = ("missing", *columns_of(parts[-1]))
    return (source[0], *parts)


def joint_arguments(sources: Sequence[Source]) -> list[Source]:
    """Those that stand for their columns, the innermost first.

    A product of columns that each have a term of their own is an interaction, and is not among
    them. Nor is a function of another, such as its square.
    """
    sources = list(map(bare, sources))
    alone = {columns for source in sources if len(columns := columns_of(source)) == 1}
    found: list[Source] = []
    for source in sorted(sources, key=lambda own: len(list(parts_of(own)))):
        left: Any = source
        for i, earlier in enumerate(found):
            left = substituted(left, earlier, -1 - i)
        columns = columns_of(left)
        if len(columns) > 1 and not (left[0] == "*" and all((j,) in alone for j in columns)):
            found.append(source)
        elif len(columns) == 1:
            alone.add(columns)
    return found
