"""A term whose effect is spread over earlier times: "Lags" in docs/panels.md.

The term is computed once at each time of each series. A row then adds up its own stretch of those
values, each times the weight of its lag. A curve also has a *transient* part, whose weights sum to
0: it lets the timing change with the value, and adds nothing to a lasting effect.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from pymc_bsmmr.compiled.jit import fused
from pymc_bsmmr.compiled.program import (
    Clear,
    Index,
    Kernel,
    Matrix,
    Step,
    Vector,
    as_index,
    clear,
    load,
)
from pymc_bsmmr.compiled.vector import add_scaled, dot, fill, plus
from pymc_bsmmr.terms.base import Block, Bound, Law, Scales, Slots, Term
from pymc_bsmmr.terms.lookup import Table

MOST_WAVES, WAVE_DECAY, LOG_SCALE_SD = 10, 1.0, 0.7
TRANSIENT_DEGREE, TRANSIENT_WAVES = 4, 5
_PIECE = 512  # rows, which then stay in the processor's nearest cache


class Lag(NamedTuple):
    term: int  # its position among the formula's terms
    count: int  # type: ignore[assignment]
    suffix: str


def lag_basis(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The weights of the plain decay, which sum to 1; and waves around it, which each sum to 0."""
    edges = np.log(np.arange(count + 2) + 0.5)
    decay = np.diff(edges) / np.ptp(edges)
    waves = np.cos(
        np.pi * np.outer(np.cumsum(decay) - decay / 2, range(min(count, MOST_WAVES) + 1))
    )
    root = np.sqrt(decay)[:, None]
    orthogonal, triangle = np.linalg.qr(root * waves)
    return decay, np.ascontiguousarray((root * orthogonal * np.sign(np.diag(triangle)))[:, 1:].T)


def lag_blocks(lag: Lag, term: Term, scales: Scales) -> list[Block]:
    """The weights, with a row for each side of a valley or a peak; and the transient part."""
    order = np.arange(1, min(lag.count, MOST_WAVES) + 1)
    shape = (2,) * (term.course in ("valley", "peak")) + order.shape
    spread = Block(f"{lag.suffix}_sigma", Law.NORMAL, (), LOG_SCALE_SD, link="log")
    blocks = [Block(lag.suffix, Law.NORMAL, shape, order**-WAVE_DECAY, scale=spread)]
    if term.kind != "cyclic" and (grid := getattr(term, "grid", None)):
        degree, suffix = np.arange(1, TRANSIENT_DEGREE + 1)[:, None], f"{lag.suffix}_transient"
        widths = order[:TRANSIENT_WAVES] ** -WAVE_DECAY / degree
        spread = scales.penalised(f"{suffix}_sigma", scales.sigma)
        used = (degree <= grid.cells) & (grid.cells > 1)
        blocks.append(Block(suffix, Law.NORMAL, widths.shape, widths, scale=spread, used=used))
    return blocks


class Sums(NamedTuple):
    """weights = start + (added - taken) · waves, from the longest lag to the present.

    Fixed values may come in several series, each with its own row of `added` and of `weights`.
    """

    added: Matrix
    by_added: Matrix
    taken: Vector
    by_taken: Vector
    start: Vector
    waves: Matrix
    weights: Matrix
    by_weights: Matrix
    mirrored: Vector
    values: Matrix  # (series, time)
    by_values: Vector  # empty if they are fixed
    first: Index  # for each piece of consecutive rows: the earliest time that it reads
    ends: Index  # and where it begins and ends in `rows`
    rows: Index
    work: Vector
    eta: Vector
    score: Vector


@fused
def _slide(out: np.ndarray, weights: np.ndarray, values: np.ndarray) -> None:
    """out[i] += Σ_l weights[l] values[i + l]. Four lags at once spare most of the stores."""
    whole = len(weights) - len(weights) % 4
    for lag in range(0, whole, 4):
        a, b, c, e, own = (
            weights[lag],
            weights[lag + 1],
            weights[lag + 2],
            weights[lag + 3],
            values[lag:],
        )
        for i in range(len(out)):
            out[i] += a * own[i] + b * own[i + 1] + c * own[i + 2] + e * own[i + 3]
    for lag in range(whole, len(weights)):
        add_scaled(out, weights[lag], values[lag:])


