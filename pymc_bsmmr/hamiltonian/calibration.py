"""What a window's draws add to a metric from curvature: "The metric" in docs/sampler.md."""

from collections.abc import Callable, Sequence

import numpy as np

from pymc_bsmmr.hamiltonian.metric import Gaussian, Root, draw_momentum

_FEWEST_DRAWS, _FEWEST_TO_DAMP, _MOST_TO_DAMP = 5, 40, 25
_STIFFEST = 3.0  # the mean curvature that damping leaves at most
_POWER_STEPS, _NUDGE = 5, 0.01  # the nudge is in standard deviations


def spaced(draws: np.ndarray, most: int) -> np.ndarray:
    return draws[np.linspace(0, len(draws) - 1, min(most, len(draws))).astype(int)]


def calibrated(
    root: Root, positions: np.ndarray, gradients: np.ndarray, chosen: np.ndarray
) -> Root:
    """Rescale whitened coordinates by (variance / their gradient's variance)^(1/4).

    That is exact for a Gaussian, however few the draws, and is nutpie's rule. It mends what a
    metric from curvature misses, as where a scale's posterior has a long tail toward 0. It acts on
    those of the `chosen` coordinates that are in the border, where they must come last.
    """
    count = chosen[root.order[len(root.pivots) :]].sum()
    if len(positions) < _FEWEST_DRAWS or not count:
        return root
    gaussian, border = Gaussian([root], positions.shape[1]), root.border.astype(float)
    forces = np.array([gaussian.whiten(gradient)[-count:] for gradient in gradients])
    moves = (positions - positions.mean(axis=0))[:, root.order[-count:]] / root.unit[-count:]
    ratios = np.linalg.solve(border[-count:, -count:].T, moves.T).var(axis=1) / forces.var(axis=0)
    logs = np.nan_to_num(np.log(ratios), posinf=0, neginf=0) / 4
    border[-count:] *= np.exp(logs * len(positions) / (len(positions) + _FEWEST_DRAWS))[:, None]
    return root._replace(border=border.astype(np.float32))


def damped(
    roots: Sequence[Root],
    positions: np.ndarray,
    gradient_at: Callable[[np.ndarray], np.ndarray],
    spared: np.ndarray,
    rng: np.random.Generator,
) -> list[Root]:
    """Slow the borders down along the directions that are the stiffest at some of these positions.

    A few such directions set the step size of all. The `spared` coordinates, which must come last
    in their border, keep their velocities.
    """
    if len(positions) < _FEWEST_TO_DAMP:
        return list(roots)
    gaussian, stiffest = Gaussian(roots, positions.shape[1]), []
    for position in spaced(positions, _MOST_TO_DAMP):
        gradient, pushed = gradient_at(position), draw_momentum(roots, rng)
        for _ in range(_POWER_STEPS):
            move = gaussian.colour(pushed * (_NUDGE / np.linalg.norm(pushed)))
            pushed = gaussian.whiten(gradient - gradient_at(position + move)) / _NUDGE
        # Its squared length is then the curvature.
        stiffest.append(pushed / np.sqrt(np.linalg.norm(pushed)))
    directions = np.nan_to_num(stiffest, posinf=0, neginf=0) / np.sqrt(len(stiffest))
    found, end = [], 0
    for root in roots:
        first, end = end + len(root.pivots), end + len(root.order)
        own = directions[:, first:end] * ~spared[root.order[len(root.pivots) :]]
        _, sizes, axes = np.linalg.svd(own, full_matrices=False)
        change = (1 + sizes**2 / _STIFFEST) ** -0.5 - 1
        border = root.border + (axes.T * change) @ (axes @ root.border)
        found.append(root._replace(border=border.astype(np.float32)))
    return found
