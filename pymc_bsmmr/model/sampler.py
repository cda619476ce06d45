"""The part of `MonotoneStep` that moves the predictors and their companions."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable
from threadpoolctl import threadpool_limits

from pymc_bsmmr.field.contract import Point
from pymc_bsmmr.field.uses import has_free_factor, has_other_terms
from pymc_bsmmr.hamiltonian.paths import compile_kernels
from pymc_bsmmr.hamiltonian.warmup import WINDOWS
from pymc_bsmmr.model import (
    fit,  # noqa: F401  (registers how its traces are read)
    shear,
)
from pymc_bsmmr.model.assembly import assemble
from pymc_bsmmr.model.chain import Chain, Memory, begin
from pymc_bsmmr.model.checks import Checks, Findings, stat_types
from pymc_bsmmr.model.rest import Compiled

TARGET_ACCEPT = 0.8
# PyMC needs each in the very type that its own Hamiltonian steps give it.
_STATS: dict[str, type] = {
    "acceptance_rate": np.float64,
    "diverging": bool,
    "energy": np.float64,
    "n_steps": np.int64,
    "step_size": np.float64,
}


class Saved(NamedTuple):
    memory: Memory
    findings: list[Findings]
    point: Point  # the last that it has seen


class PathSampler:
    default_tune_steps = sum(WINDOWS)

    def __init__(
        self,
        model: pm.Model,
        variables: Sequence[Variable],
        point: Point,
        effort: float,
        target: float,
        compile_kwargs: dict[str, Any],
    ) -> None:
        self._effort, self._target = effort, target
        self._assembly = assembly = assemble(model, variables, point, compile_kwargs)
        given = assembly.rest.given if isinstance(assembly.rest, Compiled) else []
        self._dtypes, self._given = {value.name: value.dtype for value in variables}, given
        self._names = [list(stat_types(field)) for field in assembly.fields]
        self._facts = {}
        for field in assembly.fields:
            key = f"{field.name}_{field.spec.layout.read[-1].free_suffix}"
            self._facts[f"{field.name}_other_terms"] = has_other_terms(model, key)
            self._facts[f"{field.name}_free_factor"] = has_free_factor(model, key)

    def __getstate__(self) -> dict[str, Any]:
        """Without the chain, which holds addresses."""
        return {k: v for k, v in vars(self).items() if k not in ("_posterior", "_chain", "_checks")}

    @property
    def routes(self) -> dict[str, str]:
        route = "general" if isinstance(self._assembly.rest, Compiled) else "compiled"
        return {field.name: route for field in self._assembly.fields}

    def stat_types(self) -> dict[str, type]:
        types = _STATS | dict.fromkeys(self._facts, bool)
        return types | {k: v for own in self._assembly.fields for k, v in stat_types(own).items()}

    def _connect(self) -> None:
        self._posterior = self._assembly.posterior()
        self._checks = [Checks(self._posterior, member) for member in self._posterior.members]

    def compile_kernel(self) -> None:
        """Once, and not in every worker."""
        fields, posterior = self._assembly.fields, self._assembly.posterior()
        posterior.density(posterior.frames(posterior.vector))
        compile_kernels()
        if any(field.leroux is not None and field.spec.curves for field in fields):
            shear.compile_kernels()

    def _vector(self, point: Point) -> np.ndarray:
        vector = np.zeros(self._posterior.size)
        for member, points in zip(self._posterior.members, self._assembly.points, strict=True):
            vector[member.span] = points.vector(point)
        theta = (np.ravel(point[name]) for name in self._assembly.theta)
        vector[self._posterior.theta] = np.concatenate([np.zeros(0), *theta])
        return vector

    def _point(self, vector: np.ndarray, rng: np.random.Generator) -> Point:
        moved: Point = {}
        first = self._posterior.theta.start
        for member, points in zip(self._posterior.members, self._assembly.points, strict=True):
            moved |= points.point(vector[member.span], rng)
        for name, shape in self._assembly.theta.items():
            moved[name] = vector[first : (first := first + math.prod(shape))].reshape(shape)
        return {name: values.astype(self._dtypes[name]) for name, values in moved.items()}

    def _condition(self, point: Point) -> None:
        if isinstance(self._assembly.rest, Compiled):
            self._assembly.rest.condition(point)

    def start(self, rng: np.random.Generator, point: Point, tune: int) -> None:
        self._connect()
        self._condition(point)
        with threadpool_limits(1):
            memory = begin(self._posterior, self._vector(point), tune, self._target, rng)
        self._chain, self._seen = Chain(self._posterior, memory, self._assembly.rest), dict(point)
        self._findings = [Findings([0.0] * len(own.spec.curves)) for own in self._assembly.fields]

    def save(self) -> Saved:
        memory = copy.copy(self._chain.memory)  # its arrays are replaced, and never changed
        memory.step_size, memory.window = copy.deepcopy(memory.step_size), list(memory.window)
        return Saved(memory, copy.deepcopy(self._findings), dict(self._seen))

    def restore(self, saved: Saved) -> None:
        memory, self._findings, self._seen = copy.deepcopy(saved)
        self._connect()
        self._condition(self._seen)
        self._chain = Chain(self._posterior, memory, self._assembly.rest)

    def _has_changed(self, point: Point, names: Any) -> bool:
        return any(point[name].tobytes() != self._seen[name].tobytes() for name in names)

    def step(
        self, rng: np.random.Generator, point: Point, tune: bool
    ) -> tuple[Point, dict[str, Any]]:
        chain = self._chain
        self._condition(point)
        if self._has_changed(point, self._dtypes):
            chain.go_to(self._vector(point))
        elif self._has_changed(point, self._given):
            chain.refresh()
        info = chain.tune(rng) if tune else chain.move(rng, self._effort)
        vector = chain.vector
        stats: dict[str, Any] = info._asdict() | self._facts
        stats["step_size"] = chain.memory.step_size.size
        stats["diverging"] &= not tune
        for names, checks, findings in zip(self._names, self._checks, self._findings, strict=True):
            if findings.is_due and not tune:
                checks.update(findings, vector)
            stats |= zip(names, findings.next_stats(), strict=True)
            findings.draws *= not tune
        point = point | self._point(vector, rng)
        self._seen = {name: np.array(point[name]) for name in (*self._dtypes, *self._given)}
        return point, stats
