"""Check the graphs of real neighbour files and maps against their known counts.

Usage: python -m benchmarks.maps DATA_FOLDER
"""

import argparse
import sys
import time
from pathlib import Path

import geopandas

from pymc_bsmmr.graph import RegionGraph

# Nodes, edges, islands and components.
FILES = {
    "germany.graph": (544, 1416, 0, 1),
    "germany_gmrflib.graph": (544, 1416, 0, 1),
    "sardinia.graph": (366, 991, 0, 1),
    "scotland.graph": (56, 132, 0, 1),
    "scotland_examples.graph": (56, 117, 3, 4),
    "Germany_bayesx.gra": (309, 807, 0, 1),
    "NY_nb.gal": (281, 761, 0, 1),
    "ncCC89.gal": (100, 197, 2, 3),
}
MALFORMED = "graph-with-error.graph"
MAPS = {
    "belgium_mtpl/regions.gpkg": ("nis", (581, 1646, 0, 1)),
    "munich_rent/regions.gpkg": ("district", (411, 1238, 0, 1)),
    "glasgow/regions.gpkg": ("IZ", (271, 712, 0, 2)),
    "london_heat/boroughs.gpkg": ("borough", (33, 68, 0, 1)),
}


def report(name: str, graph: RegionGraph, expected: tuple[int, ...], start: float) -> bool:
    """Print a graph's counts and say whether they are the expected ones."""
    seconds = time.perf_counter() - start
    counts = (len(graph), graph.n_edges, len(graph.islands), graph.n_components)
    verdict = "ok" if counts == expected else f"WRONG, expected {expected}"
    print(f"{name:28}{''.join(f'{count:11}' for count in counts)}{seconds:11.2f}  {verdict}")
    return counts == expected


def is_refused(path: Path) -> bool:
    """Print the error for a malformed file and say whether it gives the line."""
    try:
        RegionGraph.from_file(path)
    except ValueError as error:
        print(f"Refused: {error}")
        return "line 1" in str(error)
    print(f"WRONG: {path.name} was accepted")
    return False


def main() -> int:
    parser = argparse.ArgumentParser(description="Check real maps and neighbour files.")
    parser.add_argument("data", type=Path, help="the folder with neighbour_files/ and the maps")
    data = parser.parse_args().data

    headings = ("nodes", "edges", "islands", "components", "seconds")
    print(f"{'':28}{''.join(f'{heading:>11}' for heading in headings)}")
    passed = []
    for name, expected in FILES.items():
        start = time.perf_counter()
        graph = RegionGraph.from_file(data / "neighbour_files" / name)
        passed.append(report(name, graph, expected, start))
    for name, (ids, expected) in MAPS.items():
        frame = geopandas.read_file(data / name)
        start = time.perf_counter()
        passed.append(report(name, RegionGraph.from_contiguity(frame, ids), expected, start))
    passed.append(is_refused(data / "neighbour_files" / MALFORMED))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
