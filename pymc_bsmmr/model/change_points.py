"""Births, deaths and places of one curve's change points, between paths: docs/sampler.md."""

import math

import numpy as np
from scipy.special import expit, logit

from pymc_bsmmr.model.laws import standard_draws
from pymc_bsmmr.model.places import MOVES, Offsets, Table, fill_table, move_places, total_gain
from pymc_bsmmr.model.posterior import Member, Posterior
from pymc_bsmmr.model.prior import RISE_SHAPES
from pymc_bsmmr.terms.base import Law
from pymc_bsmmr.terms.curves import Gridded
from pymc_bsmmr.terms.jumps import CHANCE, PLACE_LOGIT_RHO, PLACE_SD, SLOTS, jumps_at

# A row's score at three Gauss-Legendre nodes gives the integral of the parabola through them.
_NODES = 0.5 + np.array([-1, 0, 1]) * 0.15**0.5
_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)) / np.arange(1, 4)[:, None]
_HEIGHT_STEP = 0.4
_BINS, _FIRST_SHARE, _FIRST_SPREAD = 40, 0.7, 0.5


def change_points_of(posterior: Posterior) -> list["ChangePoints"]:
    return [
        ChangePoints(posterior, member, i)
        for member in posterior.members
        for i, term in enumerate(member.predictor.layout.terms)
        if isinstance(term, Gridded) and term.jumps
    ]


