"""The curvature of the rest of the model, from differences of its gradient.

It only shapes the metric and the checks, so it may be rough where the likelihood is not smooth.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pymc_bsmmr.model.posterior import Member, Posterior

_STEP, _WIDE_STEP, _TRIES = 0.03, 0.3, 6  # steps, in standard deviations
_KINKED = 0.2  # the share of rows with a slope but no curvature, above which wide steps are taken
_LIKE_THE_SCORE, _FLOOR = 0.7, 0.02


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)


class Expansion:
    """Around one draw. `score` is the slope in each row's predictor.

    Under AR(1) errors a row stands for its innovation, which `whitener` gives. So the rows are
    independent again, and their curvature is a diagonal.
    """

    def __init__(self, posterior: Posterior, vector: np.ndarray) -> None:
        self._posterior, self._theta = posterior, vector[posterior.theta]
        self.eta = posterior.eta_at(vector)
        self.whitener = self._solver = None
        if posterior.serial:
            self.whitener = sparse.block_diag(list(map(self._whitener, posterior.members)), "csr")
            self._solver = splu(self.whitener.tocsc(), "NATURAL", diag_pivot_thresh=0)
        self.score = _finite(self._slopes(0, 0)[0])

    def _whitener(self, member: Member) -> sparse.csr_array:
        if member.fitted.name not in self._posterior.serial:
            return sparse.eye_array(len(member.fitted.X), format="csr")
        links, place = self._posterior.serial[member.fitted.name]
        return links.whitener(self._theta[place])

    def _slopes(self, eta: np.ndarray | float, theta: np.ndarray | float) -> tuple[np.ndarray, ...]:
        """After these steps."""
        if self._solver is not None and np.ndim(eta):
            eta = self._solver.solve(eta)
        score, by_theta = self._posterior.rest_at(self.eta + eta, self._theta + theta)
        return score if self._solver is None else self._solver.solve(score, "T"), by_theta

    def _fall(self, eta: np.ndarray | float, theta: np.ndarray | float) -> list[np.ndarray]:
        """How far the two gradients fall, over these steps."""
        below, above = (self._slopes(side * eta, side * theta) for side in (-1, 1))
        return [(low - high) / 2 for low, high in zip(below, above, strict=True)]

    def by_rows(self, member: Member) -> tuple[np.ndarray, np.ndarray]:
        """The curvature in each of its rows; and the response to those steps of every score.

        The steps have random signs, so that what couples the rows averages out.
        """
        rows, step = member.rows, 1e-3 * member.fitted.spec.sigma
        signs = np.zeros(len(self.eta))
        signs[rows] = np.random.default_rng(0).choice([-1.0, 1.0], len(member.fitted.X))
        step += 1e-9 * np.abs(self.eta[rows]).max(initial=0)
        for _ in range(_TRIES):
            response = self._fall(step * signs, 0)[0] / step
            size = np.sqrt(np.abs(response[rows]).mean()) if len(member.fitted.X) else 0
            if step * size < 2 * _STEP:
                break
            step = _STEP / size if np.isfinite(size) else step / 100
        score = self.score[rows]
        if ((response[rows] == 0) & (score != 0)).sum() > _KINKED * len(score):
            step = _WIDE_STEP / np.abs(score).mean()
            response = self._fall(step * signs, 0)[0] / step
        return _finite(response * signs)[rows], _finite(response) if len(score) else response

    def _by_element(self, j: int) -> list[np.ndarray]:
        step, direction = 1e-3 * max(1.0, 1e-3 * abs(self._theta[j])), np.zeros(len(self._theta))
        for _ in range(_TRIES):
            direction[j] = step
            falls = [fall / step for fall in self._fall(0, direction)]
            size = np.sqrt(abs(falls[1][j]))
            if step * size < 2 * _STEP:
                break
            step = max(_STEP / size, step / 1000) if np.isfinite(size) else step / 1000
        return [_finite(fall) for fall in falls]

    def by_theta(self) -> "Cross":
        cross, own, is_read = [], [], np.zeros(len(self._theta), bool)
        limit = _LIKE_THE_SCORE * np.linalg.norm(self.score)
        for j in range(len(self._theta)):
            in_rows, in_theta = self._by_element(j)
            is_read[j] = in_rows.any()
            # A noise's scale only multiplies the scores, which average 0 over the posterior.
            is_noise = abs(in_rows @ self.score) > limit * np.linalg.norm(in_rows)
            cross.append(_sparse_row(in_rows * (not is_noise)))
            own.append(_sparse_row(in_theta))
        return Cross(_stack(cross, len(self.eta)), _stack(own, len(own)), is_read)


def _sparse_row(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    at = np.flatnonzero(values)
    return values[at], at


def _stack(rows: list[tuple[np.ndarray, np.ndarray]], length: int) -> sparse.csr_array:
    values, columns = (
        np.concatenate([np.zeros(0, int), *(row[i] for row in rows)]) for i in (0, 1)
    )
    starts = np.cumsum([0, *(len(row[0]) for row in rows)])
    return sparse.csr_array((values, columns, starts), (len(rows), length), dtype=float)


class Cross(NamedTuple):
    """Minus the second derivatives in θ and the rows, and in θ alone."""

    rows: sparse.csr_array
    own: sparse.csr_array
    is_read: np.ndarray  # whether the likelihood reads an element

    def without(self, weight: np.ndarray) -> "Cross":
        """Leave out the rows of negative curvature, as the metric does."""
        if not (convex := weight < 0).any():
            return self
        inverse = convex / (np.abs(weight) + _FLOOR * np.abs(weight).mean())
        own = self.own + self.rows @ sparse.diags_array(inverse) @ self.rows.T
        return Cross(self.rows @ sparse.diags_array(1.0 * ~convex), own, self.is_read)
