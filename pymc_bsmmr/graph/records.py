"""What the readers of neighbour files share: lines, numbers, and nodes with their neighbours."""

import codecs
import re
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph.adjacency import from_pairs
from pymc_bsmmr.tables.spelling import spelling_hint

_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class Text(NamedTuple):
    """A line or a word, and the number of the line it is on."""

    line: int
    text: str


class Record(NamedTuple):
    """A region and its neighbours, as the file names them."""

    line: int
    name: Any
    neighbours: list[Any]
    neighbours_line: int


class Malformed(Exception):
    def __init__(self, line: int, problem: str) -> None:
        # A damaged file can have a word of any length.
        super().__init__(f"line {line}: " + re.sub(r"(\S{60})\S{4,}", r"\1...", problem))


def lines_of(data: bytes) -> list[Text]:
    """Return the lines that are not blank."""
    encoding = "utf-16" if data[:2] in _UTF16_MARKS else "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise Malformed(line, "this is not UTF-8 text. Save the file as UTF-8.") from None
    lines = enumerate(text.splitlines(), start=1)
    return [Text(number, line.strip()) for number, line in lines if line.strip()]


def words_of(line: Text) -> list[Text]:
    return [Text(line.line, word) for word in line.text.split()]


def whole_number(word: Text, what: str) -> int:
    # R writes 100000 as 1e+05.
    if re.fullmatch(r"[0-9]{1,99}(\.0*)?([eE]\+?[0-9]{1,2})?", word.text):
        return int(float(word.text))
    raise Malformed(word.line, f"expected {what}, a whole number, but found {word.text[:40]!r}.")


def real_number(word: Text) -> float:
    try:
        return float(word.text)
    except ValueError:
        raise Malformed(
            word.line,
            f"expected a number, with a point for decimals, but found {word.text[:40]!r}.",
        ) from None


def assemble(records: list[Record]) -> sparse.csr_array:
    position: dict[Any, int] = {}
    for i, record in enumerate(records):
        if position.setdefault(record.name, i) != i:
            earlier = records[position[record.name]].line
            raise Malformed(record.line, f"node {record.name} is already on line {earlier}.")
    lists = [set(record.neighbours) for record in records]
    for record in records:
        line, name = record.neighbours_line, record.name
        if unknown := [other for other in record.neighbours if other not in position]:
            raise Malformed(
                line,
                f"node {name} has neighbours that are not nodes: {listing(unknown)}."
                f"{spelling_hint(position, unknown)}",
            )
        if name in record.neighbours:
            raise Malformed(line, f"node {name} is its own neighbour. Remove that entry.")
    first, second = [], []
    for i, record in enumerate(records):
        for other in record.neighbours:
            j = position[other]
            if record.name not in lists[j]:
                raise Malformed(
                    record.neighbours_line,
                    f"node {record.name} lists {other}, but {other} (line "
                    f"{records[j].neighbours_line}) does not list it. Neighbours must be "
                    "symmetric: add or remove one entry.",
                )
            first.append(i)
            second.append(j)
    return from_pairs(first, second, len(records))


def is_row_standardised(first: np.ndarray, values: np.ndarray) -> bool:
    """Say whether each value is one over the count of neighbours, and so tells nothing new."""
    return bool(np.allclose(values, 1 / np.bincount(first)[first], rtol=0, atol=1e-4))


def weighted(
    first: np.ndarray, second: np.ndarray, values: np.ndarray, lines: list[int], n: int
) -> sparse.csr_array:
    """Return the symmetric matrix of these weights, of which a pair may have only one."""
    seen: dict[tuple[int, int], tuple[float, int]] = {}
    fix = "Correct it, or pass weights=False to read the neighbours alone."
    for i, j, value, line in zip(first, second, values.tolist(), lines, strict=True):
        if not 0 <= value < 1e300:
            raise Malformed(line, f"the weight {value:g} is negative or not finite. {fix}")
        other, earlier = seen.setdefault((min(i, j), max(i, j)), (value, line))
        if abs(value - other) > 1e-6 * (value + other):
            raise Malformed(
                line,
                f"weights must be symmetric, but a pair has {value:g} here and {other:g} on line "
                f"{earlier}. {fix}",
            )
    ends = np.array(list(seen), dtype=np.int64).reshape(-1, 2).T
    upper = sparse.csr_array(([value for value, _ in seen.values()], tuple(ends)), shape=(n, n))
    return upper + upper.T
