"""The state of one chain, the quadratic around its anchor, and the exact likelihood's verdict.

Each batch of moves is reversible for the prior times the quadratic. Accepting it with the ratio of
the exact likelihood to the quadratic leaves the exact posterior invariant, whatever the quadratic
is: "The quadratic and its correction" in docs/sampler.md.
"""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_bsmmr.compiled.random import seed_stream
from pymc_bsmmr.kinds.ramp.design import FittedRows, centred_curves
from pymc_bsmmr.kinds.ramp.kernel.cholesky import Sparse
from pymc_bsmmr.kinds.ramp.kernel.curves import inner_product, total_gain
from pymc_bsmmr.kinds.ramp.kernel.lines import REFUSED
from pymc_bsmmr.kinds.ramp.kernel.regions import is_plausible
from pymc_bsmmr.kinds.ramp.kernel.shapes import CURVE, HEIGHT, N_PARTS, add_by_row
from pymc_bsmmr.kinds.ramp.kernel.tails import Tail, tails_gain
from pymc_bsmmr.kinds.ramp.nodes import Nodes, Variables
from pymc_bsmmr.kinds.ramp.stored import Stored, amplitudes, pack, unpack, warp_values
from pymc_bsmmr.likelihood.quadratic import SiteLikelihood

if TYPE_CHECKING:
    from pymc_bsmmr.kinds.ramp.prior import RampPrior

_NO_RAMPS = np.zeros((0, N_PARTS))
_SAME_WEIGHTS = 1e-6  # a relative gap below this is the secants' rounding


