"""`predict`."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_bsmmr.answers.history import time_column, with_history, without_history
from pymc_bsmmr.tables.matching import read_covariates
from pymc_bsmmr.tables.table import check_alignment
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.new_rows import open_rows, regions_of_rows
from pymc_bsmmr.traces.response import InverseLink, Response


def predict(
    idata: Any,
    name: str,
    X: Any,
    region: Any = None,
    *,
    group: str = "posterior",
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
) -> xr.DataArray:
    """Draws of λ at new rows, from the trace alone.

    Parameters
    ----------
    idata
        The result of ``pm.sample()``, or a saved one.
    name
        Name of the field.
    X
        Covariates (rows, covariates). A data frame or a dict is matched by name. With the column of
        time, lags take their history from these rows and the fit's. Without it, each value lasts.
    region
        One label, or one per row. Integers are labels, never positions. A fit from a formula
        takes it from the region's column of `X`.
    group
        ``"prior"`` reads the draws of ``pm.sample_prior_predictive`` instead.
    intercept : str, DataArray, Series or float, optional
        Added to λ: a variable of the trace, with one value or one per region. Regions, chains and
        draws are matched by their labels. It may also have a value for each row, in their order,
        such as the log of an exposure.
    inverse_link
        Applied to each draw of intercept + λ, such as ``np.exp`` or ``scipy.special.expit``.
        True takes the link of a model that records its own. That gives the mean of the response as
        the formula writes it, such as ``log(price)``.

    Returns
    -------
    DataArray (chain, draw, row). Its coordinate ``extrapolated`` is True for rows outside the box
    around their region's own data. Beyond all the data, a curve goes on at its outer slope. A
    field with bounds is flat there, but may fall to the lower one just below the lowest value.
    """
    fit = Fit(idata, name, group)
    fit.transform = None  # to stay on the scale of predictive draws
    table, region = open_rows(X, region, fit, time_column(fit))
    matrix = read_covariates(table, fit.spec)
    positions = regions_of_rows(matrix, region, fit)
    response = Response(fit, intercept, inverse_link, n_rows=len(matrix))
    if response.by_row is not None:
        check_alignment({"X": X, "intercept": intercept})
    coords: dict[str, Any] = {
        "row": np.arange(len(matrix)),
        "extrapolated": ("row", fit.extrapolated(matrix, positions)),
    }
    if fit.regions is not None:
        coords["region"] = ("row", np.asarray(fit.regions[positions].tolist()))
    whole = with_history(fit, table, matrix, positions)
    lacking = without_history(fit, whole, np.ones(len(whole), bool), "Their predictions are NaN.")
    if lacking.any():
        whole[lacking] = whole[lacking.argmin()]
    values = response.draws(whole, positions)
    values[:, lacking] = np.nan
    return response.labelled(values, ["row"], coords)
