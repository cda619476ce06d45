"""A chain's first state: damped Newton steps at fixed scales, and a draw around their end."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from pymc_bsmmr.hamiltonian.metric import Gaussian
from pymc_bsmmr.model.change_points import ChangePoints, change_points_of
from pymc_bsmmr.model.posterior import Posterior
from pymc_bsmmr.model.precision import Precision
from pymc_bsmmr.terms.base import Law

_MOST_METRICS, _STEPS_FOR_A_METRIC, _HALVINGS = 20, 4, 40
_LEAST_GAIN, _SHARE_OF_A_DRAW = 2.0, 0.2  # a draw lies a half below the top for each coordinate
_LEVEL_STEPS, _NORMAL_LOG_NU = 8, 25.0
_TURN_LOGITS, _SUMMIT_METRICS, _SUMMIT_STEPS = (-1.7, 0.0, 1.7), 2, 80
_TILTS_HELD, _BENDS_HELD = 3.0, 4.0  # by how much their log scales are lowered
_SETTLINGS, _STRAIGHT_SETTLINGS = 5, 3
_JITTER = 0.3  # of the log scales


def _climb(
    height: Callable[[np.ndarray], float], vector: np.ndarray, move: np.ndarray
) -> np.ndarray:
    """Halve the move until it gains, or double it while it does."""
    before = height(vector)
    for _ in range(_HALVINGS):
        if (best := height(vector + move)) > before:
            while (farther := height(vector + 2 * move)) > best + _LEAST_GAIN:
                best, move = farther, 2 * move
            return vector + move
        move = move / 2
    return vector


class _Search:
    def __init__(self, posterior: Posterior, vector: np.ndarray, rng: np.random.Generator) -> None:
        self._posterior, self._rng = posterior, rng
        self._density = posterior.density(posterior.frames(vector))
        self._is_theta = np.arange(posterior.size) >= posterior.theta.start
        self._is_log = np.zeros(posterior.size, bool)
        for own in posterior.members:
            self._is_log[own.span] = own.predictor.layout.law == Law.BETA_PRIME

    def height(self, vector: np.ndarray) -> float:
        self._density.position[:] = vector
        value = self._density.program()
        return (
            value if np.isfinite(value) and np.isfinite(self._density.gradient).all() else -np.inf
        )

    def gradient(self, vector: np.ndarray) -> np.ndarray:
        self.height(vector)
        return self._density.gradient

    def ascend(self, vector: np.ndarray, metrics: int = _MOST_METRICS) -> np.ndarray:
        posterior, height = self._posterior, self.height
        for _ in range(metrics):
            precision, before = Precision(posterior, vector[None]), height(vector)
            moves, curvature = precision.moves.copy(), np.abs(precision.whole.diagonal())
            # A variable that only priors read would go to the tip of its funnel.
            moves[posterior.theta] = precision.data.is_read
            gaussian = Gaussian(
                [own.root(self._rng) for own in precision.metrics(moves)], posterior.size
            )
            self._gaussian, self._count = gaussian, moves.sum()
            for _ in range(_STEPS_FOR_A_METRIC):
                move = gaussian.colour(gaussian.whiten(self.gradient(vector)))
                move /= max(1, np.abs(move[self._is_log]).max(initial=0))
                vector = _climb(height, vector, move)
                # A noise's scale may be far off, where its curvature says little.
                move = np.where(self._is_theta & moves, self.gradient(vector) / curvature, 0)
                if np.isfinite(move).all() and move.any():
                    vector = _climb(height, vector, move / max(1, np.abs(move).max()))
            if height(vector) < before + _LEAST_GAIN + _SHARE_OF_A_DRAW * self._count:
                break
        return vector

    def summit(self, vector: np.ndarray) -> np.ndarray:
        """`ascend` stops far below the top of a curved ridge, so quasi-Newton steps follow it."""

        def depth(white: np.ndarray, origin: np.ndarray, base: float) -> tuple[float, np.ndarray]:
            height = self.height(origin + self._gaussian.colour(white))
            return base - height, -self._gaussian.whiten(self._density.gradient)

        for _ in range(_SUMMIT_METRICS):
            vector = self.ascend(vector, 1)
            first, given = np.zeros(self._count), (vector, self.height(vector))
            found = minimize(
                depth, first, given, "L-BFGS-B", True, options={"maxfun": _SUMMIT_STEPS}
            )
            vector = max(vector, vector + self._gaussian.colour(found.x), key=self.height)
        return vector

    def draw_around(self, vector: np.ndarray) -> np.ndarray:
        """After `ascend`."""
        lowest, noise = self.height(vector) - self._count, self._gaussian.draw(self._rng)
        tries = (vector + noise * 0.7**i for i in range(_HALVINGS))
        return next((own for own in tries if self.height(own) > lowest), vector)


def _with_jumps(
    search: _Search, vector: np.ndarray, curves: list[ChangePoints], rng: np.random.Generator
) -> np.ndarray:
    """Let one jump in each curve find its places first. A supple curve would do its job."""

    def scales(keys: tuple[str, ...]) -> list[int]:
        return [own.spans[key].start for own in curves for key in keys if key in own.spans]

    tilts, bends = scales(("tilts_sigma", "waves_sigma")), scales(("splits_sigma", "bends_sigma"))
    vector[tilts] -= _TILTS_HELD
    vector = search.ascend(vector)
    for curve in curves:
        curve.plant(vector)
    vector[bends] -= _BENDS_HELD
    for turn in range(_SETTLINGS):
        vector[bends] += _BENDS_HELD * (turn == _STRAIGHT_SETTLINGS)
        for curve in curves:
            curve.settle(vector, rng, refit=turn > 0)  # the first height is only a guess
        vector = search.ascend(vector, 1)
    vector[tilts] += _TILTS_HELD
    return vector


def _with_best_turns(search: _Search, posterior: Posterior, vector: np.ndarray) -> np.ndarray:
    """With lags, one side's weights can mimic a part of the other, so a turn has several modes."""
    for own in posterior.members:
        for spans in (own.predictor.layout.spans[i] for i in own.predictor.layout.lags):
            if "turn" in spans:
                is_turn = np.arange(posterior.size) == own.span.start + spans["turn"].start
                tries = (np.where(is_turn, logit, vector) for logit in _TURN_LOGITS)
                vector = max(map(search.summit, tries), key=search.height)
    return vector


