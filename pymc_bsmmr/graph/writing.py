"""Writing neighbour files: INLA .graph, GeoDa .gal and BayesX .gra."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from pymc_bsmmr._messages import listing


def _graph_lines(labels: list[str], neighbours: list[np.ndarray]) -> list[str]:
    base = 0 if labels == [str(i) for i in range(len(labels))] else 1
    if labels != [str(i + base) for i in range(len(labels))]:
        warnings.warn(
            "A .graph file holds no labels: its nodes 1, 2, ... are graph.ids in order. Read it "
            "back with from_file(path, ids=graph.ids), or write .gal or .gra to keep them.",
            stacklevel=4,
        )
    return [
        " ".join(map(str, [i + base, len(others), *(others + base)]))
        for i, others in enumerate(neighbours)
    ]


def _gal_lines(labels: list[str], neighbours: list[np.ndarray]) -> list[str]:
    if unfit := [label for label in labels if label.split() != [label]]:
        raise ValueError(
            f"A .gal file cannot hold labels that are empty or have spaces: {listing(unfit)}. "
            "Write a .gra file, or use other labels."
        )
    return [
        f"{label} {len(others)}\n{' '.join(labels[j] for j in others)}"
        for label, others in zip(labels, neighbours, strict=True)
    ]


def _gra_lines(labels: list[str], neighbours: list[np.ndarray]) -> list[str]:
    if unfit := [label for label in labels if label.strip().splitlines() != [label]]:
        raise ValueError(
            "A .gra file cannot hold labels that are empty, have line breaks, or start or end "
            f"with a space: {listing(unfit)}. Use other labels."
        )
    return [
        f"{label}\n{len(others)}\n{' '.join(map(str, others))}"
        for label, others in zip(labels, neighbours, strict=True)
    ]


def write(path: Path, format: str, adjacency: sparse.csr_array, ids: pd.Index) -> None:
    """Write an unweighted graph as a neighbour file."""
    composers = {"graph": _graph_lines, "gal": _gal_lines, "gra": _gra_lines}
    if format not in composers:
        raise ValueError(f"The {format} format is only read. Write a .graph, .gal or .gra file.")
    if np.any(adjacency.data != 1):
        raise ValueError(
            f"This graph has edge weights, which would be lost in a .{format} file. To write its "
            "edges alone, use RegionGraph.from_adjacency(graph.adjacency > 0, graph.ids)."
        )
    neighbours = np.split(adjacency.indices, adjacency.indptr[1:-1])
    lines = [str(len(ids)), *composers[format]([str(label) for label in ids], neighbours)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
