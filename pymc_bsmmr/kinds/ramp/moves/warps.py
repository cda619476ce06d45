"""Moves of the shifts and the turns: "Shifts and turns" in docs/sampler.md."""

import math
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.companions import Companions
from pymc_bsmmr.kinds.ramp.design import sum_ramps
from pymc_bsmmr.kinds.ramp.kernel import cholesky, patterns, warps
from pymc_bsmmr.kinds.ramp.layout import Placed, WarpValues
from pymc_bsmmr.kinds.ramp.moves.amplitudes import either_way, spread_of
from pymc_bsmmr.kinds.ramp.moves.base import Move
from pymc_bsmmr.kinds.ramp.moves.nodes import refresh
from pymc_bsmmr.kinds.ramp.settings import Settings
from pymc_bsmmr.kinds.ramp.terms.warps import COMMON_SHIFT, SHIFT, TURN

PASSES = 2  # over the regions, in a sweep
_SHORTEST, _LONGEST = 0.5, 6.0  # steps of one shift, in conditional standard deviations
_SIGMA_STEP, _TURN_STEPS = 2.5, (0.003, 0.4)  # of log σ, and of a turn's rank


def _step(rng: np.random.Generator, shortest: float, longest: float, size: int = 1) -> np.ndarray:
    """Symmetric, with a log-uniform scale."""
    return shortest * (longest / shortest) ** rng.random(size) * rng.normal(size=size)


class Warped(NamedTuple):
    """What other values of a term's warps would do, if its amplitudes and the level follow."""

    placed: Placed
    values: WarpValues
    curves: np.ndarray  # the term's, and its pairs'
    u: np.ndarray  # its inputs
    parts: np.ndarray
    centre: np.ndarray
    gains: np.ndarray  # of the log amplitudes
    lift: np.ndarray  # of the regions' levels
    change: np.ndarray  # of λ at the rows
    scatter: np.ndarray  # by region: that change's weighted squares

    @classmethod
    def of(cls, chain: Chain, placed: Placed, suffix: str, value: np.ndarray) -> "Warped":
        layout, rows, design = chain.layout, chain.rows, chain.design
        warp = next(warp for warp in placed.warps if warp.suffix == suffix)
        values = chain.warps | {suffix: chain.warps[suffix].copy()}
        values[suffix][placed.warps[warp]] = value
        curves = layout.readers[placed.scaled]
        ramps, centre = chain.ramps_of(curves), chain.centre[curves]
        if not warp.regional:
            unshifted = _see(chain, placed, rows.shared_warps(values))
            centre = _sum_with(chain, placed, unshifted, curves, ramps).mean(axis=1)
        u = _see(chain, placed, values)
        parts = _sum_with(chain, placed, u, curves, ramps) - centre[:, None]
        precision = np.full((len(curves), layout.n_regions), np.inf)
        for i, curve in enumerate(curves):
            if curve in chain.varying:
                precision[i] = chain.prior.map.diagonal / chain.sigma[curve] ** 2
        followers = warps.Followers(chain.log_amplitude[curves], precision, chain.level_stiffness())
        followed = warps.follow(design.start, chain.weight, chain.parts[curves], parts, followers)
        return cls(placed, values, curves, u, parts, centre, *followed)

    def judge(self, chain: Chain, kind: str, log_prior: float, log_proposal: float) -> bool:
        """Keep all of it, or none. `log_prior` is the gain of the warp's own prior."""
        lift, v = np.zeros(len(chain.nodes)), chain.log_amplitude[self.curves]
        if chain.layout.level:
            lift[: len(self.lift)] = self.lift
        log_prior += chain.log_prior_gain(lift) + chain.log_tails(self.curves, v + self.gains)
        for curve, old, gains in zip(self.curves, v, self.gains, strict=True):
            if curve in chain.varying:
                log_prior -= _energy(chain, gains, old + 0.5 * gains) / chain.sigma[curve] ** 2
        if accepted := chain.judge(kind, chain.eta + self.change, log_prior, log_proposal):
            chain.warps, chain.nodes = dict(self.values), chain.nodes + lift
            chain.parts[self.curves], chain.centre[self.curves] = self.parts, self.centre
            chain.log_amplitude[self.curves] += self.gains
            chain.design.u[:, self.placed.own] = self.u
        return accepted


