"""A chain's first state: damped Newton steps at fixed scales, and a draw around their end."""

from collections.abc import Callable

import numpy as np

from pymc_bsmmr.hamiltonian.metric import Gaussian
from pymc_bsmmr.model.geometry import Precision
from pymc_bsmmr.model.posterior import Posterior
from pymc_bsmmr.terms.base import Law

_MOST_METRICS, _STEPS_FOR_A_METRIC, _HALVINGS = 20, 4, 40
_LEAST_GAIN, _SHARE_OF_A_DRAW = 2.0, 0.2  # a draw lies a half below the top for each coordinate
_LEVEL_STEPS = 8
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


@np.errstate(all="ignore")
def find_start(posterior: Posterior, vector: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    density, is_log = posterior.density(posterior.frames(vector)), np.zeros(posterior.size, bool)
    vector, is_theta = vector.copy(), np.arange(posterior.size) >= posterior.theta.start
    for own in posterior.members:
        layout = own.predictor.layout
        is_log[own.span] = layout.law == Law.BETA_PRIME
        vector[own.span] += layout.is_hyper * rng.normal(0, _JITTER, layout.size)

    def height(vector: np.ndarray) -> float:
        density.position[:] = vector
        value = density.program()
        return value if np.isfinite(value) and np.isfinite(density.gradient).all() else -np.inf

    if height(vector) == -np.inf:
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
                height(vector)
                move = own.fitted.spec.sigma * level * np.sign(density.gradient)
                vector = _climb(height, vector, move)
    for _ in range(_MOST_METRICS):
        precision, before = Precision(posterior, vector[None]), height(vector)
        moves, curvature = precision.moves.copy(), np.abs(precision.whole.diagonal())
        # A variable that only priors read would go to the tip of its funnel.
        moves[posterior.theta] = precision.data.is_read
        gaussian = Gaussian(precision.metric(moves).root(rng), posterior.size)
        for _ in range(_STEPS_FOR_A_METRIC):
            height(vector)
            move = gaussian.colour(gaussian.whiten(density.gradient))
            vector = _climb(height, vector, move / max(1, np.abs(move[is_log]).max(initial=0)))
            # A noise's scale may be far off, where its curvature says little.
            height(vector)
            move = np.where(is_theta & moves, density.gradient / curvature, 0)
            if np.isfinite(move).all() and move.any():
                vector = _climb(height, vector, move / max(1, np.abs(move).max()))
        if height(vector) < before + _LEAST_GAIN + _SHARE_OF_A_DRAW * moves.sum():
            break
    lowest, noise = height(vector) - moves.sum(), gaussian.draw(rng)
    tries = (vector + noise * 0.7**i for i in range(_HALVINGS))
    return next((own for own in tries if height(own) > lowest), vector)
