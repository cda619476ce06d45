"""Scores of held-out responses. Lower is better."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.moments.means import mean
from pymc.exceptions import UndefinedMomentException
from pymc.pytensorf import find_rng_nodes, reseed_rngs

from pymc_bsmmr.paper.crossval.responses import Response

LABELS = {"mse": "mean squared error", "nlpd": "negative log predictive density"}
_SIMULATIONS = 10  # per draw, where PyMC knows no formula for the mean


def to_loss(score: Any, kind: str) -> Any:
    """A scale on which a difference of log β means "β times worse".

    The log density has no natural zero, but for Normal errors exp(2 NLPD) is proportional to the
    squared error.
    """
    return np.log(np.maximum(score, np.finfo(float).tiny)) if kind == "mse" else 2 * score


def from_loss(loss: Any, kind: str) -> Any:
    return np.exp(loss) if kind == "mse" else loss / 2


def loss_error(error: Any, score: Any, kind: str) -> Any:
    """A standard error of the score as one of the loss."""
    return error / from_loss(to_loss(score, kind), kind) if kind == "mse" else 2 * error


def _predictive_mean(model: pm.Model, response: Response) -> tuple[Any, bool]:
    """The mean given the model's variables, or else a draw; and whether it is a draw."""
    advice = "so the squared error is not defined. Pass score='nlpd'."
    if response.value is None:
        raise ValueError(f"{response.name!r} is a potential, which has no mean, {advice}")
    rv = model.named_vars[response.name]
    try:
        return mean(rv), False
    except UndefinedMomentException:
        raise ValueError(f"The distribution of {response.name!r} has no mean, {advice}") from None
    except NotImplementedError:
        return rv.owner.clone().outputs[rv.index], True


class Scorer:
    """Accumulates a chain's predictions for a fold's held-out responses, in two halves."""

    def __init__(self, model: pm.Model, responses: list[Response], kind: str) -> None:
        self._responses, self._kind, self._calls = responses, kind, 1
        if kind == "mse":
            means, simulated = zip(*(_predictive_mean(model, r) for r in responses), strict=True)
            outputs = model.replace_rvs_by_values(list(means))
            self._calls = _SIMULATIONS if any(simulated) else 1
        else:
            outputs = model.logp(vars=[model.named_vars[r.name] for r in responses], sum=False)
        self._names = [value.name for value in model.value_vars]
        self._rngs = find_rng_nodes(outputs)
        with model:
            self._predict = pm.pytensorf.compile(
                model.value_vars, outputs, on_unused_input="ignore"
            )

    def start(self, test: np.ndarray, rng: np.random.Generator) -> None:
        reseed_rngs(self._rngs, int(rng.integers(2**62)))
        self._held = [test[r.row] & (r.row >= 0) for r in self._responses]
        self.count = sum(int(held.sum()) for held in self._held)
        self._sums: list[Any] = [0.0 if self._kind == "mse" else -np.inf] * 2
        self._sizes = [0, 0]

    def _held_out(self, arrays: list[Any]) -> np.ndarray:
        parts = [array[held].ravel() for array, held in zip(arrays, self._held, strict=True)]
        return np.concatenate(parts).astype(float)

    def _add(self, a: Any, b: Any) -> np.ndarray:
        return a + b if self._kind == "mse" else np.logaddexp(a, b)

    def record(self, point: dict[str, np.ndarray], half: int) -> None:
        for _ in range(self._calls):
            outputs = self._predict(*[point[name] for name in self._names])
            if self._kind == "mse":
                shapes = [np.shape(response.value) for response in self._responses]  # type: ignore[arg-type]
                outputs = list(map(np.broadcast_to, outputs, shapes))
            self._sums[half] = self._add(self._sums[half], self._held_out(outputs))
            self._sizes[half] += 1

    def _total(self, sums: np.ndarray, size: int) -> float:
        if self._kind == "nlpd":
            return float(np.sum(np.log(size) - sums))
        observed = self._held_out([response.value for response in self._responses])
        return float(np.sum((observed - sums / size) ** 2))

    def totals(self) -> tuple[float, float, float]:
        """The score summed over the responses: of the whole chain, and of each half."""
        with np.errstate(all="ignore"):
            first, second = map(self._total, self._sums, self._sizes)
            return self._total(self._add(*self._sums), sum(self._sizes)), first, second