@fused
def _correlate(out: np.ndarray, scores: np.ndarray, values: np.ndarray) -> None:
    """out[l] += Σ_i scores[i] values[i + l]. Four lags at once spare loads."""
    whole = len(out) - len(out) % 4
    for lag in range(0, whole, 4):
        own, a, b, c, e = values[lag:], 0.0, 0.0, 0.0, 0.0
        for i in range(len(scores)):
            a, b = plus(a, scores[i] * own[i]), plus(b, scores[i] * own[i + 1])
            c, e = plus(c, scores[i] * own[i + 2]), plus(e, scores[i] * own[i + 3])
        for at, total in enumerate((a, b, c, e), lag):
            out[at] += total
    for lag in range(whole, len(out)):
        out[lag] += dot(scores, values[lag:])


@Kernel
def _add_up(address: int) -> float:
    d = load(address, Sums)
    for s in range(len(d.weights)):
        for lag in range(len(d.start)):
            d.weights[s, lag] = d.start[lag]
        for r in range(len(d.waves)):
            amount = d.added[s, r] - (d.taken[r] if len(d.taken) else 0.0)
            add_scaled(d.weights[s], amount, d.waves[r])
    for piece in range(len(d.first)):
        rows = d.rows[d.ends[piece] : d.ends[piece + 1]]
        sums = d.work[: len(rows)]
        fill(sums, 0.0)
        for s in range(len(d.weights)):
            _slide(sums, d.weights[s], d.values[s][d.first[piece] :])
        for i in range(len(rows)):
            d.eta[rows[i]] += sums[i]
    return 0.0


@Kernel
def _hand_back(address: int) -> float:
    d = load(address, Sums)
    count = len(d.start) - 1
    fill(d.by_values, 0.0)
    for s in range(len(d.weights)):
        fill(d.by_weights[s], 0.0)
    for lag in range(count + 1):
        d.mirrored[lag] = d.weights[0, count - lag]
    fill(d.work[:count], 0.0)
    for piece in range(len(d.first)):
        rows, first = d.rows[d.ends[piece] : d.ends[piece + 1]], np.int64(d.first[piece])
        scores = d.work[count : count + len(rows)]
        for i in range(len(rows)):
            scores[i] = d.score[rows[i]]
        fill(d.work[count + len(rows) : 2 * count + len(rows)], 0.0)
        if len(d.by_values):
            _slide(d.by_values[first : first + len(rows) + count], d.mirrored, d.work)
        for s in range(len(d.weights)):
            _correlate(d.by_weights[s], scores, d.values[s][first:])
    for s in range(len(d.weights)):
        for r in range(len(d.waves)):
            slope = dot(d.waves[r], d.by_weights[s])
            d.by_added[s, r] += slope
            if len(d.taken):
                d.by_taken[r] -= slope
    return 0.0


class Side(NamedTuple):
    """The part of a valley's or a peak's table that lies above its turn."""

    whole: Matrix
    by_whole: Matrix
    side: Matrix
    by_side: Matrix
    opens: float
    carried: Vector


@Kernel
def _split(address: int) -> float:
    d = load(address, Side)
    fill(d.side[0], 0.0)
    for j in range(1, len(d.whole)):
        for k in range(d.whole.shape[1]):
            rise = d.whole[j, k] - d.whole[j - 1, k]
            d.side[j, k] = d.side[j - 1, k] + rise * (rise * d.opens > 0)
    return 0.0


@Kernel
def _join(address: int) -> float:
    d = load(address, Side)
    fill(d.carried, 0.0)
    for j in range(len(d.whole) - 1, 0, -1):
        for k in range(d.whole.shape[1]):
            d.carried[k] += d.by_side[j, k]
            own = d.carried[k] * ((d.whole[j, k] - d.whole[j - 1, k]) * d.opens > 0)
            d.by_whole[j, k] += own
            d.by_whole[j - 1, k] -= own
    return 0.0


