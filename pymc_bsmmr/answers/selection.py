"""`inclusion`: which covariates matter."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr.answers.footprint import Footprint
from pymc_bsmmr.arguments.options import check_size
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.stored import MOST_DRAWS
from pymc_bsmmr.traces.values import has_levels

# A monotone effect cannot be negative, so noise leaves a positive one of about λ's posterior sd.
_NOISE_SDS, _SHARES_OF_RANGE = 2, (0.01, 0.1)
# Such an effect also stays below a few of its own sds, both in its region and over the map. A real
# effect that only some draws hold has a large sd too, so that limit is capped at a multiple of λ's
# sd. The multiple is larger where λ's sd is a small share of its range, as beside sharp jumps.
_REGIONAL_SDS, _MAP_SDS, _MOST_NOISE_SDS = 2.5, 4.5, (4, 6)
_PILOT_DRAWS = 100
_EVALUATIONS, _FEWEST_ROWS, _MOST_ROWS = 48_000, 20, 500
_STOPS = 17  # points at which a covariate without a direction is evaluated
_MOST_IN_SUBSPACES = 8


def _sample(footprint: Footprint, per_region: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some rows of each region, inside its box; their regions; and where each region's begin."""
    samples = [rows[:per_region] for rows in footprint.rows]
    counts = np.array([len(rows) for rows in samples])
    region = np.repeat(np.arange(len(counts)), counts)
    X = np.concatenate(samples).clip(footprint.low[region], footprint.high[region])
    return X, region, np.cumsum(counts) - counts


def _rows_each(footprint: Footprint, n_versions: int) -> int:
    affordable = _EVALUATIONS // (n_versions * len(footprint.rows))
    return int(np.clip(affordable, _FEWEST_ROWS, _MOST_ROWS))


def _region_means(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, starts, axis=-1) / np.diff(starts, append=values.shape[-1])


def _effect(footprint: Footprint, axis: int, draws: np.ndarray) -> np.ndarray:
    """The range of λ along one covariate, averaged over each region's rows, as (draw, region)."""
    low, high = footprint.low[:, axis], footprint.high[:, axis]
    stops = np.array([low, high])
    if footprint.factors[axis]:
        distinct = [np.unique(rows[:, axis]) for rows in footprint.rows]
        most = max(map(len, distinct))
        stops = np.transpose([np.resize(own, most) for own in distinct])
    elif not footprint.monotone[axis]:
        shares = np.linspace(0, 1, _STOPS)
        method: Any = "nearest" if has_levels(footprint.fit, axis) else "linear"
        stops = np.transpose(
            [np.quantile(rows[:, axis], shares, method=method) for rows in footprint.rows]
        )
        stops = stops.clip(low, high)
    additive = not (footprint.fit.has_floor or footprint.fit.partners([axis]))
    per_region = 1 if additive else _rows_each(footprint, len(stops) * len(footprint.signs))
    X, region, starts = _sample(footprint, per_region)
    X = np.tile(X, (len(stops), 1))
    X[:, axis] = stops[:, region].ravel()
    chunks = footprint.lam_chunks(footprint.fit.only([axis]), X, np.tile(region, len(stops)), draws)
    ranges = (np.ptp(chunk.reshape(len(chunk), len(stops), -1), axis=1) for chunk in chunks)
    return np.concatenate([_region_means(one, starts) for one in ranges])


def _subspace_effects(footprint: Footprint, draws: np.ndarray) -> Iterator[np.ndarray]:
    """Effects averaged over each region's rows, as chunks of (draw, subspace, region)."""
    axes = np.arange(len(footprint.signs))
    n_versions = 2 ** len(axes)
    X, region, starts = _sample(footprint, _rows_each(footprint, n_versions))
    versions = [np.where(s >> axes & 1, X, footprint.low[region]) for s in range(n_versions)]
    smaller = {s: [s ^ 1 << j for j in axes if s >> j & 1] for s in range(1, n_versions)}
    X, region = np.concatenate(versions), np.tile(region, n_versions)
    for chunk in footprint.lam_chunks(footprint.fit, X, region, draws):
        lam = chunk.reshape(len(chunk), n_versions, -1)
        effects = [np.abs(lam[:, [s]] - lam[:, less]).min(1) for s, less in smaller.items()]
        yield _region_means(np.stack(effects, axis=1), starts)


