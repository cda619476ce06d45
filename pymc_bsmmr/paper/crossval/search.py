"""Algorithm 1 of Rohrbeck, Costain and Frigessi: a bound on ω, then expected improvement."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from pymc_bsmmr.paper.crossval.fitting import Candidate
from pymc_bsmmr.paper.crossval.scores import from_loss, loss_error, to_loss
from pymc_bsmmr.paper.crossval.space import Space
from pymc_bsmmr.paper.crossval.validation import Evaluation

_NEAREST = 0.02  # in the unit box; a closer proposal would only measure noise again
_MOST_FAILED = 3
_LEAST_GAIN = 1e-4  # the paper's α; the loss is a logarithm, so this is a share of the score


class Surrogate(Protocol):
    """A model of the loss, fitted to points of the unit box."""

    def __init__(self, points: np.ndarray, loss: np.ndarray, error: np.ndarray) -> None: ...

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...

    def log_expected_improvement(self, points: np.ndarray) -> np.ndarray: ...


class Rules(NamedTuple):
    score: str
    first_omega: float
    max_omega: float
    beta: float
    max_candidates: int


class Search:
    def __init__(
        self,
        evaluate: Callable[[Candidate], Evaluation],
        space: Space,
        rules: Rules,
        surrogate: type[Surrogate],
    ) -> None:
        self._evaluate, self._rules, self._surrogate = evaluate, rules, surrogate
        self.space = space
        self.history: list[Evaluation] = []
        self.bounded = False  # whether the upper bound scored β times worse than ω = 0

    @property
    def scored(self) -> list[Evaluation]:
        return [evaluation for evaluation in self.history if not evaluation.failures]

    @property
    def best(self) -> Evaluation:
        return min(self.scored, key=lambda evaluation: evaluation.score)

    def _try(self, candidate: Candidate) -> Evaluation:
        self.history.append(self._evaluate(candidate))
        return self.history[-1]

    def run(self) -> str:
        """Return why it stopped."""
        zero = self._try(self.space.home)
        if zero.failures:
            fold, error = next(iter(zero.failures.items()))
            raise RuntimeError(
                f"{len(zero.failures)} fit(s) failed at omega=0, with which all others are "
                f"compared. Check that pm.sample() fits the model. Fold {fold} raised {error!r}"
            ) from error
        self._find_bound(zero)
        opening = self._opening()
        while len(self.history) < self._rules.max_candidates:
            if len(self.history) - len(self.scored) >= _MOST_FAILED:
                return "failed fits"
            point = opening.pop(0) if opening else self._propose()
            if point is None:
                return "expected improvement"
            self._try(self.space.candidate(point))
        return "max_candidates"

    def _find_bound(self, zero: Evaluation) -> None:
        rules, omega = self._rules, self._rules.first_omega
        limit = to_loss(zero.score, rules.score) + np.log(rules.beta)
        while True:
            found = self._try(zero.candidate._replace(omega=omega))
            self.bounded = bool(to_loss(found.score, rules.score) >= limit)
            spent = len(self.history) >= rules.max_candidates
            if self.bounded or found.failures or spent or omega >= rules.max_omega:
                break
            omega = 10 * omega if 10.001 * omega < rules.max_omega else rules.max_omega
        self.space = replace(self.space, upper=omega)

    def _opening(self) -> list[np.ndarray]:
        """Points to try before the surrogate has a say: beside the best, and along other axes."""
        points = [self.space.locate(evaluation.candidate) for evaluation in self.history]
        scores = np.nan_to_num([evaluation.score for evaluation in self.history], nan=np.inf)
        best = int(scores.argmin())
        beside = min((i for i in (best - 1, best + 1) if 0 <= i < len(points)), key=scores.item)
        middle = (points[best] + points[beside]) / 2
        opening = [middle]
        for axis in range(1, self.space.size):
            for share in (0.1, 0.9):
                if abs(share - middle[axis]) > _NEAREST:
                    opening.append(np.where(np.arange(len(middle)) == axis, share, middle))
        return opening

    def _fit(self) -> Surrogate:
        kind, scored = self._rules.score, self.scored
        points = np.array([self.space.locate(evaluation.candidate) for evaluation in scored])
        score, se = np.array([(evaluation.score, evaluation.se) for evaluation in scored]).T
        return self._surrogate(points, to_loss(score, kind), loss_error(se, score, kind))

    def _propose(self) -> np.ndarray | None:
        # With at most three axes a dense design finds the maximum, and the same one on resuming.
        size = self.space.size
        design = qmc.Sobol(size, scramble=False).random_base2(6 + 2 * size)
        tried = np.array([self.space.locate(evaluation.candidate) for evaluation in self.history])
        distance = cdist(design, tried)
        failed = np.array([bool(evaluation.failures) for evaluation in self.history])
        # The surrogate knows nothing of failures, and would be drawn to them as unexplored.
        design = design[(distance.min(axis=1) > _NEAREST) & ~failed[distance.argmin(axis=1)]]
        if not len(design):
            return None
        log_gain = self._fit().log_expected_improvement(design)
        return design[log_gain.argmax()] if np.exp(log_gain.max()) > _LEAST_GAIN else None

    def curve(self) -> pd.DataFrame:
        """The surrogate along ω through the best candidate, with its 95% band."""
        points = np.tile(self.space.locate(self.best.candidate), (201, 1))
        points[:, 0] = np.linspace(0, 1, len(points))
        mean, sd = self._fit().predict(points)
        bands = {"score": mean, "lower": mean - 1.96 * sd, "upper": mean + 1.96 * sd}
        return pd.DataFrame(
            {"omega": [self.space.candidate(point).omega for point in points]}
            | {name: from_loss(loss, self._rules.score) for name, loss in bands.items()}
        )
