"""Put a ramp field's free variables in the model."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from pymc_bsmmr.effects.dims import region_dim
from pymc_bsmmr.field.variables import Part, add_variable
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.kinds.ramp.prior import START_SPREAD, RampPrior
from pymc_bsmmr.kinds.ramp.terms.warps import SHIFT_U


def _dim(labels: Sequence[Any], names: Sequence[str], field: str) -> str:
    """The first of these names that is free for these labels, or else the last."""
    model, labels = pm.modelcontext(None), tuple(labels)
    taken = {
        field,
        *model.named_vars,
        *(dim for dim in names if model.coords.get(dim, labels) != labels),
    }
    dim = next((dim for dim in names if dim not in taken), names[-1])
    model.add_coord(dim, labels)
    return dim


def _uniform(size: int, rng: np.random.Generator) -> np.ndarray:
    return rng.random(size)


def add_variables(name: str, prior: RampPrior, graph: RegionGraph | None) -> dict[str, Any]:
    """Add each after those that its prior draw depends on. Return them by suffix."""
    spec, layout, level = prior.spec, prior.layout, prior.level
    added: dict[str, Any] = {}

    def add(
        suffix: str, start: Any, draw: Any, parents: Sequence[str] = (), dims: Any = None
    ) -> None:
        part, given = Part(suffix, np.array(start, float), draw), [added[key] for key in parents]
        added[suffix] = add_variable(name, prior, part, "RampField", given, dims)

    def add_maps(suffix: str, term: str, start: float, spread: float, *draws: Any) -> None:
        size = len(pm.modelcontext(None).coords[term])
        add(f"{suffix}_sigma", np.full(size, spread), draws[0], (), (term,))
        add(
            suffix,
            np.full((size, spec.n_regions), start),
            draws[1],
            [f"{suffix}_sigma"],
            (term, region),
        )

    def term_dim(suffix: str, labels: list[str]) -> str:
        return _dim(labels, ["term", f"{name}_term", f"{name}_{suffix}_term"], name)

    regional = graph is not None and (spec.level or layout.shown or layout.regional_warps)
    region = region_dim(name, None, graph.ids) if graph is not None and regional else None
    if level is not None and graph is None:
        add("level", spec.mu, level.draw_intercept)
    elif level is not None:
        add("intercept", spec.mu, level.draw_intercept)
        add("level_sigma", START_SPREAD * spec.sigma, level.draw_sigma)
        add("level_rho", 0.5, np.random.Generator.random)
        add("level", np.full(spec.n_regions, spec.mu), level.draw, list(added), (region,))
    for group in prior.coefficients:
        (suffix, *sigma), labels = group.term.suffixes, group.term.coefficients()
        if sigma:
            add(sigma[0], 1 / group.prior.rate, group.draw_sigma)
        dims = labels and (_dim(labels, [f"{name}_{suffix}_dim"], name),)
        add(suffix, np.zeros(group.shape), group.draw, sigma, dims)

    first_parent = len(added)
    for warp, terms in layout.warped.items():
        term = term_dim(warp.suffix, [placed.term.label for placed in terms])
        if warp.regional:
            draw_sigma = partial(prior.draw_warp_sigma, len(terms))
            add_maps(
                warp.suffix, term, 0.0, 2 * START_SPREAD * SHIFT_U, draw_sigma, prior.draw_warp
            )
        else:
            add(warp.suffix, np.full(len(terms), 0.5), partial(_uniform, len(terms)), (), (term,))
    if layout.shown:
        term = term_dim("amplitude", [layout.curves[curve].label for curve in layout.shown])
        draws = prior.draw_amplitude_sigma, prior.draw_amplitude
        add_maps("amplitude", term, 1.0, START_SPREAD * spec.U, *draws)
    parents = list(added)[first_parent:]
    add("ramps", prior.no_ramps(), partial(prior.draw_ramps, parents), parents)
    return added