class Chain:
    """Arrays by row are in the order of `rows`. `parts` holds the centred curves there."""

    likelihood: SiteLikelihood
    _factor: np.ndarray | None

    def __init__(
        self, prior: "RampPrior", rows: FittedRows, gaussian: Nodes, rng: np.random.Generator
    ) -> None:
        self.prior, self.layout, self.rows, self.gaussian = prior, prior.layout, rows, gaussian
        self.rng, self.stream = rng, seed_stream(rng)
        self.varies = prior.varies
        self.ones, self.sites = np.ones(len(rows)), np.arange(len(rows))
        self.eta = self.loglik = self.weight = self.information = np.zeros(0)
        self.power = 1.0  # of the likelihood in the target
        self.clear_counts()

    def clear_counts(self) -> None:
        self.verdicts: dict[str, list[float]] = defaultdict(list)  # on batches, by their kind
        self.tally = np.zeros((2, REFUSED + 1), np.int64)  # moves within pools
        # For each pass over a term's shifts, its row and by region: the shifts less their common
        # part, their steps, and the linear and the squared part of what those add to the quadratic.
        self.shift_probes: list[tuple[Any, ...]] = []

    def load(self, variables: Variables) -> None:
        layout = self.layout
        stored, every = unpack(variables["ramps"], layout), np.arange(len(layout.curves))
        ramps = self.rows.with_rates(self.prior.law, stored.ramps)
        ramps[:, HEIGHT] *= np.exp(-stored.log_mean[ramps[:, CURVE].astype(int)])
        self.ramps = [ramps[ramps[:, CURVE] == curve] for curve in every]
        self.warps = warp_values(stored, variables, layout)
        self.warp_sigma = {
            w.suffix: np.array(variables[f"{w.suffix}_sigma"]) for w in layout.regional_warps
        }
        self.design = self.rows.design(self.warps, self.gaussian.basis)
        self.parts, self.centre = centred_curves(self.design, every, ramps)
        self.log_amplitude = (
            np.log(amplitudes(stored, variables, layout)) + stored.log_mean[:, None]
        )
        self.sigma = np.ones(len(every))
        self.sigma[layout.hidden] = stored.sigma
        self.sigma[layout.shown] = variables.get("amplitude_sigma", [])
        loaded = [group.load(variables) for group in self.gaussian.groups]
        self.nodes = np.concatenate([np.zeros(0), *(nodes for nodes, _ in loaded)])
        self.set_scales([scales for _, scales in loaded])

    def dump(self) -> Variables:
        """The variables as the trace holds them."""
        layout, share, variables = self.layout, self.rows.share, {}
        amplitude = np.exp(self.log_amplitude)
        mean = np.where(self.varies, (amplitude * share).sum(axis=1), 1.0)
        amplitude /= mean[:, None]
        if layout.shown:
            variables["amplitude"] = amplitude[layout.shown]
            variables["amplitude_sigma"] = self.sigma[layout.shown]
        for i, group in enumerate(self.gaussian.groups):
            variables |= group.dump(
                self.nodes[slice(*self.gaussian.ends[i : i + 2])], self.scales[i]
            )
        variables |= {suffix: values.copy() for suffix, values in self.warps.items()}
        warp_means = [np.zeros(0)]
        for suffix, sigma in self.warp_sigma.items():
            warp_means.append((self.warps[suffix] * share).sum(axis=1))
            variables[suffix] -= warp_means[-1][:, None]
            variables[f"{suffix}_sigma"] = sigma.copy()
        ramps = self.ramps_of(np.arange(len(mean)))
        ramps[:, HEIGHT] *= mean[ramps[:, CURVE].astype(int)]
        header = self.centre * mean, np.log(mean), self.rows.knots, np.concatenate(warp_means)
        stored = Stored(*header, self.sigma[layout.hidden], amplitude[layout.hidden], ramps)
        return variables | {"ramps": pack(stored, self.prior.capacity)}

    def ramps_of(self, curves: np.ndarray) -> np.ndarray:
        return np.concatenate([_NO_RAMPS, *[self.ramps[curve] for curve in curves.tolist()]])

    def lam(self) -> np.ndarray:
        """λ at the rows, afresh."""
        total = self.rows.known + self.prior.spec.mu + self.gaussian.at_rows(self.nodes)
        add_by_row(total, self.parts, np.exp(self.log_amplitude), self.rows.region)
        return total

    def tail(self, curves: np.ndarray) -> Tail:
        """For these curves, which vary by region, and of which a term has both or none."""
        return self.prior.tail(self.rows.share, curves)

    def tails_gain(self, curves: np.ndarray, log_amplitude: np.ndarray) -> float:
        """What these log amplitudes would add to the log of the prior's factors for their tails."""
        return tails_gain(self.tail(curves), self.log_amplitude[curves], log_amplitude)

    def set_predictor(self, eta: np.ndarray) -> None:
        """`eta` is what the likelihood reads: λ, plus any other terms that move with it."""
        self.eta, self.loglik = eta, self.likelihood.logliks(eta)

    def set_quadratic(self, anchor: np.ndarray, slope: np.ndarray, weight: np.ndarray) -> None:
        """Σ slope (η - anchor) - weight (η - anchor)² / 2, which stands in for the likelihood."""
        self.weight, self.information = self._with_information(weight)
        self.root, self._factor = np.sqrt(self.weight), None
        self._peak = anchor + slope / self.weight

    def _with_information(self, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights and Z'WZ. A new Normal noise only scales both, which spares a long sum."""
        if self.gaussian.basis.nnz and len(self.weight):
            ratios = weight / self.weight
            if ratios.max() < (1 + _SAME_WEIGHTS) * ratios.min():
                return ratios[0] * self.weight, ratios[0] * self.information
        return weight, self.gaussian.information(weight)

    def score(self) -> np.ndarray:
        """The quadratic's slope at each row."""
        return self.weight * (self._peak - self.eta)

    def set_scales(self, scales: list[np.ndarray], factor: np.ndarray | None = None) -> None:
        self.scales, self.precision, self._factor = scales, self.gaussian.precision(scales), factor

    def factor(self) -> np.ndarray:
        """The Cholesky factor of the nodes' precision under the quadratic."""
        if self._factor is None:
            self._factor = self.gaussian.factoriser.factor(self.precision, self.information)
        return self._factor

    def pull(self, nodes: np.ndarray) -> np.ndarray:
        """The prior's precision times these nodes."""
        return self.gaussian.pull(self.precision, nodes)

    def log_prior_gain(self, lift: np.ndarray) -> float:
        """Of adding `lift` to the nodes."""
        return -inner_product(lift, self.pull(self.nodes + 0.5 * lift))

    def level_prior(self) -> Sparse:
        """The precision, of which the kernels read the level's rows."""
        return Sparse(
            self.gaussian.factoriser.start, self.gaussian.factoriser.column, self.precision
        )

    def level_stiffness(self) -> np.ndarray:
        """By region: the curvature in its level alone, which is infinite if there is no level."""
        if not self.layout.level:
            return np.full(self.layout.n_regions, np.inf)
        return self.gaussian.factoriser.diagonal(self.precision, self.information)[
            : self.layout.n_regions
        ]

    def judge(self, kind: str, eta: np.ndarray, log_prior: float, log_proposal: float) -> bool:
        """Move the predictor to `eta`, or not. The caller then keeps or undoes its own changes.

        `log_prior` is the prior's gain, and `log_proposal` that of the density for which the move
        is reversible. Parts that both share may be left out.
        """
        loglik = self.likelihood.logliks(eta)
        gain = self.power * total_gain(self.loglik, loglik)
        accepted = -self.rng.exponential() < gain + log_prior - log_proposal < np.inf
        if accepted := accepted and is_plausible(gain, len(eta)):
            self.eta, self.loglik = eta, loglik
        self.verdicts[kind].append(accepted)
        return accepted
