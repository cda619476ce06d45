"""`pooled_field`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_bsmmr.effects.bases import icar_basis
from pymc_bsmmr.effects.dims import region_dim
from pymc_bsmmr.effects.scaling import RESOLUTION, Scale
from pymc_bsmmr.field.arguments import Rows
from pymc_bsmmr.field.covariates import default_names
from pymc_bsmmr.field.output import add_output
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.kinds.paper import arguments
from pymc_bsmmr.kinds.paper.distribution import add_points, make_prior
from pymc_bsmmr.kinds.paper.prior import Prior
from pymc_bsmmr.kinds.paper.spec import PaperSpec
from pymc_bsmmr.kinds.pooled.functions import FunctionPrior
from pymc_bsmmr.kinds.pooled.spec import PooledSpec
from pymc_bsmmr.priors.laplacian import ScaledLaplacian
from pymc_bsmmr.priors.statement import whole_number

# The parts start this share of the bounds below the lower one, where their sum is cut off. With
# positive factors, a region could otherwise only approach that bound, and never lie on it.
_MARGIN = 0.05
_SHARED_START = 0.1  # clears the margin
# One function of few points is cheap to sweep, and each of its jumps is slow to come and go.
_SHARED_SWEEPS = 150
# The departures can stand in for an empty subspace. Without this, some chains would learn to do
# without it and others not, and they would sample different posteriors.
_SHARED_LIFT = 1.0
# On this scale about a third of the map has next to no departure.
_WEIGHT_CONTRAST = 2.0
# About 45 steps: close to a line unless the data insist. A departure as free as the shared function
# could trade places with it, and the posterior would have several modes.
_DEPARTURE_INTENSITY, _DEPARTURE_ROOM = 2000.0, 100
_DEPARTURE_EFFORT, _DEPARTURE_SWEEPS = 0.3, 250
# A log amplitude multiplies the function's whole height, so data resolve smaller changes in it than
# in an intercept. With the effects' usual value, NUTS diverges whenever the amplitudes spread out.
# Fewer rows resolve less, and the finer value would make a funnel.
_AMPLITUDE_RESOLUTION, _ROWS_TO_RESOLVE = 0.01, 300
_MANY_ROWS, _COPIES = 50_000, 8


def pooled_field(
    name: str,
    X: Any,
    region: Any,
    graph: RegionGraph,
    *,
    bounds: tuple[float, float],
    directions: Sequence[int] | Mapping[str, int] | None = None,
    amplitude: bool = True,
    departure: bool = True,
    U: float = 1.0,
    alpha: float = 0.01,
    rank: int = 100,
    intensity: float | Sequence[float] | None = None,
    domain: Any = None,
    max_points: int | None = None,
    dims: str | Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    store_rows: bool = True,
) -> pt.TensorVariable:
    """One monotone function for the whole map, which each region scales and departs from.

    It is kept for the programs that use it. :func:`ramp_field` replaces it: that is faster, and
    needs neither bounds nor an intercept.

    With ``low, high = bounds``, and a floor 5% of their width below `low`, region k has::

        λ_k(x) = max(low, floor + shared_weight * amplitude_k * (shared(x) - floor)
                                + Σ_j weight_jk * departure_j(x_j))

    `shared` is a monotone function between the floor and `high`. Each covariate j has a monotone
    `departure_j` between 0 and ``high - floor``, which is close to a line unless the data bend it.
    The amplitudes and the weights are positive and smooth over the graph, so every λ_k is monotone.
    The priors shrink toward the same function everywhere. The call returns λ at the rows of `X`.

    For a covariate "price", the trace holds ``{name}_amplitude`` and ``{name}_weight_price`` by
    region, their scales ``{name}_amplitude_sigma`` and ``{name}_weight_price_sigma``, and
    ``{name}_shared_weight``. ``{name}_shared`` and ``{name}_departure_price`` are fields without a
    graph, which :func:`predict` reads. Unless every covariate's name is an identifier, these names
    use x0, x1 and so on.

    Parameters
    ----------
    name, X, region, graph, directions, domain, dims, covariates, store_rows
        As in :class:`MonotoneSpatialField`.
    bounds
        Lowest value of λ, and highest value of a typical row's function: over the rows, the log
        amplitudes average 0 and the weights add up to 1. A stronger region can exceed `high`.
    amplitude, departure
        False leaves that part out.
    U, alpha
        The PC prior P(σ > U) = alpha, on the spread of the log amplitudes and on the size of the
        weights.
    rank
        The most eigenvectors of the graph, smoothest first, in the amplitudes and the weights.
    intensity, max_points
        As in :class:`MonotoneSpatialField`, for the shared function.
    """
    model = pm.modelcontext(None)
    if graph is None:
        raise ValueError("pooled_field needs a graph. For one function, use MonotoneSpatialField.")
    switches = {"amplitude": amplitude, "departure": departure}
    for part, switch in switches.items():
        if not isinstance(switch, bool | np.bool_):
            raise TypeError(f"`{part}` must be True or False, but is {switch!r}.")
    rows, spec = arguments.read_rows(
        X,
        region,
        graph,
        model,
        covariates=covariates,
        directions=directions,
        domain=domain,
        bounds=bounds,
    )
    n_rows = max(len(rows.X_value), 1)
    resolution = min(_AMPLITUDE_RESOLUTION * max(_ROWS_TO_RESOLVE / n_rows, 1), RESOLUTION)
    scale, laplacian = Scale(U, alpha, None, resolution), ScaledLaplacian(graph)
    rank = min(whole_number("rank", rank, 1), laplacian.rank)
    basis = icar_basis(laplacian, max(rank, len(laplacian.members)))
    low, high = spec.bounds
    floor = low - _MARGIN * (high - low)
    plain = make_prior(
        replace(spec, regions=None, bounds=(floor, high)),
        None,
        len(rows.X_value),
        intensity=arguments.check_intensity(intensity, None, spec),
        max_points=max_points,
    )
    prior = FunctionPrior(
        **vars(plain),
        start_marks=(_SHARED_START,),
        sweeps=_SHARED_SWEEPS,
        lift=_SHARED_LIFT,
        record=model.name_for(f"{name}_rows"),
    )
    arguments.warn_of_crowding(name, spec, rows)
    row_share = np.bincount(rows.region_value, minlength=len(graph)) / n_rows
    parts, factor, departures = [], pt.ones(len(graph)), []

    def record(part: str, values: pt.TensorVariable) -> pt.TensorVariable:
        dim = region_dim(name, None, graph.ids) if values.ndim else None
        return pm.Deterministic(f"{name}_{part}", values, dims=dim)

    if amplitude:
        sigma = scale.sigma(f"{name}_amplitude")
        effect = scale.combination(f"{name}_amplitude_raw", sigma, basis)
        # Centred on the rows, the amplitudes hardly compete with the shared function's own size.
        factor = record("amplitude", pt.exp(effect - (row_share * effect).sum()))
        prior = replace(prior, multiplier=factor.name)
        parts.append("amplitude")

    if departure:
        labels = _labels(spec)
        sizes = [_departure_sizes(f"{name}_weight_{label}", scale, basis) for label in labels]
        total = 1 + (row_share * sum(sizes)).sum()
        factor = factor * record("shared_weight", 1 / total)
        parts.append("shared_weight")
        for axis, (label, size) in enumerate(zip(labels, sizes, strict=True)):
            weight = record(f"weight_{label}", size / total)
            own = _departure_prior(prior.spec, axis), _column(rows, axis)
            lam = add_points(f"{name}_departure_{label}", *own, len(graph))
            departures.append(_at_rows(weight, rows, len(graph)) * lam)
            parts.append(f"departure_{label}")

    shared = add_points(f"{name}_shared", prior, rows, len(graph))
    scaled = floor + _at_rows(factor, rows, len(graph)) * (shared - floor)
    lam = pt.maximum(sum(departures, scaled), low)
    spec = PooledSpec(**vars(replace(spec, max_points=prior.spec.max_points)), parts=tuple(parts))
    pm.Data(f"{name}_spec", spec.encode())
    return add_output(name, lam, rows, dims, store_rows)


def _at_rows(by_region: pt.TensorVariable, rows: Rows, n_regions: int) -> pt.TensorVariable:
    """``by_region[region]``, with a faster gradient on many rows.

    The gradient adds up by region, and among a region's consecutive rows each addition would wait
    for the last. Reading from several copies in turn lets them overlap.
    """
    n_rows = len(rows.region_value)
    if n_rows < _MANY_ROWS or not isinstance(rows.region, pt.TensorConstant):
        return by_region[rows.region]
    copy = np.arange(n_rows) % _COPIES
    return pt.tile(by_region, _COPIES)[copy * n_regions + rows.region_value]


def _labels(spec: PaperSpec) -> Sequence[str]:
    """The covariates as parts of variables' names, which netCDF restricts."""
    if all(covariate.isidentifier() for covariate in spec.covariates):
        return spec.covariates
    return default_names(len(spec.covariates))


