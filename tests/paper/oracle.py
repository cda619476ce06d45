"""The exact posterior of a small problem by importance sampling, with no code of the package.

Draw the Poisson processes, keep the monotone ones, and weight each by exp(-ω ΣD) times the
likelihood. Locations lie in the unit box.
"""

from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from itertools import product

import numpy as np

LIMIT = 4.5  # standard errors; about 1 in 150,000 correct comparisons goes beyond


class Functions:
    """`n` independent draws of one monotone function, with marks as fractions of the bounds."""

    def __init__(self, rng, n, m, intensity):
        rates, most, kept, found = np.broadcast_to(intensity, 2**m - 1), 9, [], 0
        while found < n:
            count = rng.poisson(rates.sum(), n)
            subspace = 1 + rng.choice(len(rates), (n, most), p=rates / rates.sum())
            subspace[np.arange(most) >= count[:, None]] = 0
            place = rng.random((n, most, m)) * (subspace[..., None] >> np.arange(m) & 1)
            mark = rng.random((n, most)) * (subspace > 0)
            below = (place[:, :, None] <= place[:, None]).all(-1) & (subspace > 0)[:, None]
            monotone = ~(below & (mark[:, :, None] > mark[:, None])).any((1, 2))
            # More than `most` points are monotone too rarely to matter at these intensities.
            monotone &= count <= most
            kept.append((subspace[monotone], place[monotone], mark[monotone]))
            found += monotone.sum()
        self.subspace, self.place, self.mark = (
            np.concatenate(p)[:n] for p in zip(*kept, strict=True)
        )
        self.counts = (self.subspace[..., None] == np.arange(1, 2**m)).sum(1)

    def at(self, x):
        level = np.zeros((len(self.mark), len(x)), np.float32)
        for j in range(self.mark.shape[1]):
            rows = np.flatnonzero(self.subspace[:, j])
            reached = self.mark[rows, j, None].astype(np.float32)
            for axis in range(x.shape[1]):
                reached = reached * (self.place[rows, j, axis, None] <= x[:, axis])
            level[rows] = np.maximum(level[rows], reached)
        return level


@cache
def _functions(n_regions, n, m, intensity):
    rng = np.random.default_rng(1)
    return [Functions(rng, n, m, np.array(intensity)) for _ in range(n_regions)]


@lru_cache(maxsize=3)  # one problem's regions, which take half a gigabyte with three covariates
def _on_grid(functions, m):
    return functions.at(_grid(m))


def _grid(m):
    side = {1: 120, 2: 24, 3: 12}[m]
    return np.array(list(product((np.arange(side) + 0.5) / side, repeat=m)))


@dataclass
class Problem:
    """Three regions in a row, the last without rows. Each region's box lies on twelfths."""

    m: int = 2
    omega: float = 2.0
    p: float = 1.0
    q: float = 1.0
    support: str = "common"
    bounds: tuple = (0.5, 2.5)
    W: np.ndarray = field(default_factory=lambda: np.array([[0, 1, 0], [1, 0, 0.4], [0, 0.4, 0]]))
    n: int = 25_000

    @property
    def intensity(self):
        shares = 1.0 + np.arange(2**self.m - 1) % 3
        return 1.8 * shares / shares.sum()

    @property
    def X(self):
        rows = [[1, 2, 1], [8, 9, 10], [5, 3, 7], [5, 3, 7], [4, 5, 3], [12, 11, 12], [9, 6, 4]]
        return np.array(rows)[:, : self.m] / 12

    region = np.array([0, 0, 0, 0, 1, 1, 1])

    @property
    def probes(self):
        return np.array([[0.3, 0.4, 0.5], [0.9, 0.2, 0.8], [0.8, 0.9, 0.95]])[:, : self.m]

    @cached_property
    def functions(self):
        return _functions(len(self.W), self.n, self.m, tuple(self.intensity))

    def levels(self, k, x):
        return self.bounds[0] + np.ptp(self.bounds) * self.functions[k].at(x).astype(float)

    @cached_property
    def at_rows(self):
        columns = [self.levels(k, x[None]) for k, x in zip(self.region, self.X, strict=True)]
        return np.hstack(columns)

    @cached_property
    def discrepancy(self):
        """ΣD, by the midpoint rule."""
        grid = _grid(self.m)
        heights = [np.float32(np.ptp(self.bounds)) * _on_grid(f, self.m) for f in self.functions]
        own = []
        for k in range(len(self.W)):
            rows = self.X[self.region == k] if k in self.region else grid
            own.append(((rows.min(0) <= grid) & (grid <= rows.max(0))).all(1))
        total = np.zeros(self.n)
        for k, j in zip(*np.nonzero(np.triu(self.W)), strict=True):
            masks = {"common": slice(None), "overlap": own[k] & own[j], "union": own[k] | own[j]}
            a, b = heights[k][:, masks[self.support]], heights[j][:, masks[self.support]]
            gap = np.abs((1 + a) ** self.p - (1 + b) ** self.p) * np.abs(a - b) ** self.q
            total += self.W[k, j] * gap.sum(1) / len(grid)
        return total

    @property
    def counts(self):
        return sum(f.counts for f in self.functions)

    @property
    def statistics(self):
        """Points by subspace, then λ at the probes in each region."""
        at_probes = [self.levels(k, self.probes) for k in range(len(self.W))]
        return np.column_stack([self.counts, *at_probes])

    def log_weight(self, loglik=0.0):
        return loglik - (self.omega * self.discrepancy if self.omega else np.zeros(self.n))


def distance(chain, statistics, log_weight):
    """The largest gap in means and spreads between chain and oracle, in standard errors."""
    centre = statistics.mean(0)
    chain, statistics = (np.hstack([s, (s - centre) ** 2]) for s in (chain, statistics))
    weight = np.exp(log_weight - log_weight.max())
    weight /= weight.sum()
    mean = weight @ statistics
    variance = weight**2 @ (statistics - mean) ** 2
    batches = np.array([batch.mean(0) for batch in np.array_split(chain, 100)])
    variance += batches.var(0, ddof=1) / len(batches)
    return np.abs((chain.mean(0) - mean) / np.sqrt(variance)).max()


def assert_exact(chain, statistics, log_weight, n_points):
    """The chain agrees with the oracle, and would not if a birth's ratio were off by half."""
    assert distance(chain, statistics, log_weight) < LIMIT
    assert distance(chain, statistics, log_weight + np.log(1.5) * n_points) > LIMIT
