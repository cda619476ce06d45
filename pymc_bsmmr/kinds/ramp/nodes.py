"""The *nodes*: all that is Gaussian given its scales, which is the level and the coefficients.

They fall into groups with independent priors. A group's precision is a weighted sum of fixed
matrices, and its *scales* are the unconstrained numbers that give those weights.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from scipy import sparse, special

from pymc_bsmmr.kinds.ramp.design import FittedRows
from pymc_bsmmr.kinds.ramp.factor import Factoriser, as_rows
from pymc_bsmmr.kinds.ramp.kernel import cholesky
from pymc_bsmmr.kinds.ramp.terms.base import GaussianTerm, Scales
from pymc_bsmmr.priors.laplacian import ScaledLaplacian

INTERCEPT_SDS = 10  # the overall level's prior sd, in units of `sigma`
Variables = dict[str, np.ndarray]  # by suffix


class Group(ABC):
    parts: list[sparse.csr_array]

    @abstractmethod
    def weights(self, scales: np.ndarray) -> list[float]: ...

    @abstractmethod
    def log_prior(self, scales: np.ndarray) -> float:
        """Of the scales, plus half the log determinant of the precision."""

    @abstractmethod
    def load(self, variables: Variables) -> tuple[np.ndarray, np.ndarray]:
        """Its nodes and its scales."""

    @abstractmethod
    def dump(self, nodes: np.ndarray, scales: np.ndarray) -> Variables: ...


class Level(Group):
    """level = intercept + v, where v has Leroux's precision (ρ L + (1 - ρ) I) / τ².

    Its nodes are the regions' levels and then the intercept, all less `mu`. Without a graph the
    intercept is the only one. τ is exponential with mean `sigma`, and ρ is uniform. The scales are
    log τ and logit ρ.
    """

    def __init__(self, laplacian: ScaledLaplacian | None, mu: float, sigma: float) -> None:
        self.mu, self.sigma, self.regional = mu, sigma, laplacian is not None
        n = 0 if laplacian is None else len(laplacian.component)
        last = sparse.csr_array(([(INTERCEPT_SDS * sigma) ** -2], ([n], [n])), shape=(n + 1, n + 1))
        self.parts = [last]
        if laplacian is not None:
            deviation = sparse.hstack([sparse.eye_array(n), -np.ones((n, 1))], format="csr")
            self.parts += [deviation.T @ laplacian.precision @ deviation, deviation.T @ deviation]
            self._leroux = Factoriser([laplacian.precision, sparse.eye_array(n)])

    def weights(self, scales: np.ndarray) -> list[float]:
        if not self.regional:
            return [1.0]
        precision, logit = np.exp(-2 * scales[0]), scales[1]
        return [1.0, special.expit(logit) * precision, special.expit(-logit) * precision]

    def log_prior(self, scales: np.ndarray) -> float:
        factor = self._leroux.factor(self._leroux.entries(self.weights(scales)[1:]))
        own = scales[0] - np.exp(scales[0]) / self.sigma
        own += special.log_expit(scales[1]) + special.log_expit(-scales[1])
        return float(own) + self._leroux.log_determinant(factor)

    def load(self, variables: Variables) -> tuple[np.ndarray, np.ndarray]:
        nodes = np.append(variables["level"], variables.get("intercept", [])) - self.mu
        if not self.regional:
            return nodes, np.zeros(0)
        return nodes, np.r_[np.log(variables["level_sigma"]), special.logit(variables["level_rho"])]

    def dump(self, nodes: np.ndarray, scales: np.ndarray) -> Variables:
        intercept = np.array(self.mu + nodes[-1])
        if not self.regional:
            return {"level": intercept}
        tau, rho = np.array(math.exp(scales[0])), np.array(special.expit(scales[1]))
        level = self.mu + nodes[:-1]
        return {"level": level, "intercept": intercept, "level_sigma": tau, "level_rho": rho}

    def draw_intercept(self, rng: np.random.Generator) -> float:
        return rng.normal(self.mu, INTERCEPT_SDS * self.sigma)

    def draw_sigma(self, rng: np.random.Generator) -> float:
        return rng.exponential(self.sigma)

    def draw(
        self, rng: np.random.Generator, intercept: float, tau: float, rho: float
    ) -> np.ndarray:
        return intercept + tau * self._leroux.draw(rng, [float(rho), 1 - float(rho)])


class Coefficients(Group):
    """Those of a Gaussian term. Its one scale, if it has any, is log σ."""

    def __init__(self, term: GaussianTerm, scales: Scales) -> None:
        self.term, self.prior = term, term.prior(scales)
        self.parts = [self.prior.fixed] + [self.prior.penalty] * term.has_sigma
        self.shape = () if term.coefficients() is None else self.prior.fixed.shape[:1]

    def weights(self, scales: np.ndarray) -> list[float]:
        return [1.0, *np.exp(-2 * scales)]

    def log_prior(self, scales: np.ndarray) -> float:
        return float((1 - self.prior.rank) * scales[0] - self.prior.rate * np.exp(scales[0]))

    def load(self, variables: Variables) -> tuple[np.ndarray, np.ndarray]:
        nodes, *sigma = (variables[suffix] for suffix in self.term.suffixes)
        return np.ravel(nodes), np.log(np.array(sigma, float))

    def dump(self, nodes: np.ndarray, scales: np.ndarray) -> Variables:
        values = [nodes.reshape(self.shape), *map(np.array, np.exp(scales))]
        return dict(zip(self.term.suffixes, values, strict=True))

    def draw_sigma(self, rng: np.random.Generator) -> float:
        return rng.exponential(1 / self.prior.rate)

    def draw(self, rng: np.random.Generator, *sigma: float) -> np.ndarray:
        if "_factoriser" not in vars(self):
            self._factoriser = Factoriser(self.parts)
        return self._factoriser.draw(rng, self.weights(np.log(sigma))).reshape(self.shape)


class Nodes:
    """All groups at the fitted rows, with the level's first. λ holds Z times the nodes."""

    def __init__(self, groups: Sequence[Group], rows: FittedRows) -> None:
        self.groups, n = groups, len(rows)
        self.ends = [0, *accumulate(group.parts[0].shape[0] for group in groups)]
        self.size, self.n_levels = self.ends[-1], self.ends[1] if rows.layout.level else 0
        self._intercept_precision = float(groups[0].parts[0].data[0]) if self.n_levels else 0.0
        bases = [term.basis(rows.X, rows.region) for term in rows.layout.gaussian]
        self.basis = sparse.hstack([sparse.csr_array((n, self.n_levels)), *bases], format="csr")
        design = self.basis
        if self.n_levels:
            design = design + sparse.csr_array(
                (np.ones(n), (np.arange(n), rows.region)), design.shape
            )
        self._by_row, self._by_node = as_rows(design), as_rows(design.T)
        parts = [sparse.csr_array((self.size, self.size))]
        for first, group in zip(self.ends, groups, strict=False):
            for part in map(sparse.coo_array, group.parts):
                places = part.row + first, part.col + first
                parts.append(sparse.csr_array((part.data, places), parts[0].shape))
        self.factoriser = Factoriser(parts, abs(design.T) @ abs(design))

    def precision(self, scales: Sequence[np.ndarray]) -> np.ndarray:
        """The prior's, as the factoriser's entries."""
        both = zip(self.groups, scales, strict=True)
        return self.factoriser.entries(
            [0.0, *(w for group, own in both for w in group.weights(own))]
        )

    def pull(self, precision: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """The prior's precision times the nodes."""
        prior = self.factoriser.start, self.factoriser.column, precision
        return cholesky.pull(prior, nodes, self.n_levels - 1, self._intercept_precision)

    def at_rows(self, nodes: np.ndarray) -> np.ndarray:
        return cholesky.multiply(*self._by_row, nodes)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Z' times values at the rows."""
        return cholesky.multiply(*self._by_node, values)

    def information(self, weight: np.ndarray) -> np.ndarray:
        """Z'WZ, as the factoriser adds it."""
        return cholesky.weighted_square(
            self.factoriser.pattern, self._by_row, self._by_node, weight
        )
