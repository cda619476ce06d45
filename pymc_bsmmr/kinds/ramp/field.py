"""`ramp_field`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_bsmmr._messages import listing
from pymc_bsmmr.analysis.fit import field_names, spec_of
from pymc_bsmmr.field.arguments import Rows, check_number, read_rows
from pymc_bsmmr.field.output import add_output
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.kinds.ramp.arguments import check_interactions, check_switch, check_varying
from pymc_bsmmr.kinds.ramp.op import RampOp
from pymc_bsmmr.kinds.ramp.prior import RampPrior
from pymc_bsmmr.kinds.ramp.spec import RampSpec, covariate_terms
from pymc_bsmmr.kinds.ramp.variables import add_variables
from pymc_bsmmr.priors.statement import between
from pymc_bsmmr.sampler.announce import announce

MAX_COVARIATES = 50
MOST_STORED_ROWS = 10_000


def ramp_field(
    name: str,
    X: Any,
    region: Any = None,
    graph: RegionGraph | None = None,
    *,
    directions: Sequence[int | str] | Mapping[str, int | str] | None = None,
    interactions: Any = None,
    mu: float = 0,
    sigma: float = 1,
    level: bool = True,
    varying: Any = True,
    shapes: Any = False,
    U: float = 1,
    alpha: float = 0.1,
    dims: str | Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    store_rows: bool | None = None,
    like: Any = None,
) -> pt.TensorVariable:
    """A monotone predictor whose level and effects vary smoothly over a map. It needs no tuning.

    Region k has, with a term t for each covariate and each interaction::

        λ_k(x) = level_k + Σ_t amplitude_tk * (f_t(x) - the mean of f_t over the fitted rows)

    Each f_t is a sum of ramps and jumps, whose number, places and sizes are sampled. It is flat
    beyond the data. With `shapes`, a term is two such curves with their own amplitudes, which each
    region also slides along the covariate. The call returns λ at the rows of `X`, and plain
    ``pm.sample()`` fits it.

    The trace holds ``{name}_level`` by region, with its centre ``{name}_intercept``, its scale
    ``{name}_level_sigma`` and its smoothness ``{name}_level_rho``; ``{name}_amplitude`` by term and
    region, which averages 1 over the rows, with ``{name}_amplitude_sigma``; and the padded array
    ``{name}_ramps``, which :func:`predict` reads. A term with `shapes` has ``{name}_shift`` by term
    and region, positive where the curve lies at higher x, with ``{name}_shift_sigma``; its two
    curves can swap, so their amplitudes are not reported. A valley or a peak has an amplitude for
    each side, and the rank at which the sides meet, ``{name}_turn``.

    Parameters
    ----------
    name
        Name of λ in the model and the trace.
    X
        1 to 50 covariates, untransformed: an array (rows, covariates), a data frame or ``pm.Data``.
    region
        Each row's region, as labels or as positions from ``graph.index``.
    graph
        The regions and their neighbours. Without it, all rows share one function.
    directions
        For each covariate, in order or by name: 1 (increasing, the default), -1 (decreasing),
        0 (either way), ``"valley"`` (it falls and then rises) or ``"peak"`` (the reverse).
    interactions
        Pairs of covariates, by name or position. By default the pair if there are exactly two
        covariates, else none. A valley or a peak cannot be in a pair.
    mu, sigma
        The rough centre and spread of λ. The defaults suit a log or logit link. For the mean of
        `y`, pass ``y.mean()`` and ``y.std()``.
    level
        True includes the intercept, overall and regional. False leaves it to you, such as
        ``pm.CAR`` or :func:`bym2`.
    varying
        Whether effects differ by region: True, False, or the covariates whose effects do. An
        interaction varies if both its covariates do.
    shapes
        Whether curves differ by region in their shape and place too, and not only in strength:
        True, False, or the covariates whose curves do.
    U, alpha
        The PC prior P(σ > U) = alpha, on the spread of each term's log amplitudes.
    dims
        Dimension of the rows.
    covariates
        Names of the columns of `X`, for an array or ``pm.Data``, which has none.
    store_rows
        Whether the trace keeps λ at every row. By default it does up to 10,000 rows.
    like
        A fit of this field. The field is then built as it was there, on these rows, for
        ``pm.sample_posterior_predictive``; one row is enough. Its terms and priors come from the
        fit.
    """
    fitted = None if like is None else fitted_spec(like, name)
    rows, shared = read_rows(
        X,
        region,
        graph,
        pm.modelcontext(None),
        covariates=covariates,
        directions=directions,
        domain=None,
        most_covariates=MAX_COVARIATES,
        free_directions=True,
        like=fitted and replace(fitted, directions=fitted.ways),
    )
    names, ways = shared.covariates, shared.directions
    vary = check_varying(varying, shapes, names, shared.n_regions)
    pairs = check_interactions(interactions, names, [isinstance(way, str) for way in ways])
    plain = tuple(0 if isinstance(way, str) else way for way in ways)
    spec = RampSpec(
        **replace(shared, directions=plain).shared_fields(),
        terms=covariate_terms(names, ways, vary, pairs),
        level=check_switch(level, "level"),
        mu=check_number(mu, "mu", -np.inf, strict=True),
        sigma=check_number(sigma, "sigma", 0, strict=True),
        U=check_number(U, "U", 0, strict=True),
        alpha=between("alpha", alpha, 0, 1, "P(σ > U) = alpha"),
    )
    if fitted is not None:
        _check_like(
            spec, fitted, interactions is not None, varying is not True, shapes is not False
        )
    return add_field(name, fitted or spec, rows, graph, dims, store_rows)


def _check_like(spec: RampSpec, fitted: RampSpec, *given: bool) -> None:
    """Refuse arguments that say otherwise than the fit: `interactions`, `varying` and `shapes`."""

    def aspects(own: RampSpec) -> list[Any]:
        singles = [placed.term.vary for placed in own.layout.scaled]
        pairs = [placed.inputs for placed in own.layout.placed if placed.scaled < 0]
        return [pairs, [v != "none" for v in singles], [v == "shape" for v in singles], own.level]

    arguments = ("interactions", "varying", "shapes", "level")
    compared = zip(arguments, [*given, not spec.level], aspects(spec), aspects(fitted), strict=True)
    if other := [argument for argument, said, now, before in compared if said and now != before]:
        raise ValueError(
            f"The fit in `like` was built with another value of {listing(other)}. Leave that out, "
            "and the fit's own is used."
        )


def fitted_spec(like: Any, name: str) -> RampSpec:
    """The spec of the ramp field of this name in a trace."""
    names = [own for own in field_names(like) if isinstance(spec_of(like, own), RampSpec)]
    if (name := pm.modelcontext(None).name_for(name)) not in names:
        raise ValueError(
            f"`like` must be a fit with a ramp field named {name!r}, but it has "
            f"{listing(names) or 'none'}. Pass the result of pm.sample(), and use its field's name."
        )
    return cast(RampSpec, spec_of(like, name))


def add_field(
    name: str,
    spec: RampSpec,
    rows: Rows,
    graph: RegionGraph | None,
    dims: Any,
    store_rows: bool | None,
) -> pt.TensorVariable:
    """Put a ramp field in the model, and return λ at the rows."""
    if spec.mu and not spec.level:
        raise ValueError(
            "With level=False the field is centred, so `mu` has no effect. Leave it out, and put "
            "it in the prior of your own intercept."
        )
    if spec.regions is not None and graph is None:
        raise ValueError(f"{name!r} was fitted on a graph. Pass that as `graph` too.")
    if store_rows is None:
        store_rows = len(rows.X_value) <= MOST_STORED_ROWS
        if not store_rows:
            announce(
                f"{name}: its values at the {len(rows.X_value):,} rows are left out of the trace; "
                "bs.predict rebuilds them, and store_rows=True keeps them."
            )
    store_rows = check_switch(store_rows, "store_rows")
    variables = add_variables(name, RampPrior(spec, graph, rows.X_value, rows.region_value), graph)
    pm.Data(f"{name}_spec", spec.encode())
    lam = RampOp(spec)(*(variables[key] for key in spec.variables), rows.X, rows.region)
    return add_output(name, lam, rows, dims, store_rows)
