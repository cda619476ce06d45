"""From draws of a warm-up window to the coordinates and the metric of the next."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymc_bsmmr.compiled.program import as_index
from pymc_bsmmr.compiled.vector import long_runs
from pymc_bsmmr.hamiltonian.calibration import calibrated, damped, spaced
from pymc_bsmmr.hamiltonian.metric import Gaussian, Root
from pymc_bsmmr.model.coordinates import Frame
from pymc_bsmmr.model.information import apart
from pymc_bsmmr.model.posterior import Member, Posterior
from pymc_bsmmr.model.precision import Precision
from pymc_bsmmr.model.shear import Shear
from pymc_bsmmr.terms.base import Law, Varying

_SHARE_DRAWS, _SCALE_DRAWS, _GRADIENT_DRAWS = 48, 6, 80
_SHEAR_DRAWS, _NOTICED = 20, 0.1
_FEWEST_FOR_CONTROL, _MOST_GAIN = 15, 1000
_NUDGE = 1e-6


class Geometry(NamedTuple):
    frames: list[Frame]
    roots: list[Root]


def _fixed_effects(posterior: Posterior, precision: Precision) -> np.ndarray:
    """They stay while a scale stretches its coefficients, so they cannot make up for that."""
    found = np.zeros(posterior.size, bool)
    for own in posterior.members:
        layout = own.predictor.layout
        found[own.span] = (layout.law == Law.STUDENT) & (layout.scale == layout.size - 1)
    return np.flatnonzero(found & precision.moves & precision.data.is_dense)


def _fitted_frames(
    posterior: Posterior, precision: Precision, gaussian: Gaussian, rng: np.random.Generator
) -> list[Frame]:
    draws = np.array([gaussian.draw(rng) for _ in range(_SHARE_DRAWS)])
    draws = gaussian.given(draws, _fixed_effects(posterior, precision))
    pushes = (precision.whole @ draws.T).T
    return [
        own.coordinates.fitted(
            precision.reference[own.span].copy(),
            prior,
            precision.whole[own.wide, own.wide],
            draws[:, own.wide],
            pushes[:, own.wide],
        )
        for own, prior in zip(posterior.members, precision.priors, strict=True)
    ]


def _scale_rows(
    posterior: Posterior, precision: Precision, frames: list[Frame], positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log scales' and logits' rows, from the data and from the prior, and their own block.

    Raising one of them moves the coefficients by T, which the data resist. The prior would have
    them move by T₁, as they do where a = 1, and resists the difference.
    """
    size, hypers = posterior.size, np.flatnonzero(posterior.is_hyper)
    owners, leftover = np.zeros((2, size), int), []
    for own, frame in zip(posterior.members, frames, strict=True):
        layout = own.predictor.layout
        both = np.array([layout.scale, layout.rho])
        both = np.c_[both, both[:, layout.maps.start]]
        owners[:, own.wide] = np.where(both < layout.size - 1, both + own.span.start, -1)
        spare = sparse.csr_array((own.wide.stop - own.span.stop,) * 2)
        leftover += [own.coordinates.leftover(frame), spare]
    owners[:, posterior.theta] = -1
    stretches = (
        posterior.stretcher(frames),
        posterior.stretcher(posterior.frames(precision.reference, 1.0)),
    )
    kinds, at = np.nonzero(owners >= 0)
    places = at, hypers.searchsorted(owners[kinds, at])
    nudges = [_NUDGE * np.isin(np.arange(size), own) for own in owners]

    def moved(
        stretch: Callable[[np.ndarray], np.ndarray], position: np.ndarray
    ) -> sparse.csc_array:
        slopes = np.array([stretch(position + nudge) - position for nudge in nudges]) / _NUDGE
        for own in posterior.members:
            means = slopes[:, own.coordinates.entries + own.span.start].mean(axis=2)
            slopes[:, own.span.stop : own.wide.stop] = means
        return sparse.csc_array((slopes[kinds, at], places), (size, len(hypers)))

    rows, corner = np.zeros((2, len(hypers), size)), np.zeros((len(hypers),) * 2)
    for position in positions:
        position = np.where(posterior.is_hyper, precision.reference, position)
        real, wanted = (moved(stretch, position) for stretch in stretches)
        parts = zip(
            rows, (real, real - wanted), (precision.data.matrix, precision.prior), strict=True
        )
        for total, change, matrix in parts:
            pushed = (change.T @ matrix).toarray() / len(positions)
            total += pushed
            corner += pushed @ change
    own = sparse.block_diag(leftover, "csr")[hypers][:, hypers] + precision.prior[hypers][:, hypers]
    return rows, corner + own.toarray()


