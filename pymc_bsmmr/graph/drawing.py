"""Drawing a graph on its map."""

from typing import Any

import numpy as np
from scipy import sparse


def draw(geometry: Any, adjacency: sparse.csr_array, ax: Any, color: Any) -> Any:
    """Draw the regions, a line per edge with a width that follows its weight, and the islands."""
    import matplotlib.pyplot as plt
    from matplotlib.collections import LineCollection

    if ax is None:
        ax = plt.subplots(layout="constrained")[1]
    geometry.plot(ax=ax, facecolor="0.95", edgecolor="0.7", linewidth=0.4)
    # Unlike a centroid, this point is inside its region.
    points = geometry.make_valid().representative_point().get_coordinates().to_numpy()
    thickness = float(np.clip(15 / np.sqrt(len(points)), 0.3, 1.5))
    edges = sparse.triu(adjacency).tocoo()
    if edges.nnz:
        segments = np.stack([points[edges.row], points[edges.col]], axis=1)
        widths = thickness * np.maximum(edges.data / edges.data.max(), 0.2)
        ax.add_collection(LineCollection(list(segments), colors=color, linewidths=widths))
    alone = np.diff(adjacency.indptr) == 0
    ax.scatter(*points[~alone].T, s=8 * thickness**2, color=color, linewidths=0, zorder=3)
    if alone.any():
        ax.scatter(*points[alone].T, s=30, marker="x", color="#D55E00", label="island", zorder=3)
        ax.legend(loc="upper left", bbox_to_anchor=(0, 0), frameon=False)
    ax.set_axis_off()
    return ax
