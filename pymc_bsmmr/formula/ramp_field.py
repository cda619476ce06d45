"""`ramp_field`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from pymc_bsmmr._announce import announce
from pymc_bsmmr._messages import listing
from pymc_bsmmr.arguments.rows import read_rows
from pymc_bsmmr.field.output import Rows
from pymc_bsmmr.formula.arguments import (
    check_interactions,
    check_jumps,
    check_priors,
    check_switch,
    check_varying,
)
from pymc_bsmmr.formula.like import FittedSpec, fitted_spec
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.model.field import add_field
from pymc_bsmmr.model.spec import PredictorSpec
from pymc_bsmmr.saved import ramps
from pymc_bsmmr.terms.kinds import covariate_terms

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
    jumps: Any = False,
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

    Each f_t is a monotone curve on a fine grid, which may be smooth or steep. With `shapes`, each
    region also tilts its slope. The call returns λ at the rows of `X`, and plain ``pm.sample()``
    fits it.

    The trace holds ``{name}_level`` by region, with its centre ``{name}_intercept``, its scale
    ``{name}_level_sigma`` and its smoothness ``{name}_level_rho``; and ``{name}_amplitude`` by term
    and region, which averages 1 over the rows, with ``{name}_amplitude_sigma``. :func:`predict`
    and the other answers read the curves from the remaining variables.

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
    jumps
        Whether curves may also have change points, whose places and heights differ by region if
        their effects do: True, False, or the covariates whose curves may.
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
    vary = check_varying(varying, shapes, shared.namings, shared.n_regions)
    pairs = check_interactions(interactions, shared.namings, [isinstance(way, str) for way in ways])
    plain = tuple(0 if isinstance(way, str) else way for way in ways)
    spec = PredictorSpec(
        **replace(shared, directions=plain).shared_fields(),
        terms=covariate_terms(names, ways, vary, pairs, check_jumps(jumps, shared.namings)),
        **check_priors(level, mu, sigma, U, alpha),
    )
    if fitted is not None:
        given = (
            interactions is not None,
            varying is not True,
            shapes is not False,
            jumps is not False,
        )
        _check_like(spec, fitted, *given)
        return add_predictor(name, fitted, rows, graph, dims, store_rows)
    spec = spec.fitted_to(rows.X_value, rows.region_value)
    return add_predictor(name, spec, rows, graph, dims, store_rows, follows_rows=True)


def _check_like(spec: PredictorSpec, fitted: FittedSpec, *given: bool) -> None:
    """Refuse arguments that say otherwise than the fit: `interactions`, `varying`, and so on."""

    def aspects(own: FittedSpec) -> list[Any]:
        vary = own.vary
        switches = [v != "none" for v in vary], [v == "shape" for v in vary], own.jumps
        return [own.pairs, *switches, own.level]

    arguments = ("interactions", "varying", "shapes", "jumps", "level")
    compared = zip(arguments, [*given, not spec.level], aspects(spec), aspects(fitted), strict=True)
    if other := [argument for argument, said, now, before in compared if said and now != before]:
        raise ValueError(
            f"The fit in `like` was built with another value of {listing(other)}. Leave that out, "
            "and the fit's own is used."
        )


def add_predictor(
    name: str,
    spec: FittedSpec,
    rows: Rows,
    graph: RegionGraph | None,
    dims: Any,
    store_rows: bool | None,
    follows_rows: bool = False,
) -> pt.TensorVariable:
    """Put a predictor in the model, and return it at the rows."""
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
    if isinstance(spec, ramps.RampSpec):
        return ramps.add_field(name, spec, rows, graph, dims, store_rows)
    return add_field(name, spec, rows, graph, dims, store_rows, follows_rows)
