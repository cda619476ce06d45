"""After a first fit, other data need no other version of a kernel."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytest
from numba.core.dispatcher import Dispatcher

import pymc_bsmmr as bs
from pymc_bsmmr.compiled.program import Kernel
from pymc_bsmmr.model import families

pytestmark = pytest.mark.slow


def kernels():
    modules = [module for name, module in sys.modules.items() if name.startswith("pymc_bsmmr.")]
    found = [item for module in modules for item in vars(module).values()]
    chained = {id(item) for item in found if isinstance(item, Kernel) and "compiled" in vars(item)}
    return chained | {
        (item.py_func.__module__, item.__name__, str(signature))
        for item in found
        if isinstance(item, Dispatcher)
        for signature in item.signatures
    }


def fit(kind, X, counts=False):
    graph = bs.RegionGraph.from_adjacency(np.eye(3, k=1) + np.eye(3, k=-1))
    options = {} if kind == "ramp_field" else {"bounds": (0, 3)}
    with pm.Model() as model:
        lam = getattr(bs, kind)("lam", X, np.arange(len(X)) % 3, graph, **options)
        if counts:
            pm.Poisson("y", pm.math.exp(lam), observed=(X[:, 0] > X[:, 0].mean()).astype(int))
        else:
            pm.Normal("y", lam, 1, observed=X[:, 0])
    step, point = bs.MonotoneStep(model=model, rng=0), model.initial_point()
    (step.paths or step.fields[0]).compile_kernel()  # as pm.sample does
    for _ in range(3):
        point = step.step(point)[0]


@pytest.mark.parametrize("kind", ["ramp_field", "MonotoneSpatialField"])
def test_other_data_compile_nothing(kind):
    # In a new process, where no other test has loaded a kernel.
    run = subprocess.run([sys.executable, __file__, kind], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


if __name__ == "__main__":
    pytensor.config.mode, pytensor.config.cxx = "FAST_COMPILE", ""  # only our kernels count
    rng = np.random.default_rng(0)
    fit(sys.argv[1], rng.random((60, 2)))
    first = kernels()
    if sys.argv[1] == "ramp_field":  # a family's own kernel waits for a model that needs it
        assert id(families._poisson) not in first
        first.add(id(families._poisson))
    fit(sys.argv[1], rng.random((30, 1)), counts=True)
    fit(sys.argv[1], np.c_[rng.random((1200, 3)), rng.integers(2, size=1200)])
    fit(sys.argv[1], rng.integers(5, size=(1200, 2)))
    assert first and kernels() == first, kernels() - first
