"""`predict`."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_bsmmr.analysis.fit import Fit
from pymc_bsmmr.analysis.new_rows import read_covariates, read_regions
from pymc_bsmmr.field.levels import check_lengths


def predict(
    idata: Any, name: str, X: Any, region: Any = None, *, group: str = "posterior"
) -> xr.DataArray:
    """Draws of λ at new rows, from the trace alone. Intercepts are not included.

    Parameters
    ----------
    idata
        The result of ``pm.sample()``, or a saved one.
    name
        Name of the field.
    X
        Covariates (rows, covariates). A data frame or a dict is matched by name.
    region
        One label, or one per row. Integers are labels, never positions.
    group
        ``"prior"`` reads the draws of ``pm.sample_prior_predictive`` instead.

    Returns
    -------
    DataArray (chain, draw, row). Its coordinate ``extrapolated`` is True for rows outside the box
    around their region's own data. Beyond the domain, λ stays as it is at the domain's edge.
    """
    fit = Fit(idata, name, group)
    matrix, positions = read_covariates(X, fit.spec), read_regions(region, fit)
    if len(positions) == 1:
        positions = np.repeat(positions, len(matrix))
    check_lengths(matrix, positions)
    coords: dict[str, Any] = {
        "chain": fit.draws["chain"].to_numpy(),
        "draw": fit.draws["draw"].to_numpy(),
        "row": np.arange(len(matrix)),
        "extrapolated": ("row", fit.extrapolated(matrix, positions)),
    }
    if fit.regions is not None:
        coords["region"] = ("row", np.asarray(fit.regions[positions].tolist()))
    dims = ("chain", "draw", "row")
    return xr.DataArray(fit.levels(matrix, positions), coords, dims, name=name)
