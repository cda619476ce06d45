"""A helper process fills the kernel's cache, and its failure costs nothing but time."""

import importlib
import sys
from functools import partial

import pytest

from pymc_bsmmr.compiled import ahead

pytestmark = pytest.mark.slow

KERNEL = """
from pymc_bsmmr.compiled.jit import entry

@entry
def double(x):
    return 2 * x

def warm_up():
    double(1.0)
"""


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    (tmp_path / "toy_kernel.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(ahead, "_cores", lambda: 2)
    monkeypatch.setattr(ahead, "_helpers", {})
    yield importlib.import_module("toy_kernel")
    del sys.modules["toy_kernel"]


def test_the_first_call_finds_what_the_helper_compiled(kernel):
    ahead.compile_ahead(kernel.double, kernel.warm_up)
    ahead.wait_for_helpers()
    ahead._helpers.clear()
    ahead.compile_ahead(kernel.double, kernel.warm_up)
    assert not ahead._helpers
    assert kernel.double(3.0) == 6
    assert kernel.double.stats.cache_hits and not kernel.double.stats.cache_misses


def test_after_a_failed_helper_the_first_call_compiles(kernel):
    ahead.compile_ahead(kernel.double, partial(int, "no number"))
    ahead.wait_for_helpers()
    assert ahead._helpers[kernel.double].returncode == 1
    assert kernel.double(3.0) == 6 and kernel.double.stats.cache_misses
