"""An answer's dimensions, and the words that say what it is."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from pymc_bsmmr.answers.groups import Groups
from pymc_bsmmr.answers.references import Reference
from pymc_bsmmr.answers.saving import savable
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.groups import field_names
from pymc_bsmmr.traces.response import Response

SAMPLE_DIMS = ("chain", "draw", "sample")
_OF_THE_VALUES = ("long_name", "no_effect", "average")


def names(fit: Fit, axes: list[int]) -> str:
    """Such as "temp, lag1 and lag2"."""
    *first, last = (fit.spec.covariates[axis] for axis in axes)
    return f"{', '.join(first)} and {last}" if first else last


def events(response: Response) -> str | None:
    """The response's name, if it counts events and the values are proportional to their risk."""
    fit = response.fit
    if response.inverse_link is None or (fit.link is not None and not response.is_expected):
        return None
    observed = fit.responses()
    if any(((y < 0) | (y % 1 != 0)).any() for y in map(np.float64, observed.values())):
        return None
    if fit.response_name is not None:
        return fit.response_name
    usual = response.inverse_link in (np.exp, expit) and len(field_names(fit.idata)) == 1
    return next(iter(observed)) if usual and len(observed) == 1 else None


def subject(response: Response) -> str:
    """The response's name if it is known, and else that of the values."""
    if response.fit.transform is not None and response.is_untransformed:
        return response.fit.transform.subject
    return response.fit.response_name or events(response) or response.label


def comparison(response: Response, ratio: bool) -> str:
    """Such as "relative risk of deaths"."""
    if not ratio:
        return f"change in {response.label}"
    name = events(response)
    return f"ratio of {response.label}" if name is None else f"relative risk of {name}"


def curve_label(response: Response, reference: Reference, axis: int, plain: str) -> str:
    """Such as "relative risk of deaths, against 16", or `plain` if there is no reference."""
    if reference.place is None:
        return plain
    return f"{comparison(response, reference.ratio)}, against {reference.text(response.fit, axis)}"


def answer(
    response: Response,
    groups: Groups,
    values: np.ndarray,
    beyond: np.ndarray,
    empty: float = np.nan,
    **coords: Any,
) -> xr.DataArray:
    """From (draw, group, *coords). A group that has no rows gets `empty`."""
    values, beyond = groups.spread(values, empty), groups.spread(beyond[None], True)[0]
    coords = groups.labels | coords
    return response.labelled(values, list(coords), coords | {"extrapolated": ([*coords], beyond)})


def _means(values: xr.DataArray) -> np.ndarray:
    axes = tuple(i for i, dim in enumerate(values.dims) if dim in SAMPLE_DIMS)
    if values.dtype.kind != "f":
        return np.zeros(1)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all NaN
        return np.nan_to_num(np.ravel(np.nanmean(values.to_numpy(), axis=axes)))


def described(values: xr.DataArray, long_name: str, **attrs: Any) -> xr.DataArray:
    """xarray keeps attrs through arithmetic, so they include the means that they are true of."""
    return savable(values).assign_attrs(
        long_name=long_name, **attrs, means=_means(values), means_of=long_name
    )


def true_attrs(values: xr.DataArray) -> dict[Any, Any]:
    """The attrs, without those that arithmetic on an answer has made untrue."""
    attrs = dict(values.attrs)
    if "means" not in attrs or "means_of" not in attrs:
        return attrs
    known, found = np.sort(np.atleast_1d(attrs["means"])), _means(values)
    after = known.searchsorted(found)
    gaps = [np.abs(known.take(i, mode="clip") - found) for i in (after - 1, after)]
    if (np.minimum(*gaps) <= 1e-9 * np.abs(known).max()).all():
        return attrs
    name = attrs.get("long_name")  # the user may have given another
    kept = {key: value for key, value in attrs.items() if key not in _OF_THE_VALUES}
    name = "derived values" if name == attrs["means_of"] else name
    return kept | {"long_name": name, "no_effect": np.nan}
