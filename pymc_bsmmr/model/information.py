"""J′WJ: what the likelihood adds to the precision of the predictors' coefficients and of θ."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymc_bsmmr.model.likelihood import Expansion
from pymc_bsmmr.model.posterior import Member, Posterior
from pymc_bsmmr.model.predictor import Predictor

_CHUNK, _ROWS_FOR_A_REGION = 20_000, 10
_MOST_DRAWS, _MOST_ELEMENTS = 4, 1000  # draws, times rows in chunks or elements of θ
_DRAWS_FOR_ONE = 20  # a short window is not worth more than one
_DENSE_SHARE = 0.1  # an element of θ that moves this share of the rows or of θ joins the border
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


def _jacobian(
    posterior: Posterior, member: Member, vector: np.ndarray, chunk: slice
) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    predictor, (_, spec, _, X, region) = member.predictor, member.fitted
    if chunk.step > 1:
        predictor = Predictor(spec.layout, X[chunk], region[chunk])
    predictor.vector[:] = vector[member.span]
    positions, dense, others = predictor.jacobian()
    parts = others.data, others.indices + member.span.start, others.indptr
    return (
        positions + member.span.start,
        dense,
        sparse.csr_array(parts, (dense.shape[1], posterior.size)),
    )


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
    n_chunks = -(-most // max(_CHUNK, _ROWS_FOR_A_REGION * regions)) or 1
    count = min(
        len(draws) // _DRAWS_FOR_ONE + 1, _MOST_DRAWS, _MOST_ELEMENTS // max(len(theta), 1) + 1
    )
    draws = draws[:: -(len(draws) // count)][:count]
    passes = max(n_chunks, count) // n_chunks * n_chunks
    count, share = min(count, passes), n_chunks / passes
    half, is_dense, is_read = sparse.csr_array((size, size)), np.zeros(size, bool), False
    mean_weights = np.zeros(len(posterior.eta))
    strips: dict[bytes, np.ndarray] = {}  # the dense columns' rows, by their positions
    for i, vector in enumerate(draws[:count]):
        expansion = Expansion(posterior, vector)
        sums, weights = list(_sums(posterior, expansion)), np.zeros(len(posterior.eta))
        for together, weight in sums:
            weights[together[0][0].rows] = weight
            for member, factor in together:
                mean_weights[member.rows] += factor**2 * weight.clip(0) / count
        cross = expansion.by_theta().without(weights)
        own = cross.own.tocoo()
        first, is_read = posterior.theta.start, is_read | cross.is_read
        half += sparse.csr_array(
            (own.data / 2 / count, (own.row + first, own.col + first)), half.shape
        )
        is_dense[theta] |= np.diff(cross.rows.indptr) > _DENSE_SHARE * most
        is_dense[theta] |= np.diff(own.tocsr().indptr) > _DENSE_SHARE * len(theta) + 10
        for turn in range(i, passes, count):
            chunk = slice(turn % n_chunks, None, n_chunks)
            for together, weight in sums:
                parts = [_jacobian(posterior, member, vector, chunk) for member, _ in together]
                positions, dense, others = parts[0]
                for (more, rows, rest), (_, factor) in zip(parts[1:], together[1:], strict=True):
                    positions, dense = np.r_[positions, more], np.r_[dense, rows * factor[chunk]]
                    others = others + sparse.diags_array(factor[chunk]) @ rest
                by_theta = share * cross.rows[:, together[0][0].rows][:, chunk]
                root = np.sqrt(share * weight[chunk].clip(0))
                strip = strips.setdefault(positions.tobytes(), np.zeros((len(positions), size)))
                dense = np.ascontiguousarray(dense.T)
                strip[:, theta] += (by_theta @ dense).T
                crossed = (by_theta @ others).tocoo()
                half += sparse.csr_array(
                    (crossed.data, (crossed.row + first, crossed.col)), half.shape
                )
                dense *= root[:, None]
                others = sparse.diags_array(root) @ others
                strip += (others.T @ dense).T
                strip[:, positions] += dense.T @ dense / 2
                half += others.T @ others / 2
    for key, strip in strips.items():
        is_dense[positions := np.frombuffer(key, int)] = True
        half += _placed(strip, positions, size)
    half.data[~np.isfinite(half.data)] = 0
    return Information(sparse.csr_array(half + half.T), is_dense, np.asarray(is_read), mean_weights)
