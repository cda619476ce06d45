"""Everything that a ramp field does in one draw."""

from typing import TYPE_CHECKING, Any

import numpy as np
from pytensor.graph.traversal import ancestors

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.contract import Point, Sampler
from pymc_bsmmr.kinds.ramp.anchor import Anchor, Cooling
from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.companions import Companions
from pymc_bsmmr.kinds.ramp.design import FittedRows
from pymc_bsmmr.kinds.ramp.kernel.lines import BIRTH, MOVES, REFUSED
from pymc_bsmmr.kinds.ramp.mixing import Mixing
from pymc_bsmmr.kinds.ramp.ramp_moves import RampMoves
from pymc_bsmmr.kinds.ramp.regional_moves import LevelMoves, RegionalMoves
from pymc_bsmmr.kinds.ramp.schedule import Schedule, Workload
from pymc_bsmmr.kinds.ramp.slide_moves import SlideMoves
from pymc_bsmmr.likelihood.density import Density, Values
from pymc_bsmmr.likelihood.quadratic import SiteLikelihood
from pymc_bsmmr.likelihood.routes import choose_route

if TYPE_CHECKING:
    from pymc_bsmmr.kinds.ramp.prior import RampPrior

# In the first tuning steps the quadratic follows the chain: for so many after the start, and after
# each step in which λ's mean moves by so much of `sigma`.
_BURN_IN, _LONGEST_BURN_IN, _STILL_MOVING = 25, 150, 0.25
_COOLING_SHARE = 0.6  # of tuning, at most
_SETTLING = 250  # steps that say nothing of how fast the chain forgets
_SHARE_WHILE_TUNING = 0.35  # tuning needs no independent draws
_CHOOSE_AT = (1, 30, 150)  # tuning steps at which the companions' directions are chosen
_FORGETTING = 0.02  # of the counts that plan a draw, per tuning step
_MEASURE_EVERY = 50  # draws, for the data's scale
_START_ADVICE = (
    "and that every value of the field gives a valid parameter. Use a link such as pm.math.exp, "
    "or set `mu` to a valid value."
)
_BATCHES = ("batch", "joint", "slides", "regions", "patterns", "level")
_CHAIN_STATE = ("chain", "_anchor", "_ramps", "_slides", "_regional", "_level", "_mixing")


