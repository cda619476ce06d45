"""The likelihoods of `regression`: what each accepts, and the scales that it chooses."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, logit, logsumexp

from pymc_bsmmr._messages import nearest
from pymc_bsmmr.formula.projection import tamed
from pymc_bsmmr.model.families import LARGEST_LOG_COUNT, NOISE_NU, NU_RATE, NU_SHAPE

_ROOM = 5.0
_SPELLINGS = {
    "gaussian": "normal",
    "t": "student_t",
    "student": "student_t",
    "scat": "student_t",
    "nb": "negative_binomial",
    "negbin": "negative_binomial",
    "quasipoisson": "negative_binomial",
    "logistic": "bernoulli",
    "binary": "bernoulli",
}


class Outcome(NamedTuple):
    y: np.ndarray
    trials: np.ndarray  # 1 unless the family is binomial
    weights: np.ndarray  # frequencies; or precisions, over their `unit`
    unit: float | None = None  # None for frequencies
    weighted: bool = False  # whether weights were given


def _is_count(y: np.ndarray) -> np.ndarray:
    return (y >= 0) & (y < 2.0**63) & (y == np.round(y))


class Support(NamedTuple):
    holds: Callable[[np.ndarray], np.ndarray]
    words: str
    fix: str


_ANY = Support(np.isfinite, "a finite number", "")
COUNTS = Support(
    _is_count,
    "a whole number of 0 or more",
    "For a rate, model the count with offset(log(exposure)); for a share, the successes with "
    "family='binomial' and `trials`.",
)
_POSITIVE = Support(lambda y: y > 0, "above 0", "Model the zeros apart, with family='bernoulli'.")
_BINARY = Support(
    lambda y: (y == 0) | (y == 1),
    "0 or 1, or a boolean",
    "For successes out of several trials, use family='binomial' and `trials`.",
)


class Family(NamedTuple):
    link: str
    support: Support
    parameters: tuple[str, ...]  # its own variables, in the order in which `law` takes them
    law: Callable[..., Any]  # (predictor, trials, *parameters) -> (distribution, its arguments)

    @property
    def takes_precisions(self) -> bool:
        """If so, its first parameter is divided by the root of a row's weight."""
        return self.support in (_ANY, _POSITIVE)


def _count_mean(eta: Any) -> Any:
    return pt.exp(pt.minimum(eta, LARGEST_LOG_COUNT))


FAMILIES = {
    "normal": Family(
        "identity", _ANY, ("sigma",), lambda eta, _, sd: (pm.Normal, {"mu": eta, "sigma": sd})
    ),
    "student_t": Family(
        "identity",
        _ANY,
        ("sigma", "nu"),
        lambda eta, _, sd, nu: (pm.StudentT, {"nu": nu, "mu": eta, "sigma": sd}),
    ),
    "poisson": Family("log", COUNTS, (), lambda eta, _: (pm.Poisson, {"mu": _count_mean(eta)})),
    "negative_binomial": Family(
        "log",
        COUNTS,
        ("dispersion",),
        lambda eta, _, cv: (pm.NegativeBinomial, {"mu": _count_mean(eta), "alpha": cv**-2}),
    ),
    "gamma": Family(
        "log",
        _POSITIVE,
        ("dispersion",),
        lambda eta, _, cv: (pm.Gamma, {"alpha": cv**-2, "beta": cv**-2 * pt.exp(-eta)}),
    ),
    "bernoulli": Family("logit", _BINARY, (), lambda eta, _: (pm.Bernoulli, {"logit_p": eta})),
    "binomial": Family("logit", COUNTS, (), lambda eta, n: (pm.Binomial, {"n": n, "logit_p": eta})),
}


def family_named(name: Any) -> Family:
    if not isinstance(name, str):
        raise TypeError(f"`family` must be a name such as 'poisson', not a {type(name).__name__}.")
    if name not in FAMILIES:
        ours = _SPELLINGS.get(name.lower())
        fix = f"Write {ours!r}." if ours else nearest(name, FAMILIES, "families")
        raise ValueError(f"There is no family {name!r}. {fix}")
    return FAMILIES[name]


def add_parameter(parameter: str, name: str, sigma: float) -> Any:
    """`sigma` is the predictor's rough spread."""
    if parameter == "sigma":
        return pm.HalfStudentT(name, nu=NOISE_NU, sigma=np.float64(sigma))
    if parameter == "nu":
        return pm.Gamma(name, alpha=NU_SHAPE, beta=NU_RATE)
    # The coefficient of variation of the gamma law. It is 0 for a Poisson count.
    return pm.Exponential(name, scale=1.0)


def _spread_of_counts(y: np.ndarray, mean: Any, variance: np.ndarray, weights: np.ndarray) -> float:
    """The sd of the working response around one overall mean, and at least that of pure noise."""
    held = variance > 0
    pearson = weights[held] @ ((y - mean)[held] ** 2 / variance[held])
    return float(np.sqrt(max(pearson, weights.sum()) / (weights @ variance))) if held.any() else 1.0


def rough_scales(family: Family, outcome: Outcome, offset: np.ndarray) -> tuple[float, float]:
    """`mu` and `sigma`: the centre and the spread of the predictor, less its offset.

    `sigma` is 0 for a continuous response that does not vary.
    """
    used = outcome.weights > 0
    y, trials, weights, offset = (values[used] for values in (*outcome[:3], offset))
    if family.link == "logit":
        mu = logit((weights @ y + 0.5) / (weights @ trials + 1)) - offset.mean()
        p = expit(mu + offset)
        spread = _spread_of_counts(y, trials * p, trials * p * (1 - p), weights)
    elif family.support is COUNTS:
        mu = np.log(weights @ y + 0.5) - logsumexp(offset, b=weights)
        spread = _spread_of_counts(y, np.exp(mu + offset), np.exp(mu + offset), weights)
    else:
        tame = tamed((y if family.link == "identity" else np.log(y)) - offset)
        spread = float(tame.std()) if np.ptp(tame) else 0.0
        if family.link == "identity":
            return float(tame.mean()), spread
        mu = logsumexp(tame) - np.log(len(y))
    # A unit suits the effects on a log or logit scale, unless the data leave no room for them.
    return float(mu), min(1.0, _ROOM * spread)
