"""GeoBUGS adjacency text: an R list with the vectors num and adj, and perhaps weights."""

import re
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from pymc_bsmmr.graph.records import (
    Malformed,
    Record,
    Text,
    assemble,
    is_row_standardised,
    real_number,
    weighted,
    whole_number,
)

_TOKEN = re.compile(r"[(),=]|[^\s(),=]+")
_WRAPPERS = ("c", "as.integer", "as.numeric")
_LONGEST_RANGE = 10_000


def _code(line: Text) -> str:
    return line.text.partition("#")[0]


def recognises(lines: list[Text]) -> bool:
    """Say whether the file starts as an R list does."""
    start = "".join(islice(filter(None, map(_code, lines)), 2))
    return re.match(r"([\w.]+\s*(<-|=)\s*)?(structure\s*\(\s*)?list\s*\(", start) is not None


def _entries(word: Text, room: int) -> list[Text]:
    """Return the numbers in a word, where R's dput writes 3 as 3L and 2, 3, 4 as 2:4."""
    if not (ends := re.fullmatch(r"([0-9]{1,9}):([0-9]{1,9})", word.text)):
        return [Text(word.line, word.text.removesuffix("L"))]
    start, stop = map(int, ends.groups())
    if abs(stop - start) > room:
        raise Malformed(word.line, f"the range {word.text} is too long. Write out its numbers.")
    step = 1 if start <= stop else -1
    return [Text(word.line, str(number)) for number in range(start, stop + step, step)]


def _vector(tokens: list[Text], start: int) -> list[Text]:
    """Return the entries of the value that begins at `start`."""
    entries: list[Text] = []
    depth = 0
    for token in islice(tokens, start, None):
        if depth == 0 and token.text in ",)":
            return entries
        if token.text == "=":
            raise Malformed(token.line, "a ')' or ',' is missing before this name.")
        if token.text in "()":
            depth += 1 if token.text == "(" else -1
        elif token.text not in (",", *_WRAPPERS):
            entries += _entries(token, _LONGEST_RANGE + len(tokens) - len(entries))
    raise Malformed(tokens[-1].line, "the file ends before its last ')'. Get a complete copy.")


def _vectors(lines: list[Text]) -> dict[str, tuple[int, list[Text]]]:
    """Return the line and the entries of each vector that describes the graph."""
    tokens = [Text(line.line, word) for line in lines for word in _TOKEN.findall(_code(line))]
    vectors = {}
    for i, token in enumerate(tokens[:-1]):
        name = token.text.strip("\"'`")
        if name in ("num", "adj", "weights", "sumNumNeigh") and tokens[i + 1].text == "=":
            if name in vectors:
                raise Malformed(token.line, f"{name} is given twice. Keep one map in a file.")
            vectors[name] = token.line, _vector(tokens, i + 2)
    for name in ("num", "adj"):
        if name not in vectors:
            raise Malformed(
                lines[-1].line, f"{name} is missing. Expected list(num = c(...), adj = c(...))."
            )
    return vectors


def parse(lines: list[Text], weights: bool | None) -> tuple[sparse.csr_array, list[Any]]:
    """Return the adjacency and the nodes' numbers, from 1."""
    vectors = _vectors(lines)
    (num_line, num), (_, adj) = vectors["num"], vectors["adj"]
    counts = [whole_number(word, "a count of neighbours") for word in num]
    if not counts:
        raise Malformed(num_line, "num is empty, so there are no nodes.")
    for name, (line, entries) in vectors.items():
        size = len(entries)
        if name == "sumNumNeigh":
            size = sum(whole_number(word, name) for word in entries)
        if name != "num" and size != sum(counts):
            raise Malformed(
                line, f"num adds up to {sum(counts)}, but {name} has {size}. Make them agree."
            )
    neighbours = [whole_number(word, "a neighbour") for word in adj]
    records, start = [], 0
    for node, (word, count) in enumerate(zip(num, counts, strict=True), start=1):
        line = adj[start].line if count else word.line
        records.append(Record(word.line, node, neighbours[start : start + count], line))
        start += count
    matrix, names = assemble(records), [record.name for record in records]
    if weights and "weights" not in vectors:
        raise Malformed(num_line, "the file holds no weights. Leave out weights=True.")
    if weights is False or "weights" not in vectors:
        return matrix, names
    entries = vectors["weights"][1]
    first = np.repeat(np.arange(len(counts)), counts)
    second = np.array(neighbours, dtype=np.int64) - 1
    values = np.array([real_number(word) for word in entries])
    # spdep standardises rows by default. The graph is the one from before that.
    uneven = (np.take(counts, first) != np.take(counts, second)).any()
    if weights is None and uneven and is_row_standardised(first, values):
        return matrix, names
    return weighted(first, second, values, [word.line for word in entries], len(names)), names
