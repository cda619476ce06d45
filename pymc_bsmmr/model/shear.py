"""A level that follows the curves: "Precise regions" in docs/sampler.md.

The data pin a region's level plus the mean of its curves over its rows. The metric knows the linear
part of that mean. The level here gives way to the remainder, as far as the data pin the sum. No
curve depends on the level, so the Jacobian is 1.
"""

from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.program import Index, Kernel, SingleMatrix, Step, Vector, load
from pymc_bsmmr.compiled.vector import LANES, add_by, add_from, add_scaled, dot, exp, sum_of


class Shear(NamedTuple):
    """A chain keeps those that have no default."""

    intercept: int  # its position in the vector
    level: int
    scale: int  # that of the levels' log scale
    reference: float  # which has this value where `pinned` holds
    rows: Vector  # each region's share of them
    region: Index
    runs: Index
    weight: Vector  # of a row in its region's mean
    pinned: Vector  # the share of a level's precision that comes from the data
    offset: Vector
    columns: Index
    slopes: SingleMatrix  # (column, region), and then (map, region)
    maps: Index
    centre: Vector  # the coordinates around which the mean is linear
    position: Vector = np.zeros(0)
    vector: Vector = np.zeros(0)
    gradient: Vector = np.zeros(0)
    eta: Vector = np.zeros(0)
    score: Vector = np.zeros(0)
    remainder: Vector = np.zeros(0)
    by_remainder: Vector = np.zeros(0)
    share: Vector = np.zeros(0)  # `pinned` at the present scale
    lanes: Vector = np.zeros(0)

    def steps(self, *arrays: np.ndarray) -> tuple[Step, Step, Step]:
        """For after the curves' values, for before their gradient, and for the very end."""
        work = *np.zeros((3, len(self.rows))), np.zeros(LANES * len(self.rows))
        bound = Shear(*self[: -len(arrays) - len(work)], *arrays, *work)  # type: ignore[arg-type]
        return _give_way(bound), _pull_back(bound), _add_linear_part(bound)


@Kernel
def _give_way(address: int) -> float:
    d = load(address, Shear)
    remainder, level = d.remainder, d.vector[d.level : d.level + len(d.rows)]
    for k in range(len(remainder)):
        remainder[k] = -d.offset[k]
    add_by(remainder, d.region, d.runs, d.weight, d.eta, d.lanes)
    for j in range(len(d.columns)):
        add_scaled(remainder, d.centre[d.columns[j]] - d.position[d.columns[j]], d.slopes[j])
    for j in range(len(d.maps)):
        slopes, own = d.slopes[len(d.columns) + j], slice(d.maps[j], d.maps[j] + len(level))
        centre, position = d.centre[own], d.position[own]
        for k in range(len(remainder)):
            remainder[k] += slopes[k] * (centre[k] - position[k])
    # As the scale nears 0, the prior pins the levels, and they must not give way.
    shrink = exp(2.0 * (d.reference - d.vector[d.scale]))
    for k in range(len(remainder)):
        d.share[k] = d.pinned[k] / (d.pinned[k] + (1.0 - d.pinned[k]) * shrink)
        remainder[k] *= d.share[k]
    mean = dot(d.rows, remainder)
    d.vector[d.intercept] -= mean
    for k in range(len(level)):
        level[k] -= remainder[k] - mean
    return 0.0


@Kernel
def _pull_back(address: int) -> float:
    d = load(address, Shear)
    own, by_remainder = slice(d.level, d.level + len(d.rows)), d.by_remainder
    level, by_level, mean = d.vector[own], d.gradient[own], dot(d.rows, d.remainder)
    by_mean = sum_of(by_level) - d.gradient[d.intercept]
    for k in range(len(level)):
        pull = d.rows[k] * by_mean - by_level[k]
        by_remainder[k] = d.share[k] * pull
        d.gradient[d.scale] += pull * d.remainder[k] * 2.0 * (1.0 - d.share[k])
        level[k] += d.remainder[k] - mean  # as the coordinates' own gradient expects it
    add_from(d.score, by_remainder, d.region, d.runs, d.weight)
    return 0.0


@Kernel
def _add_linear_part(address: int) -> float:
    d = load(address, Shear)
    for j in range(len(d.columns)):
        d.gradient[d.columns[j]] -= dot(d.by_remainder, d.slopes[j])
    for j in range(len(d.maps)):
        slopes, gradient = d.slopes[len(d.columns) + j], d.gradient[d.maps[j] :]
        for k in range(len(slopes)):
            gradient[k] -= slopes[k] * d.by_remainder[k]
    return 0.0


def compile_kernels() -> list[object]:
    return [kernel.compiled for kernel in (_give_way, _pull_back, _add_linear_part)]
