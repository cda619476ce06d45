"""NumPy's values of a draw against those of the model's own graph."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from model.curve_cases import EVERY_KIND, Case, table
from panels.panel_cases import build, panel
from pymc.backends.ndarray import NDArray

from pymc_bsmmr.field.tensors import PYTHON_MODE
from pymc_bsmmr.hooks.recording import Recorder

MODELS = {
    "every kind": lambda: Case(EVERY_KIND, table(), pair=True).regression("student_t").model,
    "no graph": lambda: Case("rising a, C k", table(), W=None).regression().model,
    "leans": lambda: build("y ~ valley(x, lags=2, modifier=[poverty, coast]) + group(t)", panel()),
    "jumps": lambda: build("y ~ rising(x, jumps=True) + C(region)", panel()),
}


@pytest.mark.filterwarnings("ignore:.*rows are left out")
@pytest.mark.parametrize("name", MODELS)
def test_it_records_what_the_graph_gives(name):
    model, rng = MODELS[name](), np.random.default_rng(0)
    point = {
        key: np.array(value + rng.normal(0, 0.7, value.shape).astype(value.dtype))
        for key, value in model.initial_point().items()
    }
    with pytensor.config.change_flags(mode=PYTHON_MODE):
        trace = NDArray(model=model, test_point=point)
    found, expected = Recorder(trace, point)(*point.values()), trace.fn(*point.values())
    for key, ours, theirs in zip(trace.varnames, found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-11, err_msg=key, strict=True)


def test_pm_sample_uses_it_for_any_variables_that_are_kept():
    model, used = MODELS["no graph"](), set()
    run = {"chains": 1, "tune": 5, "quiet": True, "var_names": ["eta", "sigma"]}
    fit = pm.sample(3, model=model, callback=lambda trace, draw: used.add(type(trace.fn)), **run)
    assert used == {Recorder}
    assert set(fit.posterior.data_vars) == {"eta", "sigma"}
