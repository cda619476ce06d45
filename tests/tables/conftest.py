import numpy as np
import pymc as pm
import pytest

import pymc_bsmmr as bs
from pymc_bsmmr.field.spec import Spec
from pymc_bsmmr.field.tensors import PYTHON_MODE


@pytest.fixture(scope="session")
def fitted():
    """From a model to a trace, in which prior draws stand in for a fit."""

    def trace(model):
        options = {"mode": PYTHON_MODE, "accept_inplace": True}
        prior = pm.sample_prior_predictive(6, model, random_seed=0, compile_kwargs=options)
        kept = {name: prior[name] for name in ("constant_data", "observed_data")}
        return {"posterior": prior["prior"], **kept}

    return trace


@pytest.fixture(scope="session")
def coded():
    """From a formula's terms and columns, to the rows and the codings that the model has."""

    def build(terms, data, *where, **options):
        with pm.Model() as model:
            bs.predictor("eta", terms, data, *where, **options)
        spec = Spec.decode(model["eta_spec"].get_value())
        return np.array(model["eta_rows"].get_value()[:, 1:]), spec.codings

    return build
