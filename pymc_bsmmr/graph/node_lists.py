"""Files that list each node's neighbours: INLA .graph, GeoDa .gal and BayesX .gra."""

from collections.abc import Iterator
from typing import Any

from pymc_bsmmr.graph.records import Malformed, Record, Text, assemble, whole_number, words_of


def _size(word: Text, room: int) -> int:
    """Return the declared number of nodes, checked before anything of that size is made."""
    n = whole_number(word, "the number of nodes")
    if n == 0:
        raise Malformed(word.line, "the file declares 0 nodes.")
    if n > room:
        raise Malformed(
            word.line,
            f"the file declares {word.text} nodes but is long enough for {room} at most. "
            "Correct the number, or get a complete copy.",
        )
    return n


def _next(rest: Iterator[Text], last: Text, n: int, done: int) -> Text:
    item = next(rest, None)
    if item is None:
        raise Malformed(
            last.line,
            f"the file declares {n} nodes but ends after {done}. "
            "Correct the number, or get a complete copy.",
        )
    return item


def _wrong_count(line: int, name: Any, count: int, listed: int) -> Malformed:
    return Malformed(
        line, f"node {name} declares {count} neighbour(s) but lists {listed}. Make them agree."
    )


def _too_many(line: int, n: int) -> Malformed:
    return Malformed(line, f"the file declares {n} nodes but has more. Correct the number.")


