"""Whether the noise differs by region, where the model has one for all."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from pymc_bsmmr.answers.residuals import has_residuals, quantile_residuals
from pymc_bsmmr.field.contract import Problem
from pymc_bsmmr.traces.fit import Fit

_CHANCE, _FEWEST_ROWS = 1e-4, 4
_SPREAD = 0.2  # of the regions' scales, as a share of their mean: less changes intervals little
_NAMED = 3.0  # standard errors
_FIXES = {
    "poisson": "Pass family='negative_binomial' and noise='regional'.",
    "binomial": "Look for a missing term, or add a group(...) with a level for each row.",
}


def noise_problems(fit: Fit) -> Iterator[Problem]:
    """Levene's test. At any one draw of a right model, the residuals are standard normal."""
    if getattr(fit.spec, "noise", None) == "regional" or fit.family == "bernoulli":
        return
    if fit.spec.n_regions < 2 or not has_residuals(fit):
        return
    if (fit.counted(fit.by_row("weights"), np.ones(1)) > 1).any():  # a row is no single case
        return
    try:
        size, region = np.abs(quantile_residuals(fit, 1, 0)[0]), fit.rows[1]
    except ValueError:  # `var_names` has left the noise out
        return
    used = np.bincount(region)[region] >= _FEWEST_ROWS
    size, region = size[used], region[used]
    counts = np.bincount(region, minlength=fit.spec.n_regions)
    if (groups := np.count_nonzero(counts)) < 2:
        return
    means = np.bincount(region, size, len(counts)) / counts.clip(1)
    between = counts @ (means - size.mean()) ** 2 / (groups - 1)
    within = ((size - means[region]) ** 2).sum() / (len(size) - groups)
    spread = np.sqrt(max(between - within, 0) * groups / len(size)) / size.mean()
    if spread < _SPREAD or fdtrc(groups - 1, len(size) - groups, between / within) > _CHANCE:
        return
    apart = np.abs(means - size.mean()) * np.sqrt(counts / within)
    named = apart >= min(_NAMED, apart.max())
    yield Problem(
        "noise differs by region",
        named,
        f"The noise of {fit.response_name!r} differs by region, by about {spread:.0%} of its "
        f"scale, and clearly so{fit.where(named, apart)}. Intervals are too narrow where it is "
        "large, and too wide elsewhere. " + _FIXES.get(str(fit.family), "Pass noise='regional'."),
    )
