"""`MonotoneStep`."""

import copy
import hashlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType
from scipy import sparse

from pymc_bsmmr._internals import StepMethodState, get_random_generator, value_variables
from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.arguments import check_number
from pymc_bsmmr.field.records import untied, update_record
from pymc_bsmmr.field.variables import field_of, prior_of, priors_in
from pymc_bsmmr.likelihood.density import Density
from pymc_bsmmr.likelihood.routes import GeneralRoute
from pymc_bsmmr.sampler.announce import announce
from pymc_bsmmr.sampler.trends import Trends


@dataclass(kw_only=True)
class MonotoneState(StepMethodState):
    """`sampling_state`. The last two are None until the chain has made its first step."""

    tune: bool
    fields: list[bytes | None] | None
    trends: list[Any] | None


class MonotoneStep(BlockedStep):
    """Reversible-jump sampler for monotone fields of every kind.

    ``pm.sample()`` assigns it unasked. Set its options with ``pm.sample(monotone={"effort": 4})``.

    Parameters
    ----------
    vars
        The fields, or their free variables; by default all in the model.
    effort
        Multiplies the number of moves per draw. More helps convergence without a larger trace.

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
        model: pm.Model | None = None,
        initial_point: dict[str, np.ndarray] | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        rng: Any = None,
        blocked: bool = True,
    ) -> None:
        self._model = pm.modelcontext(model)
        self.vars = value_variables(_variables_among(vars, self._model), self._model)
        self._effort = check_number(effort, "effort", 0, strict=True)
        self._compile_kwargs = compile_kwargs or {}
        self._build(initial_point or self._model.initial_point())
        types = {key: kind for field in self.fields for key, kind in field.stat_types().items()}
        types |= {key: float for trends in self._trends for key in trends.names}
        types["tune"] = bool  # PyMC 5.28.0 reads it from the first step method
        self.stats_dtypes = [types]
        self.stats_dtypes_shapes: dict[str, Any] = {key: (kind, []) for key, kind in types.items()}
        self.set_rng(rng)

    def _build(self, point: dict[str, np.ndarray]) -> None:
        model = self._model
        own = {field_of(model.values_to_rvs[value]) for value in self.vars}
        priors = {name: prior for name, prior in priors_in(model).items() if name in own}
        keys = [model[f"{name}_{prior.suffixes[0]}"] for name, prior in priors.items()]
        density = Density(model, [model.rvs_to_values[key] for key in keys], self._compile_kwargs)
        self.fields = [prior.sampler(name, density, self._effort) for name, prior in priors.items()]
        values = point | {field.key: field.lam_at(point) for field in self.fields}
        for field in self.fields:
            field.connect(density, values)
            why = f": {field.route.reason}" if isinstance(field.route, GeneralRoute) else ""
            announce(f"{field.name}: {field.route.name} likelihood route{why}")
        self._rows = [density.fields[field.key] for field in self.fields]
        observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
        graph = model.basic_RVs + model.potentials + model.deterministics + observed
        self._trends = [Trends(field, density, values) for field in self.fields]
        self._data = [
            variable
            for variable in ancestors(untied(graph))
            if isinstance(variable, SharedVariable) and not isinstance(variable.type, RandomType)
        ]
        self._data_digest = self._digest()
        self._record_rows()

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
        return {field.name: field.route.name for field in self.fields}

    @staticmethod
    def competence(var: Variable, has_grad: bool) -> Competence:
        return Competence.INCOMPATIBLE if prior_of(var) is None else Competence.IDEAL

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
        started = self._started
        return MonotoneState(
            var_names=[variable.name for variable in self.vars],
            rng=copy.deepcopy(self.rng),
            tune=self.tune,
            fields=[field.save() for field in self.fields] if started else None,
            trends=[trends.save() for trends in self._trends] if started else None,
        )

    @sampling_state.setter
    def sampling_state(self, state: MonotoneState) -> None:
        if state.var_names != [variable.name for variable in self.vars]:
            raise ValueError(
                f"This state is of a step for other variables: {listing(state.var_names)}."
            )
        self.set_rng(copy.deepcopy(state.rng))
        self.tune = state.tune
        if state.fields is None or state.trends is None:
            return
        if None in state.fields:
            warnings.warn(
                "Only the chain of a ramp field can be saved, so this step starts afresh, without "
                "what it has learned in tuning.",
                UserWarning,
                stacklevel=2,
            )
            return
        for field, saved in zip(self.fields, state.fields, strict=True):
            field.restore(saved or b"")
        for trends, own in zip(self._trends, state.trends, strict=True):
            trends.restore(own)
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
            values = point | {f.key: f.lam_at(point) for f in self.fields}
            for field in self.fields:
                field.start(self.rng, values, self.planned_tuning)
            for trends in self._trends:
                trends.start()
            self._started = True
        values = point | {field.key: field.load(point) for field in self.fields}
        # A field for the noise's scale would start far off if it were fitted only before the mean.
        for field in self.fields * 2 if first and len(self.fields) > 1 else ():
            field.find_start(point, values)
        # Fields that add up can trade a feature only a little at a time, so they take short turns.
        turns = min(field.turns for field in self.fields) if len(self.fields) > 1 else 1
        for field in self.fields * (turns - 1):
            field.sweep(values, turns)
        moved: dict[str, np.ndarray] = {}
        stats: dict[str, Any] = {"tune": self.tune}
        for field in self.fields:
            variables, field_stats = field.step(values, self.tune, turns)
            moved.update(variables)
            stats.update(field_stats)
        for trends in self._trends:
            stats.update(trends.stats(values, self.tune))
        return values | moved, [stats]


def _variables_among(variables: Any, model: pm.Model) -> list[Variable]:
    """All the free variables of the fields behind the given variables."""
    everything = [rv for rv in model.free_RVs if prior_of(rv) is not None]
    if variables is None:
        variables = everything
    elif isinstance(variables, Variable):
        variables = [variables]
    found = []
    for variable in variables:
        variable = model.values_to_rvs.get(variable, variable)
        behind = set(ancestors([variable], blockers=model.basic_RVs))
        names = {field_of(rv) for rv in everything if rv in behind}
        own = [rv for rv in everything if field_of(rv) in names]
        if not own:
            raise ValueError(
                f"MonotoneStep samples only monotone fields, and {listing([variable.name])} is not "
                "one. Leave out `step`, and pm.sample() assigns each variable its method."
            )
        found += own
    if not found:
        raise ValueError("The model has no monotone field for MonotoneStep to sample.")
    return list(dict.fromkeys(found))
