"""Give new rows the history that a fit's lags need."""

import numpy as np

from pymc_bsmmr._messages import in_rows, warn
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


def without_history(fit: Fit, X: np.ndarray, wanted: np.ndarray, outcome: str) -> np.ndarray:
    """The wanted rows whose history is not known. A warning names them, and an error if all are."""
    lacking = wanted & np.isnan(X[:, len(fit.spec.covariates) :]).any(axis=1)
    if lacking.any():
        text = (
            f"Neither X nor the fit has the earlier values that the lags need {in_rows(lacking)}."
        )
        fix = f"Add the earlier rows, or leave out {time_column(fit)[0]!r} for values that last."
        if lacking[wanted].all():
            raise ValueError(f"{text} {fix}")
        warn(f"{text} {outcome} {fix}")
    return lacking
