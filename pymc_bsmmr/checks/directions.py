"""Whether the data go against a covariate's direction."""

from collections.abc import Iterator

import numpy as np

from pymc_bsmmr.answers.footprint import Footprint
from pymc_bsmmr.answers.selection import covariate_inclusion
from pymc_bsmmr.checks.advice import ALL_AGAINST, wrong_direction
from pymc_bsmmr.checks.trends import TrendTest
from pymc_bsmmr.field.contract import Problem
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.groups import group

_AGAINST_IN_RESPONSE = -4.0  # a z-score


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
    """A predictor's own sampler tests its curves, and `run_problems` tells of those."""
    if getattr(fit.spec, "kind", None) == "predictor":
        if fit.stat("finding") is not None:
            return
        fit = fit.about([curve.label for curve in fit.spec.curves])  # type: ignore[attr-defined]
    scores, spec = _recorded(fit), fit.spec
    against = _against_the_response(fit) if scores is None else scores < ALL_AGAINST
    axes = np.flatnonzero(against & np.not_equal(spec.directions, 0))
    if found := {spec.covariates[j]: np.nan if scores is None else scores[j] for j in axes}:
        ways = dict(zip(spec.covariates, spec.directions, strict=True))
        yield wrong_direction(fit.name, spec, ways, found, fit.takes_either_direction)
