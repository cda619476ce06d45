"""Where each region has data, and how far λ varies there.

The lowest mark always jumps from the lower bound, in the domain's lowest corner or wherever else
there are no rows. That jump is the function's level, and says nothing about a covariate. Summaries
of λ's changes therefore stay inside a region's box, and ignore what λ does below its lowest value
at the region's rows.
"""

from collections.abc import Iterator

import numpy as np

from pymc_bsmmr.analysis.fit import Fit

_FEWEST_ROWS = 10
_BORROWED_ROWS = 200
_LOW_SHARE, _LOW_ROWS = 0.05, 50
_HIGH_SHARE, _HIGH_ROWS = 0.01, 5
_ANCHORS = 3
_PILOT_DRAWS = 30


def _box(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The range of the rows, without the outermost ones, which λ can fit one by one."""
    ordered, n = np.sort(rows, axis=0), len(rows)
    low = ordered[min(int(np.ceil(_LOW_SHARE * n)), _LOW_ROWS, n - 1)]
    high = ordered[-1 - min(int(_HIGH_SHARE * n), _HIGH_ROWS)]
    nothing_left = low >= high
    return np.where(nothing_left, ordered[0], low), np.where(nothing_left, ordered[-1], high)


class Footprint:
    """Coordinates here are signed: times the directions, so that λ rises along every axis.

    Attributes
    ----------
    rows
        Each region's rows, shuffled. A region with too few to span a box takes the whole map's.
    low, high
        Corners of the boxes, as (region, covariate).
    scale
        The range of the posterior mean of λ over a region's rows, averaged over the regions.
    uncertainty
        By region, the posterior sd of λ at its average row, leaving out that of the region's level.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit, self.signs = fit, np.array(fit.spec.directions, dtype=float)
        fit.require_rows()
        X, region = fit.rows
        order = np.random.default_rng(0).permutation(len(X))
        X, region = X[order] * self.signs, region[order]
        counts = np.bincount(region, minlength=fit.spec.n_regions)
        own = np.split(X[np.argsort(region, kind="stable")], np.cumsum(counts)[:-1])
        self.rows = [rows if len(rows) >= _FEWEST_ROWS else X[:_BORROWED_ROWS] for rows in own]
        self.low, self.high = map(np.array, zip(*map(_box, self.rows), strict=True))

        counts = np.array([len(rows) for rows in self.rows])
        draws = fit.spaced_draws(_PILOT_DRAWS)
        region = np.repeat(np.arange(len(counts)), counts)
        chunks = self.level_chunks(np.concatenate(self.rows), region, draws)
        starts = np.cumsum(counts) - counts
        mean, first, second = np.zeros((3, len(region)))
        for chunk in chunks:
            centred = chunk - (np.add.reduceat(chunk, starts, axis=1) / counts)[:, region]
            mean += chunk.sum(axis=0) / len(draws)
            first += centred.sum(axis=0) / len(draws)
            second += (centred**2).sum(axis=0) / len(draws)
        self.uncertainty = np.add.reduceat(np.sqrt((second - first**2).clip(0)), starts) / counts
        means = np.split(mean, starts[1:])
        self.scale = float(np.mean([np.ptp(np.quantile(one, [0.01, 0.99])) for one in means]))
        lowest = [np.resize(np.argsort(one), _ANCHORS) for one in means]
        self._anchors = np.array([rows[i] for rows, i in zip(self.rows, lowest, strict=True)])

    def level_chunks(
        self, signed: np.ndarray, region: np.ndarray, draws: np.ndarray
    ) -> Iterator[np.ndarray]:
        return self.fit.level_chunks(signed * self.signs, region, draws)

    def base_levels(self, draws: np.ndarray) -> np.ndarray:
        """λ's lowest value at each region's rows, as (draw, region)."""
        n_regions, per_region, m = self._anchors.shape
        region = np.repeat(np.arange(n_regions), per_region)
        chunks = self.level_chunks(self._anchors.reshape(-1, m), region, draws)
        return np.concatenate([c.reshape(-1, n_regions, per_region).min(axis=2) for c in chunks])
