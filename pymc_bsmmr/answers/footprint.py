"""Where each region has data, and how far λ varies there.

In a field with a floor, the lowest mark always jumps from the lower bound, in the domain's lowest
corner or wherever else there are no rows. That jump is the function's level, and says nothing about
a covariate. Summaries of λ's changes therefore stay inside a region's box, and ignore what such a λ
does below its lowest value at the region's rows.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymc_bsmmr.answers.averages import borrowed
from pymc_bsmmr.traces.fit import Fit

_FEWEST_ROWS = 10
# Rows that are left out at the ends, as a share of all rows and as a largest number.
_OUTERMOST, _NEAR_FLOOR = (0.01, 5), (0.05, 50)
_ANCHORS = 3
_PILOT_DRAWS, _PILOT_ROWS, _FEWEST_PILOT_ROWS = 30, 100_000, 30
_AVERAGED_REGIONS, _MAP_PILOT_ROWS = 12, 2000


def _filled(X: np.ndarray, region: np.ndarray) -> np.ndarray:
    """Shuffled rows, in which a missing value takes another row's: of its region, if it can."""
    if not np.isnan(X).any():
        return X
    own = pd.DataFrame(X).groupby(region).ffill().groupby(region).bfill()
    return own.fillna(own.quantile(0.5, interpolation="lower")).to_numpy()


def _box(rows: np.ndarray, has_floor: bool, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The range of the rows, without the outermost ones, which λ can fit one by one."""
    ordered, n = np.sort(rows, axis=0), len(rows)
    above = min(int(_OUTERMOST[0] * n), _OUTERMOST[1])
    below = min(int(np.ceil(_NEAR_FLOOR[0] * n)), _NEAR_FLOOR[1], n - 1) if has_floor else above
    low, high = ordered[below], ordered[-1 - above]
    nothing_left = (low >= high) | factors
    return np.where(nothing_left, ordered[0], low), np.where(nothing_left, ordered[-1], high)


class Footprint:
    """Coordinates here are signed: a decreasing covariate is flipped.

    With `whole_map` there is one region, whose λ is the average over a dozen, taken by their rows.

    Attributes
    ----------
    rows
        Each region's rows, shuffled. A region with too few to span a box takes the whole map's.
    low, middle, high
        Corners of the boxes and the rows' medians, as (region, covariate).
    scale
        The range of the posterior mean of λ over a region's rows, averaged over the regions.
    uncertainty
        By region, the posterior sd of λ at its average row, leaving out that of the region's level.
    """

    def __init__(self, fit: Fit, whole_map: bool = False) -> None:
        fit.require_rows()
        self.fit, self.monotone = fit, np.array(fit.spec.directions) != 0
        self.signs = np.where(np.array(fit.spec.directions) < 0, -1.0, 1.0)
        X, region = fit.sample
        order = np.random.default_rng(0).permutation(len(X))
        X, region = _filled(X[order], region[order]) * self.signs, region[order]
        self.factors = np.array([fit.course(axis) == "factor" for axis in range(X.shape[1])], bool)
        self._averaged = None
        if whole_map:
            spaced = (np.arange(_AVERAGED_REGIONS) + 0.5) * len(X) / _AVERAGED_REGIONS
            self._averaged = np.unique(np.sort(region)[spaced.astype(int)], return_counts=True)
            self.rows, most = [X], _MAP_PILOT_ROWS
        else:
            counts = np.bincount(region, minlength=fit.spec.n_regions)
            own = np.split(X[np.argsort(region, kind="stable")], np.cumsum(counts)[:-1])
            lent = X[np.argsort(order)[borrowed(len(X))]]
            self.rows = [rows if len(rows) >= _FEWEST_ROWS else lent for rows in own]
            most = max(_PILOT_ROWS // len(own), _FEWEST_PILOT_ROWS)
        distinct = {id(rows): rows for rows in self.rows}
        boxes = {
            key: (
                *_box(rows, fit.has_floor, self.factors),
                np.quantile(rows, 0.5, axis=0, method="lower"),
            )
            for key, rows in distinct.items()
        }
        self.low, self.high, self.middle = np.stack([boxes[id(rows)] for rows in self.rows], axis=1)
        self._describe([rows[:most] for rows in self.rows])

    def _describe(self, samples: list[np.ndarray]) -> None:
        counts = np.array([len(rows) for rows in samples])
        draws = self.fit.spaced_draws(_PILOT_DRAWS)
        region, starts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
        mean, first, second = np.zeros((3, len(region)))
        for chunk in self._unclipped(self.fit, np.concatenate(samples), region, draws):
            centred = chunk - (np.add.reduceat(chunk, starts, axis=1) / counts)[:, region]
            mean += chunk.sum(axis=0) / len(draws)
            first += centred.sum(axis=0) / len(draws)
            second += (centred**2).sum(axis=0) / len(draws)
        self.uncertainty = np.add.reduceat(np.sqrt((second - first**2).clip(0)), starts) / counts
        means = np.split(mean, starts[1:])
        self.scale = float(np.mean([np.ptp(np.quantile(one, [0.01, 0.99])) for one in means]))
        # Points may be stored as float32, but a high level does not make a clear effect rounding.
        size = float(np.abs(mean).max())
        self.rounding = float(np.clip(1e-3 * self.scale, 1e-14 * size, 1e-6 * size))
        lowest = [np.resize(np.argsort(one), _ANCHORS) for one in means]
        self._anchors = np.array([rows[i] for rows, i in zip(samples, lowest, strict=True)])

    def _unclipped(
        self, fit: Fit, signed: np.ndarray, region: np.ndarray, draws: np.ndarray
    ) -> Iterator[np.ndarray]:
        X = signed * self.signs
        if self._averaged is None:
            return fit.lam_chunks(X, region, draws)
        regions, counts = self._averaged
        X, region = np.tile(X, (len(regions), 1)), np.repeat(regions, len(X))
        chunks = fit.lam_chunks(X, region, draws)
        return (counts / counts.sum() @ c.reshape(len(c), len(regions), -1) for c in chunks)

    def lam_chunks(
        self, fit: Fit, signed: np.ndarray, region: np.ndarray, draws: np.ndarray
    ) -> Iterator[np.ndarray]:
        """λ of its fit or of a part, as chunks of (draw, row). It stops at a floor's lowest row."""
        if not fit.has_floor:
            yield from self._unclipped(fit, signed, region, draws)
            return
        regions, inverse = np.unique(region, return_inverse=True)
        X = np.concatenate([signed, self._anchors[regions].reshape(-1, signed.shape[1])])
        for chunk in self._unclipped(fit, X, np.r_[region, np.repeat(regions, _ANCHORS)], draws):
            base = chunk[:, len(region) :].reshape(len(chunk), -1, _ANCHORS).min(axis=2)
            yield np.maximum(chunk[:, : len(region)], base[:, inverse])