class Series(NamedTuple):
    """The times that some rows read. Rows that follow each other share theirs."""

    X: np.ndarray  # (time, covariate)
    region: np.ndarray
    first: np.ndarray
    ends: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(
        cls,
        X: np.ndarray,
        region: np.ndarray,
        width: int,
        earlier: dict[int, np.ndarray],
        held: list[int],
    ) -> "Series":
        """X has `width` covariates and then the time. `earlier` has the lagged ones' columns.

        The term also reads those that are `held`, which keep a row's own values.
        """
        keys, count = np.c_[X[:, held], region], len(next(iter(earlier.values())))
        rows = np.lexsort((X[:, width], *keys.T))
        begins = np.ones(len(rows), bool)
        begins[1:] = (keys[rows[1:]] != keys[rows[:-1]]).any(axis=1)
        for axis, columns in earlier.items():
            for now, before in zip(columns, [axis, *columns], strict=False):
                begins[1:] |= X[rows[1:], now] != X[rows[:-1], before]
        starts, position = np.flatnonzero(begins), np.arange(len(rows))
        run = np.cumsum(begins) - 1
        source = np.repeat(rows, 1 + count * begins)
        times, first = X[source, :width], position + count * run
        for axis, columns in earlier.items():
            times[first[starts, None] + np.arange(count), axis] = X[
                rows[starts, None], columns[::-1]
            ]
        pieces = np.flatnonzero((position - starts[run]) % _PIECE == 0)
        indices = first[pieces], np.r_[pieces, len(rows)], rows
        return cls(times, region[source], *map(as_index, indices))


def lagged(
    term: Term,
    lag: Lag,
    series: Series,
    slots: Slots,
    change: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> Bound:
    """`change` takes the series' X and regions to another X."""
    X = series.X if change is None else change(series.X, series.region)
    decay, waves = (own[..., ::-1] for own in lag_basis(lag.count))
    sides = [own.reshape(-1, len(waves)) for own in slots.vectors(lag.suffix)]
    low, high = ([own[side] for own in sides] for side in (0, -1))

    def sums(added: Any, taken: Any, start: np.ndarray, *values: np.ndarray) -> Sums:
        added = [np.atleast_2d(own) for own in added]
        return Sums(  # type: ignore[call-arg]
            *added,
            *taken,
            np.ascontiguousarray(start),
            np.ascontiguousarray(waves[: added[0].shape[1]]),
            *np.zeros((2, len(added[0]), lag.count + 1)),
            np.zeros(lag.count + 1),
            np.atleast_2d(values[0]),
            values[1],
            *series[2:],
            np.zeros(_PIECE + 2 * lag.count),
            slots.eta,
            slots.score,
        )

    def at_times() -> Slots:
        return slots._replace(eta=np.zeros(len(X)), score=np.zeros(len(X)))

    inner, none = at_times(), slots.vectors("")
    whole, bound = (
        sums(low, none, decay, inner.eta, inner.score),
        term.bind(X, series.region, inner),
    )
    forward = [clear(Clear(inner.eta)), *bound.forward, _add_up(whole)]
    backward = [_hand_back(whole), *bound.backward]

    def add_unseen(values: np.ndarray = inner.eta, add_up: Step = forward[-1]) -> None:
        known, values[:] = values.copy(), 0
        bound.unseen()  # type: ignore[misc]
        add_up()
        values[:] = known

    unseen = add_unseen if bound.unseen else None
    if (suffix := f"{lag.suffix}_transient") in slots.values:
        grid = bound.table.grid
        u = np.interp(term.argument(X), grid.knots, grid.places)
        shapes = np.ascontiguousarray(legvander(2 * u - 1, TRANSIENT_DEGREE).T[1:])
        part = sums(
            (slots.values[suffix], slots.gradients[suffix]), none, 0 * decay, shapes, none[0]
        )
        forward.append(_add_up(part))
        backward.append(_hand_back(part))
    if len(sides[0]) == 1:
        return Bound(forward, backward, unseen=unseen)
    # The whole curve has the low side's weights, and its high side the difference to its own.
    inner = at_times()
    extra = sums(high, low, 0 * decay, inner.eta, inner.score)
    table, opens = bound.table, 1.0 if term.course == "valley" else -1.0
    side = Table(table.grid, table.values.shape[1])
    parts = Side(
        table.values, table.gradient, side.values, side.gradient, opens, side.values[0].copy()
    )
    strength = slots.vectors("amplitude_log" if table.values.shape[1] == 1 else "")
    rows = term.argument(X), series.region, inner
    own = side.bind([_split(parts)], [_join(parts)], *rows, strength, opens)
    forward += [clear(Clear(inner.eta)), *own.forward, _add_up(extra)]
    # The side's gradient joins the table's after the rows have filled that.
    return Bound(
        forward, [*backward[:2], _hand_back(extra), *own.backward, *backward[2:]], unseen=unseen
    )