def _departure_sizes(name: str, scale: Scale, basis: np.ndarray) -> pt.TensorVariable:
    """By region, a departure's weight relative to the shared function's."""
    effect = pt.dot(basis, pm.Normal(f"{name}_raw", shape=basis.shape[1]))
    return scale.sigma(name) * pt.softplus(_WEIGHT_CONTRAST * effect)


def _column(rows: Rows, axis: int) -> Rows:
    own = slice(axis, axis + 1)
    return rows._replace(X=rows.X[:, own], X_value=rows.X_value[:, own])


def _departure_prior(shared: PaperSpec, axis: int) -> Prior:
    own = slice(axis, axis + 1)
    spec = replace(
        shared,
        covariates=shared.covariates[own],
        directions=shared.directions[own],
        domain=shared.domain[own],
        bounds=(0.0, shared.bounds[1] - shared.bounds[0]),
    )
    intensity = np.array([_DEPARTURE_INTENSITY])
    prior = make_prior(spec, None, 0, intensity=intensity, max_points=_DEPARTURE_ROOM)
    # From a flat start the weights would grow large, and then hold the marks down.
    n_steps = round(_DEPARTURE_INTENSITY**0.5)
    line = (np.arange(n_steps) + 0.5) / n_steps
    return FunctionPrior(
        **vars(prior), start_marks=tuple(line), sweeps=_DEPARTURE_SWEEPS, effort=_DEPARTURE_EFFORT
    )
