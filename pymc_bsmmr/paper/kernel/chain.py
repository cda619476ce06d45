"""One Markov chain over the points of a field."""

from collections.abc import Callable

import numpy as np

from pymc_bsmmr.compiled.terms import Terms, no_terms
from pymc_bsmmr.paper.kernel import sweep
from pymc_bsmmr.paper.kernel.calls import FixedCalls
from pymc_bsmmr.paper.kernel.moves import BIRTH, DEATH, GLIDE, MOVES, RANDOM_WALKS, SWITCH
from pymc_bsmmr.paper.kernel.pool import write_pool
from pymc_bsmmr.paper.kernel.random import seed_stream
from pymc_bsmmr.paper.kernel.sketch import Expansion, Sketcher
from pymc_bsmmr.paper.kernel.state import (
    LAM,
    MARK,
    Links,
    Settings,
    Sites,
    Space,
    Tally,
    empty_scratch,
    empty_sketch,
    empty_state,
)
from pymc_bsmmr.paper.kernel.warp import choose_knots, warp_marks

MOVE_SHARE = {
    "birth": 0.2,
    "death": 0.2,
    "shift": 0.03,
    "mark": 0.27,
    "slide": 0.38,
    "stretch": 0.03,
    "relocate": 0.02,
    "switch": 0.03,
    "glide": 0.0,
}
# Where glides are accepted they replace most random walks, and a visit needs only this share of
# each kind of move. Between two rates of acceptance, the two mixes are blended.
_KEPT_BESIDE_GLIDES = np.array([0.3, 0.3, 0.07, 0.03, 0.03, 0.25, 0.15, 0.3, 0.0])
_GLIDE_SHARE, _GLIDES_FAIL, _GLIDES_WORK, _LEAST_TRUST = 0.085, 0.15, 0.5, 0.1
_SCREENED = 0.9  # the rest can cross what only the sketch takes for a barrier
_LEAST_BIRTH_SHARE = 0.08  # before normalising, where few births are accepted
_TARGET_ACCEPTANCE = 0.35
_VISIT_MOVES_PER_POINT = 4


