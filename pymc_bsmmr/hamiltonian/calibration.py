"""What a window's draws add to a metric from curvature: "The metric" in docs/sampler.md."""

from collections.abc import Callable, Sequence

import numpy as np

from pymc_bsmmr.hamiltonian.metric import Gaussian, Root, draw_momentum

_FEWEST_DRAWS, _FEWEST_TO_DAMP, _MOST_TO_DAMP = 5, 40, 25
_POWER_STEPS, _NUDGE = 5, 0.01  # the nudge is in standard deviations


def spaced(draws: np.ndarray, most: int) -> np.ndarray:
    return draws[np.linspace(0, len(draws) - 1, min(most, len(draws))).astype(int)]


def calibrated(root: Root, positions: np.ndarray, gradients: np.ndarray) -> Root:
    """Rescale the border's whitened coordinates by (variance / their gradient's variance)^(1/4).

    That is exact for a Gaussian, however few the draws, and is nutpie's rule. It mends what a
    metric from curvature misses, as where a scale's posterior has a long tail toward 0.
    """
    first, gaussian = len(root.pivots), Gaussian([root], positions.shape[1])
    if len(positions) < _FEWEST_DRAWS or first == len(root.order):
        return root
    forces = np.array([gaussian.whiten(gradient)[first:] for gradient in gradients])
    moves = (positions - positions.mean(axis=0))[:, root.order[first:]] / root.unit[first:]
    ratios = np.linalg.solve(root.border.T.astype(float), moves.T).var(axis=1) / forces.var(axis=0)
    logs = np.nan_to_num(np.log(ratios), posinf=0, neginf=0) / 4
    logs *= gradients[:, root.order[first:]].any(axis=0)  # the density does not read the others
    logs *= len(positions) / (len(positions) + _FEWEST_DRAWS)
    return root._replace(border=(np.exp(logs)[:, None] * root.border).astype(np.float32))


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
        change = (1 + sizes**2) ** -0.25 - 1
        border = root.border + (axes.T * change) @ (axes @ root.border)
        found.append(root._replace(border=border.astype(np.float32)))
    return found
