"""Reading neighbour files: INLA .graph, GeoDa .gal and BayesX .gra."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from scipy import sparse

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph.adjacency import from_pairs


class _Text(NamedTuple):
    """A line or a word, and the number of the line it is on."""

    line: int
    text: str


class _Record(NamedTuple):
    """A region and its neighbours, as the file names them."""

    line: int
    name: Any
    neighbours: list[Any]
    neighbours_line: int


class _Malformed(Exception):
    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line}: {problem}")


def format_of(path: Path, format: str | None) -> str:
    """Return "graph", "gal" or "gra", from `format` or else the file's extension."""
    name = (format or path.suffix).lower().lstrip(".")
    if name not in ("graph", "gal", "gra"):
        raise ValueError(
            f"Unknown neighbour file format {name!r} for {path.name}. Use the extension .graph "
            "(INLA), .gal (GeoDa) or .gra (BayesX), or pass format='graph', 'gal' or 'gra'."
        )
    return name


def _lines(data: bytes) -> list[_Text]:
    """Return the lines that are not blank."""
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise _Malformed(line, "this is not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise _Malformed(1, "this is a binary file, or UTF-16 without a BOM. Save it as UTF-8.")
    # DOS editors end a file with Ctrl-Z.
    lines = enumerate(re.split(r"\r*\n|\r", text.rstrip("\x1a")), start=1)
    return [_Text(number, line.strip()) for number, line in lines if line.strip()]


def _words(line: _Text) -> list[_Text]:
    return [_Text(line.line, word) for word in line.text.split()]


def _number(word: _Text, what: str) -> int:
    # R writes 100000 as 1e+05.
    if re.fullmatch(r"[0-9]{1,99}(\.0*)?([eE]\+?[0-9]{1,2})?", word.text):
        return int(float(word.text))
    raise _Malformed(word.line, f"expected {what}, a whole number, but found {word.text[:40]!r}.")


def _size(word: _Text, room: int) -> int:
    """Return the declared number of nodes, checked before anything of that size is made."""
    n = _number(word, "the number of nodes")
    if n == 0:
        raise _Malformed(word.line, "the file declares 0 nodes.")
    if n > room:
        raise _Malformed(
            word.line,
            f"the file declares {word.text} nodes but is long enough for {room} at most. "
            "Correct the number, or get a complete copy.",
        )
    return n


def _next(rest: Iterator[_Text], last: _Text, n: int, done: int) -> _Text:
    item = next(rest, None)
    if item is None:
        raise _Malformed(
            last.line,
            f"the file declares {n} nodes but ends after {done}. "
            "Correct the number, or get a complete copy.",
        )
    return item


def _wrong_count(line: int, name: Any, count: int, listed: int) -> _Malformed:
    return _Malformed(
        line, f"node {name} declares {count} neighbour(s) but lists {listed}. Make them agree."
    )


def _too_many(line: int, n: int) -> _Malformed:
    return _Malformed(line, f"the file declares {n} nodes but has more. Correct the number.")


def _parse_graph(lines: list[_Text]) -> list[_Record]:
    """Read n, then per node: its number, its count of neighbours, and their numbers."""
    rows = {line.line: _words(_Text(line.line, line.text.partition("#")[0])) for line in lines}
    words = [word for row in rows.values() for word in row]
    if not words:
        raise _Malformed(1, "the file holds only comments.")
    n = _size(words[0], (len(words) - 1) // 2)
    # Line breaks mean nothing to INLA, but where nodes have a line each they locate a mistake.
    one_per_line = len(rows[words[0].line]) == 1 and sum(map(bool, rows.values())) > n
    rest = iter(words[1:])
    records: list[_Record] = []
    for done in range(n):
        first = _next(rest, words[-1], n, done)
        node = _number(first, "a node")
        counted = _next(rest, words[-1], n, done)
        count = _number(counted, "a count of neighbours")
        listed = [word for _, word in zip(range(min(count, n)), rest, strict=False)]
        end = listed[-1] if listed else counted
        if len(listed) < count or (one_per_line and end is not rows[end.line][-1]):
            found = len(rows[first.line]) - 2 if one_per_line else len(listed)
            raise _wrong_count(first.line, node, count, found)
        neighbours = [_number(word, "a neighbour") for word in listed]
        records.append(_Record(first.line, node, neighbours, first.line))

    base = 0 if any(record.name == 0 for record in records) else 1
    for record in records:
        if record.name >= n + base:
            raise _Malformed(
                record.line, f"node {record.name} is outside {base} to {n + base - 1}."
            )
    # GMRFLib appends an ordering of the nodes, which is no part of the graph. A new node is.
    extra = next(rest, None)
    if extra is not None and extra.text == str(n + base):
        raise _too_many(extra.line, n)
    return sorted(records, key=lambda record: record.name)


def _parse_gal(lines: list[_Text]) -> list[_Record]:
    """Read "n" or "0 n layer column", then per node: "label count", and a line of labels."""
    header = _words(lines[0])
    n = _size(header[1] if len(header) > 1 and header[0].text == "0" else header[0], len(lines) - 1)
    rest = iter(lines[1:])
    records = []
    for done in range(n):
        line = listed = _next(rest, lines[-1], n, done)
        words = _words(line)
        if len(words) != 2:
            raise _Malformed(
                line.line,
                f"expected a label and its count of neighbours, but found {line.text[:40]!r}.",
            )
        name, count = words[0].text, _number(words[1], "a count of neighbours")
        neighbours = []
        if count:
            listed = _next(rest, lines[-1], n, done)
            neighbours = listed.text.split()
        if len(neighbours) != count:
            raise _wrong_count(listed.line, name, count, len(neighbours))
        records.append(_Record(line.line, name, neighbours, listed.line))
    if extra := next(rest, None):
        raise _too_many(extra.line, n)
    return records


def _parse_gra(lines: list[_Text]) -> list[_Record]:
    """Read n, then per node a line each for its label, its count, and 0-based neighbours."""
    n = _size(lines[0], (len(lines) - 1) // 2)
    rest = iter(lines[1:])
    nodes = []
    for done in range(n):
        name = _next(rest, lines[-1], n, done)
        listed = _next(rest, lines[-1], n, done)
        count = _number(listed, "a count of neighbours")
        positions = []
        if count:
            listed = _next(rest, lines[-1], n, done)
            positions = [_number(word, "a neighbour's position") for word in _words(listed)]
        if len(positions) != count:
            raise _wrong_count(listed.line, name.text, count, len(positions))
        if positions and max(positions) >= n:
            raise _Malformed(listed.line, f"neighbour {max(positions)} is outside 0 to {n - 1}.")
        nodes.append((name, positions, listed.line))
    if extra := next(rest, None):
        raise _too_many(extra.line, n)
    return [
        _Record(name.line, name.text, [nodes[j][0].text for j in positions], line)
        for name, positions, line in nodes
    ]


def _assemble(records: list[_Record]) -> sparse.csr_array:
    position: dict[Any, int] = {}
    for i, record in enumerate(records):
        if position.setdefault(record.name, i) != i:
            earlier = records[position[record.name]].line
            raise _Malformed(record.line, f"node {record.name} is already on line {earlier}.")
    lists = [set(record.neighbours) for record in records]
    for record in records:
        line, name = record.neighbours_line, record.name
        if unknown := [other for other in record.neighbours if other not in position]:
            raise _Malformed(
                line, f"node {name} has neighbours that are not nodes: {listing(unknown)}."
            )
        if name in record.neighbours:
            raise _Malformed(line, f"node {name} is its own neighbour. Remove that entry.")
    first, second = [], []
    for i, record in enumerate(records):
        for other in record.neighbours:
            j = position[other]
            if record.name not in lists[j]:
                raise _Malformed(
                    record.neighbours_line,
                    f"node {record.name} lists {other}, but {other} (line "
                    f"{records[j].neighbours_line}) does not list it. Neighbours must be "
                    "symmetric: add or remove one entry.",
                )
            first.append(i)
            second.append(j)
    return from_pairs(first, second, len(records))


def read(path: Path, format: str) -> tuple[sparse.csr_array, list[Any]]:
    """Return the adjacency and labels in a neighbour file."""
    parse = {"graph": _parse_graph, "gal": _parse_gal, "gra": _parse_gra}[format]
    try:
        lines = _lines(path.read_bytes())
        if not lines:
            raise _Malformed(1, "the file is empty.")
        records = parse(lines)
        matrix = _assemble(records)
    except _Malformed as error:
        raise ValueError(f"{path}, {error}") from None
    labels = [str(record.name) for record in records]
    # A code with a leading zero would not survive as an integer.
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) for label in labels):
        return matrix, [int(label) for label in labels]
    return matrix, labels
