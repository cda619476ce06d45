"""Cross-validate one candidate after another, on the same folds."""

import uuid
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymc as pm

from pymc_bsmmr.paper.crossval.checkpoint import Checkpoint, digest
from pymc_bsmmr.paper.crossval.fitting import (
    Budget,
    Candidate,
    Outcome,
    Problem,
    Task,
    freeze,
    thaw,
)
from pymc_bsmmr.paper.crossval.folds import Fold
from pymc_bsmmr.paper.crossval.responses import find_layout, unsum_potentials
from pymc_bsmmr.paper.crossval.workers import Runner
from pymc_bsmmr.saved.checkpoints import remove_margins


class Evaluation(NamedTuple):
    """A candidate's row in the history. Its score and errors are NaN if any of its fits failed."""

    candidate: Candidate
    score: float
    se: float
    chain_error: float
    time: float
    failures: dict[int, Exception]  # by fold
    crowded: bool = False


def make_problem(
    model: pm.Model, name: str, score: str, budget: Budget, *, margins: bool = True
) -> Problem:
    """The problem for folds that between them train on every row.

    Without `margins` the fields are as in the first release, whose searches must go on as begun.
    """
    model = thaw(freeze(model))
    if not margins:
        remove_margins(model)
    unsum_potentials(model)
    frozen, start = freeze(model), model.initial_point(random_seed=0)
    layout = find_layout(model, name, start)
    return Problem(uuid.uuid4().hex, frozen, name, layout, start, layout.answered, score, budget)


def summarise(candidate: Candidate, folds: list[Fold], outcomes: list[Outcome]) -> Evaluation:
    """The mean score per held-out response, with its errors."""
    totals = np.array([outcome.totals for outcome in outcomes]).T
    counts = np.array([outcome.n_responses for outcome in outcomes])
    # A response can be impossible under half a chain only.
    whole, first, second = np.where(np.isfinite(totals), totals, totals[0])
    noise = np.linalg.norm(first - second) / 2 / counts.sum()
    # Too few effective draws raise a score, and that of half a chain twice as much.
    bias = np.sum((first + second) / 2 - whole) / counts.sum()
    drift = np.sum(first - second) / 2 / counts.sum()
    repeat = [fold.repeat for fold in folds]
    by_repeat = np.bincount(repeat, whole) / np.bincount(repeat, counts)
    se = by_repeat.std(ddof=1) / np.sqrt(len(by_repeat)) if len(by_repeat) > 1 else noise
    return Evaluation(
        candidate,
        score=float(whole.sum() / counts.sum()),
        se=float(se),
        chain_error=float(np.hypot(max(noise, abs(drift)), bias)),
        time=sum(outcome.seconds for outcome in outcomes),
        failures={},
        crowded=any(outcome.crowded for outcome in outcomes),
    )


class CrossValidation:
    """Call it with a candidate. `on_fit` is told of each fit that ends."""

    def __init__(
        self,
        folds: list[Fold],
        run: Runner,
        checkpoint: Checkpoint,
        seed: int,
        on_fit: Callable[[], None],
    ) -> None:
        self._folds, self._run, self._checkpoint = folds, run, checkpoint
        self._seed, self._on_fit = seed, on_fit
        self._fitted: list[tuple[Candidate, str, dict[int, Outcome]]] = []

    def _parent(self, candidate: Candidate) -> tuple[str, dict[int, Outcome]]:
        """The fits at the nearest smaller ω: a chain leaves a state from a larger one slowly."""
        below = [fitted for fitted in self._fitted if fitted[0].omega <= candidate.omega]
        return max(below, key=lambda fitted: fitted[0].omega)[1:] if below else ("", {})

    def __call__(self, candidate: Candidate) -> Evaluation:
        parent, earlier = self._parent(candidate)
        key = digest(parent, *candidate)
        outcomes, tasks, failures = {}, {}, {}
        for i, fold in enumerate(self._folds):
            if (stored := self._checkpoint.get(f"{key} {i}")) is not None:
                outcomes[i] = stored
                self._on_fit()
            else:
                state = earlier[i].state if earlier else None
                seed = (self._seed, int(key, 16), i)
                tasks[i] = Task(candidate, fold.train, fold.test, state, seed)
        for i, result in self._run(tasks):
            if isinstance(result, Outcome):
                outcomes[i] = result
                self._checkpoint.put(f"{key} {i}", result)
            else:
                failures[i] = result
            self._on_fit()
        if failures:
            # The other folds alone would give a score on different rows.
            seconds = sum(outcome.seconds for outcome in outcomes.values())
            failures = dict(sorted(failures.items()))
            return Evaluation(candidate, np.nan, np.nan, np.nan, seconds, failures)
        self._fitted.append((candidate, key, outcomes))
        return summarise(candidate, self._folds, [outcomes[i] for i in sorted(outcomes)])
