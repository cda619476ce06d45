"""The priors of a predictor's free variables, for PyMC. prior.py has the same for the sampler.

The entries of a map that is not in use are independent, since nothing would come of smoothing them.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from pymc_bsmmr.model.layout import Layout, Variable, rho_of
from pymc_bsmmr.model.leroux import Leroux
from pymc_bsmmr.model.prior import RISE_SHAPES, moves_in
from pymc_bsmmr.terms.base import Law
from pymc_bsmmr.terms.jumps import CHANCE, PLACE_LOGIT_RHO

TRANSFORMS = {
    None: None,
    "log": pm.distributions.transforms.log,
    "logit": pm.distributions.transforms.logodds,
}
UNLINK = {None: np.asarray, "log": np.exp, "logit": special.expit}
_NAMES = {(Law.NORMAL, "log"): "LogNormal", (Law.NORMAL, "logit"): "LogitNormal"}
_NORMAL_CONSTANT = np.log(2 * np.pi) / 2


def standard_draws(law: int, shape: Any, rng: np.random.Generator, power: Any = 1.0) -> np.ndarray:
    if law == Law.STUDENT:
        return rng.standard_t(4, shape)
    if law == Law.GAMMA:
        return np.log(rng.gamma(power, 1, shape))
    if law == Law.BETA_PRIME:
        return np.log(rng.gamma(RISE_SHAPES[0], 1, shape) / rng.gamma(RISE_SHAPES[1], 1, shape))
    return rng.standard_normal(shape)


def _standard_logp(law: Law, t: Any, power: np.ndarray) -> Any:
    if law == Law.STUDENT:
        return np.log(3 / 8) - 2.5 * pt.log1p(t**2 / 4)
    if law == Law.GAMMA:
        return power * t - pt.exp(t) - special.gammaln(power)
    if law == Law.BETA_PRIME:
        low, both = np.array([RISE_SHAPES[0], sum(RISE_SHAPES)])
        return low * t - both * pt.softplus(t) - special.betaln(*RISE_SHAPES)
    return -(t**2) / 2 - _NORMAL_CONSTANT


def parents_first(layout: Layout) -> dict[str, Variable]:
    """The variables, each after those that move its centre."""
    found: dict[str, Variable] = {}
    moves = list(moves_in(layout))

    def add(suffix: str) -> None:
        for parent, child, _ in moves:
            if child == suffix and parent not in found:
                add(parent)
        found[suffix] = layout.variables[suffix]

    for suffix in layout.variables:
        add(suffix)
    return found


class Prior:
    """Of one free variable, given its `parents`: a map's ρ, or those that move its centre."""

    def __init__(self, variable: Variable, layout: Layout, leroux: Leroux | None) -> None:
        self._law, self._link, self._leroux = variable.block.law, variable.block.link, leroux
        self._centre, self._width = variable.of(layout.centre), variable.of(layout.width)
        self._used, self._power = variable.of(layout.used), variable.of(layout.power)
        self._moves = {own: by for own, child, by in moves_in(layout) if child == variable.suffix}
        self.parents = [rho_of(variable.block).suffix] if self._law == Law.MAP else [*self._moves]

    def _given(self, parents: tuple[Any, ...]) -> tuple[Any, Any]:
        """The centre and ρ."""
        if self._law == Law.MAP:
            return self._centre, parents[0]
        shifts = (own * by for own, by in zip(parents, self._moves.values(), strict=True))
        return sum(shifts, self._centre), None

    @property
    def start(self) -> np.ndarray:
        """Scales and rises start low, where the data are least likely to forbid them."""
        low = {Law.GAMMA: -0.7, Law.BETA_PRIME: -np.log(3)}.get(self._law, 0)
        if self._law == Law.SIDE:
            return np.zeros(self._centre.shape, np.int64)
        return np.array(UNLINK[self._link](self._centre + np.log(self._power) + low))

    def __str__(self) -> str:
        centre, width, power = (
            f"{own.flat[0]:.4g}" if np.ptp(own) == 0 else "…"
            for own in (
                self._centre if self._law < Law.MAP else np.exp(self._centre),
                self._width,
                self._power,
            )
        )
        centre += " + …" * bool(self._moves)
        return {
            Law.NORMAL: f"{_NAMES.get((self._law, str(self._link)), 'Normal')}[{centre}, {width}]",
            Law.STUDENT: f"StudentT[4, {centre}, {width}]",
            Law.MAP: "Leroux",
            Law.PLACES: "Leroux",
            Law.SIDE: f"ChangePoint[{CHANCE}]",
            Law.GAMMA: f"Exponential[mean {centre}]"
            if power == "1"
            else f"Gamma[{power}, scale {centre}]",
            Law.BETA_PRIME: f"BetaPrime[{RISE_SHAPES[0]}, {RISE_SHAPES[1]}, scale {centre}]",
        }[self._law]

    def draw(self, rng: np.random.Generator, *parents: np.ndarray) -> np.ndarray:
        shape, (centre, rho) = self._centre.shape, self._given(parents)
        if self._law == Law.SIDE:
            sides = np.where(self._power == 0, rng.choice([-1, 1], shape), self._power)
            return sides * (rng.random(shape) < CHANCE)
        if self._law == Law.PLACES:
            rho = special.expit(np.array(PLACE_LOGIT_RHO))
        t = standard_draws(self._law, shape, rng, self._power)
        if rho is not None and self._leroux is not None:
            logits, size = special.logit(np.ravel(rho)), self._leroux.size
            maps = [self._leroux.draw(rng, own, t.size // size // len(logits)) for own in logits]
            t = np.where(self._used | (self._law == Law.PLACES), np.reshape(maps, shape), t)
        return UNLINK[self._link](centre + self._width * t)

    def logp(self, value: Any, *parents: Any) -> Any:
        centre, rho = self._given(parents)
        if self._law == Law.SIDE:
            allowed = pt.eq(abs(value), 1) & pt.ge(value * self._power, 0)
            present = pt.switch(allowed, np.log(CHANCE / (2 - abs(self._power))), -np.inf)
            return pt.switch(pt.eq(value, 0), np.log1p(-CHANCE), present)
        if self._law == Law.PLACES and self._leroux is not None:
            return self._leroux.logp(value, np.float64(PLACE_LOGIT_RHO)).sum()
        linked, jacobian = value, 0.0
        if self._link == "log":
            linked, jacobian = pt.log(value), -pt.log(value)
        elif self._link == "logit":
            linked, jacobian = pm.math.logit(value), -pt.log(value) - pt.log1p(-value)
        t = (linked - centre) / self._width
        logp = _standard_logp(self._law, t, self._power)
        if rho is None or self._leroux is None:
            return logp + jacobian - np.log(self._width)
        logit = pt.shape_padright(pm.math.logit(rho), t.ndim - 1 - rho.ndim)
        logp = pt.switch(self._used[..., 0], self._leroux.logp(t, logit), logp.sum(axis=-1))
        return (logp - np.log(self._width).sum(axis=-1)).sum()
