"""The checks around `pm.sample` are all on, and none can cost the user a fit."""

import importlib
import logging
import pickle
import subprocess
import sys
import warnings
from operator import attrgetter
from uuid import uuid4

import numpy as np
import pymc as pm
import pytest
from harness import sample
from pymc.backends.zarr import ZarrTrace

import pymc_bsmmr as bs
from pymc_bsmmr import _announce as announce
from pymc_bsmmr.compiled.jit import entry
from pymc_bsmmr.hooks import install
from pymc_bsmmr.hooks.guard import wrappers_on

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_compiler_in_module")]

X = np.linspace(0, 1, 40)


def build(**options):
    with pm.Model() as model:
        lam = bs.MonotoneSpatialField("lam", X, bounds=(0, 2), intensity=10, **options)
        pm.Normal("y", lam, 0.3, observed=X)
    return model


@pytest.mark.parametrize(
    "hook",
    [hook for feature in install.FEATURES for hook in feature.hooks],
    ids=lambda h: h.wrapper,
)
def test_this_pymc_has_what_the_hook_needs(hook):
    function = attrgetter(hook.function)(importlib.import_module(hook.module))
    assert function.__code__.co_filename == install.__file__
    assert hook.wrapper in wrappers_on
    assert pickle.loads(pickle.dumps(function)) is function


def test_a_changed_pymc_gives_one_warning_and_the_same_draws():
    code = """
import warnings, numpy as np, pymc as pm
from pymc.sampling import mcmc
del pm.smc.sampling.modelcontext
original = mcmc.init_traces
mcmc.init_traces = lambda **renamed: original(**renamed)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    import pymc_bsmmr as bs
(text,) = [str(w.message) for w in caught if "pymc_bsmmr" in str(w.message)]
assert "memory" in text and "SMC" in text and "R-hat" not in text, text
with pm.Model():
    X = np.linspace(0, 1, 40)
    pm.Normal("y", bs.MonotoneSpatialField("lam", X, bounds=(0, 2), intensity=10), 0.3, observed=X)
    idata = pm.sample(5, tune=5, chains=1, random_seed=1, quiet=True)
print(float(idata.posterior["lam"].sum()))
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert float(run.stdout) == float(sample(build(), draws=5, tune=5).posterior["lam"].sum())


@pytest.mark.parametrize(
    "check",
    [
        "pymc_bsmmr.hooks.memory.available_memory",
        "pymc_bsmmr.hooks.after.statistics",
        "pymc_bsmmr.checks.convergence.rhat",
    ],
)
def test_a_check_that_fails_becomes_a_warning(check, monkeypatch):
    monkeypatch.setattr(check, lambda *args: 1 / 0)
    with pytest.warns(UserWarning, match="skipped the.*ZeroDivisionError"):
        idata = sample(build(), draws=100, tune=5, chains=2, compute_convergence_checks=True)
    assert idata.posterior["lam"].shape == (2, 100, 40)


def test_warnings_as_errors_do_not_lose_the_fit():
    with warnings.catch_warnings(record=True) as shown:
        warnings.filterwarnings("error", ".*max_points")
        idata = sample(build(max_points=1), draws=20, tune=5)
    assert idata.posterior["lam"].shape == (1, 20, 40)
    assert any("reached max_points" in str(warning.message) for warning in shown)


def test_any_name_of_the_users_is_safe():
    with build() as model:
        for name, value in {"a_spec": 0.9, "b_spec": [123, 34], "a_rows": [1], "c_rows": X}.items():
            pm.Data(name, value)
        pm.Normal("a_points")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*skipped")
        idata = sample(model, draws=100, tune=20, chains=2, compute_convergence_checks=True)
    assert idata.posterior["a_points"].std() > 0.5
    assert len(bs.diagnose(idata, "lam")) == 1
    with pytest.raises(ValueError, match=r"no monotone field named 'a'\. Its fields are 'lam'\."):
        bs.predict(idata, "a", X)


# PyMC 5 needs zarr 2, which today's xarray cannot read, with or without a field.
@pytest.mark.parametrize("converted", [False, True][: 1 + (not pm.__version__.startswith("5"))])
def test_a_zarr_trace_gives_the_same_fit_and_its_warnings(converted, monkeypatch):
    # PyMC 5 reads back the state that it pickled, here in memory, and numcodecs asks for consent.
    monkeypatch.setattr("numcodecs.pickles.ALLOW_UNSAFE_PICKLE_DECODE", True, raising=False)
    model, short = build(max_points=2), {"draws": 20, "tune": 20}
    with pytest.warns(UserWarning, match="reached max_points"):
        stored = sample(model, trace=ZarrTrace(), return_inferencedata=converted, **short)
    with pytest.warns(UserWarning, match="reached max_points"):
        usual = sample(model, **short)
    levels = bs.predict(stored, "lam", X) if converted else stored.posterior["lam"][:]
    assert np.array_equal(levels, usual.posterior["lam"])


@pytest.mark.parametrize("quiet", [False, True])
def test_quiet_is_respected(quiet, caplog):
    with caplog.at_level(logging.INFO, "pymc"):
        sample(build(), draws=5, tune=5, quiet=quiet)
    assert ("likelihood route" in caplog.text) != quiet
    assert bool(caplog.text) != quiet


@pytest.mark.parametrize(("module", "lines"), [("pymc_bsmmr.compiled.new", 1), ("own.kernel", 0)])
def test_our_kernels_that_are_in_no_cache_are_announced_once(module, lines, monkeypatch, caplog):
    monkeypatch.setattr(announce._listener, "told", False)
    with caplog.at_level(logging.INFO, "pymc"):
        for _ in range(2):

            def fresh():
                return 7

            fresh.__module__, fresh.__qualname__ = module, f"fresh_{uuid4().hex}"
            assert entry(fresh)() == 7
    assert caplog.text.count("Compiling kernels") == lines
