"""Fit one fold at one candidate."""

import time
import zlib
from dataclasses import replace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pymc as pm
from pymc.distributions.custom import CustomDistRV, CustomSymbolicDistRV
from pymc.distributions.distribution import _support_point
from pymc.distributions.shape_utils import _change_dist_size
from pymc.exceptions import SamplingError
from pymc.logprob.abstract import _icdf, _logcdf, _logprob
from pymc.pytensorf import floatX
from pymc.sampling.mcmc import assign_step_methods
from pymc.step_methods.compound import CompoundStep, flatten_steps
from pymc.step_methods.hmc.base_hmc import BaseHMC
from pymc.step_methods.hmc.integration import CpuLeapfrogIntegrator
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt
from pytensor.graph.basic import Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import ancestors

from pymc_bsmmr.model.field import fields_in
from pymc_bsmmr.paper.crossval.masking import fold_values, mask_likelihood
from pymc_bsmmr.paper.crossval.responses import Layout
from pymc_bsmmr.paper.crossval.scores import Scorer
from pymc_bsmmr.paper.prior import Prior
from pymc_bsmmr.step import MonotoneStep, default_variables

_METHODS = (_logprob, _logcdf, _icdf, _support_point, _change_dist_size)
COLD_START = 6  # a fold's first fit tunes this many times longer

# A chain's point, with what it has learned under keys that begin with "#".
State = dict[str, np.ndarray]


class Candidate(NamedTuple):
    omega: float
    p: float
    intensity: float | None = None  # None leaves it as in the model


class Budget(NamedTuple):
    draws: int
    tune: int


class Problem(NamedTuple):
    """All that a worker needs to compile. `model` is from `freeze`."""

    token: str
    model: bytes
    name: str
    layout: Layout
    start: State
    trained: np.ndarray  # the rows on which any fold trains
    score: str
    budget: Budget


class Task(NamedTuple):
    candidate: Candidate
    train: np.ndarray
    test: np.ndarray
    state: State | None  # of an earlier fit of the same fold
    seed: tuple[int, ...]


class Outcome(NamedTuple):
    totals: tuple[float, float, float]  # as from `Scorer.totals`
    n_responses: int
    seconds: float
    crowded: bool  # whether a field reached max_points
    state: State


def _op_types(graph: list[Variable]) -> set[type]:
    ops = {variable.owner.op for variable in ancestors(graph) if variable.owner}
    inner = [_op_types(op.inner_outputs) for op in ops if isinstance(op, HasInnerGraph)]
    return {type(op) for op in ops}.union(*inner)


def freeze(model: pm.Model) -> bytes:
    """pm.CustomDist makes a class and registers its functions, which another process lacks."""
    types = _op_types(model.basic_RVs + model.potentials + model.deterministics)
    custom = [kind for kind in types if issubclass(kind, CustomDistRV | CustomSymbolicDistRV)]
    rules = [{k: method.registry[k] for k in custom if k in method.registry} for method in _METHODS]
    return zlib.compress(cloudpickle.dumps((model, rules)), 1)


def thaw(frozen: bytes) -> pm.Model:
    """A copy that shares nothing with the user's model."""
    model, rules = cloudpickle.loads(zlib.decompress(frozen))
    for method, own in zip(_METHODS, rules, strict=True):
        for kind in own.keys() - method.registry.keys():
            method.register(kind, own[kind])
    return model


def with_candidate(prior: Prior, candidate: Candidate) -> Prior:
    prior = replace(prior, omega=candidate.omega, p=candidate.p)
    if candidate.intensity is None:
        return prior
    return replace(prior, intensity=np.full(len(prior.spec.subspaces), candidate.intensity))


def _monotone_step(problem: Problem, point: State) -> MonotoneStep:
    """For the fields, and a predictor's companions but for the variables that hold the fold."""
    model = thaw(problem.model)
    variables = default_variables(model)
    mask_likelihood(model, problem.layout.responses, hide=bool(fields_in(model)))
    return MonotoneStep(variables, model=model, initial_point=point)


def _other_steps(problem: Problem, point: State, taken: set[str]) -> list[Any]:
    """The methods that pm.sample() would give the remaining variables."""
    model = thaw(problem.model)
    mask_likelihood(model, problem.layout.responses, hide=True)
    steps: list[Any] = []
    with model:
        for method, variables in assign_step_methods(model)[1].items():
            variables = [value for value in variables if value.name in problem.start.keys() - taken]
            if variables and method is not MonotoneStep:
                steps += flatten_steps(method(vars=variables, model=model, initial_point=point))
    return steps