class ChangePoints:
    """Its methods change a vector in place."""

    def __init__(self, posterior: Posterior, member: Member, index: int) -> None:
        self._posterior, self._member, self._index = posterior, member, index
        predictor, (_, _, leroux, X, region) = member.predictor, member.fitted
        layout, term = predictor.layout, predictor.layout.terms[index]
        assert isinstance(term, Gridded)
        self._way, self._blocks = term.way, layout.blocks[index]
        self.spans = {
            suffix.removeprefix("term_").removeprefix("jump_"): slice(
                member.span.start + span.start, member.span.start + span.stop
            )
            for suffix, span in layout.spans[index].items()
        }
        self._usual_height = self._blocks["term_jump_height"].centre
        slots = layout.slots(
            index, predictor.vector, predictor.gradient, predictor.eta, predictor.score
        )
        self._jumps = jumps = jumps_at(term.grid, term.way, term.argument(X), region, slots)
        self._order, columns = np.lexsort((jumps.logits, jumps.region)), len(jumps.sums)
        starts = jumps.region[self._order].searchsorted(np.arange(columns + 1))
        self._table = Table(starts, jumps.logits[self._order], np.zeros(len(X) + columns))
        self._law = Offsets(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0), 0.0, 0.0)
        if "spread" in self.spans and leroux is not None:
            matrix, common = leroux.precision(PLACE_LOGIT_RHO)
            indices = (own.astype(np.int64) for own in (matrix.indptr, matrix.indices))
            rate = math.exp(-self._blocks["term_jump_spread"].centre)
            self._law = Offsets(*indices, matrix.data, common, rate)  # type: ignore[call-arg]
            self._draw_offsets = leroux.drawer(PLACE_LOGIT_RHO)

    def _marks(self, vector: np.ndarray, slot: int) -> tuple[np.ndarray, ...]:
        """Views of its centre, its log spread and its offsets."""
        keys = ("place", "spread", "offset")
        return tuple(
            vector[self.spans[key]].reshape(SLOTS, -1)[slot] if key in self.spans else np.zeros(1)
            for key in keys
        )

    def _draw_marks(self, vector: np.ndarray, slot: int, rng: np.random.Generator) -> None:
        centre, log_spread, offset = self._marks(vector, slot)
        centre[:] = rng.normal(0, PLACE_SD)
        vector[self.spans["height"]][slot] = self._usual_height + standard_draws(
            Law.BETA_PRIME, (), rng
        )
        if "spread" in self.spans:
            log_spread[:] = math.log(rng.exponential(1 / self._law.spread_rate))
            offset[:] = self._draw_offsets(rng, 1)[0]

    def _tabulate(self, vector: np.ndarray, slot: int) -> None:
        """What the rows gain from this jump. It depends on none of that jump's places."""
        posterior, jumps, rows, without = (
            self._posterior,
            self._jumps,
            self._member.rows,
            vector.copy(),
        )
        side, without[self.spans["side"]][slot] = vector[self.spans["side"]][slot], 0
        eta, height = posterior.eta_at(without), np.zeros(len(posterior.eta))
        strength = jumps.strength[jumps.region] if len(jumps.strength) else 0
        height[rows] = jumps.sign * np.exp(jumps.height[slot] + strength)
        turns = (
            expit(jumps.turn + (jumps.turns if len(jumps.turns) else 0 * jumps.sums))
            if len(jumps.turn)
            else jumps.turn
        )
        scores = [
            posterior.rest_at(eta + node * height, vector[posterior.theta])[0][rows]
            for node in _NODES
        ]
        powers = np.nan_to_num(_POWERS @ scores * height[rows], posinf=0, neginf=0).take(
            self._order, axis=1
        )
        fill_table(self._table, powers, side, turns, jumps.middle_logits, jumps.middles)

    def _move_places(
        self, vector: np.ndarray, slot: int, rng: np.random.Generator, moves: int
    ) -> float:
        """Under the table. Return its gain."""
        self._tabulate(vector, slot)
        centre, log_spread, offset = self._marks(vector, slot)
        before = total_gain(self._table, centre[0], math.exp(log_spread[0]), offset)
        centre[0], spread = move_places(
            self._table, self._law, centre[0], math.exp(log_spread[0]), offset, rng, moves
        )
        log_spread[0] = math.log(spread)
        return total_gain(self._table, centre[0], spread, offset) - before

    def _stretch(self, vector: np.ndarray, slot: int, rng: np.random.Generator) -> float:
        """A step in the log height. The paths leave it alone if the slot was often empty."""
        heights, step = vector[self.spans["height"]], rng.normal(0, _HEIGHT_STEP)
        before, after = np.logaddexp(0, heights[slot] - self._usual_height + np.array([0, step]))
        heights[slot] += step
        return float(RISE_SHAPES[0] * step - sum(RISE_SHAPES) * (after - before))

    def _flip(self, vector: np.ndarray, rng: np.random.Generator) -> float:
        """A birth or a death in a random slot. Return the log of its prior and proposal ratio."""
        sides, slot = vector[self.spans["side"]], rng.integers(SLOTS)
        born = self._way if self._way in (1, -1) else rng.choice([-1, 1])
        sides[slot] = 0 if sides[slot] else born
        return float(logit(CHANCE)) * (1 if sides[slot] else -1)

    @np.errstate(all="ignore")
    def move(self, vector: np.ndarray, rng: np.random.Generator) -> None:
        loglik = self._posterior.rest_of(vector)

        def judge(proposal: np.ndarray, log_ratio: float) -> None:
            nonlocal loglik
            new = self._posterior.rest_of(proposal)
            if math.log(rng.random()) < new - loglik + log_ratio < np.inf:
                vector[:], loglik = proposal, new

        for slot, side in enumerate(vector[self.spans["side"]].tolist()):
            if side:
                proposal = vector.copy()
                judge(proposal, -self._move_places(proposal, slot, rng, MOVES))
                proposal = vector.copy()
                judge(proposal, self._stretch(proposal, slot, rng))
            else:
                self._draw_marks(vector, slot, rng)
        proposal = vector.copy()
        judge(proposal, self._flip(proposal, rng))

    def plant(self, vector: np.ndarray) -> None:
        """For the start: give most of the curve to one jump, where it is steepest."""
        jumps, predictor = self._jumps, self._member.predictor
        if vector[self.spans["side"]].any() or len(jumps.logits) == 0:
            return
        self._posterior.eta_at(vector)
        values, ranks = predictor.part(self._index), expit(jumps.logits)
        bins = np.unique((ranks * _BINS).astype(int), return_inverse=True)[1]
        means, middles = (np.bincount(bins, own) / np.bincount(bins) for own in (values, ranks))
        if not np.ptp(means) > 0:
            return
        steepest = np.argmax(np.diff(means) ** 2 * middles[1:] * (1 - middles[:-1]))
        side = self._way if self._way in (1, -1) else jumps.sign * np.sign(np.diff(means)[steepest])
        centre, log_spread, offset = self._marks(vector, 0)
        centre[:], log_spread[:], offset[:] = (
            logit(middles[steepest : steepest + 2].mean()),
            math.log(_FIRST_SPREAD),
            0,
        )
        height = _FIRST_SHARE * np.ptp(means)
        vector[self.spans["side"].start], vector[self.spans["height"].start] = (
            side,
            math.log(height),
        )
        if "rise" in self.spans:
            vector[self.spans["rise"]] += math.log(1 - _FIRST_SHARE)
        for key in {"change", "bends"} & self.spans.keys():
            vector[self.spans[key]] *= 1 - _FIRST_SHARE
        if self._member.fitted.spec.level:  # its first entry is then the intercept
            vector[self._member.span.start] -= (
                jumps.sign * height * np.mean(side * (jumps.logits - centre) > 0)
            )

    @np.errstate(all="ignore")
    def settle(self, vector: np.ndarray, rng: np.random.Generator) -> None:
        """For the start: move the places, and accept them."""
        for slot in np.flatnonzero(vector[self.spans["side"]]).tolist():
            self._move_places(vector, slot, rng, 4 * MOVES)