def parse_graph(lines: list[Text]) -> list[Record]:
    """Read n, then per node: its number, its count of neighbours, and their numbers."""
    rows = {line.line: words_of(Text(line.line, line.text.partition("#")[0])) for line in lines}
    words = [word for row in rows.values() for word in row]
    if not words:
        raise Malformed(1, "the file holds only comments.")
    n = _size(words[0], (len(words) - 1) // 2)
    # Line breaks mean nothing to INLA, but where nodes have a line each they locate a mistake.
    one_per_line = len(rows[words[0].line]) == 1 and sum(map(bool, rows.values())) > n
    rest = iter(words[1:])
    records: list[Record] = []
    for done in range(n):
        first = _next(rest, words[-1], n, done)
        node = whole_number(first, "a node")
        counted = _next(rest, words[-1], n, done)
        count = whole_number(counted, "a count of neighbours")
        listed = [word for _, word in zip(range(min(count, n)), rest, strict=False)]
        end = listed[-1] if listed else counted
        if len(listed) < count or (one_per_line and end is not rows[end.line][-1]):
            found = len(rows[first.line]) - 2 if one_per_line else len(listed)
            raise _wrong_count(first.line, node, count, found)
        neighbours = [whole_number(word, "a neighbour") for word in listed]
        records.append(Record(first.line, node, neighbours, first.line))

    base = 0 if any(record.name == 0 for record in records) else 1
    for record in records:
        if record.name >= n + base:
            raise Malformed(record.line, f"node {record.name} is outside {base} to {n + base - 1}.")
    # GMRFLib appends an ordering of the nodes, which is no part of the graph. A new node is.
    extra = next(rest, None)
    if extra is not None and extra.text == str(n + base):
        raise _too_many(extra.line, n)
    return sorted(records, key=lambda record: record.name)


def parse_gal(lines: list[Text]) -> list[Record]:
    """Read "n" or "0 n layer column", then per node: "label count", and a line of labels."""
    header = words_of(lines[0])
    n = _size(header[1] if len(header) > 1 and header[0].text == "0" else header[0], len(lines) - 1)
    rest = iter(lines[1:])
    records = []
    for done in range(n):
        line = listed = _next(rest, lines[-1], n, done)
        words = words_of(line)
        if len(words) != 2:
            raise Malformed(
                line.line,
                f"expected a label and its count of neighbours, but found {line.text[:40]!r}.",
            )
        name, count = words[0].text, whole_number(words[1], "a count of neighbours")
        neighbours = []
        if count:
            listed = _next(rest, lines[-1], n, done)
            neighbours = listed.text.split()
        if len(neighbours) != count:
            raise _wrong_count(listed.line, name, count, len(neighbours))
        records.append(Record(line.line, name, neighbours, listed.line))
    if extra := next(rest, None):
        raise _too_many(extra.line, n)
    return records


def _parse_gra_blocks(lines: list[Text]) -> list[Record]:
    """Read n, then per node a line each for its label, its count, and 0-based neighbours."""
    n = _size(lines[0], (len(lines) - 1) // 2)
    rest = iter(lines[1:])
    nodes = []
    for done in range(n):
        name = _next(rest, lines[-1], n, done)
        listed = _next(rest, lines[-1], n, done)
        count = whole_number(listed, "a count of neighbours")
        positions = []
        if count:
            listed = _next(rest, lines[-1], n, done)
            positions = [whole_number(word, "a neighbour's position") for word in words_of(listed)]
        if len(positions) != count:
            raise _wrong_count(listed.line, name.text, count, len(positions))
        if positions and max(positions) >= n:
            raise Malformed(listed.line, f"neighbour {max(positions)} is outside 0 to {n - 1}.")
        nodes.append((name, positions, listed.line))
    if extra := next(rest, None):
        raise _too_many(extra.line, n)
    return [
        Record(name.line, name.text, [nodes[j][0].text for j in positions], line)
        for name, positions, line in nodes
    ]


def _parse_gra_rows(lines: list[Text]) -> list[Record]:
    """Read n, then per node one line: its label, its count, and its neighbours."""
    n = _size(lines[0], len(lines) - 1)
    if len(lines) > n + 1:
        raise _too_many(lines[n + 1].line, n)
    records = []
    for line in lines[1:]:
        words = line.text.split()
        # A label may have spaces, so the count is the first number after its first word.
        at = next((i for i in range(1, len(words)) if words[i].isdecimal()), len(words) - 1)
        name, listed = " ".join(words[:at]), words[at + 1 :]
        if not name:
            raise Malformed(line.line, "expected a label, a count and the neighbours on one line.")
        count = whole_number(Text(line.line, words[at]), "a count of neighbours")
        if count != len(listed):
            raise _wrong_count(line.line, name, count, len(listed))
        records.append(Record(line.line, name, listed, line.line))
    return _with_neighbours_named(records)


def _with_neighbours_named(records: list[Record]) -> list[Record]:
    """Read neighbours as labels, or as positions from 0 or from 1: whichever makes a graph."""
    names = [record.name for record in records]
    keys = [names, *([str(i + base) for i in range(len(names))] for base in (0, 1))]
    readings, failures = [], []
    for key in keys:
        name_of = dict(zip(key, names, strict=True))
        unknown = sum(word not in name_of for record in records for word in record.neighbours)
        reading = [
            record._replace(neighbours=[name_of.get(word, word) for word in record.neighbours])
            for record in records
        ]
        if unknown and key is not names:
            word, line = next(
                (word, r.line) for r in records for word in r.neighbours if word not in name_of
            )
            problem = f"neighbour {word[:40]} is outside {key[0]} to {key[-1]}."
            failures.append((unknown, Malformed(line, problem)))
            continue
        try:
            readings.append((assemble(reading), reading))
        except Malformed as error:
            failures.append((unknown, error))
    if not readings:
        raise min(failures, key=lambda failure: failure[0])[1]
    if any((matrix != readings[0][0]).nnz for matrix, _ in readings):
        raise Malformed(
            records[0].line,
            "the neighbours could be labels or positions, which give different graphs. If they "
            "are labels, pass format='graph'; if positions, give each node three lines.",
        )
    return readings[0][1]


def parse_gra(lines: list[Text]) -> list[Record]:
    """Read either layout. Where a node has three lines, the second is a count alone."""
    one_line_each = all(len(line.text.split()) > 1 for line in lines[1:3])
    return _parse_gra_rows(lines) if one_line_each else _parse_gra_blocks(lines)
