"""AR(1) errors as kernels: "Errors that run on" in docs/panels.md.

A row's error, less the part that its predecessor's explains, is independent of all others. The
family's own kernel gets those innovations. formula/errors.py has the same law for PyMC.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymc_bsmmr.compiled.program import (
    Index,
    Kernel,
    Program,
    Step,
    Steps,
    Vector,
    as_index,
    load,
    run,
)
from pymc_bsmmr.compiled.vector import fill
from pymc_bsmmr.model.families import Family

# The PC prior's distance from ρ = 0 is exponential at this rate, so that P(|ρ| > 0.9) = 0.1.
RATE = -math.log(0.1) / math.sqrt(-math.log(1 - 0.9**2))


class Links(NamedTuple):
    """Each row's predecessor in its series. The first has itself, across an infinite gap."""

    previous: np.ndarray
    gap: np.ndarray  # in steps
    root: np.ndarray  # of the row's precision

    def whitener(self, logit: float) -> sparse.csr_array:
        """From errors to innovations, up to their scales. ρ is tanh(logit / 2)."""
        rho, n = math.tanh(logit / 2), len(self.gap)
        odd = np.round(np.nan_to_num(self.gap, posinf=0)) % 2 == 1
        carried = np.where(odd, np.sign(rho), 1) * min(abs(rho), 1 - 1e-9) ** self.gap
        carried *= self.root[self.previous] / self.root
        return sparse.eye_array(n, format="csr") - sparse.csr_array(
            (carried, (np.arange(n), self.previous)), (n, n)
        )


class Errors(NamedTuple):
    eta: Vector
    score: Vector
    logit: Vector
    by_logit: Vector
    y: Vector
    root: Vector
    previous: Index
    kind: Index  # of a row's gap
    gaps: Vector
    counts: Vector
    carried: Vector  # by kind: the correlation across it
    inverse: Vector  # and one over the innovation's share of the sd
    by_carried: Vector
    errors: Vector
    innovations: Vector
    by_innovations: Vector
    family: Steps


@Kernel
def _serial(address: int) -> float:
    d = load(address, Errors)
    rho, log_rest = math.tanh(d.logit[0] / 2), -2.0 * math.log(math.cosh(d.logit[0] / 2))
    total = 0.0
    for g in range(len(d.gaps)):
        size = abs(rho) ** d.gaps[g]
        odd = d.gaps[g] < np.inf and np.rint(d.gaps[g]) % 2 == 1
        d.carried[g] = -size if odd and rho < 0 else size
        d.inverse[g] = 1.0 / math.sqrt(1.0 - size * size)
        total += d.counts[g] * math.log(d.inverse[g])
        d.by_carried[g] = d.counts[g] * d.carried[g] * d.inverse[g] ** 2
    for i in range(len(d.y)):
        d.errors[i] = (d.eta[i] - d.y[i]) * d.root[i]
    for i in range(len(d.y)):
        g = d.kind[i]
        d.innovations[i] = (d.errors[i] - d.carried[g] * d.errors[d.previous[i]]) * d.inverse[g]
    total += run(d.family)
    fill(d.score, 0.0)
    for i in range(len(d.y)):
        g, before = d.kind[i], d.previous[i]
        pull = d.by_innovations[i] * d.inverse[g]
        d.score[i] += pull * d.root[i]
        d.score[before] -= pull * d.carried[g] * d.root[before]
        d.by_carried[g] += pull * (
            d.carried[g] * d.inverse[g] * d.innovations[i] - d.errors[before]
        )
    by_rho, distance = 0.0, math.sqrt(-log_rest)
    for g in range(len(d.gaps)):
        if d.gaps[g] < np.inf and rho != 0:
            by_rho += d.by_carried[g] * d.gaps[g] * d.carried[g] / rho
    d.by_logit[0] = by_rho * math.exp(log_rest) / 2
    if distance < 1e-4:  # where the distance is |ρ|, and the terms below would cancel
        d.by_logit[0] -= RATE * np.sign(rho) / 2
        return total - RATE * abs(rho)
    d.by_logit[0] += math.exp(log_rest) / (2 * rho) - (RATE + 1 / distance) * rho / (2 * distance)
    return total - RATE * distance + math.log(abs(rho) / distance)


class SerialFamily(NamedTuple):
    """As `Family`, with the logit of (1 + ρ) / 2 after the family's own parameters."""

    family: Family
    links: Links

    def bind(
        self, eta: np.ndarray, score: np.ndarray, theta: np.ndarray, by_theta: np.ndarray
    ) -> Step:
        y, (previous, gap, root) = self.family.y, self.links
        gaps, kind, counts = np.unique(gap, return_inverse=True, return_counts=True)
        errors, *innovations = np.zeros((3, len(y)))
        plain = self.family._replace(y=np.zeros(len(y)), weights=np.ones(len(y)))
        inner = Program([plain.bind(*innovations, theta[:-1], by_theta[:-1])])
        step = _serial(
            Errors(  # type: ignore[call-arg]
                *(eta, score, theta[-1:], by_theta[-1:], y, root),
                *(as_index(previous), as_index(kind), gaps, counts.astype(float)),
                *np.zeros((3, len(gaps))),
                errors,
                *innovations,
                inner.steps,
            )
        )
        step.inner = inner  # type: ignore[attr-defined]  # its addresses must stay valid
        return step