def _with_far_rows(search: _Search, vector: np.ndarray, theta: slice) -> np.ndarray:
    """A Student t takes the rows of a rare, large effect for wild ones. So also try a Normal."""
    bold = vector.copy()
    bold[theta.start + 1] = _NORMAL_LOG_NU
    with suppress(FloatingPointError, np.linalg.LinAlgError):
        bold = search.ascend(bold, 1)
        bold[theta] = vector[theta]
        return max(search.ascend(vector), search.ascend(bold), key=search.height)
    return vector


@np.errstate(all="ignore")
def find_start(posterior: Posterior, vector: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    vector = vector + posterior.is_hyper * rng.normal(0, _JITTER, posterior.size)
    search = _Search(posterior, vector, rng)
    if search.height(vector) == -np.inf:
        raise ValueError(
            "The model's log density, or its gradient, is not finite at the start. Check it with "
            "model.debug(). Use a link, such as pm.math.exp, under which every value of the "
            "predictor gives a valid parameter; or pass a `mu` at which it does."
        )
    # Under a log link a level that is far off gives curvatures that no metric can hold.
    for own in posterior.members:
        if own.fitted.spec.level:
            level = np.arange(posterior.size) == own.span.start  # the layout begins with it
            for _ in range(_LEVEL_STEPS):
                move = own.fitted.spec.sigma * level * np.sign(search.gradient(vector))
                vector = _climb(search.height, vector, move)
    is_student = any(own.fitted.spec.family == "student_t" for own in posterior.members)
    if is_student and len(vector[posterior.theta]) in (2, 3):  # σ, ν and perhaps ρ
        vector = _with_far_rows(search, vector, posterior.theta)
    vector = _with_best_turns(search, posterior, vector)
    if curves := change_points_of(posterior):
        vector = _with_jumps(search, vector, curves, rng)
    return search.draw_around(search.ascend(vector))
