"""Find, from the user's graph, how to move other variables so that they undo a warp of the marks.

The gauge is the rest of the linear predictor, which competes with a shift of the marks. The
variables in which it is linear are found by evaluating it, so no parametrisation needs special
code. Of all their changes that are worth the warp, the one that their priors resist least is taken:
that honours sum-to-zero constraints, carries a hierarchical mean along, and moves regions without
rows with their neighbours. What is found only shapes proposals; each is accepted on the model's own
logp.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from scipy import sparse

from pymc_bsmmr.field.contract import Values
from pymc_bsmmr.paper.likelihood.density import Density
from pymc_bsmmr.paper.likelihood.linearity import agree, is_affine, prior_and_slope, shifted
from pymc_bsmmr.paper.likelihood.offset import Offset

LARGEST_BLOCK = 1500  # elements; a larger variable is moved only as a whole
_SMALL = 1e-4  # beside a soft constraint's vast gradient, a looser test would pass any function
_WORTH_COMPILING = 1_000_000  # with fewer entries to compute, nothing is compiled


def _response(
    function: Callable[[Values], np.ndarray], reference: Values, name: str
) -> Callable[[np.ndarray], np.ndarray] | None:
    """The function's change for a change in one variable; None unless that is linear."""
    trial = np.random.default_rng(0).normal(size=reference[name].size)
    if not is_affine(function, reference, {name: trial}, _SMALL):
        return None
    base = function(reference)
    return lambda change: function(shifted(reference, {name: change})) - base


def _elementary_changes(size: int, whole: bool) -> sparse.csr_array:
    return sparse.csr_array(np.ones((1, size))) if whole else sparse.eye_array(size, format="csr")


class Directions:
    """Changes of the `names`, flattened into one vector, that are worth a given amount by region.

    Directions are computed with the `names` at their reference values. So they depend only on
    variables that they leave alone, and a step along one is a symmetric proposal.
    """

    def __init__(self, density: Density, field: str, gauge: Offset, reference: Values) -> None:
        region = density.fields[field].region[gauge.row]
        self.regions, first, group = np.unique(region, return_index=True, return_inverse=True)
        bases, jacobians = {}, []
        # It is evaluated once for each element of each variable.
        n_elements = sum(min(reference[n].size, LARGEST_BLOCK) for n in density.continuous)
        heavy = n_elements * len(region) > _WORTH_COMPILING
        value = (density.compile if heavy else density.interpret)([gauge.value])
        for name in set(value.names).intersection(density.continuous):
            response = _response(lambda values: value(values)[0], reference, name)
            if response is not None and (found := _block(response, reference[name], first, group)):
                bases[name] = found
        self.names = sorted(bases)
        if not self.names:
            return
        probe = np.random.default_rng(0).normal(size=len(first))
        wrt = [density.inputs[name] for name in self.names]
        try:
            pullbacks = pt.grad((gauge.value[first] * probe).sum(), wrt)
            self._add_companions(density, field, reference, exclude=value.names)
        except (NullTypeGradError, NotImplementedError):
            self.names = []
            return
        self._local = density.compile([gauge.rate[first], *(g.ravel() for g in pullbacks)])
        self._reference = {name: reference[name] for name in self.names}
        self._reference_pullback = np.concatenate(self._local(reference)[1:])
        blocks = []
        for name in self.names:
            size = reference[name].size
            changes, jacobian = bases.get(name, (None, None))
            blocks.append(_elementary_changes(size, False) if changes is None else changes)
            jacobians.append(np.zeros((size, len(first))) if jacobian is None else jacobian)
        self._basis = sparse.csr_array(sparse.block_diag(blocks))  # (change, element)
        self._jacobian = np.concatenate(jacobians).T  # (region, change)
        stops = np.cumsum([reference[name].size for name in self.names])
        self._parts = [slice(a, b) for a, b in zip([0, *stops[:-1]], stops, strict=True)]

    def _add_companions(
        self, density: Density, field: str, reference: Values, exclude: list[str]
    ) -> None:
        """Add variables such as the mean of a centred effect, and build the priors' gradient."""
        own = density.interpret(prior_and_slope(density, field, self.names)[1:])
        self.names += [
            name
            for name in density.continuous
            if name in own.names
            and name not in exclude
            and reference[name].size <= LARGEST_BLOCK
            and _response(lambda values: own(values)[0], reference, name)
        ]
        self.prior_gradient = density.compile(prior_and_slope(density, field, self.names)[1])

    def curvature(self, values: Values, changes: Any) -> np.ndarray:
        """Minus the priors' second derivatives along the rows of `changes`; exact if Gaussian."""
        base = self.prior_gradient(values)
        rows = (row.toarray().ravel() for row in changes) if sparse.issparse(changes) else changes
        falls = np.array([base - self.prior_gradient(self.moved(values, row)) for row in rows])
        curvature = changes @ falls.T
        return np.nan_to_num(curvature + curvature.T, posinf=0, neginf=0) / 2

    def moved(self, values: Values, change: np.ndarray) -> Values:
        for name, part in zip(self.names, self._parts, strict=True):
            values = shifted(values, {name: change[part]})
        return values

    def measure(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The gauge's rate by region, and each element's worth now over that at the reference.

        The worth changes when, say, the scale of a non-centred effect does.
        """
        rate, *pullbacks = self._local(values | self._reference)
        pullback, before = np.concatenate(pullbacks), self._reference_pullback
        ratio = np.divide(pullback, before, out=np.ones(len(before)), where=np.abs(before) > 1e-12)
        stretch = np.ones(self._basis.shape[1])
        stretch[: len(ratio)] = np.where(np.isfinite(ratio) & (ratio != 0), ratio, 1.0)
        return rate, stretch

    def derive(self, values: Values) -> None:
        """Choose the directions for the priors as they are at these values."""
        values = values | self._reference
        changes = self._basis.multiply(1 / self.measure(values)[1]).tocsr()
        stiffness, axes = np.linalg.eigh(self.curvature(values, changes))
        whitening = axes / np.sqrt(np.maximum(np.abs(stiffness), 1e-4))  # flat priors have none
        self._solver = whitening @ np.linalg.pinv(self._jacobian @ whitening, rcond=1e-9)

    def reach(self) -> tuple[float, np.ndarray]:
        """The share of a change in all regions, and of one in each region, that can be undone."""
        together = self._jacobian @ self._solver.sum(axis=1)
        return float(together.mean()), np.einsum("rc,cr->r", self._jacobian, self._solver)

    def worth(self, target: np.ndarray) -> np.ndarray:
        """The change, at the reference's stretch, that comes closest to this worth by region."""
        return (self._solver @ target) @ self._basis

    def worth_one_in(self, regions: np.ndarray) -> np.ndarray:
        """`worth` as (region, element), for a target of 1 in each of these regions in turn."""
        return self._solver[:, regions].T @ self._basis


def _block(
    response: Callable[[np.ndarray], np.ndarray],
    value: np.ndarray,
    first: np.ndarray,
    group: np.ndarray,
) -> tuple[sparse.csr_array, np.ndarray] | None:
    """A variable's changes that act as intercepts, not as slopes, and their worth by region."""
    for whole in (False, True)[value.size > LARGEST_BLOCK :]:
        changes, kept, worth = _elementary_changes(value.size, whole), [], []
        for i in range(changes.shape[0]):
            entries = response(changes[[i]].toarray()[0])
            if agree(entries[first][group], entries, _SMALL):
                kept.append(i)
                worth.append(entries[first])
        if kept and np.abs(worth).max() > 1e-9:
            return changes[kept], np.array(worth)
    return None
