"""`MonotoneStep`."""

import copy
import hashlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType
from scipy import sparse

from pymc_bsmmr._announce import announce
from pymc_bsmmr._internals import StepMethodState, get_random_generator, value_variables
from pymc_bsmmr._messages import listing
from pymc_bsmmr.arguments.options import check_number
from pymc_bsmmr.field.records import untied, update_record
from pymc_bsmmr.field.uses import FieldRows
from pymc_bsmmr.field.variables import field_of, prior_of, priors_in
from pymc_bsmmr.model.assembly import companions
from pymc_bsmmr.model.field import field_behind
from pymc_bsmmr.model.sampler import TARGET_ACCEPT, PathSampler, Saved
from pymc_bsmmr.paper.field_sampler import FieldSampler
from pymc_bsmmr.paper.likelihood.density import Density
from pymc_bsmmr.paper.likelihood.routes import GeneralRoute
from pymc_bsmmr.paper.prior import Prior
from pymc_bsmmr.paper.trends import Trends
from pymc_bsmmr.priors.statement import between


@dataclass(kw_only=True)
class MonotoneState(StepMethodState):
    """`sampling_state`. It holds the chain of the predictors, once that has made a step."""

    tune: bool
    started: bool
    paths: Saved | None


class MonotoneStep(BlockedStep):
    """The sampler for monotone fields of every kind.

    A formula's predictor and a :func:`ramp_field` move by Hamiltonian Monte Carlo, together with
    the model's other continuous variables. A :func:`MonotoneSpatialField` moves by reversible
    jumps.

    ``pm.sample()`` assigns it unasked. Set its options with ``pm.sample(monotone={"effort": 4})``.

    Parameters
    ----------
    vars
        The fields, or their free variables, and any continuous variables that are to move with a
        predictor; by default all of these.
    effort
        Multiplies the number of moves per draw. More helps convergence without a larger trace.
    target_accept
        The share of Hamiltonian paths that tuning aims to have accepted. ``pm.sample`` passes on
        its own argument of that name.

    Attributes
    ----------
    routes
        For each field, how the likelihood is evaluated: ``"compiled"`` or the slower ``"general"``.
    """

    name = "monotone"
    default_blocked = True
    _state_class = MonotoneState
    planned_tuning = 200  # steps, unless PyMC tells us another number

    def __init__(
        self,
        vars: Sequence[Variable] | Variable | None = None,
        *,
        effort: float = 1.0,
        target_accept: float = TARGET_ACCEPT,
        model: pm.Model | None = None,
        initial_point: dict[str, np.ndarray] | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        rng: Any = None,
        blocked: bool = True,
    ) -> None:
        self._model = pm.modelcontext(model)
        self.vars = value_variables(_variables_among(vars, self._model), self._model)
        self._effort = check_number(effort, "effort", 0, strict=True)
        self._target = between("target_accept", target_accept, 0, 1, "an acceptance rate")
        self._compile_kwargs = compile_kwargs or {}
        self._build(initial_point or self._model.initial_point())
        types = {key: kind for field in self.fields for key, kind in field.stat_types().items()}
        types |= {key: float for trends in self._trends for key in trends.names}
        if self.paths is not None:
            types |= self.paths.stat_types()
            self.default_tune_steps = None if self.fields else self.paths.default_tune_steps
        types["tune"] = bool  # PyMC 5.28.0 reads it from the first step method
        self.stats_dtypes = [types]
        self.stats_dtypes_shapes: dict[str, Any] = {key: (kind, []) for key, kind in types.items()}
        self.set_rng(rng)

    def _build(self, point: dict[str, np.ndarray]) -> None:
        model = self._model
        smooth = [value for value in self.vars if prior_of(model.values_to_rvs[value]) is None]
        settings = point, self._effort, self._target, self._compile_kwargs
        self.paths = PathSampler(model, smooth, *settings) if smooth else None
        self.fields: list[FieldSampler] = []
        self._rows: list[FieldRows] = []
        self._trends: list[Trends] = []
        if len(smooth) < len(self.vars):
            self._build_fields(point)
        observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
        graph = model.basic_RVs + model.potentials + model.deterministics + observed
        self._data = [
            variable
            for variable in ancestors(untied(graph))
            if isinstance(variable, SharedVariable) and not isinstance(variable.type, RandomType)
        ]
        self._data_digest = self._digest()
        self._record_rows()

    def _build_fields(self, point: dict[str, np.ndarray]) -> None:
        model = self._model
        rvs = [model.values_to_rvs[value] for value in self.vars]
        own = {field_of(rv) for rv in rvs if prior_of(rv) is not None}
        priors = {key: cast(Prior, p) for key, p in priors_in(model).items() if key in own}
        keys = [model[f"{name}_points"] for name in priors]
        density = Density(model, [model.rvs_to_values[key] for key in keys], self._compile_kwargs)
        self.fields = [FieldSampler(name, p, density, self._effort) for name, p in priors.items()]
        values = point | {field.key: field.lam_at(point) for field in self.fields}
        for field in self.fields:
            field.connect(density, values)
            why = f": {field.route.reason}" if isinstance(field.route, GeneralRoute) else ""
            announce(f"{field.name}: {field.route.name} likelihood route{why}")
        self._rows = [density.fields[field.key] for field in self.fields]
        self._trends = [Trends(field, density, values) for field in self.fields]

    def _digest(self) -> bytes:
        digest = hashlib.sha256()
        for variable in self._data:
            value = variable.get_value(borrow=True)
            digest.update(repr(np.shape(value)).encode())
            for part in sparse.find(value) if sparse.issparse(value) else [np.asarray(value)]:
                digest.update(part.tobytes())
        return digest.digest()

    def _record_rows(self) -> None:
        for field, rows in zip(self.fields, self._rows, strict=True):
            if len(rows.X):
                update_record(self._model, f"{field.name}_rows", rows.X, rows.region)

    def follow_data(self, point: dict[str, np.ndarray]) -> None:
        """Begin a run. Rebuild if `pm.set_data` has changed the model since this step was made."""
        self._started = False
        if self._digest() != self._data_digest:
            self._build(point)
        self._record_rows()

    @property
    def routes(self) -> dict[str, str]:
        routes = {field.name: field.route.name for field in self.fields}
        return routes | ({} if self.paths is None else self.paths.routes)

    @staticmethod
    def competence(var: Variable, has_grad: bool) -> Competence:
        return Competence.IDEAL if _is_own(var) else Competence.INCOMPATIBLE

    def set_rng(self, rng: Any) -> None:
        """Begin a chain, as PyMC 5 does."""
        self.rng = get_random_generator(rng, copy=False)
        self.tune, self._started = True, False

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Begin a chain, as PyMC 6 does."""
        self.set_rng(rng)
        self.planned_tuning = tune

    @property
    def sampling_state(self) -> MonotoneState:
        return MonotoneState(
            var_names=[variable.name for variable in self.vars],
            rng=copy.deepcopy(self.rng),
            tune=self.tune,
            started=self._started,
            paths=self.paths.save() if self._started and self.paths is not None else None,
        )

    @sampling_state.setter
    def sampling_state(self, state: MonotoneState) -> None:
        if state.var_names != [variable.name for variable in self.vars]:
            raise ValueError(
                f"This state is of a step for other variables: {listing(state.var_names)}."
            )
        self.set_rng(copy.deepcopy(state.rng))
        self.tune = state.tune
        if state.started and self.fields:
            warnings.warn(
                "The chain of a MonotoneSpatialField cannot be saved, so this step starts afresh, "
                "without what it has learned in tuning.",
                UserWarning,
                stacklevel=2,
            )
        elif state.paths is not None and self.paths is not None:
            self.paths.restore(state.paths)
            self._started = True

    def stop_tuning(self) -> None:
        self.tune = False
        if self._started:
            for field in self.fields:
                field.stop_tuning()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_started": False}

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[Any]]:
        if first := not self._started:
            self.follow_data(point)
            if self.paths is not None:
                self.paths.start(self.rng, point, self.planned_tuning if self.tune else 0)
            self._started = True
        stats: dict[str, Any] = {"tune": self.tune}
        if self.paths is not None:
            point, own = self.paths.step(self.rng, point, self.tune)
            stats |= own
        if self.fields:
            point, own = self._step_fields(point, first)
            stats |= own
        return point, [stats]

    def _step_fields(
        self, point: dict[str, np.ndarray], first: bool
    ) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        if first:
            values = point | {f.key: f.lam_at(point) for f in self.fields}
            for field in self.fields:
                field.start(self.rng, values, self.planned_tuning)
            for trends in self._trends:
                trends.start()
        values = point | {field.key: field.load(point) for field in self.fields}
        # Fields that add up can trade a feature only a little at a time, so they take short turns.
        turns = min(field.turns for field in self.fields) if len(self.fields) > 1 else 1
        for field in self.fields * (turns - 1):
            field.sweep(values, turns)
        moved: dict[str, np.ndarray] = {}
        stats: dict[str, Any] = {}
        for field in self.fields:
            variables, field_stats = field.step(values, self.tune, turns)
            moved.update(variables)
            stats.update(field_stats)
        for trends in self._trends:
            stats.update(trends.stats(values, self.tune))
        return values | moved, stats


def _is_own(rv: Variable) -> bool:
    return prior_of(rv) is not None or field_behind(rv) is not None


def default_variables(model: pm.Model) -> list[Variable]:
    own = [rv for rv in model.free_RVs if _is_own(rv)]
    return own + (companions(model) if any(map(field_behind, own)) else [])


def _variables_among(variables: Any, model: pm.Model) -> list[Variable]:
    """All the free variables of the fields behind the given variables, and their companions."""
    everything = [rv for rv in model.free_RVs if _is_own(rv)]
    if variables is None:
        variables = default_variables(model)
    elif isinstance(variables, Variable):
        variables = [variables]
    found, others = [], []
    for given in variables:
        variable = model.values_to_rvs.get(given, given)
        behind = set(ancestors([variable], blockers=model.basic_RVs))
        names = {field_of(rv) for rv in everything if rv in behind}
        own = [rv for rv in everything if field_of(rv) in names]
        # PyMC lists the value variables that are left for this step, and means just those.
        found += [variable] if given is not variable and field_behind(variable) else own
        others += [] if own else [variable]
    movable = model.continuous_value_vars if any(map(field_behind, found)) else []
    if wrong := [rv.name for rv in others if model.rvs_to_values.get(rv) not in movable]:
        raise ValueError(
            f"MonotoneStep samples only monotone fields, and {listing(wrong)} is not one, nor a "
            "continuous variable beside a predictor. Leave out `step`, and pm.sample() assigns "
            "each variable its method."
        )
    if not found:
        raise ValueError("The model has no monotone field for MonotoneStep to sample.")
    return list(dict.fromkeys(found + others))
