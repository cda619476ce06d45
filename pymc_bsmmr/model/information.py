"""J′WJ: what the likelihood adds to the precision of the predictors' coefficients and of θ."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymc_bsmmr.model.layout import Layout
from pymc_bsmmr.model.likelihood import Expansion
from pymc_bsmmr.model.posterior import Fitted, Member, Posterior
from pymc_bsmmr.model.predictor import Predictor
from pymc_bsmmr.terms.base import Law, Varying

_CHUNK, _LEAST_CHUNK, _ROWS_FOR_A_REGION, _STRETCHES = 20_000, 1000, 10, 7
_MOST_DRAWS, _MOST_ELEMENTS = 4, 1000  # draws, times rows in chunks or elements of θ
_DRAWS_FOR_ONE = 20  # a short window is not worth more than one
_DENSE_SHARE = 0.1  # an element of θ that moves this share of the rows or of θ joins the border
_WIDEST_BORDER, _LARGEST_BORDER = 900, 3e7  # its columns, and its entries beside the maps
_FEW_ELEMENTS = 10  # so few all join it, since the border can mend a negative curvature
_ADDS = 0.95


class Information(NamedTuple):
    matrix: sparse.csr_array
    is_dense: np.ndarray  # by coordinate
    is_read: np.ndarray  # for θ: whether the likelihood reads it
    weights: np.ndarray  # the mean curvature in each row


def _sums(posterior: Posterior, expansion: Expansion) -> Iterator[tuple[list, np.ndarray]]:
    """Each set of predictors that add up, as (member, its factor by row), with the curvature."""
    left, found = list(posterior.members), {}
    for member in left:
        found[member.span.start] = expansion.by_rows(member)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(expansion.eta))
    while left:
        first = left.pop(0)
        weight, response = found[first.span.start]
        together = [(first, np.ones(len(weight)))]
        for other in [own for own in left if len(own.fitted.X) == len(weight)]:
            cross, own = response[other.rows] * signs[: len(weight)], found[other.span.start][0]
            if len(own) and np.mean(np.abs(cross**2 / (weight * own) - 1) < 1 - _ADDS) > _ADDS:
                together.append((other, np.nan_to_num(cross / weight)))
                left = [member for member in left if member is not other]
        yield together, weight


def apart(layout: Layout) -> list[int]:
    """The curves and pairs for which the dense border has no room. Each is coupled to no other."""
    is_map, n_dense, n_sparse, found = layout.law == Law.MAP, 0, 0, []
    for i, (term, spans) in enumerate(zip(layout.terms, layout.spans, strict=True)):
        if isinstance(term, Varying):
            n_dense += sum((layout.used[span] & ~is_map[span]).sum() for span in spans.values())
            n_sparse += sum((layout.used[span] & is_map[span]).sum() for span in spans.values())
            found += [i] * bool(n_dense > _WIDEST_BORDER or n_dense * n_sparse > _LARGEST_BORDER)
    return found


def _chunk(fitted: Fitted, which: int, count: int) -> slice | np.ndarray:
    """One of so many like parts of the rows. A panel's are long stretches of its series."""
    width = len(fitted.spec.covariates)
    if count == 1 or fitted.X.shape[1] == width:
        return slice(which, None, count)
    order = np.lexsort((fitted.X[:, width], fitted.region))
    return np.concatenate(np.array_split(order, _STRETCHES * count)[which::count])


def _jacobians(
    size: int,
    together: list[tuple[Member, np.ndarray]],
    vector: np.ndarray,
    chunk: slice | np.ndarray,
) -> Iterator[tuple[bool, np.ndarray, np.ndarray, sparse.csr_array]]:
    """As `Predictor.jacobian`, after whether it is the joint one: that of each term apart, and
    that of all the others in a sum of predictors."""
    joint = []
    for member, factor in together:
        predictor, (_, spec, _, X, region), first = (
            member.predictor,
            member.fitted,
            member.span.start,
        )
        if len(region[chunk]) < len(region):
            predictor = Predictor(spec.layout, X[chunk], region[chunk])
        predictor.vector[:], alone = vector[member.span], apart(spec.layout)
        rest = [i for i in range(len(spec.layout.terms)) if i not in alone]
        for terms in [rest, *([i] for i in alone)]:
            positions, dense, others = predictor.jacobian(terms)
            if member is not together[0][0]:
                dense, others = dense * factor[chunk], sparse.diags_array(factor[chunk]) @ others
            parts = others.data, others.indices + first, others.indptr
            found = positions + first, dense, sparse.csr_array(parts, (dense.shape[1], size))
            if terms is rest:
                joint.append(found)
            else:
                yield False, *found
    all_positions, all_dense, all_others = zip(*joint, strict=True)
    stacked = np.concatenate(all_dense) if len(joint) > 1 else all_dense[0]
    yield True, np.concatenate(all_positions), stacked, sum(all_others[1:], all_others[0])


