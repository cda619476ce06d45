"""The state of one chain, the quadratic around its anchor, and the exact likelihood's verdict.

Each batch of moves is reversible for the prior times the quadratic. Accepting it with the ratio of
the exact likelihood to the quadratic leaves the exact posterior invariant (Liu's surrogate
transitions), whatever the quadratic is.
"""

from typing import TYPE_CHECKING

import numpy as np

from pymc_bsmmr.compiled.random import seed_stream
from pymc_bsmmr.kinds.ramp.design import FittedRows
from pymc_bsmmr.kinds.ramp.kernel.shapes import HEIGHT, N_PARTS, TERM, add_regional
from pymc_bsmmr.kinds.ramp.stored import Stored, pack, unpack
from pymc_bsmmr.likelihood.quadratic import SiteLikelihood

if TYPE_CHECKING:
    from pymc_bsmmr.kinds.ramp.prior import RampPrior


class Chain:
    """Arrays by row are in the order of `rows`. Variables go by their suffixes."""

    def __init__(
        self,
        prior: "RampPrior",
        rows: FittedRows,
        likelihood: SiteLikelihood,
        rng: np.random.Generator,
    ) -> None:
        self.prior, self.rows, self.likelihood = prior, rows, likelihood
        self.rng, self.stream = rng, seed_stream(rng)
        spec, n_terms = prior.spec, len(prior.spec.axes)
        self.varying = list(spec.varying)
        self.ramps = [np.zeros((0, N_PARTS)) for _ in range(n_terms)]
        self.parts, self.centre = np.zeros((n_terms, len(rows))), np.zeros(n_terms)
        self.log_amplitude, self.sigma = np.zeros((n_terms, spec.n_regions)), np.ones(n_terms)
        self.nodes = np.zeros(prior.level.n_nodes if prior.level else 0)
        self.tau, self.rho = 1.0, 0.5
        self.ones, self.sites = np.ones(len(rows)), np.arange(len(rows))
        self.eta = self.loglik = np.zeros(0)
        self.greedy = False  # while it burns in, it also keeps whatever raises the posterior
        self.power = 1.0  # of the likelihood; less only early in tuning
        self.level_factor: np.ndarray | None = None

    def load(self, variables: dict[str, np.ndarray]) -> None:
        spec, level = self.prior.spec, self.prior.level
        stored = unpack(variables["ramps"], len(spec.covariates), len(self.ramps))
        ramps = self.rows.with_rates(self.prior.law, stored.ramps)
        for term in range(len(self.ramps)):
            own = ramps[ramps[:, TERM] == term]
            own[:, HEIGHT] *= np.exp(-stored.log_mean[term])
            self.ramps[term], self.parts[term] = own, self.rows.function(own)
        self.centre = self.parts.mean(axis=1)
        self.parts -= self.centre[:, None]
        if self.varying:
            log_mean = stored.log_mean[self.varying, None]
            self.log_amplitude[self.varying] = np.log(variables["amplitude"]) + log_mean
            self.sigma[self.varying] = variables["amplitude_sigma"]
        if level is not None:
            self.nodes[:] = np.append(variables["level"], variables.get("intercept", [])) - spec.mu
            if level.regional:
                self.tau, self.rho = float(variables["level_sigma"]), float(variables["level_rho"])
            self.level_precision, self.level_factor = level.precision(self.tau, self.rho), None

    def dump(self) -> dict[str, np.ndarray]:
        """The variables as the trace holds them."""
        spec, level = self.prior.spec, self.prior.level
        mean, variables = np.ones(len(self.ramps)), {}
        if self.varying:
            amplitude = np.exp(self.log_amplitude[self.varying])
            mean[self.varying] = (amplitude * self.rows.share).sum(axis=1)
            variables["amplitude"] = amplitude / mean[self.varying, None]
            variables["amplitude_sigma"] = self.sigma[self.varying]
        if level is not None:
            intercept = np.array(spec.mu + self.nodes[-1])
            variables["level"] = spec.mu + self.nodes[:-1] if level.regional else intercept
            if level.regional:
                scales = {"level_sigma": np.array(self.tau), "level_rho": np.array(self.rho)}
                variables |= scales | {"intercept": intercept}
        ramps = np.concatenate(self.ramps)
        ramps[:, HEIGHT] *= mean[ramps[:, TERM].astype(int)]
        stored = Stored(self.centre * mean, np.log(mean), self.rows.knots, ramps)
        return variables | {"ramps": pack(stored, self.prior.capacity)}

    def levels(self) -> np.ndarray:
        """λ at the rows, afresh."""
        region = self.rows.design.region
        total = (self.prior.spec.mu + self.nodes)[region] if len(self.nodes) else 0 * self.ones
        for part, amplitude in zip(self.parts, np.exp(self.log_amplitude), strict=True):
            add_regional(total, part, amplitude, region)
        return total

    def set_predictor(self, eta: np.ndarray) -> None:
        """`eta` is what the likelihood reads: λ, plus any other terms that move with it."""
        self.eta, self.loglik = eta, self.likelihood.logliks(eta)

    def set_quadratic(self, anchor: np.ndarray, slope: np.ndarray, weight: np.ndarray) -> None:
        self.weight, self.root, self._target = weight, np.sqrt(weight), slope + weight * anchor
        self.node_weight, self.level_factor = self.by_node(weight), None

    def score(self) -> np.ndarray:
        """The quadratic's slope at each row."""
        return self._target - self.weight * self.eta

    def by_node(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.rows.design.region, values, len(self.nodes))

    def factor(self) -> np.ndarray:
        """The Cholesky factor of the level's precision under the quadratic."""
        assert self.prior.level is not None
        if self.level_factor is None:
            factoriser = self.prior.level.factoriser
            self.level_factor = factoriser.factor(self.level_precision, self.node_weight)
        return self.level_factor

    def level_pull(self, nodes: np.ndarray) -> np.ndarray:
        """The prior's precision times these nodes."""
        assert self.prior.level is not None
        return self.prior.level.factoriser.multiply(self.level_precision, nodes)

    def judge(self, eta: np.ndarray, log_prior: float, log_proposal: float) -> bool:
        """Move the predictor to `eta`, or not. The caller then keeps or undoes its own changes.

        `log_prior` is the prior's gain, and `log_proposal` that of the density for which the move
        is reversible. Parts that both share may be left out.
        """
        loglik = self.likelihood.logliks(eta)
        gain = self.power * float((loglik - self.loglik).sum()) + log_prior
        accepted = -self.rng.exponential() < gain - log_proposal < np.inf
        if accepted := accepted or (self.greedy and 0 < gain < np.inf):
            self.eta, self.loglik = eta, loglik
        return accepted