def _in_coordinates(
    posterior: Posterior, frames: list[Frame], draws: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The draws' positions, and the gradients there."""
    shrink, density = posterior.shrinker(frames), posterior.density(frames)
    positions = np.array([shrink(draw) for draw in draws])
    return positions, np.array([density.gradient_at(position) for position in positions])


def _with_means(
    posterior: Posterior, frames: list[Frame], draws: np.ndarray, count: float, gaussian: Gaussian
) -> list[Frame]:
    """The draws are worth `count` independent ones.

    On a large map the noise in their mean would tie the scale down. The Newton step from a draw
    averages 0 over the posterior, and so serves as a control variate.
    """

    def around(means: np.ndarray, count: float) -> list[Frame]:
        both = zip(posterior.members, frames, strict=True)
        return [own.coordinates.with_means(frame, means[own.span], count) for own, frame in both]

    first = around(np.mean(list(map(posterior.shrinker(frames), draws)), axis=0), count)
    if len(draws) < _FEWEST_FOR_CONTROL or not posterior.is_hyper.any():
        return first
    positions, gradients = _in_coordinates(posterior, first, draws)
    steps = np.array([gaussian.colour(gaussian.whiten(own)) for own in gradients])
    slopes = np.mean((positions - positions.mean(axis=0)) * steps, axis=0) / steps.var(axis=0)
    left = positions - np.nan_to_num(slopes, posinf=0, neginf=0) * steps
    gains = np.fmax(positions.var(axis=0) / left.var(axis=0), 1)[np.isfinite(slopes)]
    return around(left.mean(axis=0), count * np.median(gains.clip(max=_MOST_GAIN)))


@np.errstate(all="ignore")
def geometry(posterior: Posterior, draws: np.ndarray, rng: np.random.Generator) -> Geometry:
    precision = Precision(posterior, draws)
    metrics = precision.metrics(precision.moves)
    gaussian = Gaussian([own.root(rng) for own in metrics], posterior.size)
    frames = _fitted_frames(posterior, precision, gaussian, rng)
    count, draws = len(draws), spaced(draws, _GRADIENT_DRAWS)
    frames = _with_means(posterior, frames, draws, min(count / 2, len(draws)), gaussian)
    if posterior.is_hyper.any():
        positions = np.array(list(map(posterior.shrinker(frames), spaced(draws, _SHEAR_DRAWS))))
        rows, corner = _scale_rows(posterior, precision, frames, spaced(positions, _SCALE_DRAWS))
        hypers = np.flatnonzero(posterior.is_hyper)
        for block, metric in enumerate(metrics):
            at = np.flatnonzero(precision.block[hypers] == block)
            metric.extend(hypers[at], rows[:, at].sum(axis=0), corner[np.ix_(at, at)])
        frames = [
            frame._replace(shear=_shear(posterior, own, precision, rows[0], frames, positions))
            for own, frame in zip(posterior.members, frames, strict=True)
        ]
    positions, gradients = _in_coordinates(posterior, frames, draws)
    # Coefficients lie along curved ridges, across which their variance would make them too fast.
    chosen = posterior.is_hyper | (np.arange(posterior.size) >= posterior.theta.start)
    roots = [calibrated(own.root(rng), positions, gradients, chosen) for own in metrics]
    gradient_at = posterior.density(frames).gradient_at
    return Geometry(frames, damped(roots, positions, gradient_at, posterior.is_hyper, rng))


def _shear(
    posterior: Posterior,
    member: Member,
    precision: Precision,
    scale_rows: np.ndarray,
    frames: list[Frame],
    positions: np.ndarray,
) -> Shear | None:
    """None unless the curves' means are so far from linear that the data would notice.

    Their slopes are the information's rows for the levels, over its diagonal.
    """
    predictor, span, layout = member.predictor, member.span, member.predictor.layout
    of_curves = np.zeros(layout.size, bool)
    for term, spans in zip(layout.terms, layout.spans, strict=True):
        for own in spans.values():
            of_curves[own] = isinstance(term, Varying)
    if "intercept" not in layout.variables or layout.n_regions == 1 or not of_curves.any():
        return None
    if apart(layout):  # the information lacks their slopes
        return None
    level = layout.variables["level"].span
    levels, region = span.start + np.arange(level.start, level.stop), predictor.region
    weight, data = precision.data.weights[member.rows], precision.data.matrix[levels][:, span]
    total, diagonal = (
        np.bincount(region, weight, len(levels)),
        precision.data.matrix.diagonal()[levels],
    )
    columns = np.flatnonzero(of_curves & layout.used & (layout.law != Law.MAP))
    maps, slopes = layout.maps.start[of_curves[layout.maps.start]], data[:, columns].toarray().T
    hypers = np.flatnonzero(posterior.is_hyper).searchsorted(
        span.start + columns[layout.is_hyper[columns]]
    )
    slopes[layout.is_hyper[columns]] = scale_rows[hypers][:, levels]
    slopes = np.vstack([slopes, *(data.diagonal(start) for start in maps)]) / np.maximum(
        diagonal, 1e-300
    )
    shear = Shear(
        layout.variables["intercept"].span.start,
        level.start,
        scale := layout.variables["level_sigma"].span.start,
        float(precision.reference[span][scale]),
        member.coordinates.rows,
        as_index(region),
        long_runs(region),
        weight / np.maximum(total, 1e-300)[region],
        np.ones(len(levels)),
        np.zeros(len(levels)),
        as_index(columns),
        np.ascontiguousarray(slopes, np.float32),
        as_index(maps),
        positions[:, span].mean(axis=0),
    )
    both = zip(posterior.members, frames, strict=True)
    sheared = posterior.stretcher(
        [f._replace(shear=shear) if own is member else f for own, f in both]
    )
    plain = posterior.stretcher(frames)
    shifts = np.array([(plain(position) - sheared(position))[span] for position in positions])
    remainders = shifts[:, level] + shifts[:, shear.intercept, None]
    pinned = diagonal / precision.whole.diagonal()[levels]
    if not np.mean(pinned * diagonal * remainders.var(axis=0)) > _NOTICED:
        return None
    return shear._replace(pinned=pinned, offset=remainders.mean(axis=0))
