"""Neighbour graphs: which regions there are, and which of them touch."""

from pymc_bsmmr.graph.labels import positions_of
from pymc_bsmmr.graph.region_graph import RegionGraph

__all__ = ["RegionGraph", "positions_of"]
