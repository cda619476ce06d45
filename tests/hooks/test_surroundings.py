"""Another PyMC, a limit on memory or a full disk costs no fit."""

import re
import subprocess
import sys
import types
from pathlib import Path

import pytest

from pymc_bsmmr import _internals
from pymc_bsmmr.compiled import jit
from pymc_bsmmr.hooks import install, memory


@pytest.mark.parametrize(
    "broken", [{"function": "gone"}, {"needs": ("renamed",)}, {"wrapper": "moved.wrapper"}]
)
def test_hooks_that_belong_together_stay_off_together(broken, monkeypatch):
    def first(model):
        return model

    module = types.ModuleType("toy")
    module.first = module.second = first
    monkeypatch.setitem(sys.modules, "toy", module)
    good = install.Hook("toy", "first", ("model",), "other_methods.prepare_other_fit")
    hooks = good, good._replace(**({"function": "second"} | broken))
    assert not install._switch_on(install.Feature("both", hooks))
    assert module.first is first
    assert install._switch_on(install.Feature("one", hooks[:1]))
    assert module.first is not first


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job/step",
            {
                "slurm/job/step/memory.max": "max",
                "slurm/job/memory.max": "9000",
                "slurm/job/memory.current": "3000",
                "slurm/job/memory.stat": "anon 2000\nactive_file 400\ninactive_file 600",
            },
        ),
        (
            "5:cpu:/other\n4:memory:/slurm/job/step",
            {
                "memory/slurm/job/step/memory.limit_in_bytes": str(2**63 - 4096),
                "memory/slurm/job/memory.limit_in_bytes": "9000",
                "memory/slurm/job/memory.usage_in_bytes": "3000",
                "memory/slurm/job/memory.stat": "total_inactive_file 1000",
            },
        ),
        ("4:memory:/docker/hidden", {"memory/memory.limit_in_bytes": "7000"}),
    ],
)
def test_the_tightest_control_group_counts(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.available_memory() == 7000


@pytest.mark.slow
def test_names_that_pymc_moves_cost_features_and_not_the_import():
    code = """
import pymc as pm, pytest
del pm.sampling.parallel._initialize_multiprocessing_context, pm.sampling.mcmc.assign_step_methods
del pm.step_methods.compound.flatten_steps, pm.data.MinibatchIndexRV
with pytest.warns(UserWarning, match="off: the saving of time[^;]*; the check of step[^;]*;[^;]*$"):
    import pymc_bsmmr as bs
with pytest.raises(ImportError, match="ego_cv does not work"):
    bs.ego_cv()
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_the_import_survives_the_loss_of_every_undocumented_name():
    source = Path(_internals.__file__).read_text(encoding="utf-8")
    names = re.findall(r'_find\("[\w.]+", "(\w+)"', source)
    code = f"""
import sys, types, pymc as pm, pytensor.link.numba.dispatch, pytest

class Hiding(types.ModuleType):  # from importers, while PyMC's own code still has them
    def __getattribute__(self, name):
        if name in {names}:
            raise AttributeError(name)
        found = super().__getattribute__(name)
        if name == "__dict__":
            return {{key: item for key, item in found.items() if key not in {names}}}
        return found

for key, module in list(sys.modules.items()):
    if key.split(".")[0] in ("pymc", "pytensor"):
        module.__class__ = Hiding
with pytest.warns(UserWarning, match="these are off: .*PC priors"):
    import pymc_bsmmr as bs
assert len(bs.RegionGraph.from_edges([(1, 2)])) == 2
with pytest.raises(ImportError, match="which PC priors need"):
    bs.PCPrecision("tau")
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_this_pymc_has_every_undocumented_name():
    assert not _internals.lost


def test_a_cache_that_fails_is_no_error(monkeypatch):
    def fail(*args):
        raise OSError("Disk quota exceeded")

    for method in ("load_overload", "save_overload"):
        monkeypatch.setattr(f"numba.core.caching.Cache.{method}", fail)
    assert jit.entry(lambda x: 2 * x)(4) == 8
