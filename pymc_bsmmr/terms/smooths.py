"""Smooths and cycles: "Smooths" in docs/model.md."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import sparse

from pymc_bsmmr.tables.times import _UNNAMED, days_as_dates
from pymc_bsmmr.terms.base import EFFECT_SDS, Block, Bound, Law, Scales, Slots
from pymc_bsmmr.terms.beyond import widened
from pymc_bsmmr.terms.by_level import ByLevel
from pymc_bsmmr.terms.curves import TILT_DECAY
from pymc_bsmmr.terms.gaps import bridged, either_way
from pymc_bsmmr.terms.grid import CELLS, Grid
from pymc_bsmmr.terms.signed import added_to, cosines, signed_table
from pymc_bsmmr.terms.sparse_map import sparse_map

WAVES, SLOW_WAVES, BAND_RATIO = 25, 8, 4
PLAIN_KNOTS = WAVES + 1  # with more, a smooth has detail
_TREND_WIDTH = 0.1  # on the grid's scale
_LEAST_SERIES, _EVEN_SHARE = 100, 0.75
_KNOTS_BY_ROOT, _KNOTS_A_YEAR, _MOST_KNOTS = 3, 8, 400


def knots_for(x: np.ndarray, dated: bool) -> int:
    """The default. A long series, of dates or of evenly spaced numbers, gets enough for seasons."""
    gaps = np.diff(np.unique(x))
    if len(gaps) < _LEAST_SERIES:
        return PLAIN_KNOTS
    usual, knots = np.median(gaps), _KNOTS_BY_ROOT * np.sqrt(len(gaps))
    if dated:
        knots = max(knots, min(_KNOTS_A_YEAR * gaps.sum() / 365.25, len(gaps) / 2))
    elif np.mean(np.abs(gaps / usual - 1) < 0.15) < _EVEN_SHARE:
        return PLAIN_KNOTS
    return int(min(knots, _MOST_KNOTS))


@dataclass(frozen=True, kw_only=True)
class Smooth(ByLevel):
    """A straight line, and waves: cosines on the grid's scale.

    Their sds fall as a second-order random walk's do, which all but forbids fast changes, such as
    many seasons. So with many knots, the faster waves form *bands* of detail with their own scales.
    A region's detail is a value at each knot, since the metric pays for all that a row reads.
    """

    kind: str = "smooth"
    suffix: str
    knots: int = PLAIN_KNOTS
    vary: str = "none"
    grid: Grid = field(default=Grid(), repr=False)

    def fitted_to(self, X: np.ndarray) -> Self:
        cells = self.knots - 1 if self._detailed else CELLS
        return replace(self, grid=Grid.of(self.argument(X), cells))

    @property
    def _detailed(self) -> bool:
        return self.knots > PLAIN_KNOTS

    @property
    def _own_waves(self) -> int:
        """Of a region, or of a factor's level."""
        return (WAVES if self.by else SLOW_WAVES) * (self.vary == "shape")

    def _waves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At the knots: the line, with a variance of 1, and the waves. Then each wave's order."""
        masses, count = np.array(self.grid.masses), min(self.knots - 1, self.grid.cells)
        line = self.grid.values - masses @ self.grid.values
        return line / np.sqrt(masses @ line**2), cosines(self.grid, count), np.arange(1, count + 1)

    def _bands(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """By suffix: centred waves, less their lines, with sds that give a variance of 1."""
        (line, waves, order), masses = self._waves(), np.array(self.grid.masses)
        waves = waves - masses @ waves - np.outer(line, masses * line @ waves)
        bands: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        first, last = 0, SLOW_WAVES if self._detailed else WAVES
        while first < len(order):
            last = last if len(order) > 1.5 * last else len(order)
            own, widths = waves[:, first:last], order[first:last] ** (-1.0 if first else -2.0)
            variance = masses @ own**2 @ widths**2
            suffix = self.suffix + f"_detail_{len(bands)}" * (first > 0)
            bands[suffix] = own, widths / (np.sqrt(variance) if variance > 1e-12 else 1)
            first, last = last, BAND_RATIO * last
        return bands

    def _detail_of_knots(self) -> np.ndarray:
        """Which of a region's values each knot holds."""
        return np.arange(self.grid.cells + 1)

    def _curve_blocks(self, scales: Scales) -> list[Block]:
        def scaled(suffix: str, law: Law, widths: np.ndarray) -> Block:
            spread = scales.penalised(f"{suffix}_sigma", scales.sigma)
            shape = (len(widths), scales.n_regions)[: widths.ndim]
            return Block(suffix, law, shape, widths, scale=spread)

        slope = Block(f"{self.suffix}_slope", Law.NORMAL, width=EFFECT_SDS * scales.sigma)
        blocks = [slope] * (self.kind == "smooth")
        blocks += [scaled(suffix, Law.NORMAL, own[1]) for suffix, own in self._bands().items()]
        if self.vary == "shape":
            widths = self._waves()[2][: self._own_waves, None] ** -(1 + TILT_DECAY)
            blocks.append(scaled(f"{self.suffix}_regional_waves", Law.MAP, widths))
        if self.vary == "shape" and self._detailed:
            widths = np.ones((self._detail_of_knots().max() + 1, 1))
            blocks.append(scaled(f"{self.suffix}_regional_detail", Law.MAP, widths))
        return blocks

    def _bind_curve(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        (line, waves, _), x, bands = self._waves(), self.argument(X), self._bands()
        suffixes = f"{self.suffix}_slope", self.suffix, f"{self.suffix}_regional_waves"
        bases = line, bands.pop(self.suffix)[0], waves[:, : self._own_waves]
        table, forward, backward = signed_table(self.grid, suffixes, bases, slots)
        added, sets = [added_to(table, own[0], slots, suffix) for suffix, own in bands.items()], {}
        if (suffix := f"{self.suffix}_regional_detail") in slots.values:
            at, (count, columns) = self._detail_of_knots(), slots.values[suffix].shape
            picks = sparse.eye_array(count, format="csr")[at]
            matrix = sparse.kron(picks, sparse.eye_array(columns), "csr")
            flat = table.values.reshape(-1), table.gradient.reshape(-1)
            added.append(sparse_map(matrix, slots.vectors(suffix), flat))
            sets[suffix] = _apart(np.pad(at, 1, "edge"), self.grid.locate(x)[0], region, columns)
        for own in added:
            forward += own.forward
            backward += own.backward
        trend = _local_lines(self.grid) if added and self.kind == "smooth" else None
        bound = table.bind(forward, backward, x, region, slots, slots.vectors(""), trend=trend)
        draw = slots.values[self.suffix]
        bound = widened(bound._replace(sets=sets), x, draw, trend=trend)
        return bridged(bound, x, draw, partial(either_way, trend=trend))


def _local_lines(grid: Grid) -> np.ndarray:
    """The matrix of a local linear regression at the knots, which averages seasons out."""
    gaps = grid.values - grid.values[:, None]
    weights = np.exp(-0.5 * ((grid.places - grid.places[:, None]) / _TREND_WIDTH) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    mean = (weights * gaps).sum(axis=1, keepdims=True)
    variance = (weights * (gaps - mean) ** 2).sum(axis=1, keepdims=True)
    return weights * (1 - mean * (gaps - mean) / variance)


def _apart(
    at: np.ndarray, nearest: np.ndarray, column: np.ndarray, columns: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """As `Bound.sets`. A row reads three values in a row, which may go round a cycle's end."""
    values = np.arange(at.max() + 1)
    colours = np.where(values < len(values) // 3 * 3, values % 3, values)
    read, sets = np.lib.stride_tricks.sliding_window_view(at, 3), []
    for colour in np.unique(colours):
        own = values[colours == colour]
        entry = own.searchsorted(np.where(colours[read] == colour, read, 0).max(axis=1))
        positions = np.add.outer(own * columns, np.arange(columns)).ravel()
        sets.append((positions, entry[nearest] * columns + column))
    return sets


@dataclass(frozen=True, kw_only=True)
class Cyclic(Smooth):
    """It repeats every `period`, and so has sines too, and no straight line."""

    kind: str = "cyclic"
    period: float
    zones: tuple[tuple[int, str], ...] = ()  # of its columns that are read by the local clock

    def argument(self, X: np.ndarray, which: int = 0) -> np.ndarray:
        X = X.copy() if self.zones else X
        for column, zone in self.zones:
            times = days_as_dates(X[:, column], zone)
            ahead = times.tz_localize(None) - times.tz_convert(None)
            X[:, column] += ahead.total_seconds().to_numpy() / 86400
        return super().argument(X) / self.period % 1

    def check_clock(self, X: np.ndarray) -> None:
        if _UNNAMED in dict(self.zones).values() and self.period <= 7:
            raise ValueError(
                "A cycle follows the local clock, but these times have several zones, or one "
                "without a name. Give them one with pd.to_datetime(times, utc=True).dt.tz_convert("
                "zone), or pass each row's local time without a zone."
            )
        if self.zones and np.ptp(np.round(self.argument(X), 6) % 1) == 0:
            raise ValueError(
                "By the local clock, every row is at the same point of the cycle, so it can have "
                "no effect. Leave the term out."
            )

    def fitted_to(self, X: np.ndarray) -> Self:
        # A cell beyond each end rounds the corner where the cycle closes.
        cells = self.knots if self._detailed else CELLS
        knots = tuple((np.arange(-1, cells + 2) / cells).tolist())
        return replace(self, grid=Grid(knots, rounding=0.5).weighted_by(self.argument(X)))

    def _waves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        order = np.arange(1, (self.knots + 1) // 2).repeat(2)
        angles = 2 * np.pi * np.outer(self.grid.knots, order)
        waves = np.where(np.arange(len(order)) % 2, np.sin(angles), np.cos(angles))
        return np.zeros(len(angles)), waves, order

    def _detail_of_knots(self) -> np.ndarray:
        return np.arange(self.grid.cells + 1) % (self.grid.cells - 2)
