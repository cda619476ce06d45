"""`ramp_field`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_bsmmr.effects.dims import region_dim
from pymc_bsmmr.field.arguments import check_number, read_rows
from pymc_bsmmr.field.output import add_output
from pymc_bsmmr.field.points import Part, add_variable
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.kinds.ramp.arguments import check_interactions, check_switch, check_varying
from pymc_bsmmr.kinds.ramp.levels import RampLevels
from pymc_bsmmr.kinds.ramp.prior import RampPrior
from pymc_bsmmr.kinds.ramp.spec import RampSpec
from pymc_bsmmr.priors.statement import between
from pymc_bsmmr.sampler.announce import announce

MAX_COVARIATES = 50
MOST_STORED_ROWS = 10_000
_START_SPREAD = 0.3  # of the level, in units of `sigma`, and of the log amplitudes, in units of U


def ramp_field(
    name: str,
    X: Any,
    region: Any = None,
    graph: RegionGraph | None = None,
    *,
    directions: Sequence[int] | Mapping[str, int] | None = None,
    interactions: Any = None,
    mu: float = 0,
    sigma: float = 1,
    level: bool = True,
    varying: Any = True,
    U: float = 1,
    alpha: float = 0.1,
    dims: str | Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    store_rows: bool | None = None,
) -> pt.TensorVariable:
    """A monotone predictor whose level and effects vary smoothly over a map. It needs no tuning.

    Region k has, with a term t for each covariate and each interaction::

        λ_k(x) = level_k + Σ_t amplitude_tk * (f_t(x) - the mean of f_t over the fitted rows)

    Each f_t is a sum of ramps and jumps, whose number, places and sizes are sampled. It is flat
    beyond the data. The call returns λ at the rows of `X`, and plain ``pm.sample()`` fits it.

    The trace holds ``{name}_level`` by region, with its centre ``{name}_intercept``, its scale
    ``{name}_level_sigma`` and its smoothness ``{name}_level_rho``; ``{name}_amplitude`` by term and
    region, which averages 1 over the rows, with ``{name}_amplitude_sigma``; and the padded array
    ``{name}_ramps``, which :func:`predict` reads.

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
        For each covariate, in order or by name: 1 (increasing, the default), -1 (decreasing), or
        0 (either way).
    interactions
        Pairs of covariates, by name or position. By default the pair if there are exactly two
        covariates, else none.
    mu, sigma
        The rough centre and spread of λ. The defaults suit a log or logit link. For the mean of
        `y`, pass ``y.mean()`` and ``y.std()``.
    level
        True includes the intercept, overall and regional. False leaves it to you, such as
        ``pm.CAR`` or :func:`bym2`.
    varying
        Whether effects differ by region: True, False, or the covariates whose effects do. An
        interaction varies if both its covariates do.
    U, alpha
        The PC prior P(σ > U) = alpha, on the spread of each term's log amplitudes.
    dims
        Dimension of the rows.
    covariates
        Names of the columns of `X`, for an array or ``pm.Data``, which has none.
    store_rows
        Whether the trace keeps λ at every row. By default it does up to 10,000 rows.
    """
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
    )
    pairs = check_interactions(interactions, shared.covariates)
    spec = RampSpec(
        **shared.shared_fields(),
        pairs=pairs,
        varying=check_varying(varying, shared.covariates, pairs, shared.n_regions),
        level=check_switch(level, "level"),
        mu=check_number(mu, "mu", -np.inf, strict=True),
        sigma=check_number(sigma, "sigma", 0, strict=True),
        U=check_number(U, "U", 0, strict=True),
        alpha=between("alpha", alpha, 0, 1, "P(σ > U) = alpha"),
    )
    if spec.mu and not spec.level:
        raise ValueError(
            "With level=False the field is centred, so `mu` has no effect. Leave it out, and put "
            "it in the prior of your own intercept."
        )
    if store_rows is None:
        store_rows = len(rows.X_value) <= MOST_STORED_ROWS
        if not store_rows:
            announce(
                f"{name}: its values at the {len(rows.X_value):,} rows are left out of the trace; "
                "bs.predict rebuilds them, and store_rows=True keeps them."
            )
    store_rows = check_switch(store_rows, "store_rows")
    variables = _add_variables(name, RampPrior(spec, graph, rows.X_value, rows.region_value), graph)
    pm.Data(f"{name}_spec", spec.encode())
    levels = RampLevels(spec)(*(variables[key] for key in spec.variables), rows.X, rows.region)
    return add_output(name, levels, rows, dims, store_rows)


def _term_dim(name: str, labels: tuple[str, ...]) -> str:
    """ "term", if that is free for these labels."""
    model = pm.modelcontext(None)
    taken = model.coords.get("term", labels) != labels or "term" in (name, *model.named_vars)
    dim = f"{name}_term" if taken else "term"
    model.add_coord(dim, labels)
    return dim


def _add_variables(name: str, prior: RampPrior, graph: RegionGraph | None) -> dict[str, Any]:
    """Add the free variables, each after those that its prior draw depends on."""
    spec = prior.spec
    added: dict[str, Any] = {}

    def add(
        suffix: str, start: Any, draw: Any, parents: Sequence[str] = (), dims: Any = None
    ) -> None:
        part, given = Part(suffix, np.array(start, float), draw), [added[key] for key in parents]
        added[suffix] = add_variable(name, prior, part, "RampField", given, dims)

    regional = graph is not None and (spec.level or spec.varying)
    region = region_dim(name, None, graph.ids) if graph is not None and regional else None
    if spec.level and graph is None:
        add("level", spec.mu, prior.draw_intercept)
    elif spec.level:
        add("intercept", spec.mu, prior.draw_intercept)
        add("level_sigma", _START_SPREAD * spec.sigma, prior.draw_level_sigma)
        add("level_rho", 0.5, np.random.Generator.random)
        add("level", np.full(spec.n_regions, spec.mu), prior.draw_level, list(added), (region,))
    scales = ["amplitude_sigma", "amplitude"] * bool(spec.varying)
    if scales:
        term = _term_dim(name, tuple(spec.term_labels[term] for term in spec.varying))
        ones = np.ones((len(spec.varying), spec.n_regions))
        add(
            "amplitude_sigma",
            _START_SPREAD * spec.U * ones[:, 0],
            prior.draw_amplitude_sigma,
            (),
            (term,),
        )
        add("amplitude", ones, prior.draw_amplitude, scales[:1], (term, region))
    add("ramps", prior.no_ramps(), prior.draw_ramps, scales)
    return added
