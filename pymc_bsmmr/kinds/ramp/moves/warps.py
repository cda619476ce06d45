"""Moves of the shifts and the turns: "Shifts and turns" in docs/sampler.md."""

import math

import numpy as np

from pymc_bsmmr.kinds.ramp.chain import Chain
from pymc_bsmmr.kinds.ramp.companions import Companions
from pymc_bsmmr.kinds.ramp.kernel import cholesky, patterns, warps
from pymc_bsmmr.kinds.ramp.kernel.curves import inner_product
from pymc_bsmmr.kinds.ramp.moves.amplitudes import spread_of
from pymc_bsmmr.kinds.ramp.moves.base import Move
from pymc_bsmmr.kinds.ramp.moves.nodes import refresh
from pymc_bsmmr.kinds.ramp.moves.warped import Warping
from pymc_bsmmr.kinds.ramp.settings import Settings
from pymc_bsmmr.kinds.ramp.terms.warps import COMMON_SHIFT, SHIFT, TURN

MOST_PASSES = 6  # over the regions, in a sweep
# Steps of one shift, in conditional standard deviations: the shortest in the posterior's, and the
# longest in the prior's, since another mode may lie anywhere that the prior allows.
_SHORTEST_STEP, LONGEST_STEP = 0.5, 6.0
_SIGMA_STEP = 2.5  # the standard deviation of a step of log σ, at full pace
_TURN_STEPS = np.array([0.003, 0.4])  # the shortest and the longest step of a turn's rank


def _step(rng: np.random.Generator, shortest: np.ndarray, longest: np.ndarray) -> np.ndarray:
    """Symmetric, with a log-uniform scale."""
    size = np.shape(shortest)
    return shortest * (longest / shortest) ** rng.random(size) * rng.normal(size=size)


def _either_way(chain: Chain) -> np.ndarray:
    """All regions, forwards or backwards, which makes a sweep of reversible moves reversible."""
    regions = np.arange(chain.layout.n_regions)
    return regions if chain.rng.random() < 0.5 else regions[::-1].copy()


def count_passes(by_rows: np.ndarray, by_prior: np.ndarray) -> int:
    """The more of a shift's precision comes from its region's rows, the more passes.

    Such a shift can have several modes, between which only its own steps pass. Where the prior
    decides, the move of the whole map does most of the work.
    """
    share = np.nan_to_num(by_rows / (by_rows + by_prior), nan=1.0)
    return max(round(MOST_PASSES * share.max()), 1)


def _energy(chain: Chain, z: np.ndarray) -> float:
    """z'Qz, for a map."""
    return inner_product(z, cholesky.multiply(*chain.prior.map.rows, z))


