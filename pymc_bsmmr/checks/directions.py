"""Whether the data go against a covariate's direction."""

from collections.abc import Iterator

import numpy as np

from pymc_bsmmr._messages import listing
from pymc_bsmmr.answers.footprint import Footprint
from pymc_bsmmr.answers.selection import covariate_inclusion
from pymc_bsmmr.checks.trends import TrendTest
from pymc_bsmmr.traces.fit import Fit, Problem, group

_AGAINST, _AGAINST_IN_RESPONSE = -3.0, -4.0  # z-scores
_MOST_SPELT_OUT = 8


def _recorded(fit: Fit) -> np.ndarray | None:
    """The sampler's z-scores."""
    scores = [fit.stat(f"trend_{axis}") for axis in range(len(fit.spec.covariates))]
    known = [values.mean() for values in scores if values is not None]
    return np.array(known) if len(known) == len(scores) else None


def _against_the_response(fit: Fit) -> np.ndarray:
    """For a trace without the statistics: where the fit is flat and the one response falls.

    It knows neither the link nor the model's other terms, so it asks for more evidence.
    """
    observed, (X, region) = group(fit.idata, "observed_data"), fit.rows
    responses = [] if observed is None else [v.to_numpy() for v in observed.data_vars.values()]
    nothing = np.zeros(X.shape[1], bool)
    if [y.shape for y in responses] != [region.shape] or not responses[0].std() > 0:
        return nothing
    y, test = responses[0] / responses[0].std(), TrendTest(X, region, fit.spec.directions)
    falls = test.z_scores(np.zeros(len(y)), y, np.ones(len(y))) < _AGAINST_IN_RESPONSE
    if not falls.any():
        return nothing
    # A flat fit has no range by which to judge an effect, so the noise alone does.
    footprint = Footprint(fit)
    included = covariate_inclusion(footprint, 4 * float(footprint.uncertainty.mean()))
    return falls & (np.nan_to_num(included).mean(axis=0) < 0.5)


def direction_problems(fit: Fit) -> Iterator[Problem]:
    scores, spec = _recorded(fit), fit.spec
    against = _against_the_response(fit) if scores is None else scores < _AGAINST
    against &= np.not_equal(spec.directions, 0)
    names = [name for name, wrong in zip(spec.covariates, against, strict=True) if wrong]
    if not names:
        return
    flipped = (np.where(against, -1, 1) * spec.directions).tolist()
    by_name = dict(zip(spec.covariates, flipped, strict=True))
    fix = f"directions={by_name if spec.named else tuple(flipped)}"
    if len(flipped) > _MOST_SPELT_OUT:
        fix = f"`directions` with { {name: by_name[name] for name in names} }"
    if scores is None:
        evidence, fix = "", f"If the response rises with {fit.name!r}, pass {fix}"
    else:
        evidence, fix = f" (z = {', '.join(f'{z:.1f}' for z in scores[against])})", f"Pass {fix}"
    within = "" if fit.regions is None else " within regions"
    either = ", or give 0 to an effect that may go either way" * fit.takes_either_direction
    yield Problem(
        f"wrong direction for {', '.join(names)}",
        True,
        f"The data{within} go against the direction that {fit.name!r} was given for "
        f"{listing(names, 50)}{evidence}, and the fit cannot follow them. {fix}{either}.",
        against=tuple(names),
    )
