"""Everything that one field does in one draw."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_bsmmr._messages import warn
from pymc_bsmmr.field.contract import Point, Values
from pymc_bsmmr.paper.coverage import left_behind
from pymc_bsmmr.paper.kernel import layout
from pymc_bsmmr.paper.kernel.chain import Chain
from pymc_bsmmr.paper.kernel.moves import MOVES
from pymc_bsmmr.paper.kernel.shifts import Shifts, shift_regions
from pymc_bsmmr.paper.kernel.sketch import Sketcher
from pymc_bsmmr.paper.learning import Learner
from pymc_bsmmr.paper.likelihood.density import Density
from pymc_bsmmr.paper.likelihood.quadratic import SiteLikelihood
from pymc_bsmmr.paper.likelihood.routes import CompiledRoute, choose_route
from pymc_bsmmr.paper.ridge import FEW_REGIONS, find_ridge

if TYPE_CHECKING:
    from pymc_bsmmr.paper.prior import Prior

# A draw's moves. They follow from sizes and counts, never from a clock, so a seed fixes the draws.
_FEWEST_SWEEPS, _MOST_SWEEPS = 6, 25
_USUAL_MOVES = 7000  # well above PyMC's own cost per draw
# Tuning needs no independent draws, so after a burn-in it makes this share of the moves.
_BURN_IN, _SHARE_WHILE_TUNING, _SHARE_WHILE_LEARNING = 50, 0.15, 0.5
_LONG_STEPS = 200  # the first steps of learning, in which the values move far
# After those, proposals adapt only every so many steps. So does learning on a large map, where many
# points leave its statistics little noise.
_ADAPT_EVERY, _MANY_POINTS = 3, 2000
_SAVED_BY_GLIDES, _SAVED_WHILE_TUNING = 0.5, 0.35  # shares of the sweeps
_GENERAL_MOVES, _MORE_IF_SCREENED = 400, 3
_WORK_PER_ROW, _LEAST_WORK = 150, 2_000_000  # most numbers read from the likelihood's table
_MOST_TURNS, _TURN_BUDGET, _TURN_OVERHEAD = 25, 100_000, 2000  # costs are in rows


class FieldSampler:
    """It is built once for a run, and may be pickled before `start`."""

    def __init__(self, name: str, prior: "Prior", density: Density, effort: float) -> None:
        self.name, self.key, self.prior, self._effort = name, f"{name}_points", prior, effort
        rows = density.fields[self.key]
        self._alone = len(density.fields) == 1  # else it needs a sweep for each of its turns
        X = rows.X if len(rows.X) else np.zeros((0, len(prior.spec.covariates)))
        for text in left_behind(name, prior.spec, X):
            warn(text)
        unit = prior.to_unit_box(X)
        self._links = prior.links(X, rows.region)
        self._sites, self._site = layout.make_sites(unit, rows.region, prior.spec.n_regions)

    def lam_at(self, point: Point) -> np.ndarray:
        chain = Chain(self.prior.space, self._links, np.random.default_rng(0), self._sites)
        chain.load(self.prior.for_kernel(point[self.key]))
        return chain.state.lam[self._site]

    def connect(self, density: Density, values: Values) -> None:
        ceiling = self.prior.spec.bounds[1]
        self.route = choose_route(density, self.key, self._site, values, ceiling)
        self.ridge = find_ridge(density, self.key, self.prior.spec.n_regions, values, self._effort)
        self._varies, self._external = density.varies_beside(self.key), None
        if self.route.name == "general" and self.prior.space.n_covariates <= 2:
            self._external = SiteLikelihood(density, self.key, self._site, self.route)

    def compile_kernel(self) -> None:
        chain = Chain(self.prior.space, self._links, np.random.default_rng(0))
        chain.load(self.prior.for_kernel(self.prior.start_points()))
        chain.warp(0, 0.0, (0.0, 0.0))
        chain.discrepancy()
        chain.count_by_subspace()
        chain.dump()
        chain.run(0)
        Sketcher(chain.space, chain.sites, chain.problem.sketch).fit(chain.problem.terms)
        if self.ridge is not None:
            shift_regions(chain.problem, chain.state, chain.scratch, Shifts.none())

    def start(self, rng: np.random.Generator, values: Values, tune: int) -> None:
        """Begin a chain. `prior` may have got another ω, intensity, p or q since the last."""
        self._rng = rng
        links = self._links._replace(p=float(self.prior.p), q=float(self.prior.q))
        terms = self.route.terms()
        self.chain = Chain(self.prior.space, links, rng, self._sites, terms, glides=True)
        settings = self.chain.settings
        settings.omega[0], settings.intensity[:] = self.prior.start_values()
        learns = self.prior.omega is None or self.prior.intensity is None
        self._learner = Learner(self.prior, self.chain, rng) if learns else None
        if self.ridge is not None:
            self.ridge.start(self.chain, values)
        self._pool, self._stat_names = np.empty(0), list(self.stat_types())
        self._tuning_steps, self._work_per_move = 0, 0.0
        self._n_sweeps = self._plan_sweeps()

    def __getstate__(self) -> dict[str, Any]:
        # A chain holds addresses of this process; every chain begins with `start`.
        return {key: item for key, item in vars(self).items() if key not in ("chain", "_learner")}

    def load(self, point: Point) -> np.ndarray:
        pool = point[self.key]
        self.chain.clear_tally()
        if not np.array_equal(pool, self._pool):
            self.chain.load(self.prior.for_kernel(pool))
        return self.chain.state.lam[self._site]

    def _usual_moves(self, per_sweep: int) -> int:
        moves = min(max(_FEWEST_SWEEPS * per_sweep, _USUAL_MOVES), _MOST_SWEEPS * per_sweep)
        return round(moves * (1 - _SAVED_BY_GLIDES * self.chain.trust * self._alone))

    def _plan_sweeps(self, share: float = 1.0) -> int:
        per_sweep = self.chain.walks_per_sweep
        if self.route.name == "general":
            moves: float = _GENERAL_MOVES * (1 + _MORE_IF_SCREENED * self.chain.trust**2)
        else:
            affordable = max(_LEAST_WORK, _WORK_PER_ROW * len(self._site)) / (
                1 + self._work_per_move
            )
            moves = min(self._usual_moves(per_sweep), affordable)
        return math.ceil(share * self._effort * moves / per_sweep)

    @property
    def turns(self) -> int:
        affordable = _TURN_BUDGET // (len(self._site) + _TURN_OVERHEAD)
        return max(1, min(_MOST_TURNS, self._n_sweeps, affordable))

    def sweep(self, values: Values, parts: int) -> None:
        n_sweeps, route = max(1, round(self._n_sweeps / parts)), self.route
        if isinstance(route, CompiledRoute):
            route.condition(values)
            self.chain.run(n_sweeps, varies=self._varies)
        else:
            if self._external is not None:
                self._external.condition(values)
            expand = None if self._external is None else self._expand
            self.chain.run(n_sweeps, lambda lam: route.total(lam, values), expand, self._varies)
        values[self.key] = self.chain.state.lam[self._site]

    def _expand(self, anchor: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Equal steps: where rows are coupled, a long one would swamp a short one's curvature.
        assert self._external is not None
        return self._external.differentiate(anchor, np.full_like(step, np.median(step)))

    def step(self, values: Values, tune: bool, turns: int) -> tuple[Point, dict[str, Any]]:
        """The last of `turns` turns, with the ridge moves."""
        chain, ridge = self.chain, self.ridge
        if ridge is None:
            self.sweep(values, turns)
        else:
            ridge.prepare(values, tune)
            rounds = min(ridge.rounds, self._n_sweeps)
            for _ in range(rounds):
                self.sweep(values, turns * rounds)
                ridge.run(chain, self._site, values, self._rng, tune)
        stats = self._stats()
        if tune:
            self._tune()
        self._pool = self.prior.for_trace(chain.dump())
        return {self.key: self._pool.copy()}, stats

    def _tune(self) -> None:
        self._tuning_steps += 1
        chain, memory = self.chain, min(1 - 1 / self._tuning_steps**0.5, 0.95)
        large = chain.state.total[0] > _MANY_POINTS and chain.n_regions > FEW_REGIONS
        settled = self._tuning_steps > _LONG_STEPS
        if settled and self._tuning_steps % _ADAPT_EVERY and (large or self._learner is None):
            return
        work = chain.tally.work[0] / chain.tally.proposed.sum()
        work *= chain.settings.visit_length.sum() / chain.walks_per_sweep
        chain.adapt(memory)
        self._work_per_move += (1 - memory) * (work - self._work_per_move)
        share = _SHARE_WHILE_TUNING if self._learner is None else _SHARE_WHILE_LEARNING
        share *= 1 - _SAVED_WHILE_TUNING * chain.trust
        if self._learner is not None:
            # While the values take long steps, a prior's chain that lags sends them far astray.
            saved = 2 * _SAVED_WHILE_TUNING * chain.trust * settled
            fewest = round(_FEWEST_SWEEPS // 2 * (1 - saved))
            self._learner.update(max(self._plan_sweeps(share), fewest), memory)
        self._n_sweeps = self._plan_sweeps(share if self._tuning_steps > _BURN_IN else 1.0)

    def stop_tuning(self) -> None:
        self._n_sweeps = self._plan_sweeps()
        if self._learner is not None:
            self._learner.freeze()
            self._learner = None

    def stat_types(self) -> dict[str, type]:
        rates = [f"accept_{move}" for move in (*MOVES, "ridge")]
        subspaces = range(1, len(self.prior.spec.subspaces) + 1)
        floats = [*rates, *(f"intensity_{i}" for i in subspaces), "omega", "discrepancy"]
        counts = [f"n_points_{i}" for i in subspaces]
        counts += ["n_points", "most_points", "refused_births", "n_moves", "tuning_steps"]
        types = dict.fromkeys(floats, float) | dict.fromkeys(counts, int) | {"compiled": bool}
        return {f"{self.name}_{stat}": kind for stat, kind in types.items()}

    def _stats(self) -> dict[str, Any]:
        """In the order of `stat_types`."""
        chain, tally = self.chain, self.chain.tally
        proposed = tally.proposed.sum(axis=0)
        numbers = (
            *(tally.accepted.sum(axis=0) / np.maximum(proposed, 1)),
            0.0 if self.ridge is None else self.ridge.pop_acceptance(),
            *chain.settings.intensity,
            chain.settings.omega[0],
            chain.discrepancy(),
            *chain.count_by_subspace(),
            chain.state.total[0],
            chain.state.count.max(),
            tally.refused_births[0],
            proposed.sum(),
            self._tuning_steps,
            self.route.name == "compiled",
        )
        return dict(zip(self._stat_names, numbers, strict=True))
