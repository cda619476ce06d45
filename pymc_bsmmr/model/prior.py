"""A predictor's prior, as the sampler sees it. variables.py has the same laws for PyMC."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymc_bsmmr.compiled.program import Index, Kernel, Matrix, Step, Vector, as_index, load
from pymc_bsmmr.compiled.vector import exp, fill, log1p, plus, sum_of
from pymc_bsmmr.model.layout import Layout
from pymc_bsmmr.model.leroux import HIGHEST, LOWEST, Leroux, clipped, series_at
from pymc_bsmmr.terms.base import Law

RISE_SHAPES = 0.7, 2.3
_NORMAL, _STUDENT, _GAMMA = int(Law.NORMAL), int(Law.STUDENT), int(Law.GAMMA)
_CURVATURE = {Law.NORMAL: 1.0, Law.GAMMA: 1.0, Law.BETA_PRIME: 0.4}


def moves_in(layout: Layout) -> Iterator[tuple[str, str, np.ndarray]]:
    """(parent, child, amounts) of each `Block.moves`. Without an intercept, the level is it."""
    for parent, variable in layout.variables.items():
        for child, amounts in variable.block.moves:
            child = "level" if child == "intercept" and child not in layout.variables else child
            if own := layout.variables.get(child):
                yield parent, child, np.resize(amounts, own.shape)


def _moves(layout: Layout) -> sparse.coo_array:
    """The same, as a matrix that takes the vector to the shifts of its centres."""
    parts = [np.zeros((3, 0))]
    for parent, child, amounts in moves_in(layout):
        at, by = np.r_[layout.variables[child].span], layout.variables[parent].span.start
        parts.append(np.array([amounts.ravel(), at, np.full(len(at), by)]))
    amounts, *places = np.concatenate(parts, axis=1)
    return sparse.coo_array((amounts, np.array(places, int)), (layout.size, layout.size))


class Independent(NamedTuple):
    vector: Vector
    gradient: Vector
    position: Index
    scale: Index
    law: Index
    power: Vector
    centre: Vector
    width: Vector
    # vector[parent] × amount moves the centre of the child, which is counted within `position`.
    parent: Index
    child: Index
    amount: Vector
    moved: Vector
    pull: Vector


@Kernel
def _independent(address: int) -> float:
    d = load(address, Independent)
    total, owner, log_scale, shrink = 0.0, -1, 0.0, 1.0
    fill(d.moved, 0.0)
    for i in range(len(d.child)):
        d.moved[d.child[i]] += d.amount[i] * d.vector[d.parent[i]]
    for i in range(len(d.position)):
        if d.scale[i] != owner:
            owner, log_scale = d.scale[i], d.vector[d.scale[i]]
            shrink = exp(-log_scale)
        unit = shrink / d.width[i]
        t = (d.vector[d.position[i]] - d.centre[i] - d.moved[i]) * unit
        if d.law[i] == _NORMAL:
            value, slope = -0.5 * t * t, -t
        elif d.law[i] == _STUDENT:
            value, slope = -2.5 * log1p(0.25 * t * t), -5.0 * t / (4.0 + t * t)
        elif d.law[i] == _GAMMA:
            value, slope = d.power[i] * t - exp(t), d.power[i] - exp(t)
        else:
            low, both = RISE_SHAPES[0], RISE_SHAPES[0] + RISE_SHAPES[1]
            value, slope = low * t - both * log1p(exp(t)), low - both / (1.0 + exp(-t))
        total += value - log_scale
        d.pull[i] = slope * unit
        d.gradient[d.position[i]] += d.pull[i]
        d.gradient[owner] -= slope * t + 1.0
    for i in range(len(d.child)):
        d.gradient[d.parent[i]] -= d.amount[i] * d.pull[d.child[i]]
    return total


class Smooth(NamedTuple):
    vector: Vector
    gradient: Vector
    start: Index
    scale: Index
    rho: Index
    width: Vector
    size: int
    a: Index
    b: Index
    weight: Vector
    series: Matrix


@Kernel
def _smooth(address: int) -> float:
    d = load(address, Smooth)
    total = 0.0
    for i in range(len(d.start)):
        values = d.vector[d.start[i] : d.start[i] + d.size]
        gradient = d.gradient[d.start[i] : d.start[i] + d.size]
        (t, by_t), log_scale = clipped(d.vector[d.rho[i]]), d.vector[d.scale[i]]
        log_g, log_g_slope = series_at(d.series[0], t)
        constant, constant_slope = series_at(d.series[1], t)
        precision, kappa = exp(log_g - 2.0 * log_scale) / d.width[i] ** 2, exp(-t)
        mean, spread, rough = sum_of(values) / d.size, 0.0, 0.0
        for k in range(len(values)):
            gradient[k] -= precision * kappa * (values[k] - mean)
            spread = plus(spread, (values[k] - mean) ** 2)
        for edge in range(len(d.weight)):
            gap = values[d.a[edge]] - values[d.b[edge]]
            gradient[d.a[edge]] -= precision * d.weight[edge] * gap
            gradient[d.b[edge]] += precision * d.weight[edge] * gap
            rough += d.weight[edge] * gap * gap
        square = precision * (rough + kappa * spread)
        total += constant - (d.size - 1) * log_scale - 0.5 * square
        d.gradient[d.scale[i]] += square - (d.size - 1)
        by_square = log_g_slope * square - precision * kappa * spread
        d.gradient[d.rho[i]] += by_t * (constant_slope - 0.5 * by_square)
    return total


def prior_steps(
    layout: Layout, leroux: Leroux | None, vector: np.ndarray, gradient: np.ndarray
) -> list[Step]:
    """They return the log prior of the vector, up to a constant, and add its gradient."""
    at, maps = np.flatnonzero(layout.used & (layout.law != Law.MAP)), layout.maps
    indices = map(as_index, (at, layout.scale[at], layout.law[at]))
    laws, moves = (layout.power[at], layout.centre[at], layout.width[at]), _moves(layout)
    links = as_index(moves.col), as_index(at.searchsorted(moves.row)), moves.data.copy()
    own = Independent(vector, gradient, *indices, *laws, *links, *np.zeros((2, len(at))))  # type: ignore[arg-type,call-arg]
    steps = [_independent(own)]
    if leroux is not None and len(maps.start):
        a, b, weight = leroux.edges
        places = (*map(as_index, maps[:3]), maps.width, leroux.size)
        edges = as_index(a), as_index(b), weight
        steps.append(_smooth(Smooth(vector, gradient, *places, *edges, leroux.series)))  # type: ignore[arg-type,call-arg]
    return steps


def prior_precision(
    layout: Layout, leroux: Leroux | None, draws: np.ndarray, reference: np.ndarray
) -> sparse.csr_array:
    """For the metric, under the scales of `reference`.

    It has a further coordinate for each map, after the vector's. The prior ignores a map's mean,
    which would make this matrix dense; integrating out that coordinate does the same.
    """
    maps, size = layout.maps, layout.size + len(layout.maps.start)
    scales = layout.width * np.exp((draws + reference)[:, layout.scale] / 2)
    apart = sparse.csr_array(sparse.eye_array(layout.size) - _moves(layout))
    curvature = np.mean(5 / (4 + (((apart @ draws.T).T - layout.centre) / scales) ** 2), axis=0)
    for law, fixed in (*_CURVATURE.items(), (Law.MAP, 0.0)):
        curvature[layout.law == law] = fixed
    diagonal = (
        layout.used
        * layout.power
        * curvature
        / (layout.width * np.exp(reference[layout.scale])) ** 2
    )
    own = (apart.T @ sparse.diags_array(diagonal) @ apart).tocoo()
    parts = [(own.data, own.row, own.col)]
    if leroux is not None and len(maps.start):
        t, graph = reference[maps.rho].clip(LOWEST, HIGHEST), leroux.laplacian.tocoo()
        factor = np.exp(leroux.log_g(t) - 2 * reference[maps.scale]) / maps.width**2
        first = maps.start[:, None]
        parts.append((np.outer(factor, graph.data), first + graph.row, first + graph.col))
        own, mean = first + np.arange(leroux.size), np.arange(layout.size, size)[:, None]
        ridge, mean = np.broadcast_arrays((factor * np.exp(-t))[:, None], mean, own)[:2]
        parts += [(ridge, own, own), (ridge, mean, mean), (-ridge, own, mean), (-ridge, mean, own)]
    values, rows, columns = (np.concatenate(own, axis=None) for own in zip(*parts, strict=True))
    return sparse.csr_array((values, (rows, columns)), (size, size))
