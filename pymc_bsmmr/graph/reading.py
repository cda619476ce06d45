"""Reading neighbour files: choosing the format, and labelling the nodes."""

import re
from pathlib import Path
from typing import Any

from scipy import sparse

from pymc_bsmmr.graph import geobugs, gwt, node_lists
from pymc_bsmmr.graph.adjacency import checked
from pymc_bsmmr.graph.labels import as_ids
from pymc_bsmmr.graph.records import Malformed, Text, assemble, lines_of

_NODE_LISTS = {
    "graph": node_lists.parse_graph,
    "gal": node_lists.parse_gal,
    "gra": node_lists.parse_gra,
}
_OTHER_NAMES = {"adj": "graph", "geobugs_text": "geobugs"}


def format_of(path: Path, format: str | None) -> str:
    """Return the name of the format, from `format` or else the file's extension."""
    name = (format or path.suffix).lower().lstrip(".")
    name = _OTHER_NAMES.get(name, name)
    if name not in (*_NODE_LISTS, "gwt", "geobugs"):
        raise ValueError(
            f"Unknown neighbour file format {name!r} for {path.name}. Use the extension .graph "
            "or .adj (INLA), .gal or .gwt (GeoDa) or .gra (BayesX), or pass format='graph', "
            "'gal', 'gwt', 'gra' or 'geobugs'. For a table of pairs, use from_edges."
        )
    return name


def _typed(names: list[Any]) -> list[Any]:
    labels = [str(name) for name in names]
    # A code with a leading zero would not survive as an integer.
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) for label in labels):
        return [int(label) for label in labels]
    return labels


def _parse(
    lines: list[Text], format: str, ids: Any, weights: bool | None
) -> tuple[sparse.csr_array, list[Any]]:
    if format == "gwt":
        return gwt.parse(lines, ids, weights)
    if format == "geobugs":
        return geobugs.parse(lines, weights)
    if weights:
        raise ValueError(f"A .{format} file holds no weights. Leave out weights=True.")
    records = _NODE_LISTS[format](lines)
    return assemble(records), [record.name for record in records]


def read(
    path: Path, format: str | None, ids: Any, weights: bool | None
) -> tuple[sparse.csr_array, Any]:
    """Return the adjacency in a neighbour file, and its labels: `ids`, or else the file's own."""
    ids = None if ids is None else as_ids(ids)
    try:
        lines = lines_of(path.read_bytes())
        if not lines:
            raise Malformed(1, "the file is empty.")
        # GeoBUGS has no extension of its own: .txt, .dat and .adj are all in use.
        format = "geobugs" if not format and geobugs.recognises(lines) else format_of(path, format)
        matrix, names = _parse(lines, format, ids, weights)
    except Malformed as error:
        raise ValueError(f"{path}, {error}") from None
    if ids is None:
        return matrix, _typed(names)
    # These two formats number their nodes, and have no labels to match.
    return (matrix, ids) if format in ("graph", "geobugs") else checked(matrix, ids, _typed(names))
