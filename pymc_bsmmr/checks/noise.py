"""Whether the noise is larger than its family allows, or differs by region."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, fdtrc

from pymc_bsmmr.answers.residuals import has_residuals, quantile_residuals
from pymc_bsmmr.field.contract import Problem
from pymc_bsmmr.traces.fit import Fit

_CHANCE, _FEWEST_ROWS = 1e-4, 4
_SPREAD = 0.2  # of the regions' scales, as a share of their mean: less changes intervals little
_NAMED = 3.0  # standard errors
_OVERDISPERSED = 1.3  # the residuals' mean square
_FIXES = {
    "poisson": "Pass family='negative_binomial', with noise='regional' if regions differ in it.",
    "binomial": "Look for a missing term, or use bs.predictor with pm.BetaBinomial.",
}


def noise_problems(fit: Fit) -> Iterator[Problem]:
    """At any one draw of a right model, the residuals are standard normal."""
    if getattr(fit.spec, "noise", None) == "regional" or fit.family == "bernoulli":
        return
    if not has_residuals(fit) or (fit.spec.n_regions < 2 and fit.family not in _FIXES):
        return
    if (fit.counted(fit.by_row("weights"), np.ones(1)) > 1).any():  # a row is no single case
        return
    try:
        size = np.abs(quantile_residuals(fit, 1, 0)[0])
    except ValueError:  # `var_names` has left the noise out
        return
    yield from list(_overdispersion(fit, size)) or _by_region(fit, size)


def _overdispersion(fit: Fit, size: np.ndarray) -> Iterator[Problem]:
    """In the families that have no parameter for their noise."""
    factor, n = np.mean(size**2), len(size)
    if fit.family in _FIXES and factor > _OVERDISPERSED and chdtrc(n, n * factor) < _CHANCE:
        yield Problem(
            "overdispersed counts",
            True,
            f"The counts of {fit.response_name!r} have about {factor:.1f} times the variance that "
            f"family={fit.family!r} allows, so intervals are too narrow, and effects may be "
            f"detected by chance. {_FIXES[fit.family]}",
        )


def _by_region(fit: Fit, size: np.ndarray) -> Iterator[Problem]:
    """Levene's test."""
    region = fit.rows[1]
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