class Chain:
    """The kernel's arrays, with the operations on them. Without sites it samples the prior."""

    def __init__(
        self,
        space: Space,
        links: Links,
        rng: np.random.Generator,
        sites: Sites | None = None,
        terms: Terms | None = None,
        glides: bool = False,
    ) -> None:
        n_regions, n_subspaces = len(links.start) - 1, 2**space.n_covariates - 1
        if sites is None:
            sites = Sites(np.zeros(n_regions + 1, np.int64), np.zeros((len(links.nodes), 0)))
        self.space, self.links, self.sites, self.call = space, links, sites, FixedCalls()
        self._shares = share = np.array([MOVE_SHARE[move] for move in MOVES])
        share[SWITCH] *= space.n_covariates > 1
        self.glides = glides and space.n_covariates <= 2
        self._glide_acceptance = _GLIDES_FAIL
        self.settings = Settings(
            omega=np.zeros(1),
            intensity=np.ones(n_subspaces),
            birth_share=np.full(n_subspaces, 1 / n_subspaces),
            move_share=share / share.sum(),
            scale=np.full((n_regions, len(MOVES)), 0.15),
            visit_length=np.full(n_regions, 4 * _VISIT_MOVES_PER_POINT),
            screened=np.zeros(1),
        )
        terms, sketch = terms or no_terms(), empty_sketch(links, sites)
        self.problem = sweep.Problem(space, links, sites, terms, self.settings, sketch)
        sketches = self.glides and (terms.external or len(terms.addresses) > 0)
        self._sketcher = Sketcher(space, sites, sketch) if sketches else None
        self.state = empty_state(space, links, sites, seed_stream(rng))
        self.scratch = empty_scratch(space, links, sites)
        by_move = np.zeros((2, n_regions, len(MOVES)), np.int64)
        self.tally = Tally(by_move[0], by_move[1], np.zeros(1, np.int64), np.zeros(1, np.int64))
        self._typical_count = np.zeros(n_regions)
        self._typical_by_subspace = np.zeros(n_subspaces)
        self._refresh(0, n_regions)
        self._mix_moves()

    @property
    def n_regions(self) -> int:
        return len(self.state.count)

    @property
    def trust(self) -> float:
        """How far glides replace the other moves, from 0 to 1."""
        trust = (self._glide_acceptance - _GLIDES_FAIL) / (_GLIDES_WORK - _GLIDES_FAIL)
        return min(max(trust, _LEAST_TRUST), 1.0) if self.glides else 0.0

    def _mix_moves(self) -> None:
        """Set the moves' shares and the visits' lengths."""
        share = self._shares / self._shares.sum()
        lengths = (_VISIT_MOVES_PER_POINT * (self._typical_count + 4)).astype(int)
        self.walks_per_sweep = int(lengths.sum())  # what a sweep is worth, in moves without glides
        if self.glides:
            trust = self.trust
            share *= 1 - trust * (1 - _KEPT_BESIDE_GLIDES)
            self.settings.screened[0] = _SCREENED * (trust == 1 and self._sketcher is not None)
            share[GLIDE] = trust * _GLIDE_SHARE
            lengths = np.rint(lengths * share.sum())
            share /= share.sum()
        self.settings.move_share[:], self.settings.visit_length[:] = share, lengths

    def _refresh(self, first: int, last: int) -> None:
        sweep.refresh_regions(
            self.space, self.links, self.sites, self.state, self.scratch.stairs, first, last
        )

    def load(self, pool: np.ndarray) -> None:
        """Take the points from a trace's array."""
        m, state = self.space.n_covariates, self.state
        rows = pool[pool[:, 0] > 0].astype(float)
        rows = rows[np.lexsort((-rows[:, -1], rows[:, 0].astype(int) >> m))]
        code = rows[:, 0].astype(int)
        region = code >> m
        state.count[:] = np.bincount(region, minlength=self.n_regions)
        state.total[0] = len(rows)
        rank = np.arange(len(rows)) - np.searchsorted(region, region)
        used = code[:, None] >> np.arange(m) & 1
        state.points[region, MARK, rank] = rows[:, -1]
        unit = (rows[:, 1:-1] - self.space.origin) / self.space.span
        state.points[region, 1 : 1 + m, rank] = np.where(used, unit, 0.0)
        self._refresh(0, self.n_regions)

    def dump(self) -> np.ndarray:
        """The points as the trace holds them."""
        dtype = np.float32 if self.space.single_precision else np.float64
        pool = np.empty((self.space.capacity, self.space.n_covariates + 2), dtype)
        self.call(write_pool, self.space, self.state, pool)
        return pool

    def run(
        self,
        n_sweeps: int,
        loglik: Callable[[np.ndarray], float] | None = None,
        expand: Expansion | None = None,
        varies: bool = True,
    ) -> None:
        """Visit every region `n_sweeps` times. An external `loglik` takes the sites' levels, and
        `expand` supplies its sketch. `varies` is False if the likelihood reads nothing but λ."""
        cursor = np.zeros(sweep.KEPT + 1)
        args = (self.problem, self.state, self.scratch, self.tally, cursor)
        n_visits = n_sweeps * self.n_regions
        if loglik is None:
            self.call(sweep.refresh_loglik, self.problem.terms, self.state, self.scratch)
            if self._sketcher is not None and (varies or self._sketcher.stale):
                self._sketcher.fit(self.problem.terms)
            self.call(sweep.advance, *args, n_visits, 0.0)
            return
        if self._sketcher is not None and expand is not None and (varies or self._sketcher.stale):
            self._sketcher.fit_external(expand)
        lam, changes = self.state.lam, self.scratch.sites
        current = proposed = loglik(lam)
        while self.call(sweep.advance, *args, n_visits, proposed - current):
            if cursor[sweep.KEPT]:
                current, cursor[sweep.KEPT] = proposed, 0
            n = int(cursor[sweep.N_SITES])
            trial = lam.copy()
            trial[changes.index[:n]] = changes.lam[:n]
            proposed = loglik(trial)

    def warp(
        self, region: int | None, shift: float, squeezed: tuple[float, float]
    ) -> tuple[float, Callable[[], None]]:
        """Warp the marks of one region or of all. Return the log ratio, and a way to undo it."""
        first, last = (0, self.n_regions) if region is None else (region, region + 1)
        state = self.state
        if region is None:
            n = state.count.max()
            marks = -np.sort(-state.points[:, MARK, :n][np.arange(n) < state.count[:, None]])
        else:
            n = state.count[region]
            marks = state.points[region, MARK, :n]
        if n == 0:
            return 0.0, lambda: None
        knots, log_jacobian = choose_knots(self.space, marks, shift, tuple(squeezed))
        if log_jacobian == -np.inf:
            return log_jacobian, lambda: None
        views = (
            state.points[first:last, MARK, :n],
            state.lam[self.sites.start[first] : self.sites.start[last]],
            state.tiles[first:last, LAM, : 2 * n + 1],
            state.node_lam[first:last],
        )
        copies = [view.copy() for view in views]

        def undo() -> None:
            for view, copy in zip(views, copies, strict=True):
                view[...] = copy

        near, omega = self.scratch.near, self.settings.omega[0]
        log_prior = self.call(
            warp_marks, self.space, self.links, self.sites, state, near, (first, last), knots, omega
        )
        return log_jacobian + log_prior, undo

    def warp_freely(self, rng: np.random.Generator) -> None:
        """One warp of all regions on the prior, where a strong pull leaves their level slow."""
        width = self.space.ceiling - self.space.floor
        shift = width * rng.normal() * 10 ** rng.uniform(-2, -0.5)
        squeezed = rng.uniform(0.01, 0.99)
        log_ratio, undo = self.warp(None, shift, (squeezed, 1 - squeezed))
        if not log_ratio > -rng.exponential():
            undo()

    def discrepancy(self) -> float:
        """ΣD over the edges, weighted."""
        return self.call(
            sweep.total_discrepancy, self.space, self.links, self.state, self.scratch.near
        )

    def count_by_subspace(self) -> np.ndarray:
        counts = np.zeros(2**self.space.n_covariates, np.int64)
        sweep.count_by_subspace(self.state.points, self.state.count, counts)
        return counts[1:]

    def clear_tally(self) -> None:
        for counter in self.tally:
            counter[...] = 0

    def adapt(self, memory: float) -> None:
        """Fit the proposals to the tally and the state. It breaks detailed balance: tuning only.

        `memory`, between 0 and 1, is the weight of what earlier calls saw.
        """
        if self._sketcher is not None:
            self._sketcher.follow(self.state.lam, memory)
        settings, walks = self.settings, list(RANDOM_WALKS)
        proposed, accepted = self.tally.proposed[:, walks], self.tally.accepted[:, walks]
        excess = (accepted - _TARGET_ACCEPTANCE * proposed) / (proposed + 10)
        scale = settings.scale[:, walks] * np.exp(3 * (1 - memory) * excess)
        settings.scale[:, walks] = scale.clip(1e-4, 0.5)

        births = self.tally.accepted[:, BIRTH].sum() / (self.tally.proposed[:, BIRTH].sum() + 1)
        wanted = _LEAST_BIRTH_SHARE + min(births, 2 * MOVE_SHARE["birth"]) / 2
        self._shares[[BIRTH, DEATH]] += (1 - memory) * (wanted - self._shares[BIRTH])
        if tried := self.tally.proposed[:, GLIDE].sum():
            rate = self.tally.accepted[:, GLIDE].sum() / tried
            self._glide_acceptance += (1 - memory) * (rate - self._glide_acceptance)
        self._typical_count += (1 - memory) * (self.state.count - self._typical_count)
        self._mix_moves()

        typical = self._typical_by_subspace
        typical += (1 - memory) * (self.count_by_subspace() - typical)
        share = (typical + 1e-9) / (typical + 1e-9).sum()
        settings.birth_share[:] = 0.75 * share + 0.25 / len(share)
