"""Give new rows the history that a fit's lags need."""

import numpy as np

from pymc_bsmmr.tables import timeline
from pymc_bsmmr.tables.columns import check_finite
from pymc_bsmmr.tables.table import Table
from pymc_bsmmr.traces.fit import Fit


def time_column(fit: Fit) -> list[str]:
    """Its name, if the fit has lags."""
    spec = fit.spec
    return [spec.time.name] if getattr(spec, "lags", ()) else []  # type: ignore[attr-defined]


def with_history(fit: Fit, table: Table, X: np.ndarray, region: np.ndarray) -> np.ndarray:
    """From these rows and the fit's, with NaN for what neither knows. Rows without times last."""
    names = time_column(fit)
    if not names or not table.has(names[0]):
        return X
    time, spec = fit.spec.time, fit.spec  # type: ignore[attr-defined]
    check_finite((step := time.steps(table.frame[names[0]]))[:, None], names, ())
    return timeline.with_history(
        time, X, step, region, spec.covariates, spec.regions, fit.rows_with_history
    )