class Fitter:
    """The compiled samplers. A fit depends on its task alone, not on the fits before it."""

    def __init__(self, problem: Problem) -> None:
        self._problem, layout = problem, problem.layout
        self._scorer = Scorer(thaw(problem.model), layout.scored, problem.score)
        point = problem.start | fold_values(layout.responses, problem.trained)
        self.monotone = _monotone_step(problem, point)
        self._fields = self.monotone.fields
        self._priors = [field.prior for field in self._fields]
        self._others = _other_steps(problem, point, {v.name for v in self.monotone.vars})
        self._fresh = [None if isinstance(s, BaseHMC) else s.sampling_state for s in self._others]
        self._step = CompoundStep([self.monotone, *self._others])

    def _set_priors(self, candidate: Candidate, state: State) -> None:
        for field, prior in zip(self._fields, self._priors, strict=True):
            if field.name == self._problem.name:
                prior = with_candidate(prior, candidate)
            field.prior = replace(prior, resumed=state.get(f"#learned {field.name}"))

    def _begin_chain(self, state: State, tune: int, rng: np.random.Generator) -> None:
        for i, (step, fresh) in enumerate(zip(self._others, self._fresh, strict=True)):
            if fresh is not None:
                step.sampling_state = fresh
                continue
            # A short run is over before NUTS adapts its mass matrix, so it inherits one.
            centre = np.concatenate([state[value.name].ravel() for value in step.vars])
            variance = state.get(f"#variance {i}", np.ones_like(centre))
            step.potential = QuadPotentialDiagAdapt(len(centre), centre, variance, 10)
            step.integrator = CpuLeapfrogIntegrator(step.potential, step._logp_dlogp_func)
        if hasattr(self._step, "setup_chain"):
            self._step.setup_chain(rng, tune, self._problem.budget.draws)
        else:
            self._step.set_rng(rng)
            if self.monotone.paths is not None:
                self.monotone.planned_tuning = tune
        for step in self._others:
            step.tune = True
        self._step.reset_tuning()

    def _end_state(self, point: State, stats: dict[str, Any]) -> State:
        state = {name: np.array(point[name]) for name in self._problem.start}
        for field in self._fields:
            subspaces = range(1, len(field.prior.spec.subspaces) + 1)
            keys = [*(f"intensity_{i}" for i in subspaces), "omega"]
            state[f"#learned {field.name}"] = np.array([stats[f"{field.name}_{k}"] for k in keys])
        for i, step in enumerate(self._others):
            if isinstance(step, BaseHMC):
                size = sum(point[value.name].size for value in step.vars)
                state[f"#variance {i}"] = floatX(step.potential.velocity(np.ones(size)))
        return state

    def start_point(self, task: Task) -> State:
        problem = self._problem
        point = {name: np.array((task.state or problem.start)[name]) for name in problem.start}
        return point | fold_values(problem.layout.responses, task.train)

    def fit(self, task: Task) -> Outcome:
        problem, began = self._problem, time.thread_time()
        draws, tune = problem.budget
        tune *= COLD_START if task.state is None else 1
        state = task.state or problem.start
        chain_rng, score_rng = np.random.default_rng(task.seed).spawn(2)
        self._set_priors(task.candidate, state)
        self._begin_chain(state, tune, chain_rng)
        self._scorer.start(task.test, score_rng)
        point = self.start_point(task)
        for _ in range(tune):
            point, _ = self._step.step(point)
        self._step.stop_tuning()
        refused = 0
        for draw in range(draws):
            point, (stats, *_) = self._step.step(point)
            self._scorer.record(point, half=2 * draw // draws)
            refused += sum(stats[f"{f.name}_refused_births"] for f in self.monotone.fields)
        seconds, state = time.thread_time() - began, self._end_state(point, stats)
        return Outcome(self._scorer.totals(), self._scorer.count, seconds, bool(refused), state)


def check_outcome(outcome: Outcome) -> Outcome:
    if not np.isfinite(outcome.totals[0]):
        raise SamplingError(
            f"The held-out score is {outcome.totals[0]}: a held-out response is impossible under "
            "the fit, or its prediction is not finite."
        )
    return outcome
