"""A square root of the inverse mass matrix: "The metric" in docs/sampler.md.

The coordinates are a sparse part s, which may be confined to a subspace, and a dense border d. With
standard normal momenta, the velocity is

    v_d = R′ p_d,    v_s = L⁻ᵀ p_s - E′ v_d.

L is the sparse part's Cholesky factor, E its regression on the border, and R′R the border's
marginal covariance. Any such matrices give the right posterior, so they are kept in single
precision, and entries that do not matter are left out. A mass matrix may consist of several such
blocks, whose momenta follow each other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from pymc_bsmmr.compiled.jit import fused
from pymc_bsmmr.compiled.program import (
    Index,
    Kernel,
    Program,
    SingleMatrix,
    Singles,
    Vector,
    as_index,
    load,
)
from pymc_bsmmr.compiled.vector import add_scaled, dot, fill
from pymc_bsmmr.hamiltonian.cholesky import NOT_FINITE, Cholesky

_NEGLIGIBLE_ENTRY, _NEGLIGIBLE_ROW = 0.02, 0.15  # in standard deviations of a momentum
_SPREAD_DRAWS = 12


class Root(NamedTuple):
    """What a chain keeps of a metric. Each coordinate is measured in its own `unit`."""

    order: Index  # the sparse part's coordinates, and then the border's
    unit: Vector
    starts: Index  # L below its diagonal of ones, by column
    rows: Index
    entries: Singles
    forbidden: SingleMatrix  # orthonormal momenta that would leave the subspace
    coupled: Index  # the rows of E that are kept
    regression: SingleMatrix
    pivots: Singles  # the inverse of L's diagonal
    border: SingleMatrix
    work: Singles = np.zeros(0, np.float32)
    full: Vector = np.zeros(0)  # the gradient, or the velocity
    white: Vector = np.zeros(0)  # the force, or the momentum


def n_momenta(roots: Sequence[Root]) -> int:
    return sum(len(root.order) for root in roots)


def between(roots: Sequence[Root], full: np.ndarray, white: np.ndarray) -> list[Root]:
    """For `whiten` and `colour`."""
    parts = np.split(white, np.cumsum([len(root.order) for root in roots[:-1]], dtype=int))
    return [
        root._replace(work=np.zeros(len(own), np.float32), full=full, white=own)
        for root, own in zip(roots, parts, strict=True)
    ]


@fused
def _project(forbidden: np.ndarray, values: np.ndarray) -> None:
    for row in range(len(forbidden)):
        add_scaled(values, -dot(forbidden[row], values), forbidden[row])


@Kernel
def whiten(address: int) -> float:
    """From the gradient to the force on the momentum."""
    d = load(address, Root)
    n = len(d.pivots)
    s, dense = d.work[:n], d.work[n:]
    for i in range(len(d.order)):
        d.work[i] = d.full[d.order[i]] * d.unit[i]
    for row in range(len(d.coupled)):
        dense[d.coupled[row]] -= dot(d.regression[row], s)
    for row in range(len(dense)):
        d.white[n + row] = dot(d.border[row], dense)
    for j in range(n):
        value = s[j]
        for at in range(np.uint64(d.starts[j]), np.uint64(d.starts[j + 1])):
            s[d.rows[at]] -= d.entries[at] * value
        s[j] = value * d.pivots[j]
    _project(d.forbidden, s)
    for j in range(n):
        d.white[j] = s[j]
    return 0.0


@Kernel
def colour(address: int) -> float:
    """From the momentum to the velocity."""
    d = load(address, Root)
    n = len(d.pivots)
    s, dense = d.work[:n], d.work[n:]
    for j in range(n - 1, -1, -1):
        value = np.float32(d.white[j]) * d.pivots[j]
        for at in range(np.uint64(d.starts[j]), np.uint64(d.starts[j + 1])):
            value -= d.entries[at] * s[d.rows[at]]
        s[j] = value
    fill(dense, 0.0)
    for row in range(len(dense)):
        add_scaled(dense, np.float32(d.white[n + row]), d.border[row])
    for row in range(len(d.coupled)):
        add_scaled(s, -dense[d.coupled[row]], d.regression[row])
    for i in range(len(d.order)):
        d.full[d.order[i]] = d.work[i] * d.unit[i]
    return 0.0


def draw_momentum(roots: Sequence[Root], rng: np.random.Generator) -> np.ndarray:
    momentum, first = rng.standard_normal(n_momenta(roots)), 0
    for root in roots:
        own, first = momentum[first : first + len(root.pivots)], first + len(root.order)
        own -= (root.forbidden @ own.astype(np.float32)) @ root.forbidden
    return momentum


def _inverse_root(precision: np.ndarray) -> np.ndarray:
    """R with R′R = precision⁻¹. A negative curvature counts by its size."""
    if not np.isfinite(precision).all():
        raise FloatingPointError(NOT_FINITE)
    try:
        lower = linalg.cholesky(precision, lower=True)
        return linalg.solve_triangular(lower, np.eye(len(lower)), lower=True)
    except linalg.LinAlgError:
        values, vectors = linalg.eigh(precision)
        return vectors.T / np.sqrt(np.maximum(np.abs(values), 1e-12))[:, None]


def _units(diagonal: np.ndarray) -> np.ndarray:
    return np.where(diagonal != 0, np.abs(diagonal), 1.0) ** -0.5


class Metric:
    """A mass matrix while it is built. Vectors have an entry for every coordinate of the density.

    Parameters
    ----------
    precision
        Symmetric, over all coordinates.
    inner, border
        The coordinates of the sparse part and of the dense one. The others do not move.
    constraints
        Rows to which every velocity is orthogonal. They read only the sparse part.
    groups
        For each of `inner`. L leaves out what couples two groups.
    """

    def __init__(
        self,
        precision: sparse.csr_array,
        inner: np.ndarray,
        border: np.ndarray,
        constraints: sparse.csr_array,
        groups: np.ndarray,
    ) -> None:
        self._size, self._inner, self._border = precision.shape[0], inner, border[:0]
        self._unit = _units(precision.diagonal()[inner])
        scale = sparse.diags_array(self._unit)
        self._matrix = sparse.csr_array(scale @ precision[inner][:, inner] @ scale)
        kept = self._matrix.tocoo()
        kept.data = kept.data * (groups[kept.row] == groups[kept.col])
        kept.eliminate_zeros()
        self._factor = Cholesky.of(kept.tocsc())
        self._constraints = (constraints[:, inner] @ scale).toarray()
        pushed = self._factor.solve(self._constraints)
        self._kriging = np.linalg.solve(self._constraints @ pushed.T, pushed)
        self._regression, self._root = np.zeros((0, len(inner))), np.zeros((0, 0))
        self._cross = self._regression
        self._border_unit = np.zeros(0)
        columns = precision[border].toarray()
        self.extend(border, columns, columns[:, border])

    def extend(self, added: np.ndarray, rows: np.ndarray, corner: np.ndarray) -> None:
        """Add coordinates to the border, with their rows of the precision and their own block."""
        unit = _units(corner.diagonal())
        cross, beside = rows.take(self._inner, axis=1), rows[:, self._border] * self._border_unit
        cross *= self._unit
        cross *= unit[:, None]
        beside, corner = beside * unit[:, None], corner * np.outer(unit, unit)
        solved = self._factor.solve(cross)
        solved -= (solved @ self._constraints.T) @ self._kriging
        # The true curvature along the regression, which is positive even where that is rough.
        left = cross - (self._matrix @ solved.T).T
        beside = beside - left @ self._regression.T - solved @ self._cross.T
        corner = corner - (left + cross) @ solved.T
        corner = (corner + corner.T) / 2
        self._regression = np.concatenate([self._regression, solved])
        self._cross = np.concatenate([self._cross, cross])
        self._border, self._border_unit = np.r_[self._border, added], np.r_[self._border_unit, unit]
        white = beside @ self._root.T
        last = _inverse_root(corner - white @ white.T) if len(added) else corner
        empty = np.zeros((len(self._root), len(added)))
        self._root = np.block([[self._root, empty], [-last @ white @ self._root, last]])

    def root(self, rng: np.random.Generator) -> Root:
        n, order, lower = len(self._inner), self._factor.order, self._factor.below.copy()
        pivots = np.sqrt(self._factor.diagonal)
        forbidden: np.ndarray = np.zeros((0, n))
        if n:
            pushes = pivots[:, None] * rng.standard_normal((n, _SPREAD_DRAWS))
            pushes[order] = pushes + lower @ pushes
            spread = np.sqrt(np.mean(self._factor.solve(pushes.T) ** 2, axis=0))[order]
            column = np.repeat(np.arange(n), np.diff(lower.indptr))
            effect = np.abs(lower.data) * pivots[column] * spread[lower.indices]
            lower.data[effect < _NEGLIGIBLE_ENTRY] = 0
            lower.eliminate_zeros()
            if len(self._constraints):
                whole, right = lower + sparse.eye_array(n), self._constraints.T[order]
                solved = sparse.linalg.spsolve_triangular(whole, right, unit_diagonal=True)
                forbidden = np.linalg.qr(solved / pivots[:, None])[0].T
        pull = np.einsum("ij,ij->i", self._regression, self._cross)
        coupled = np.flatnonzero(pull * (self._root**2).sum(axis=0) > _NEGLIGIBLE_ROW**2)
        singles = (forbidden, self._regression[coupled][:, order], 1 / pivots, self._root)
        forbidden, *rest = (np.ascontiguousarray(own, np.float32) for own in singles)
        return Root(
            as_index(np.r_[self._inner[order], self._border]),
            np.r_[self._unit[order], self._border_unit],
            as_index(lower.indptr),
            as_index(lower.indices),
            lower.data.astype(np.float32),
            forbidden,
            as_index(coupled),
            *rest,
        )


class Gaussian:
    """The Gaussian whose precision is a metric, for what Python does between paths."""

    def __init__(self, roots: Sequence[Root], size: int) -> None:
        self._roots, self._full, self._white = roots, np.zeros(size), np.zeros(n_momenta(roots))
        applied = between(roots, self._full, self._white)
        self._whiten, self._colour = Program(map(whiten, applied)), Program(map(colour, applied))

    def whiten(self, gradient: np.ndarray) -> np.ndarray:
        self._full[:] = gradient
        self._whiten()
        return self._white.copy()

    def colour(self, momentum: np.ndarray) -> np.ndarray:
        self._white[:], self._full[:] = momentum, 0
        self._colour()
        return self._full.copy()

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.colour(draw_momentum(self._roots, rng))

    def given(self, draws: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Its draws, turned into those given that these coordinates are 0."""
        if not len(at):
            return draws
        units = (np.arange(len(self._full)) == j for j in at)
        covariances = np.array([self.colour(self.whiten(unit)) for unit in units])
        sd = np.sqrt(covariances[:, at].diagonal())
        inverse = np.linalg.pinv(covariances[:, at] / np.outer(sd, sd), 1e-6, hermitian=True)
        return draws - (draws[:, at] / sd) @ inverse @ (covariances / sd[:, None])