def _see(chain: Chain, placed: Placed, values: WarpValues) -> np.ndarray:
    return placed.see(chain.rows.scaled, chain.rows.unit_knots, values, chain.rows.region)


def _sum_with(
    chain: Chain, placed: Placed, inputs: np.ndarray, curves: np.ndarray, ramps: np.ndarray
) -> np.ndarray:
    """These curves at the rows, if the term had these inputs."""
    u = chain.design.u
    kept, u[:, placed.own] = u[:, placed.own].copy(), inputs
    parts = sum_ramps(chain.design, u, curves, ramps)
    u[:, placed.own] = kept
    return parts


def _energy(chain: Chain, a: np.ndarray, b: np.ndarray) -> float:
    """a'Qb, for two maps."""
    return float((a * cholesky.multiply(*chain.prior.map.rows, b)).sum())


class Turns(Move):
    """A random walk of each turn's rank, reflected at 0 and 1."""

    kinds = ("turns",)

    def run(self, chain: Chain, settings: Settings, blocks: list[np.ndarray]) -> None:
        for row, placed in enumerate(chain.layout.warped.get(TURN, ())):
            folded = (chain.warps[TURN.suffix][row] + _step(chain.rng, *_TURN_STEPS)[0]) % 2
            if Warped.of(chain, placed, TURN.suffix, min(folded, 2 - folded)).judge(
                chain, "turns", 0, 0
            ):
                shared = chain.rows.shared_warps(chain.warps)
                chain.design.unshifted[:, placed.own] = _see(chain, placed, shared)


