"""The prior of a field's points, and chains on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from pymc_bsmmr.paper.kernel import layout
from pymc_bsmmr.paper.kernel.chain import Chain
from pymc_bsmmr.paper.kernel.state import Links, Space
from pymc_bsmmr.paper.ranks import RankScale
from pymc_bsmmr.paper.spec import PaperSpec

# Learning starts at this intensity, times this share for each covariate of the subspace.
_START_INTENSITY, _START_SHARE = 90.0, 0.1
_START_PULL = 30.0  # in units of `unit_omega`: enough to feel, too little to freeze the points
_START_MARK = 0.01
# A forward draw raises ω over so many rounds, then runs as many again.
_FORWARD_ROUNDS, _FORWARD_SWEEPS = 10, 4


@dataclass(frozen=True, eq=False)
class Prior:
    """`omega` and `intensity` are None where they are learned."""

    spec: PaperSpec
    adjacency: sparse.csr_array
    omega: float | None
    intensity: np.ndarray | None
    p: float
    q: float
    capacity: int
    resumed: np.ndarray | None = None  # intensities and ω from which learning goes on
    ranks: RankScale | None = None  # with it, the kernel sees ranks in place of the covariates

    @cached_property
    def space(self) -> Space:
        spec = self.spec
        low, high = np.array(spec.domain).T
        rising = np.array(spec.directions) > 0
        ranges = np.array([*spec.domain, spec.bounds])
        # float32 halves the trace. It must resolve 2^-16 of each range, and every code.
        single = (
            (np.abs(ranges).max(axis=1) <= 2**8 * np.ptp(ranges, axis=1)).all()
            and 1e-20 < np.ptp(ranges, axis=1).min() <= np.abs(ranges).max() < 1e30
            and spec.n_regions << len(low) < 2**24
        )
        origin, span = np.where(rising, low, high), np.where(rising, high - low, low - high)
        origin, span = origin - spec.margin * span, (1 + spec.margin) * span
        if self.ranks is not None:
            origin, span, single = np.zeros_like(origin), np.ones_like(span), np.False_
        return Space(
            n_covariates=len(low),
            floor=spec.bounds[0],
            ceiling=spec.bounds[1],
            origin=origin,
            span=span,
            single_precision=bool(single),
            region_capacity=spec.max_points,
            capacity=self.capacity,
        )

    def to_unit_box(self, X: np.ndarray) -> np.ndarray:
        return layout.to_unit_box(self.space, X if self.ranks is None else self.ranks.to_ranks(X))

    def for_kernel(self, pool: np.ndarray) -> np.ndarray:
        """Points of the trace as the kernel has them."""
        if self.ranks is None:
            return pool
        return np.c_[pool[:, 0], self.ranks.to_ranks(pool[:, 1:-1]), pool[:, -1]]

    def for_trace(self, pool: np.ndarray) -> np.ndarray:
        """Points of the kernel in the user's units."""
        if self.ranks is None:
            return pool.astype(self.dtype)
        return np.c_[pool[:, 0], self.ranks.to_values(pool[:, 1:-1]), pool[:, -1]]

    @property
    def dtype(self) -> str:
        return "float32" if self.space.single_precision else "float64"

    @property
    def unit_omega(self) -> float:
        """The ω at which a typical region pays 1 for lying the whole bounds from its neighbours."""
        width = self.spec.bounds[1] - self.spec.bounds[0]
        degree = self.adjacency.sum(axis=1)
        largest = abs((1 + width) ** self.p - 1) * width**self.q
        return 1 / (largest * degree[degree > 0].mean()) if largest and degree.any() else 0.0

    def start_values(self) -> tuple[float, np.ndarray]:
        """ω and the intensities: the fixed ones, or those from which learning starts."""
        # Small subspaces get the first chance: a point of a larger one can pass for theirs.
        order = np.array([len(subspace) for subspace in self.spec.subspaces])
        start = np.r_[_START_INTENSITY * _START_SHARE**order, _START_PULL * self.unit_omega]
        start = start if self.resumed is None else self.resumed
        omega = float(start[-1]) if self.omega is None else self.omega
        return omega, start[:-1] if self.intensity is None else self.intensity

    def links(self, X: np.ndarray, region: np.ndarray) -> Links:
        """The edges, each with the support that these rows give it."""
        m, unit = len(self.spec.covariates), self.to_unit_box(X)
        boxes = layout.own_boxes(unit, region, self.spec.n_regions, m)
        return layout.make_links(self.adjacency, boxes, self.spec.support, m, (self.p, self.q))

    def start_points(self) -> np.ndarray:
        """One step on each axis, to clear the floor, where many likelihoods are zero."""
        space, m = self.space, len(self.spec.covariates)
        shape = (self.spec.n_regions, min(m, space.region_capacity))
        region, axis = np.indices(shape).reshape(2, -1)
        pool = np.tile(np.r_[-1, space.origin, space.floor], (space.capacity, 1))
        slot = np.arange(len(region))
        pool[slot, 0] = region << m | 1 << axis
        pool[slot, 1 + axis] += 2.0**-15 * space.span[axis]
        marks = _START_MARK + 0.01 * axis
        pool[slot, -1] += marks * (space.ceiling - space.floor)
        return self.for_trace(pool)

    def draw(self, links: Links, rng: np.random.Generator) -> np.ndarray:
        """One draw: in general the end of a chain of its own, which starts empty."""
        omega, intensity = self.start_values()
        if self.spec.n_regions == len(self.spec.covariates) == 1:
            return self._draw_staircase(intensity[0], rng)
        chain = Chain(self.space, links, rng)
        chain.settings.intensity[:] = intensity
        # Raising ω gradually keeps neighbours from holding each other at the floor.
        for share in np.geomspace(1e-3, 1, _FORWARD_ROUNDS):
            chain.settings.omega[0] = share * omega
            chain.clear_tally()
            chain.run(_FORWARD_SWEEPS)
            chain.adapt(memory=0.5)
        for _ in range(_FORWARD_ROUNDS):
            chain.run(_FORWARD_SWEEPS)
            chain.warp_freely(rng)
        return self.for_trace(chain.dump())

    def _draw_staircase(self, intensity: float, rng: np.random.Generator) -> np.ndarray:
        """An exact draw of one function of one covariate, where a chain would fill up slowly."""
        space = self.space
        counts = np.arange(min(space.capacity, space.region_capacity) + 1)
        # Of n Poisson points, one order of the marks in n! is monotone.
        log_share = special.xlogy(counts, intensity) - 2 * special.gammaln(counts + 1)
        n = rng.choice(counts, p=special.softmax(log_share))
        locations, marks = np.sort(rng.random((2, n)))
        pool = np.tile(np.r_[-1, space.origin, space.floor], (space.capacity, 1))
        pool[:n, 0] = 1
        pool[:n, 1] += locations * space.span[0]
        pool[:n, 2] += marks * (space.ceiling - space.floor)
        return self.for_trace(pool)
