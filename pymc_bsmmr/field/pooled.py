"""`pooled_field`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_bsmmr.effects.bases import icar_basis
from pymc_bsmmr.effects.dims import region_dim
from pymc_bsmmr.effects.scaling import Scale
from pymc_bsmmr.field import arguments
from pymc_bsmmr.field.distribution import add_output, add_points, make_prior
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.priors.laplacian import ScaledLaplacian
from pymc_bsmmr.priors.statement import whole_number

# On this scale about a third of the map has next to no departure.
_WEIGHT_CONTRAST = 2.0
_USUAL_DEPARTURE_INTENSITY = 3.0
# The shared function goes first. Otherwise the two divide the richest regions' function between
# them, and the departure is no longer free for the regions that differ.
_HEAD_START = 50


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

    With ``low, high = bounds``, region k has::

        λ_k(x) = low + amplitude_k * (shared(x) - low) + weight_k * departure(x)

    where `shared` lies within the bounds, `departure` is a second monotone function between 0 and
    ``high - low``, and the amplitudes and weights are positive and smooth over the graph. So every
    λ_k is monotone and at least `low`; it can exceed `high`. The priors shrink toward the same
    function everywhere. The call returns λ at the rows of `X`.

    The trace holds ``{name}_amplitude`` and ``{name}_weight`` by region, and their scales
    ``{name}_amplitude_sigma`` and ``{name}_weight_sigma``. ``{name}_shared`` and
    ``{name}_departure`` are fields without a graph, which :func:`predict` reads.

    Parameters
    ----------
    name, X, region, graph, directions, domain, dims, covariates, store_rows
        As in :class:`MonotoneSpatialField`.
    bounds
        Lowest and highest value of the shared function. The log amplitudes average 0 over the
        rows, so it is the function of a typical row.
    amplitude, departure
        False leaves that part out.
    U, alpha
        The PC prior P(σ > U) = alpha, on the spread of the log amplitudes and on the size of the
        weights.
    rank
        The most eigenvectors of the graph, smoothest first, in the amplitudes and the weights.
    intensity, max_points
        As in :class:`MonotoneSpatialField`, for each of the two functions.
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
    scale, laplacian = Scale(U, alpha, None), ScaledLaplacian(graph)
    rank = min(whole_number("rank", rank, 1), laplacian.rank)
    basis = icar_basis(laplacian, max(rank, len(laplacian.members)))
    low, high = spec.bounds
    prior = make_prior(
        replace(spec, regions=None),
        None,
        len(rows.X_value),
        intensity=arguments.check_intensity(intensity, None, spec),
        max_points=max_points,
    )

    def by_region(part: str, values: pt.TensorVariable) -> pt.TensorVariable:
        return pm.Deterministic(f"{name}_{part}", values, dims=region_dim(name, None, graph.ids))

    if amplitude:
        sigma = scale.sigma(f"{name}_amplitude")
        effect = scale.combination(f"{name}_amplitude_raw", sigma, basis)
        # Centred on the rows, the amplitudes hardly compete with the shared function's own size.
        share = np.bincount(rows.region_value, minlength=len(graph)) / max(len(rows.X_value), 1)
        factor = by_region("amplitude", pt.exp(effect - (share * effect).sum()))
        shared = add_points(
            f"{name}_shared", replace(prior, multiplier=factor.name), rows, len(graph)
        )
        levels = low + factor[rows.region] * (shared - low)
    else:
        levels = add_points(f"{name}_shared", prior, rows, len(graph))

    if departure:
        effect = pt.dot(basis, pm.Normal(f"{name}_weight_raw", shape=basis.shape[1]))
        pattern = pt.softplus(_WEIGHT_CONTRAST * effect)
        weight = by_region("weight", scale.sigma(f"{name}_weight") * pattern)
        prior = replace(
            prior,
            spec=replace(prior.spec, bounds=(0.0, high - low)),
            multiplier=weight.name,
            usual_intensity=_USUAL_DEPARTURE_INTENSITY,
            idle_steps=_HEAD_START,
        )
        levels += weight[rows.region] * add_points(f"{name}_departure", prior, rows, len(graph))

    parts = tuple(part for part, switch in switches.items() if switch)
    pm.Data(f"{name}_spec", replace(spec, parts=parts, max_points=prior.spec.max_points).encode())
    return add_output(name, levels, rows, dims, store_rows)
