"""Keep a predictor's grids, and its record of the rows, in step with `pm.set_data`."""

from collections.abc import Collection

import numpy as np
import pymc as pm

from pymc_bsmmr.field.records import outputs_of, update_record
from pymc_bsmmr.field.uses import field_rows
from pymc_bsmmr.model.field import Field, fields_in, use_spec
from pymc_bsmmr.model.op import PredictorOp
from pymc_bsmmr.model.posterior import Fitted
from pymc_bsmmr.model.spec import PredictorSpec


def fitted_at(
    model: pm.Model, name: str, field: Field, X: np.ndarray, region: np.ndarray
) -> Fitted:
    """Also makes the model, and its next trace, agree with the result."""
    spec = field.spec
    if not len(X):
        X = np.zeros((0, len(spec.covariates)))
    else:
        spec = spec.fitted_to(X, region) if field.follows_rows else spec
        update_record(model, f"{name}_rows", X, region)
    use_spec(model.named_vars, name, spec)
    return Fitted(name, spec, field.leroux, X, region)


def check_density(name: str, field: Field, spec: PredictorSpec) -> None:
    """PyMC's graph of the prior was built for the maps that the first grids had a use for."""
    built, now = (own.layout.used[own.layout.map_entries] for own in (field.spec, spec))
    if not np.array_equal(built, now):
        raise ValueError(
            f"{name!r} was built on rows in which a covariate with regional shapes has another "
            "number of distinct values, so its prior is not that of the fitted rows. Build the "
            "model anew on those."
        )


def follow_rows(model: pm.Model, but: Collection[str] = ()) -> None:
    """Before a fit by a method that reads the predictors from PyMC's graph."""
    for name, field in fields_in(model).items():
        if name in but:
            continue
        used, recorded = (
            [v for v in outputs_of(PredictorOp, graph) if v.owner.inputs[1].name == f"{name}_spec"]
            for graph in (model.basic_RVs + model.potentials, model.deterministics)
        )
        if uses := used or recorded[:1]:
            rows, _ = field_rows(model[f"{name}_spec"], uses, model)
            check_density(name, field, fitted_at(model, name, field, rows.X, rows.region).spec)