class _Sum:
    """Half of the information, so that adding its transpose gives the whole."""

    def __init__(self, size: int, theta: slice) -> None:
        self._size, self._theta, self._half = size, theta, sparse.csr_array((size, size))
        self._parts: list[tuple[np.ndarray, ...]] = []  # not yet in that half
        self._strips: dict[bytes, np.ndarray] = {}  # the dense columns' rows, by their positions

    def add_theta(self, rows: sparse.sparray, first_column: int = 0) -> None:
        own = rows.tocoo()
        self._add(own.data, own.row + self._theta.start, own.col + first_column)

    def _add(self, values: np.ndarray, *places: np.ndarray) -> None:
        self._parts.append((values, *places))

    def gather(self) -> None:
        """One sum of many terms' parts, since each sum takes as long as the whole is large."""
        if self._parts:
            values, *places = map(np.concatenate, zip(*self._parts, strict=True))
            self._half += sparse.csr_array((values, tuple(places)), self._half.shape)
        self._parts = []

    def add_rows(
        self,
        jacobian: tuple[bool, np.ndarray, np.ndarray, sparse.csr_array],
        weight: np.ndarray,
        by_theta: sparse.csr_array,
    ) -> None:
        (joint, positions, dense, others), root = jacobian, np.sqrt(weight.clip(0))
        dense, strip = np.ascontiguousarray(dense.T), np.zeros((len(positions), self._size))
        strip[:, self._theta] = (by_theta @ dense).T
        self.add_theta(by_theta @ others)
        dense *= root[:, None]
        others = sparse.diags_array(root) @ others
        strip += (others.T @ dense).T
        strip[:, positions] += dense.T @ dense / 2
        square = (others.T @ others).tocoo()
        self._add(square.data / 2, square.row, square.col)
        if joint:
            self._strips[positions.tobytes()] = self._strips.get(positions.tobytes(), 0) + strip
        else:
            rows, columns = np.nonzero(strip)
            self._add(strip[rows, columns], positions[rows], columns)

    def whole(self) -> sparse.csr_array:
        self.gather()
        strips = (
            _placed(own, np.frombuffer(key, int), self._size) for key, own in self._strips.items()
        )
        half = sum(strips, self._half)
        half.data[~np.isfinite(half.data)] = 0
        return sparse.csr_array(half + half.T)


def _placed(values: np.ndarray, rows: np.ndarray, size: int) -> sparse.csr_array:
    """Dense rows, in a square matrix."""
    chosen = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (size, len(rows)))
    return chosen @ sparse.csr_array(values)


@np.errstate(all="ignore")
def information(posterior: Posterior, draws: np.ndarray) -> Information:
    """Averaged over a few of the draws. Many rows are shared out among those."""
    size, theta = posterior.size, np.arange(posterior.size)[posterior.theta]
    most = max((len(own.fitted.X) for own in posterior.members), default=0)
    regions = max((own.fitted.spec.n_regions for own in posterior.members), default=0)
    count = min(
        len(draws) // _DRAWS_FOR_ONE + 1, _MOST_DRAWS, _MOST_ELEMENTS // max(len(theta), 1) + 1
    )
    largest, least = (max(own, _ROWS_FOR_A_REGION * regions) for own in (_CHUNK, _LEAST_CHUNK))
    n_chunks = max(-(-most // largest), count if most >= count * least else 1)
    draws = draws[:: -(len(draws) // count)][:count]
    passes = max(n_chunks, count) // n_chunks * n_chunks
    count, share = min(count, passes), n_chunks / passes
    total, is_dense, is_read = (
        _Sum(size, posterior.theta),
        np.zeros(size, bool),
        np.zeros(len(theta), bool),
    )
    mean_weights = np.zeros(len(posterior.eta))
    for i, vector in enumerate(draws[:count]):
        expansion = Expansion(posterior, vector)
        sums, weights = list(_sums(posterior, expansion)), np.zeros(len(posterior.eta))
        for together, weight in sums:
            weights[together[0][0].rows] = weight
            for member, factor in together:
                mean_weights[member.rows] += factor**2 * weight.clip(0) / count
        cross = expansion.by_theta().without(weights)
        total.add_theta(cross.own / (2 * count), posterior.theta.start)
        is_read |= cross.is_read
        is_dense[theta] |= len(theta) <= _FEW_ELEMENTS
        is_dense[theta] |= np.diff(cross.rows.indptr) > _DENSE_SHARE * most
        is_dense[theta] |= np.diff(cross.own.tocsr().indptr) > _DENSE_SHARE * len(theta) + 10
        for turn, (together, weight) in product(range(i, passes, count), sums):
            rows, chunk = (
                together[0][0].rows,
                _chunk(together[0][0].fitted, turn % n_chunks, n_chunks),
            )
            by_theta = share * cross.rows[:, rows][:, chunk]
            for joint, positions, dense, others in _jacobians(size, together, vector, chunk):
                if expansion.whitener is not None:
                    whitener = expansion.whitener[rows, rows][chunk][:, chunk]
                    dense, others = (whitener @ dense.T).T, whitener @ others
                is_dense[positions] = True
                total.add_rows((joint, positions, dense, others), share * weight[chunk], by_theta)
            total.gather()
    return Information(total.whole(), is_dense, is_read, mean_weights)