class RampSampler(Sampler):
    prior: "RampPrior"

    def __init__(self, name: str, prior: "RampPrior", density: Density, effort: float) -> None:
        self.name, self.key, self.prior, self._effort = name, f"{name}_ramps", prior, effort
        self._keys = {suffix: f"{name}_{suffix}" for suffix in prior.suffixes}
        self._check_variables(density)
        rows = density.fields[self.key]
        # After pm.set_data the scales and the centring are those of the new rows.
        self._rows = FittedRows(prior.spec, rows.X, rows.region) if len(rows.X) else prior.rows
        self._schedule = Schedule(self._rows)

    def _check_variables(self, density: Density) -> None:
        """The sampler knows these only through λ and their own prior."""
        read = set(ancestors(list(density.terms.values())))
        inputs, others = density.inputs, [key for key in self._keys.values() if key != self.key]
        misused = [key for key in others if key not in inputs or inputs[key] in read]
        if misused:
            raise ValueError(
                f"{listing(misused)} is a part of the field {self.name!r}, and cannot be fixed, "
                "observed or used in another density. Use the field itself; for a level of your "
                "own, pass level=False."
            )

    def _own(self, point: Point) -> dict[str, np.ndarray]:
        return {suffix: point[key] for suffix, key in self._keys.items()}

    def levels_at(self, point: Point) -> np.ndarray:
        chain = Chain(self.prior, self._rows, None, np.random.default_rng(0))  # type: ignore[arg-type]
        chain.load(self._own(point))
        return chain.levels()[self._rows.site]

    def connect(self, density: Density, values: Values) -> None:
        site, ceiling = self._rows.site, self.prior.spec.mu + self.prior.spec.sigma
        self.route = choose_route(density, self.key, site, values, ceiling, _START_ADVICE)
        self._likelihood = SiteLikelihood(density, self.key, site, self.route)
        with np.errstate(all="ignore"):
            self._companions = Companions(density, self.key, self._rows, values)
        # Compile the kernel once here, rather than in every worker and on the progress bar's clock.
        self.start(np.random.default_rng(0), values)
        self.load(values | {self.key: self.prior.no_ramps()})
        self._work: Workload = self._work._replace(sweeps=1, pools=1, slides=1)
        self.sweep(dict(values), 1)
        self._ramps.multiplier.compile()

    def __getstate__(self) -> dict[str, Any]:
        return {key: item for key, item in vars(self).items() if key not in _CHAIN_STATE}

    def start(self, rng: np.random.Generator, values: Values) -> None:
        self._likelihood.begin()
        self._companions.start()
        self.chain = chain = Chain(self.prior, self._rows, self._likelihood, rng)
        self._anchor, self._ramps = Anchor(chain), RampMoves(chain, self._companions)
        self._regional, self._mixing = RegionalMoves(chain), Mixing(chain)
        self._slides = SlideMoves(chain)
        self._level = LevelMoves(chain) if self.prior.level else None
        self._dumped: dict[str, np.ndarray] = {}
        self._tuning, self._tuning_steps, self._draws, self._expanded = True, 0, 0, False
        self._usual_ramps = self.prior.law.count_mean * len(chain.ramps)
        self._usual_births, self._burn_in, self._mean = 0.5, _BURN_IN, np.nan
        self._quadratic: bool | None = None
        self._plan()

    def _plan(self) -> None:
        share = _SHARE_WHILE_TUNING if self._tuning else 1.0
        memory = None if self._tuning else self._mixing.pools_to_forget()
        self._work = self._schedule.plan(
            self._usual_ramps, self._usual_births, share * self._effort, memory
        )

    def stop_tuning(self) -> None:
        self._tuning, self._expanded = False, False
        for pace in filter(None, self._paces()):
            pace.tuning = False
        self._plan()

    def _paces(self) -> list[Any]:
        regional = self._regional
        return [
            self._ramps.pace,
            self._ramps.joint_pace,
            self._slides.pace,
            regional.pace,
            regional.pattern_pace,
            self._level and self._level.pace,
        ]

    def load(self, point: Point) -> np.ndarray:
        own = self._own(point)
        if not all(np.array_equal(value, self._dumped.get(key, ())) for key, value in own.items()):
            self.chain.load(own)
        self._ramps.tally[:] = 0
        self._levels = self.chain.levels()
        return self._levels[self._rows.site]

    @property
    def turns(self) -> int:
        return self._work.sweeps

    def _cooling(self) -> Cooling:
        most = max(_COOLING_SHARE * self.planned_tuning - self._burn_in, 1) if self._tuning else 0
        return Cooling(max(self._tuning_steps - self._burn_in, 0), most)

    def _condition(self, values: Values) -> None:
        """Take in the other variables, and expand the likelihood given them."""
        chain, companions = self.chain, self._companions
        given, self._rest = companions.begin(values, self._tuning)
        self._likelihood.condition(given)
        chain.set_predictor(self._levels + companions.effect(companions.phi))
        if self._quadratic is None:
            self._quadratic = self._anchor.is_quadratic()
            self._anchor.reset(self._rest)
        if self._tuning or self._likelihood.varies or not self._expanded:
            self._anchor.expand(self._rest, False, self._cooling())
            self._expanded = True

    @np.errstate(all="ignore")
    def sweep(self, values: Values, parts: int) -> None:
        chain = self.chain
        chain.greedy = self._tuning and self._tuning_steps < self._burn_in
        self._condition(values)
        for _ in range(max(1, round(self._work.sweeps / parts))):
            if chain.greedy:
                self._anchor.reset(self._rest)
                self._anchor.expand(self._rest, not self._quadratic, self._cooling())
            if self._level is not None:
                self._level.run()
            # A pair that starts with the rest can take a covariate's effect, and is slow to yield.
            for terms in self._schedule.blocks(chain.rng, pairs=not chain.greedy):
                for _ in range(self._work.pools):
                    self._ramps.run(terms, self._work.spares)
                if self._work.slides:
                    self._slides.run(terms, self._work.slides)
                self._regional.run(terms, self._work.rounds)
        self._levels = chain.levels()
        values.update(self._companions.end())
        values[self.key] = self._levels[self._rows.site]

    @np.errstate(all="ignore")
    def step(self, values: Values, tune: bool, turns: int) -> tuple[Point, dict[str, Any]]:
        if self._tuning and not tune:
            self.stop_tuning()
        self.sweep(values, turns)
        if self._draws % _MEASURE_EVERY == 0 or (not tune and self._draws == self._tuning_steps):
            self._scale = self._anchor.data_scale(self._levels, bool(self._quadratic))
        self._draws += 1
        if tune:
            self._tune(values)
        self._dumped = self.chain.dump()
        return {self._keys[key]: value.copy() for key, value in self._dumped.items()}, self._stats()

    def _tune(self, values: Values) -> None:
        self._tuning_steps += 1
        before, self._mean = self._mean, self._levels.mean()
        if self.chain.greedy and abs(self._mean - before) > _STILL_MOVING * self.prior.spec.sigma:
            self._burn_in = min(self._tuning_steps + _BURN_IN, _LONGEST_BURN_IN)
        self._anchor.follow(self._rest)
        if self._tuning_steps > _SETTLING and self.chain.power == 1:
            self._mixing.follow(self._work.sweeps * self._work.pools)
        if self._tuning_steps in _CHOOSE_AT:
            self._companions.choose_directions(
                dict(values), self.chain.weight, self.prior.spec.sigma
            )
        proposed, accepted = self._ramps.tally[:, BIRTH]
        self._usual_births += _FORGETTING * (accepted / max(proposed, 1) - self._usual_births)
        self._usual_ramps += _FORGETTING * (sum(map(len, self.chain.ramps)) - self._usual_ramps)
        self._plan()

    def stat_types(self) -> dict[str, type]:
        floats = [*(f"accept_{move}" for move in (*MOVES, *_BATCHES)), "data_centre", "data_spread"]
        counts = ["n_ramps", "refused_births", "n_moves", "tuning_steps"]
        types = dict.fromkeys(floats, float) | dict.fromkeys(counts, int) | {"compiled": bool}
        return {f"{self.name}_{stat}": kind for stat, kind in types.items()}

    def _stats(self) -> dict[str, Any]:
        """In the order of `stat_types`."""
        proposed, accepted = self._ramps.tally[:, :REFUSED]
        numbers = (
            *(accepted / np.maximum(proposed, 1)),
            *(pace.pop_rate() if pace else 0.0 for pace in self._paces()),
            *self._scale,
            sum(map(len, self.chain.ramps)),
            self._ramps.tally[0, REFUSED],
            proposed.sum(),
            self._tuning_steps,
            self.route.name == "compiled",
        )
        return dict(zip(self.stat_types(), numbers, strict=True))
