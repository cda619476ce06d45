"""Births, deaths and places of one curve's change points, between paths: docs/sampler.md."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import betaln, expit, log_expit, logit

from pymc_bsmmr.compiled.program import Program
from pymc_bsmmr.model.handover import Handover
from pymc_bsmmr.model.laws import standard_draws
from pymc_bsmmr.model.places import (
    MOVES,
    Offsets,
    Table,
    add_refits,
    fill_table,
    move_places,
    total_gain,
)
from pymc_bsmmr.model.posterior import Member, Posterior
from pymc_bsmmr.model.prior import RISE_SHAPES, prior_steps
from pymc_bsmmr.terms.base import Law
from pymc_bsmmr.terms.curves import Gridded, Tree
from pymc_bsmmr.terms.jumps import CHANCE, PLACE_LOGIT_RHO, PLACE_SD, SLOTS, Jumps

# A row's score at three Gauss-Legendre nodes gives the integral of the parabola through them.
_NODES = 0.5 + np.array([-1, 0, 1]) * 0.15**0.5
_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)) / np.arange(1, 4)[:, None]
_HEIGHT_STEP, _TRADE_STEP = 0.4, 1.0
_HANDOVERS = 3
_SHARE_CENTRE, _SHARE_SCALE = 1.0, 1.6  # of the logit of the share that a birth takes
_NARROWER = 30.0  # half of such births divide their spread by this, as a shared step needs
_SETTLING = 2 * MOVES, 4  # sweeps come first, since equal places would pull the spread to 0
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

    chance = 1.0  # that its moves follow a path

    def __init__(self, posterior: Posterior, member: Member, index: int) -> None:
        self._posterior, self._member, self._index = posterior, member, index
        predictor, (_, _, leroux, X, _) = member.predictor, member.fitted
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
        parts = {type(step.data): step.data for step in predictor.bound[index].forward}
        self._jumps = jumps = parts[Jumps]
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
        self._prior = Program(prior_steps(layout, None, predictor.vector, predictor.gradient))
        # The layout begins with the intercept, or with the levels that stand in for it.
        first = next(iter(layout.variables.values())).span.stop * member.fitted.spec.level
        self._level = slice(member.span.start, member.span.start + first)
        self._handover = None
        if term.kind == "curve":
            self._handover = Handover(parts[Tree], term.grid, self.spans)

    def _marks(self, vector: np.ndarray, slot: int) -> tuple[np.ndarray, ...]:
        """Views of its centre, its log spread and its offsets."""
        keys = ("place", "spread", "offset")
        return tuple(
            vector[self.spans[key]].reshape(SLOTS, -1)[slot] if key in self.spans else np.zeros(1)
            for key in keys
        )

    def _idle_marks(self, rng: np.random.Generator) -> tuple[float, float]:
        """A centre and a log height from the prior."""
        height = self._usual_height + standard_draws(Law.BETA_PRIME, (), rng)
        return rng.normal(0, PLACE_SD), float(height)

    def _draw_marks(self, vector: np.ndarray, slot: int, rng: np.random.Generator) -> None:
        centre, _, offset = self._marks(vector, slot)
        centre[:], vector[self.spans["height"]][slot] = self._idle_marks(rng)
        self._draw_spread(vector, slot, rng)
        if "spread" in self.spans:
            offset[:] = self._draw_offsets(rng, 1)[0]

    def _draw_spread(
        self, vector: np.ndarray, slot: int, rng: np.random.Generator, narrower: float = 1.0
    ) -> None:
        if "spread" in self.spans:
            spread = rng.exponential(1 / self._law.spread_rate) / narrower
            vector[self.spans["spread"]][slot] = math.log(spread)

    def _log_preference(self, vector: np.ndarray, slot: int) -> float:
        """The density of a handover's place and spread, over the prior's."""
        assert self._handover is not None
        (centre,), (log_spread,), _ = self._marks(vector, slot)
        preference = self._handover.log_preference(vector, centre)
        if "spread" in self.spans:
            size = self._law.spread_rate * math.exp(log_spread)
            preference += math.log((1 + _NARROWER * math.exp((1 - _NARROWER) * size)) / 2)
        return preference

    def _tabulate(self, vector: np.ndarray, slot: int, refit: bool = False) -> None:
        """What the rows gain from this jump. It depends on none of that jump's places."""
        posterior, jumps, rows, without = (
            self._posterior,
            self._jumps,
            self._member.rows,
            vector.copy(),
        )
        side, without[self.spans["side"]][slot] = vector[self.spans["side"]][slot], 0
        eta, height = posterior.eta_at(without), np.zeros(len(posterior.eta))
        strength = sum(own[jumps.region] for own in (jumps.gain, jumps.strength) if len(own))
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
        if refit and "spread" in self.spans:
            curve, sigma = self._member.predictor.part(self._index), self._member.fitted.spec.sigma
            change = (scores[2] - scores[0]) / np.ptp(_NODES)
            by_row = np.array([scores[1] - change / 2, change, -change / height[rows], curve])
            add_refits(self._table, side, sigma, *np.nan_to_num(by_row)[:, self._order])

    def _move_places(
        self,
        vector: np.ndarray,
        slot: int,
        rng: np.random.Generator,
        moves: tuple[int, int] = (MOVES, 0),
        refit: bool = False,
    ) -> float:
        """Under the table. Return its loss."""
        self._tabulate(vector, slot, refit)
        centre, log_spread, offset = self._marks(vector, slot)
        before = total_gain(self._table, centre[0], math.exp(log_spread[0]), offset)
        centre[0], spread = move_places(
            self._table, self._law, centre[0], math.exp(log_spread[0]), offset, rng, *moves
        )
        log_spread[0] = math.log(spread)
        return before - total_gain(self._table, centre[0], spread, offset)

    def _log_height_prior(self, log_height: float) -> float:
        t = log_height - self._usual_height
        return float(RISE_SHAPES @ log_expit([t, -t]) - betaln(*RISE_SHAPES))

    # Each proposal returns the log of its ratio, without the densities that `_weigh` supplies.

    def _scale(self, vector: np.ndarray, slot: int, rng: np.random.Generator) -> float:
        """A step in the log height. The paths leave it alone if the slot was often empty."""
        vector[self.spans["height"]][slot] += rng.normal(0, _HEIGHT_STEP)
        return 0.0

    def _flip(self, vector: np.ndarray, slot: int, rng: np.random.Generator) -> float:
        """A birth or a death that leaves the curve as it is."""
        sides = vector[self.spans["side"]]
        born = self._way if self._way in (1, -1) else 2 * rng.integers(2) - 1
        sides[slot] = 0 if sides[slot] else born
        return float(logit(CHANCE)) * (1 if sides[slot] else -1)

    def _trade(self, vector: np.ndarray, slot: int, rng: np.random.Generator) -> float:
        """A step in how the height and a stretch of the curve share their sum."""
        assert self._handover is not None
        heights, place = vector[self.spans["height"]], vector[self.spans["place"]][slot]
        stretch = self._handover.stretch_around(vector, place, rng)
        t = heights[slot] - stretch.log_rise + rng.normal(0, _TRADE_STEP)
        heights[slot], left = np.logaddexp(heights[slot], stretch.log_rise) + log_expit([t, -t])
        self._handover.set_rise(vector, stretch, left)
        return 0.0

    def _hand_over(self, vector: np.ndarray, slot: int, rng: np.random.Generator) -> float:
        """A birth that takes its height from a stretch of the curve, or a death that returns it."""
        handover = self._handover
        assert handover is not None
        heights, places = vector[self.spans["height"]], vector[self.spans["place"]]
        if born := not vector[self.spans["side"]][slot]:
            places[slot], idle = handover.draw_place(vector, rng), heights[slot]
            t = rng.logistic(_SHARE_CENTRE, _SHARE_SCALE)
            self._draw_spread(vector, slot, rng, _NARROWER ** rng.integers(2))
            preference = self._log_preference(vector, slot)
            stretch = handover.stretch_around(vector, places[slot], rng)
            heights[slot], left = stretch.log_rise + log_expit([t, -t])
            handover.set_rise(vector, stretch, left)
        else:
            stretch = handover.stretch_around(vector, places[slot], rng)
            t = heights[slot] - stretch.log_rise
            handover.set_rise(vector, stretch, np.logaddexp(heights[slot], stretch.log_rise))
            preference = self._log_preference(vector, slot)
            places[slot], heights[slot] = self._idle_marks(rng)
            self._draw_spread(vector, slot, rng)
            idle = heights[slot]
        t = (t - _SHARE_CENTRE) / _SHARE_SCALE
        log_q = log_expit([t, -t]).sum() - math.log(_SHARE_SCALE)
        log_ratio = self._log_height_prior(idle) - log_q - preference
        return self._flip(vector, slot, rng) + (log_ratio if born else -log_ratio)

    def _weigh(self, vector: np.ndarray, mean: float | None = None) -> tuple[float, float]:
        """The log density of the rest and of the coefficients outside maps, and the predictor's
        mean. If a mean is given, the level is first shifted to keep it."""
        posterior = self._posterior
        posterior.vector[:] = vector
        posterior.forward()
        eta = posterior.eta[self._member.rows]
        found = eta.sum() / max(len(eta), 1)
        if mean is not None and self._member.fitted.spec.level:
            for own in (eta, vector[self._level], posterior.vector[self._level]):
                own += mean - found
            found = mean
        return posterior.rest() + self._prior(), found

    @np.errstate(all="ignore")
    def move(self, vector: np.ndarray, rng: np.random.Generator) -> None:
        sides, trades = vector[self.spans["side"]], self._handover is not None
        for slot in np.flatnonzero(sides == 0).tolist():
            self._draw_marks(vector, slot, rng)
        density, mean = self._weigh(vector)

        def attempt(propose: Callable[..., float], slot: int, keeps_mean: bool = True) -> None:
            nonlocal density, mean
            log_ratio = propose(proposal := vector.copy(), slot, rng)
            new, new_mean = self._weigh(proposal, mean if keeps_mean else None)
            if math.log(rng.random()) < new - density + log_ratio < np.inf:
                vector[:], density, mean = proposal, new, new_mean

        for slot in np.flatnonzero(sides).tolist():
            attempt(self._move_places, slot, keeps_mean=False)
            for propose in [self._scale, self._trade][: 1 + trades]:
                attempt(propose, slot)
        for propose in [self._flip, *[self._hand_over] * _HANDOVERS * trades]:
            attempt(propose, int(rng.integers(SLOTS)))

    def plant(self, vector: np.ndarray) -> None:
        """For the start: straighten the curve, and put most of it in a jump where it was steep."""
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
        if "change" in self.spans:
            vector[self.spans["change"]] *= 1 - _FIRST_SHARE
        for key in {"splits", "bends"} & self.spans.keys():
            vector[self.spans[key]] = 0
        vector[self._level] -= jumps.sign * height * np.mean(side * (jumps.logits - centre) > 0)

    @np.errstate(all="ignore")
    def settle(self, vector: np.ndarray, rng: np.random.Generator, refit: bool) -> None:
        """For the start: move the places, and accept them."""
        for slot in np.flatnonzero(vector[self.spans["side"]]).tolist():
            self._move_places(vector, slot, rng, _SETTLING, refit)
