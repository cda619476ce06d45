import geopandas
import matplotlib
import pytest
from shapely import box

matplotlib.use("Agg")


@pytest.fixture
def squares():
    """Four squares and an island, shuffled and oddly indexed.

    c d
    a b   e
    """
    corners = {"d": (1, 1), "a": (0, 0), "e": (4, 0), "c": (0, 1), "b": (1, 0)}
    return geopandas.GeoDataFrame(
        {"name": list(corners)},
        geometry=[box(x, y, x + 1, y + 1) for x, y in corners.values()],
        index=[7, 3, 9, 1, 5],
    )


@pytest.fixture(scope="session")
def edges():
    """Return a function that spells a graph's edges as in "ab ac"."""

    def spell(graph):
        ids = graph.ids
        pairs = zip(*graph.adjacency.nonzero(), strict=True)
        return " ".join(sorted(f"{ids[i]}{ids[j]}" for i, j in pairs if ids[i] < ids[j]))

    return spell
