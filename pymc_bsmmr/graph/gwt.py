"""GeoDa's .gwt files: a header, then a line per pair with a distance or a weight."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph.adjacency import from_pairs
from pymc_bsmmr.graph.records import (
    Malformed,
    Text,
    is_row_standardised,
    real_number,
    weighted,
    whole_number,
    words_of,
)
from pymc_bsmmr.tables.spelling import match, spelling_hint, twins_hint

# Islands have no line, so only this keeps a damaged header from filling the memory with them.
_MOST_UNLISTED = 10_000
_CALLER = 6


def _declared(header: Text) -> int:
    """Return n from "n" or "0 n layer column"."""
    words = words_of(header)
    if len(words) == 3 and words[2].text[0].isdecimal():
        raise Malformed(
            header.line,
            f"expected a header, '0 n layer column', but found {header.text[:40]!r}. "
            "Add it, or pass a plain table of pairs to from_edges.",
        )
    n = whole_number(words[min(1, len(words) - 1)], "the number of nodes")
    if n == 0:
        raise Malformed(header.line, "the file declares 0 nodes.")
    return n


def _row_numbers(listed: list[str], n: int) -> list[str] | None:
    """Return all the labels, if those listed are row numbers."""
    if n > len(listed) + _MOST_UNLISTED:
        return None
    base = 0 if "0" in listed else 1
    numbers = [str(i + base) for i in range(n)]
    return numbers if set(listed) <= set(numbers) else None


def _all_names(listed: list[str], n: int, header: Text, ids: pd.Index | None) -> list[str]:
    """Return the labels in the file together with those of the islands, which it leaves out."""
    if len(listed) > n:
        raise Malformed(
            header.line,
            f"the file declares {n} nodes but has {len(listed)}.{twins_hint(listed)} "
            "Correct the number or the labels.",
        )
    numbers = _row_numbers(listed, n)
    if ids is not None:
        if len(ids) != n:
            raise Malformed(
                header.line,
                f"the file declares {n} nodes, but there are {len(ids)} ids. Give one per node.",
            )
        found = match(ids, listed)
        if (found >= 0).all() and len(set(found)) == len(listed):
            return listed + [str(label) for label in ids.delete(found)]
        # Pairs have no order of nodes that ids could follow.
        if numbers is None:
            unknown = [name for name, at in zip(listed, found, strict=True) if at < 0]
            hint = spelling_hint(ids, unknown) or twins_hint(listed)
            raise Malformed(
                header.line,
                f"the file's labels must each match one of ids, but {listing(unknown or listed)} "
                f"do not.{hint} Pass the column that the file was made with.",
            )
    if numbers is None and len(listed) < n:
        raise Malformed(
            header.line,
            f"the file declares {n} nodes but names {len(listed)}. If the others are islands, "
            "pass all the labels as ids; otherwise get a complete copy.",
        )
    return numbers or listed


def _check_directions(
    first: np.ndarray, second: np.ndarray, lines: list[int], names: list[str]
) -> None:
    """Accept pairs listed both ways, or all one way, or as each node's k nearest."""
    pairs = list(zip(first.tolist(), second.tolist(), strict=True))
    distinct = set(pairs)
    one_way = [row for row, (i, j) in enumerate(pairs) if (j, i) not in distinct]
    if len(one_way) == len(pairs) and (absent := len(names) - len({*first, *second})):
        # Where pairs are listed both ways, a file that was cut short shows it by asymmetry.
        warnings.warn(
            f"{absent} of the file's {len(names)} nodes are in no pair, and are read as islands. "
            "Check that the file is complete.",
            stacklevel=_CALLER,
        )
    if len(one_way) in (0, len(pairs)):
        return
    counts = np.bincount([i for i, _ in distinct], minlength=len(names))
    if counts.min() < counts.max():
        one, other = (names[i] for i in pairs[one_way[0]])
        raise Malformed(
            lines[one_way[0]],
            f"node {one} lists {other}, but {other} does not list it. Neighbours must be "
            "symmetric: add or remove one entry, or pass the pairs to from_edges.",
        )
    warnings.warn(
        f"The file lists each node's {counts[0]} nearest neighbours, which are not symmetric in "
        f"{len(one_way)} pair(s). As in from_knn, two nodes are joined if either lists the other.",
        stacklevel=_CALLER,
    )


def parse(
    lines: list[Text], ids: pd.Index | None, weights: bool | None
) -> tuple[sparse.csr_array, list[Any]]:
    """Return the adjacency and the labels."""
    origins, targets, values, numbers = [], [], [], []
    n = _declared(lines[0])
    for line in lines[1:]:
        words = words_of(line)
        if len(words) != 3:
            raise Malformed(
                line.line, f"expected two labels and a number, but found {line.text[:40]!r}."
            )
        origins.append(words[0].text)
        targets.append(words[1].text)
        value = real_number(words[2])
        # An island may be listed as its own neighbour, with 0.
        if origins[-1] == targets[-1] and value != 0:
            raise Malformed(line.line, f"node {origins[-1]} is its own neighbour. Remove the line.")
        values.append(value)
        numbers.append(line.line)
    names = _all_names(list(dict.fromkeys(origins + targets)), n, lines[0], ids)
    position = {name: i for i, name in enumerate(names)}
    ends = np.array([[position[name] for name in side] for side in (origins, targets)], dtype=int)
    keep = ends[0] != ends[1]
    (first, second), third = ends[:, keep], np.array(values)[keep]
    numbers = np.array(numbers)[keep].tolist()
    _check_directions(first, second, numbers, names)
    if weights:
        return weighted(first, second, third, numbers, len(names)), names
    if weights is None and (third != 1).any() and not is_row_standardised(first, third):
        warnings.warn(
            f"The file's third column ({third.min():g} to {third.max():g}) is not used, because "
            "GeoDa writes distances there: every edge has weight 1. Pass weights=True if it "
            "holds weights, or weights=False to confirm.",
            stacklevel=_CALLER - 1,
        )
    return from_pairs(first, second, len(names)), names
