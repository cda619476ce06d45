"""Everything that a ramp field does in one draw."""

import io
import pickle
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from pytensor.graph.traversal import ancestors

from pymc_bsmmr._messages import listing
from pymc_bsmmr.compiled.ahead import wait_for_helpers
from pymc_bsmmr.field.contract import Point, Sampler
from pymc_bsmmr.field.variables import start_of
from pymc_bsmmr.kinds.ramp.ahead import COMPILED_AHEAD, start_compiling, with_every_move
from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.checks import Checks
from pymc_bsmmr.kinds.ramp.companions import Companions
from pymc_bsmmr.kinds.ramp.design import FittedRows
from pymc_bsmmr.kinds.ramp.kernel import lines
from pymc_bsmmr.kinds.ramp.moves import KINDS, MOVES
from pymc_bsmmr.kinds.ramp.nodes import Nodes, Variables
from pymc_bsmmr.kinds.ramp.products import Multiplier
from pymc_bsmmr.kinds.ramp.schedule import Schedule
from pymc_bsmmr.kinds.ramp.settings import Settings
from pymc_bsmmr.kinds.ramp.start import fit_start
from pymc_bsmmr.kinds.ramp.warmup import WarmUp
from pymc_bsmmr.likelihood.density import Density, Values
from pymc_bsmmr.likelihood.quadratic import SiteLikelihood
from pymc_bsmmr.likelihood.routes import choose_route

if TYPE_CHECKING:
    from pymc_bsmmr.kinds.ramp.prior import RampPrior

_START_ADVICE = (
    "and that every value of the field gives a valid parameter. Use a link such as pm.math.exp, "
    "or set `mu` to a valid value."
)


@dataclass
class Run:
    """All that changes while one chain runs."""

    chain: Chain
    checks: Checks
    planned_tuning: int
    warm_up: WarmUp | None = None
    settings: Settings | None = None  # None until the first sweep
    expanded_for: Settings | None = None
    tuning_steps: int = 0
    lam: np.ndarray = field(default_factory=lambda: np.zeros(0))  # λ at the rows
    dumped: Variables = field(default_factory=dict)