def _noise(footprint: Footprint, effects: Iterable[np.ndarray]) -> np.ndarray:
    """The smallest effect that the fit can tell from none, from chunks of (draw, ..., region)."""
    region = footprint.fit.sample[1]
    weights = np.bincount(region, minlength=len(footprint.rows)) / len(region)
    count, first, second = 0, np.zeros(1), np.zeros(1)
    for chunk in effects:
        both = np.concatenate([chunk, chunk @ weights[:, None]], axis=-1)
        count, first, second = count + len(both), first + both.sum(0), second + (both**2).sum(0)
    sds = np.sqrt((second / count - (first / count) ** 2).clip(0))
    own = np.maximum(_REGIONAL_SDS * sds[..., :-1], _MAP_SDS * sds[..., -1:])
    limits = np.multiply(_SHARES_OF_RANGE, footprint.scale)
    least = np.clip(_NOISE_SDS * footprint.uncertainty, *limits).clip(footprint.rounding)
    most = np.clip(limits[1], *np.multiply.outer(_MOST_NOISE_SDS, footprint.uncertainty))
    return np.maximum(least, np.minimum(own, most))


def covariate_inclusion(footprint: Footprint, smallest: float | None = None) -> np.ndarray:
    """The probabilities as (region, covariate); NaN for an offset."""
    draws, table = footprint.fit.spaced_draws(MOST_DRAWS), np.full(footprint.low.shape, np.nan)
    for axis in footprint.fit.effects:
        effect = _effect(footprint, axis, draws)
        least = _noise(footprint, [effect]) if smallest is None else smallest
        table[:, axis] = (effect > least).mean(axis=0)
    return np.where(footprint.low == footprint.high, np.nan, table)


def inclusion(
    idata: Any, name: str, *, min_effect: float | None = None, subspaces: bool = False
) -> pd.DataFrame:
    """The posterior probability that each covariate matters, in each region.

    A covariate's effect is how far λ varies as it crosses the range of the region's data, averaged
    over the region's rows for the other covariates. It matters if that exceeds `min_effect`.

    Parameters
    ----------
    idata, name
        The result of ``pm.sample()`` or a saved one, and the name of the field.
    min_effect
        The smallest effect of interest, in the units of λ. By default, what the fit can tell from
        noise: up to six times the posterior sd of λ in the region, the more the less certain the
        effect is, and at least 1% of the range of λ over a region's data. With 0, any change
        counts.
    subspaces
        Give a column to each set of covariates, such as ``"a"``, ``"b"`` and ``"a:b"``. A set's
        effect is how far λ, with the other covariates at their low ends, rises above what any
        smaller set reaches, averaged over the rows. Two effects that merely add up do that too.
        It takes up to 8 covariates.

    Returns
    -------
    DataFrame of regions by covariates. NaN where a covariate is constant in the region's rows.
    Offsets are left out.
    """
    fit = Fit(idata, name).about()
    smallest = None if min_effect is None else check_size(min_effect, "min_effect")
    covariates = fit.spec.covariates
    if subspaces and len(covariates) > _MOST_IN_SUBSPACES:
        raise ValueError(
            f"subspaces=True gives a column to each set of covariates, which is too many for the "
            f"{len(covariates)} of {name!r}: it takes up to {_MOST_IN_SUBSPACES}. Leave it out."
        )
    footprint = Footprint(fit)
    if not subspaces:
        columns = pd.Index(covariates, name="covariate")
        found = pd.DataFrame(covariate_inclusion(footprint, smallest), fit.labels, columns)
        return found.iloc[:, fit.effects]
    pilot = _subspace_effects(footprint, fit.spaced_draws(_PILOT_DRAWS))
    least = _noise(footprint, pilot) if smallest is None else smallest
    draws, sets = fit.spaced_draws(MOST_DRAWS), fit.spec.subspaces
    count = sum((chunk > least).sum(axis=0) for chunk in _subspace_effects(footprint, draws))
    members = np.array([[one in chosen for chosen in sets] for one in covariates])
    table = np.where((footprint.low == footprint.high) @ members, np.nan, np.transpose(count))
    columns = pd.Index(map(":".join, sets), name="subspace")
    learned = ~np.delete(members, fit.effects, axis=0).any(axis=0)
    return pd.DataFrame(table / len(draws), fit.labels, columns).loc[:, learned]