class Shifts(Move):
    """Region by region; then the whole map at once; and then σ, with the map and given it.

    The moves see z = s - offset, whose common part is drawn so that z has the amplitudes' prior.
    """

    kinds = ("shifts", "shift_map", "shift_sigma")

    def __init__(self, chain: Chain, companions: Companions) -> None:
        super().__init__(chain, companions)
        self._spread = spread_of(chain, chain.prior.shift_rate)

    def run(self, chain: Chain, settings: Settings, blocks: list[np.ndarray]) -> None:
        for row, placed in enumerate(chain.layout.warped.get(SHIFT, ())):
            s, sigma, prior = (
                chain.warps[SHIFT.suffix][row],
                chain.warp_sigma[SHIFT.suffix],
                chain.prior.map,
            )
            offset = prior.common(s) - prior.draw_common(chain.rng, sigma[row])
            for _ in range(PASSES):
                self._visit(chain, settings, placed, offset)
            self._move_map(chain, settings, placed, offset, 0.0)
            if not settings.holds_shift_sigma:
                step = _SIGMA_STEP * settings.pace_of(f"shift_sigma {row}") * chain.rng.normal()
                self._move_map(chain, settings, placed, offset, step)
                z = chain.warps[SHIFT.suffix][row] - offset
                sigma[row] = patterns.move_sigma(chain.stream, self._spread, z, sigma[row])

    def _visit(self, chain: Chain, settings: Settings, placed: Placed, offset: float) -> None:
        """Propose a step in every region, in one pass over the rows, and judge each by its own."""
        row, region, external = (
            placed.warps[SHIFT],
            chain.rows.region,
            chain.likelihood.terms.external,
        )
        s, sigma = chain.warps[SHIFT.suffix][row], chain.warp_sigma[SHIFT.suffix][row]
        spread = (settings.shifts.information[row] + chain.prior.map.diagonal / sigma**2) ** -0.5
        step = spread * _step(chain.rng, _SHORTEST, _LONGEST, len(s))
        new = Warped.of(chain, placed, SHIFT.suffix, s + step)
        slope = np.bincount(region, new.change * chain.score(), len(s))
        chain.shift_probes.append((row, s.copy(), step, slope, new.scatter))
        eta, visits = chain.eta + new.change, either_way(chain)
        if external:  # the quadratic judges each region, and then the likelihood all together
            gain = slope - 0.5 * np.bincount(region, chain.weight * new.change**2, len(s))
            visits = visits[chain.rng.random(len(s)) < settings.pace_of("shifts")]
        else:
            loglik = chain.likelihood.logliks(eta)
            gain = chain.power * np.bincount(region, loglik - chain.loglik, len(s))
        varies = [curve in chain.varying for curve in new.curves]
        curves, levels = new.curves[varies], chain.nodes[: chain.gaussian.n_levels].copy()
        values = np.vstack([s - offset, chain.log_amplitude[curves]])
        maps = values, np.vstack([step, new.gains[varies]]), np.append(sigma, chain.sigma[curves])
        priors = self._spread.precision, chain.level_prior()
        taken = warps.accept_regions(chain.stream, priors, maps, (levels, new.lift), gain, visits)
        moved, shifted = taken[region], s + taken * step
        log_prior = chain.log_tails(curves, values[1:]) + _common_gain(chain, s, shifted)
        eta = np.where(moved, eta, chain.eta)
        if external:
            accepted = chain.judge("shifts", eta, log_prior, float(gain[taken].sum()))
        else:
            if accepted := -chain.rng.exponential() < log_prior:
                chain.eta, chain.loglik = eta, np.where(moved, loglik, chain.loglik)
            chain.verdicts["shifts"].append(accepted * taken.mean())
        if accepted:
            s[:], chain.log_amplitude[curves], chain.nodes[: len(levels)] = (
                shifted,
                values[1:],
                levels,
            )
            chain.parts[new.curves] = np.where(moved, new.parts, chain.parts[new.curves])
            np.copyto(chain.design.u[:, placed.own], new.u, where=moved)

    def _move_map(
        self, chain: Chain, settings: Settings, placed: Placed, offset: float, log_factor: float
    ) -> None:
        """As `WholeNodes` does, under the Normal that warm-up has fitted to the shifts' likelihood.

        Refresh the standardised deviation; or else keep it, and multiply σ by a factor.
        """
        row, factoriser = placed.warps[SHIFT], chain.prior.map.factoriser
        s, sigma = chain.warps[SHIFT.suffix][row], chain.warp_sigma[SHIFT.suffix][row]
        information, z = settings.shifts.information[row], s - offset
        pull, new_sigma = (
            settings.shifts.pull[row] - information * offset,
            sigma * math.exp(log_factor),
        )
        added, precision = factoriser.on_diagonal(information), factoriser.entries([sigma**-2])
        factor = new_factor = factoriser.factor(precision, added)
        white = factoriser.whiten(
            factor, factoriser.multiply(precision, z) + information * z - pull
        )
        kind = f"shift_{'sigma' if log_factor else 'map'} {row}"  # each term has its own pace
        if log_factor:
            new_factor = factoriser.factor(factoriser.entries([new_sigma**-2]), added)
            log_proposal = factoriser.log_determinant(new_factor) - factoriser.log_determinant(
                factor
            )
        else:
            white, log_proposal = refresh(chain.rng, white, settings.pace_of(kind))
        new = factoriser.colour(new_factor, white + factoriser.whiten(new_factor, pull))
        log_prior = (1 - len(s)) * log_factor - self._spread.rate * (new_sigma - sigma)
        log_prior -= 0.5 * (
            _energy(chain, new, new) / new_sigma**2 - _energy(chain, z, z) / sigma**2
        )
        log_prior += _common_gain(chain, s, new + offset)
        if Warped.of(chain, placed, SHIFT.suffix, new + offset).judge(
            chain, kind, log_prior, log_proposal
        ):
            chain.warp_sigma[SHIFT.suffix][row] = new_sigma


def _common_gain(chain: Chain, old: np.ndarray, new: np.ndarray) -> float:
    """In the log prior of the shifts' common part."""
    before, after = chain.prior.map.common(old), chain.prior.map.common(new)
    return -0.5 * (after**2 - before**2) / COMMON_SHIFT**2