class Turns(Move):
    """A random walk of each turn's rank, reflected at 0 and 1."""

    kinds = ("turns",)

    def run(self, chain: Chain, settings: Settings, blocks: list[np.ndarray]) -> None:
        for row, placed in enumerate(chain.layout.warped.get(TURN, ())):
            folded = (chain.warps[TURN.suffix][row] + _step(chain.rng, *_TURN_STEPS)) % 2
            term = Warping(chain, placed)
            if term.judge(term.propose(TURN, min(folded, 2 - folded)), "turns", 0, 0):
                shared = chain.rows.shared_warps(chain.warps)
                chain.design.unshifted[:, placed.own] = term.see(shared)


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
            s, sigma = chain.warps[SHIFT.suffix][row], chain.warp_sigma[SHIFT.suffix]
            prior, term = chain.prior.map, Warping(chain, placed)
            offset = prior.common(s) - prior.draw_common(chain.rng, sigma[row])
            by_prior = prior.diagonal / sigma[row] ** 2
            for _ in range(count_passes(settings.shifts.information[row], by_prior)):
                self._visit(term, settings, offset, by_prior)
            self._move_map(term, settings, offset, 0.0)
            if not settings.holds_shift_sigma:
                step = _SIGMA_STEP * settings.pace_of(f"shift_sigma {row}") * chain.rng.normal()
                self._move_map(term, settings, offset, step)
                z = chain.warps[SHIFT.suffix][row] - offset
                sigma[row] = patterns.move_sigma(chain.stream, self._spread, z, sigma[row])

    def _visit(
        self, term: Warping, settings: Settings, offset: float, by_prior: np.ndarray
    ) -> None:
        """Propose a step in every region, in one pass over the rows, and judge each by its own."""
        chain, row, start = term.chain, term.placed.warps[SHIFT], term.chain.rows.start
        s, sigma = chain.warps[SHIFT.suffix][row], chain.warp_sigma[SHIFT.suffix][row]
        precision = by_prior + settings.shifts.information[row]
        shortest, longest = _SHORTEST_STEP / np.sqrt(precision), LONGEST_STEP / np.sqrt(by_prior)
        step = _step(chain.rng, shortest, longest)
        new = term.propose(SHIFT, s + step)
        slope = warps.sums_by_region(new.change * chain.score(), start)
        chain.shift_probes.append((row, s - chain.prior.map.common(s), step, slope, new.scatter))
        eta, visits = chain.eta + new.change, _either_way(chain)
        external = chain.likelihood.terms.external
        if external:  # the quadratic judges each region, and then the likelihood all together
            gain = slope - 0.5 * warps.sums_by_region(chain.weight * new.change**2, start)
            visits = visits[chain.rng.random(len(s)) < settings.pace_of("shifts")]
        else:
            loglik = chain.likelihood.logliks(eta)
            gain = chain.power * warps.sums_by_region(loglik - chain.loglik, start)
        curves, levels = term.curves[term.varies], chain.nodes[: chain.gaussian.n_levels].copy()
        values = np.concatenate([(s - offset)[None], chain.log_amplitude[curves]])
        steps = np.concatenate([step[None], new.gains[term.varies]])
        maps = values, steps, np.array([sigma, *chain.sigma[curves].tolist()])
        priors = self._spread.precision, chain.level_prior()
        taken = warps.accept_regions(chain.stream, priors, maps, (levels, new.lift), gain, visits)
        shifted = s + taken * step
        log_prior = chain.tails_gain(curves, values[1:]) + _common_gain(chain, s, shifted)
        warps.copy_regions(eta[None], chain.eta[None], ~taken, start)
        if external:
            accepted = chain.judge("shifts", eta, log_prior, float(gain[taken].sum()))
        else:
            if accepted := -chain.rng.exponential() < log_prior:
                warps.copy_regions(loglik[None], chain.loglik[None], ~taken, start)
                chain.eta, chain.loglik = eta, loglik
            chain.verdicts["shifts"].append(accepted * np.count_nonzero(taken) / len(s))
        if accepted:
            s[:], chain.log_amplitude[curves] = shifted, values[1:]
            chain.nodes[: len(levels)] = levels
            for part, curve in zip(new.parts, term.curves.tolist(), strict=True):
                warps.copy_regions(chain.parts[curve][None], part[None], taken, start)
            for old, own in zip(chain.design.u[:, term.placed.own], new.u, strict=True):
                warps.copy_regions(old, own, taken, start)

    def _move_map(
        self, term: Warping, settings: Settings, offset: float, log_factor: float
    ) -> None:
        """As `WholeNodes` does, under the Normal that warm-up has fitted to the shifts' likelihood.

        Refresh the standardised deviation; or else keep it, and multiply σ by a factor.
        """
        chain, row = term.chain, term.placed.warps[SHIFT]
        s, sigma = chain.warps[SHIFT.suffix][row], chain.warp_sigma[SHIFT.suffix][row]
        factoriser, new_sigma = chain.prior.map.factoriser, sigma * math.exp(log_factor)
        information, z = settings.shifts.information[row], s - offset
        # The fit is of the shifts less their common part, which moves with the ramps. A noisy
        # reading of that part stands in for it, since the proposal may not depend on what it moves.
        common, sharpness = chain.prior.map.common, float(information.sum()) + COMMON_SHIFT**-2
        reading = common(s) + chain.rng.normal() / math.sqrt(sharpness)
        pull = settings.shifts.pull[row] + information * (reading - offset)
        added, precision = factoriser.on_diagonal(information), factoriser.entries([sigma**-2])
        factor = new_factor = factoriser.factor(precision, added)
        slope = factoriser.multiply(precision, z) + information * z - pull
        white = factoriser.whiten(factor, slope)
        kind = f"shift_{'sigma' if log_factor else 'map'} {row}"  # each term has its own pace
        if log_factor:
            new_factor = factoriser.factor(factoriser.entries([new_sigma**-2]), added)
            log_proposal = factoriser.log_determinant(new_factor)
            log_proposal -= factoriser.log_determinant(factor)
        else:
            white, log_proposal = refresh(chain.rng, white, settings.pace_of(kind))
        new = factoriser.colour(new_factor, white + factoriser.whiten(new_factor, pull))
        log_prior = (1 - len(s)) * log_factor - self._spread.rate * (new_sigma - sigma)
        log_prior -= 0.5 * (_energy(chain, new) / new_sigma**2 - _energy(chain, z) / sigma**2)
        log_prior += _common_gain(chain, s, new + offset)
        misses = reading - common(s), reading - common(new + offset)
        log_prior += 0.5 * sharpness * (misses[0] ** 2 - misses[1] ** 2)
        if term.judge(term.propose(SHIFT, new + offset), kind, log_prior, log_proposal):
            chain.warp_sigma[SHIFT.suffix][row] = new_sigma


def _common_gain(chain: Chain, old: np.ndarray, new: np.ndarray) -> float:
    """In the log prior of the shifts' common part."""
    before, after = chain.prior.map.common(old), chain.prior.map.common(new)
    return -0.5 * (after**2 - before**2) / COMMON_SHIFT**2