class RampSampler(Sampler):
    prior: "RampPrior"

    def __init__(self, name: str, prior: "RampPrior", density: Density, effort: float) -> None:
        self.name, self.key, self.prior, self._effort = name, f"{name}_ramps", prior, effort
        self._keys = {suffix: f"{name}_{suffix}" for suffix in prior.suffixes}
        self._check_variables(density)
        rows = density.fields[self.key]
        # After pm.set_data the scales and the centring are those of the new rows.
        self._rows = FittedRows(prior.layout, rows.X, rows.region) if len(rows.X) else prior.rows
        self._gaussian, self._schedule = Nodes(prior.groups, self._rows), Schedule(self._rows)
        self._stat_names = list(self.stat_types())
        model = density.model
        start_compiling(prior, {s: start_of(model[key]) for s, key in self._keys.items()})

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

    def _own(self, point: Point) -> Variables:
        return {suffix: point[key] for suffix, key in self._keys.items()}

    def _chain_at(self, point: Point, rng: np.random.Generator) -> Chain:
        chain = Chain(self.prior, self._rows, self._gaussian, rng)
        chain.load(self._own(point))
        return chain

    def lam_at(self, point: Point) -> np.ndarray:
        return self._chain_at(point, np.random.default_rng(0)).lam()[self._rows.site]

    def connect(self, density: Density, values: Values) -> None:
        site, ceiling = self._rows.site, self.prior.spec.mu + self.prior.spec.sigma
        self.route = choose_route(density, self.key, site, values, ceiling, _START_ADVICE)
        self._likelihood = SiteLikelihood(density, self.key, site, self.route)
        with np.errstate(all="ignore"):
            self._companions = Companions(density, self.key, self._rows, values)
        self._first_values = values | {self.key: self.prior.no_ramps()}

    @np.errstate(all="ignore")
    def compile_kernel(self) -> None:
        """By a short sweep, whose later moves a second process may have compiled by now."""
        values = dict(self._first_values)
        self.start(np.random.default_rng(0), values, 0)
        self.load(values)
        settings = with_every_move(self._begin(values))
        self._condition(values, settings)
        blocks = self._schedule.blocks(self.chain.rng)
        if self.prior.layout.curves:
            Multiplier(self.chain.design).compile()
        for move in self._moves:
            if isinstance(move, COMPILED_AHEAD):
                wait_for_helpers()
            move.run(self.chain, settings, blocks)

    def __getstate__(self) -> dict[str, Any]:
        return {key: item for key, item in vars(self).items() if key not in ("run", "_moves")}

    @property
    def chain(self) -> Chain:
        return self.run.chain

    def start(self, rng: np.random.Generator, values: Values, tune: int) -> None:
        own = np.random.default_rng(rng.integers(2**63, size=2))
        chain = self._chain_at(values | {self.key: self.prior.no_ramps()}, own)
        chain.likelihood = self._likelihood
        self._enter(Run(chain, Checks(self._companions), tune))

    def _enter(self, run: Run) -> None:
        self._likelihood.begin()
        self.run, self._moves = run, [move(run.chain, self._companions) for move in MOVES]

    def _fixed(self) -> list[Any]:
        """What a run refers to, but does not change."""
        model = self.prior, self.prior.layout, self._rows, self._gaussian, self._schedule
        return [*model, self._likelihood, self._companions]

    def save(self) -> bytes:
        places, file = {id(item): i for i, item in enumerate(self._fixed())}, io.BytesIO()

        class Pickler(pickle.Pickler):
            def persistent_id(self, item: Any) -> int | None:
                return places.get(id(item))

        Pickler(file).dump(self.run)
        return file.getvalue()

    def restore(self, saved: bytes) -> None:
        fixed = self._fixed()

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, place: int) -> Any:
                return fixed[place]

        self._enter(Unpickler(io.BytesIO(saved)).load())

    def load(self, point: Point) -> np.ndarray:
        own, dumped = self._own(point), self.run.dumped
        if not all(np.array_equal(value, dumped.get(key, ())) for key, value in own.items()):
            self.chain.load(own)
            self.run.dumped, self.run.lam = self.chain.dump(), self.chain.lam()
        self.chain.clear_counts()
        return self.run.lam[self._rows.site]

    @property
    def turns(self) -> int:
        return 1 if self.run.settings is None else self.run.settings.work.sweeps

    def _begin(self, values: Values) -> Settings:
        """Find a start, unless the user has given one, and the first settings."""
        run, chain = self.run, self.chain
        self._likelihood.condition(self._companions.begin(values, None))
        chain.set_predictor(self.run.lam)
        if not any(map(len, chain.ramps)):
            fit_start(chain)
            self.run.lam = chain.lam()
        run.warm_up = WarmUp(chain, self._schedule, run.planned_tuning, self._effort)
        run.settings = run.warm_up.first(chain, self._companions.rest)
        return run.settings

    @np.errstate(all="ignore")
    def find_start(self, point: Point, values: Values) -> None:
        self.chain.load(self._own(point))
        self.run.lam = self.chain.lam()
        self._begin(values)
        values[self.key] = self.run.lam[self._rows.site]

    def stop_tuning(self) -> None:
        run = self.run
        if run.warm_up is not None and run.settings is not None:
            run.settings, run.warm_up = run.warm_up.last(run.settings), None

    def _condition(self, values: Values, settings: Settings) -> None:
        """Take in the other variables, and expand the likelihood given them."""
        run, chain, companions = self.run, self.chain, self._companions
        self._likelihood.condition(companions.begin(values, settings.directions))
        chain.set_predictor(self.run.lam + companions.effect(companions.phi))
        if self._likelihood.varies or run.expanded_for is not settings:
            anchor, chain.power = settings.anchor - companions.rest, settings.power
            slope, weight = self._likelihood.expand(anchor, settings.step)
            chain.set_quadratic(anchor, chain.power * slope, chain.power * weight)
            run.expanded_for = settings

    @np.errstate(all="ignore")
    def sweep(self, values: Values, parts: int) -> None:
        chain, settings = self.chain, self.run.settings or self._begin(values)
        if settings.resting:
            return
        self._condition(values, settings)
        for _ in range(max(1, round(settings.work.sweeps / parts))):
            blocks = self._schedule.blocks(chain.rng)
            for move in self._moves:
                move.run(chain, settings, blocks)
        self.run.lam = chain.lam()
        values.update(self._companions.end())
        values[self.key] = self.run.lam[self._rows.site]

    @np.errstate(all="ignore")
    def step(self, values: Values, tune: bool, turns: int) -> tuple[Point, dict[str, Any]]:
        run, chain = self.run, self.chain
        if not tune:
            run.settings = run.settings or self._begin(values)
            self.stop_tuning()
        rests = run.settings is not None and run.settings.resting
        self.sweep(values, turns)
        if run.warm_up is not None and run.settings is not None:
            run.settings = run.warm_up.next(chain, self._companions, run.settings)
            run.tuning_steps += 1
        else:
            run.checks.follow(chain)
        run.dumped = run.dumped if rests else chain.dump()
        return {self._keys[key]: value.copy() for key, value in run.dumped.items()}, self._stats()

    def stat_types(self) -> dict[str, type]:
        types: dict[str, type] = {f"accept_{move}": float for move in (*lines.MOVES, *KINDS)}
        types |= dict.fromkeys(["n_ramps", "refused_births", "n_moves", "tuning_steps"], int)
        types |= {"compiled": bool} | Checks.TYPES
        return {f"{self.name}_{stat}": kind for stat, kind in types.items()}

    def _stats(self) -> dict[str, Any]:
        """In the order of `stat_types`."""
        chain = self.chain
        proposed, accepted = chain.tally[:, : lines.REFUSED]
        verdicts: dict[str, list[float]] = {kind: [] for kind in KINDS}
        for kind, own in chain.verdicts.items():
            verdicts[kind.partition(" ")[0]] += own
        numbers = (
            *(accepted / np.maximum(proposed, 1)),
            *(sum(own) / max(len(own), 1) for own in verdicts.values()),
            sum(map(len, chain.ramps)),
            chain.tally[0, lines.REFUSED],
            proposed.sum(),
            self.run.tuning_steps,
            self.route.name == "compiled",
            *self.run.checks.stats(),
        )
        return dict(zip(self._stat_names, numbers, strict=True))
