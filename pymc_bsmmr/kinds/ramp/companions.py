"""The user's variables that add to the same predictor, and so must move with the ramps.

A control that is correlated with a covariate, a trend or a regional effect can each stand in for a
part of the field. Such variables θ are found from the model's graph: the rest of the predictor is
affine in them, and they reach the field's likelihood in no other way. With θ = θ₀ + D φ for a few
directions D, the sampler conditions the likelihood on θ₀, and treats C φ as a part of λ, where C is
the predictor's response to D. A batch is judged by the exact prior of θ.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph.traversal import ancestors

from pymc_bsmmr.kinds.ramp.design import FittedRows
from pymc_bsmmr.likelihood.density import Density, Values
from pymc_bsmmr.likelihood.linearity import agree, is_affine, prior_and_slope, shifted
from pymc_bsmmr.likelihood.predictor import find_offset, has_free_factor, has_other_terms

MOST_DIRECTIONS = 48  # a longer θ moves only in the directions that best mimic the field
_LONGEST = 4000  # the most elements of θ, since choosing directions needs a dense matrix
_MOST_CELLS = 20_000_000  # the most rows times elements that the choice looks at
# A unit of φ moves the predictor by this share of `sigma`. So long a secant sees past the kink of
# a Laplace prior.
_UNIT = 0.5
_FLAT_SHARE = 1e-2  # a Normal's curvature is below this share of its squared slope 10 sds out
_SHORTEST_SHARE = 0.01
_SHAPES = 6  # for each covariate, the functions that the directions should be able to undo


class Directions(NamedTuple):
    """θ = θ₀ + φ @ vectors, where φ = dual @ (θ - centre)."""

    vectors: np.ndarray
    dual: np.ndarray
    centre: np.ndarray


class Proposal(NamedTuple):
    step: np.ndarray
    log_prior: float  # the exact prior's gain
    log_proposal: float
    to_mean: np.ndarray


class Conditional:
    """φ given the heights, under the quadratic: N(φ + to_mean, precision⁻¹)."""

    def __init__(
        self, owner: "Companions", precision: np.ndarray, slope: np.ndarray, cross: np.ndarray
    ) -> None:
        values, vectors = np.linalg.eigh(precision)
        values = np.maximum(np.abs(values), 1e-6 * np.abs(values).max() + 1e-12)
        self._owner, self._root = owner, vectors / np.sqrt(values)
        self.whitened_cross, self.to_mean = self._root.T @ cross, self._root.T @ slope

    def propose(self, heights: np.ndarray, share: float, rng: np.random.Generator) -> Proposal:
        """Follow a change in the heights, and draw a share of the deviation afresh."""
        # In a prior's heavy tail, only short steps toward the quadratic's mean are accepted.
        old, share = self.to_mean, share * _SHORTEST_SHARE ** max(rng.uniform(-1, 1), 0)
        new = math.sqrt(1 - share) * old + math.sqrt(share) * rng.normal(size=len(old))
        step = self._root @ (old - new - self.whitened_cross @ heights)
        log_prior = self._owner.log_prior_at(self._owner.phi + step) - self._owner.log_prior
        return Proposal(step, log_prior, -0.5 * float((new**2 - old**2).sum()), new)

    def keep(self, proposal: Proposal) -> None:
        self.to_mean = proposal.to_mean
        self._owner.phi = self._owner.phi + proposal.step
        self._owner.log_prior += proposal.log_prior


class Companions:
    """Also measures the rest of the predictor, by which the quadratic's anchor follows it."""

    def __init__(self, density: Density, key: str, rows: FittedRows, values: Values) -> None:
        self._rows, self._function = rows, None
        self.names: list[str] = []
        self.other_terms, self.shares_level = has_other_terms(density, key), False
        self.free_factor = has_free_factor(density, key)
        rng, free = np.random.default_rng(0), density.continuous
        # At the start many are 0, which would hide what they multiply.
        reference = shifted(values, {n: 0.1 * rng.normal(size=values[n].shape) for n in free})
        offset = find_offset(density, key, reference)
        if offset is None:
            return
        row, entry = np.unique(offset.row, return_index=True)
        rest = (offset.value / offset.rate)[pt.as_tensor(entry)]
        read = set(ancestors([rest]))
        if not any(variable in read for variable in density.inputs.values()):
            return
        self._row, free = row, [name for name in free if density.inputs[name] in read]
        for name in free:
            trial = [*self.names, name]
            if _size(values, trial) <= _LONGEST and _only_add(
                density, key, rest, row, reference, trial
            ):
                self.names = trial
        try:
            self._function = density.compile([rest, *prior_and_slope(density, key, self.names)])
        except (NullTypeGradError, NotImplementedError):
            self._function, self.names = density.compile([rest, pt.zeros(()), pt.zeros(0)]), []
        others = [name for name in free if name not in self.names]
        self.shares_level = rows.layout.level and _shift_all_rows(density, key, reference, others)

    def _evaluate(self, theta: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """The rest of the predictor by site, and the log prior with its gradient."""
        assert self._function is not None
        rest, log_prior, slope = self._function(self._values | self._variables(theta))
        by_site = np.zeros(len(self._rows))
        by_site[self._rows.site[self._row]] = np.nan_to_num(rest, posinf=0, neginf=0)  # λ times 0
        return by_site, float(log_prior), np.nan_to_num(slope, posinf=0, neginf=0)

    def _variables(self, theta: np.ndarray) -> Values:
        found, first = {}, 0
        for name in self.names:
            like = self._values[name]
            found[name] = theta[first : first + like.size].reshape(like.shape).astype(like.dtype)
            first += like.size
        return found

    def _flat(self, values: Values) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(np.ravel(values[name]) for name in self.names)])

    def recentred(self, old: Directions | None, share: float) -> Directions | None:
        """The same directions, from a centre that has moved toward θ."""
        return old and old._replace(centre=old.centre + share * (self._theta() - old.centre))

    def choose_directions(self, weight: np.ndarray, sigma: float) -> Directions | None:
        if not self.names:
            return None
        centre = self._theta()
        size, n = len(centre), len(self._rows)
        sample = np.linspace(0, n - 1, min(n, _MOST_CELLS // size)).astype(int)
        rest, _, slope = self._evaluate(centre)
        response, curvature = np.empty((size, len(sample))), np.empty((size, size))
        for i in range(size):
            moved, _, moved_slope = self._evaluate(centre + (np.arange(size) == i))
            response[i], curvature[i] = (moved - rest)[sample], slope - moved_slope
        if size <= MOST_DIRECTIONS:
            directions = np.eye(size)
        else:
            weighted = response * (weight[sample] * n / len(sample))
            precision = weighted @ response.T + 0.5 * (curvature + curvature.T)
            precision += 1e-9 * np.trace(precision) / size * np.eye(size)
            undoing = np.linalg.solve(precision, weighted @ self._typical_shapes(sample).T)
            vectors, strength, _ = np.linalg.svd(undoing, full_matrices=False)
            directions = vectors.T[strength > 1e-6 * strength[0]][:MOST_DIRECTIONS]
        spread = np.sqrt(np.mean((directions @ response) ** 2, axis=1))
        scale = _UNIT * sigma / np.where(spread > 1e-9 * spread.max(), spread, _UNIT * sigma)
        return Directions(directions * scale[:, None], directions / scale[:, None], centre)

    def _typical_shapes(self, sample: np.ndarray) -> np.ndarray:
        rank = self._rows.plain[1][:, sample]
        steps = np.clip(rank[:, None] * _SHAPES - np.arange(_SHAPES)[:, None], 0, 1)
        return np.vstack([np.ones(len(sample)), steps.reshape(-1, len(sample))])

    def begin(self, values: Values, directions: Directions | None) -> Values:
        """Split θ. Return the values with θ₀, at which `rest` is the rest of the predictor."""
        self._values, self._base = values, self._flat(values)
        self._directions, self.phi = np.zeros((0, len(self._base))), np.zeros(0)
        self.columns, self.rest = np.zeros((0, len(self._rows))), np.zeros(len(self._rows))
        if self._function is None:
            return values
        if directions is not None:
            self._directions = directions.vectors
            self.phi = directions.dual @ (self._base - directions.centre)
            self._base = self._base - self.phi @ self._directions
        self.rest, _, slope = self._evaluate(self._base)
        if directions is None:
            return values
        moved = [self._evaluate(self._base + direction) for direction in self._directions]
        self.columns = np.array([rest for rest, _, _ in moved]) - self.rest
        curvature = (slope - np.array([slope for _, _, slope in moved])) @ self._directions.T
        self._slope, self._curvature = self._directions @ slope, 0.5 * (curvature + curvature.T)
        # Where a prior is not concave, as in a Laplace's tail, its slope alone would have no limit.
        bend = np.diag(self._curvature)
        flat = bend <= _FLAT_SHARE * self._slope**2
        self._curvature += np.diag(flat * (self._slope**2 - bend))
        self.log_prior = self.log_prior_at(self.phi)
        if not np.isfinite(self.log_prior):  # C φ would misstate the predictor, so θ stays put
            return self.begin(values, None)
        return values | self._variables(self._base)

    def effect(self, phi: np.ndarray) -> np.ndarray:
        return np.einsum("c,ci->i", phi, self.columns)

    def log_prior_at(self, phi: np.ndarray) -> float:
        """-inf where the predictor is not affine after all, as beyond a clip."""
        rest, log_prior, _ = self._evaluate(self._base + phi @ self._directions)
        return log_prior if agree(rest - self.rest, self.effect(phi), rest) else -np.inf

    def integrate_out(self, gram: np.ndarray, n: int) -> Conditional | None:
        """`gram` is of n heights, the residual and φ. Make it the heights' marginal, in place."""
        if len(self.phi) == 0:
            return None
        own = slice(n + 1, n + 1 + len(self.phi))
        slope = gram[n, own] + self._slope - self._curvature @ self.phi
        conditional = Conditional(self, gram[own, own] + self._curvature, slope, gram[own, :n])
        cross = conditional.whitened_cross
        gram[:n, :n] -= np.einsum("ca,cb->ab", cross, cross)
        gram[n, :n] -= conditional.to_mean @ cross
        return conditional

    def end(self) -> Values:
        """The variables that have moved."""
        return self._variables(self._theta()) if len(self.phi) else {}

    def _theta(self) -> np.ndarray:
        return self._base + self.phi @ self._directions


def _size(values: Values, names: list[str]) -> int:
    return sum(values[name].size for name in names)


def _only_add(
    density: Density,
    key: str,
    rest: pt.TensorVariable,
    row: np.ndarray,
    reference: Values,
    names: list[str],
) -> bool:
    """Whether the predictor is affine in these together, and λ can undo all that they do."""
    rng, predictor = np.random.default_rng(1), density.interpret([rest])
    step = {name: rng.normal(size=reference[name].shape) for name in names}
    base = predictor(reference)[0]
    if not is_affine(lambda values: predictor(values)[0], reference, step, base):
        return False
    moved = shifted(reference, step) | {key: reference[key].copy()}
    moved[key][row] -= predictor(shifted(reference, step))[0] - base
    likelihood = density.interpret_terms(list(density.terms_of(key).values()))
    return all(map(np.allclose, likelihood(reference), likelihood(moved)))


def _shift_all_rows(density: Density, key: str, reference: Values, names: list[str]) -> bool:
    """Whether one of these can undo a change in the level, as free cutpoints do."""
    if not names:
        return False
    likelihood = density.interpret_terms(list(density.terms_of(key).values()))
    before, lifted = likelihood(reference), reference | {key: reference[key] + 0.5}
    for name, sign, whole in product(names, (0.5, -0.5), (True, False)):
        moved = reference[name].copy()
        moved.reshape(-1)[: None if whole else 1] += sign  # an ordered vector follows its first
        if all(map(np.allclose, before, likelihood(lifted | {name: moved}))):
            return True
    return False
