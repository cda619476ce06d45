"""`MonotoneSpatialField`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from pymc_bsmmr._messages import warn
from pymc_bsmmr.arguments.options import check_choice, check_number
from pymc_bsmmr.arguments.rows import read_rows
from pymc_bsmmr.field.output import Rows, add_output
from pymc_bsmmr.field.variables import Part, add_variable
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.paper import arguments
from pymc_bsmmr.paper.coverage import crowding
from pymc_bsmmr.paper.kernel.state import MAX_COVARIATES
from pymc_bsmmr.paper.op import PaperOp
from pymc_bsmmr.paper.prior import Prior
from pymc_bsmmr.paper.ranks import RankScale
from pymc_bsmmr.paper.spec import PaperSpec

_MARGIN = 0.02


class MonotoneSpatialField:
    """A monotone function of the covariates in each region, pulled toward its neighbours'.

    Region k's function λ_k(x) is the highest mark among its points at or below x, or
    ``bounds[0]`` if there is none. The call returns λ at the rows of `X`, and adds the free
    variable ``{name}_points`` to the model, which ``pm.sample()`` gives to :class:`MonotoneStep`.

    Parameters
    ----------
    name
        Name of λ in the model and the trace.
    X
        One to five covariates: an array (rows, covariates), a data frame or ``pm.Data``. A data
        frame may hold ordered categories, dates, durations and booleans.
    region
        Each row's region, as labels or as positions from ``graph.index``.
    graph
        The regions and their neighbours. Without it, all rows share one function.
    bounds
        Lowest and highest value of λ.
    directions
        1 (increasing, the default) or -1 for each covariate, in order or by name.
    omega
        Strength of the pull between neighbours; 0 fits them apart. None learns it while tuning.
    intensity
        Prior intensity of the points: one number, or one per subspace (for covariates a, b, c:
        a, b, ab, c, ac, bc, abc). None learns one per subspace while tuning.
    eta
        Rohrbeck et al.'s way to fix the intensity, at ``(1 - 1/eta) * (high - low)``.
    p, q
        Exponents of the discrepancy ``|(1 + a)^p - (1 + b)^p| |a - b|^q`` between heights a and b
        above ``bounds[0]``. A larger p pulls harder where the functions are high.
    domain
        (low, high) for each covariate, in order or by name; by default the range of `X`, with
        a margin below it. At the lowest corner of a given domain, λ is ``bounds[0]``.
    support
        Where neighbours are compared: over the ``"common"`` domain, or over the ``"overlap"`` or
        the ``"union"`` of the boxes around their own rows.
    max_points
        Most points in one region. By default the regions share a pool sized from the rows.
    dims
        Dimension of the rows.
    covariates
        Names of the columns of `X`, for an array or ``pm.Data``, which has none.
    store_rows
        False leaves λ at the rows out of the trace; :func:`predict` rebuilds it.
    scale
        ``"rank"`` spreads the prior evenly over each covariate's ranks rather than its values,
        which suits skewed ones and outliers. Results keep the covariates' own units.
    """

    def __new__(  # type: ignore[misc]
        cls,
        name: str,
        X: Any,
        region: Any = None,
        graph: RegionGraph | None = None,
        *,
        bounds: tuple[float, float],
        directions: Sequence[int] | Mapping[str, int] | None = None,
        omega: float | None = None,
        intensity: float | Sequence[float] | None = None,
        eta: float | None = None,
        p: float = 1,
        q: float = 1,
        domain: Any = None,
        support: str = "common",
        max_points: int | None = None,
        dims: str | Sequence[str] | None = None,
        covariates: Sequence[str] | None = None,
        store_rows: bool = True,
        scale: str = "linear",
    ) -> pt.TensorVariable:
        check_choice(support, "support", ("common", "overlap", "union"))
        check_choice(scale, "scale", ("linear", "rank"))
        rows, shared = read_rows(
            X,
            region,
            graph,
            pm.modelcontext(None),
            covariates=covariates,
            directions=directions,
            domain=domain,
            most_covariates=MAX_COVARIATES,
        )
        spec = PaperSpec(
            **shared.shared_fields(),
            bounds=arguments.check_bounds(bounds),
            support=support,
            margin=_MARGIN if domain is None else 0.0,
            scale=scale,
        )
        prior = _make_prior(
            spec,
            graph,
            len(rows.X_value),
            omega=None if omega is None else check_number(omega, "omega", 0),
            intensity=arguments.check_intensity(intensity, eta, spec),
            exponents=(check_number(p, "p", -np.inf), check_number(q, "q", 0)),
            max_points=max_points,
        )
        if scale == "rank":
            ranks = RankScale(rows.X_value, spec.directions, spec.domain, spec.margin)
            prior = replace(prior, ranks=ranks)
        for text in crowding(name, spec, rows.X_value):
            warn(text)
        lam = _add_points(name, prior, rows)
        return add_output(name, lam, rows, dims, store_rows)


def _make_prior(
    spec: PaperSpec,
    graph: RegionGraph | None,
    n_rows: int,
    *,
    omega: float | None,
    intensity: np.ndarray | None,
    exponents: tuple[float, float],
    max_points: int | None,
) -> Prior:
    adjacency = sparse.csr_array((1, 1)) if graph is None else graph.adjacency
    if omega is None and (adjacency.nnz == 0 or exponents[0] == 0):
        omega = 0.0  # ΣD is always 0, so there is nothing to learn
    values = {"omega": omega, "intensity": intensity}
    region_capacity, capacity = arguments.capacities(max_points, n_rows, spec)
    learned = tuple(key for key, value in values.items() if value is None)
    spec = replace(spec, learned=learned, max_points=region_capacity)
    return Prior(spec, adjacency, omega, intensity, *exponents, capacity)


def _add_points(name: str, prior: Prior, rows: Rows) -> pt.TensorVariable:
    """Put a field's points and spec in the model, and return λ at the rows."""
    links = prior.links(rows.X_value, rows.region_value)
    part = Part("points", prior.start_points(), partial(prior.draw, links))
    points = add_variable(name, prior, part, "MonotoneSpatialField")
    pm.Data(f"{name}_spec", prior.spec.encode())
    op = PaperOp(prior.spec.directions, prior.spec.n_regions, prior.spec.bounds[0])
    return op(points, rows.X, rows.region)
