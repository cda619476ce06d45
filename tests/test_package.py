"""The package as a whole: its imports, its demo and its README."""

import ast
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import arviz as az
import matplotlib.image
import matplotlib.pyplot as plt
import pymc as pm
import pytest

import pymc_bsmmr as bs
from pymc_bsmmr import demo

# Each may import only from those before it.
LAYERS = (
    "_messages _internals _announce compiled hamiltonian tables graph priors effects terms field "
    "arguments traces answers checks report plots model paper saved step formula paper.crossval "
    "hooks"
)
KNOW_THE_PAPER = ("paper", "saved", "step", "paper.crossval", "hooks")


def test_importing_adds_no_heavy_library_to_those_of_pymc():
    code = """
import sys, pymc
for name in [name for name in sys.modules if name.split(".")[0] == "matplotlib"]:
    del sys.modules[name]  # PyMC 5 loads it
before = set(sys.modules)
import pymc_bsmmr
print(*{name.split(".")[0] for name in set(sys.modules) - before})
"""
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "pymc_bsmmr" in loaded.stdout.split()
    assert not {"torch", "botorch", "matplotlib", "geopandas", "libpysal", "formulaic"} & {
        *loaded.stdout.split()
    }


def layer_of(module):
    return max((own for own in LAYERS.split() if f"{module}.".startswith(f"{own}.")), key=len)


def imported(node):
    """Our modules that it imports, under TYPE_CHECKING too.

    Imports inside functions are left out: they let `graph.plot` draw.
    """
    if isinstance(node, ast.Import | ast.ImportFrom):
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        for name in (prefix + alias.name for alias in node.names):
            if name.startswith("pymc_bsmmr."):
                yield name.removeprefix("pymc_bsmmr.")
    elif not isinstance(node, ast.FunctionDef):
        for child in ast.iter_child_nodes(node):
            yield from imported(child)


def test_an_import_for_type_checking_counts():
    code = "if TYPE_CHECKING:\n    from pymc_bsmmr.paper.prior import Prior"
    assert [layer_of(name) for name in imported(ast.parse(code))] == ["paper"]


def test_imports_run_one_way_and_shared_code_knows_no_kind():
    root, layers = Path(bs.__file__).parent, LAYERS.split()
    for path in root.rglob("*.py"):
        module = ".".join(path.relative_to(root).with_suffix("").parts)
        if module in ("__init__", "demo"):
            continue
        own = layer_of(module)
        for name in imported(ast.parse(path.read_text(encoding="utf-8"))):
            used = layer_of(name)
            assert layers.index(used) <= layers.index(own), (path, name)
            assert own in KNOW_THE_PAPER or not used.startswith("paper"), path
            if own == "tables":
                assert used in ("_messages", "tables"), path
            if ".kernel." in module:
                assert used == "compiled" or name.startswith(f"{own}.kernel"), path


def test_private_names_of_pymc_come_in_only_where_their_loss_is_contained():
    root = Path(bs.__file__).parent
    for path in root.rglob("*.py"):
        if path.parent.name not in ("hooks", "crossval"):
            text = path.read_text(encoding="utf-8")
            assert not re.search(r"^from py(mc|tensor)\.\S+ import .*\b_\w", text, re.M), path


def test_only_its_reader_knows_the_parts_of_the_pooled_field():
    root = Path(bs.__file__).parent
    for path in set(root.rglob("*.py")) - set(root.glob("saved/*.py")):
        text = path.read_text(encoding="utf-8")
        assert not re.search(r"departure_|shared_weight|_shared\"|spec\.parts", text), path


@pytest.mark.slow
@pytest.mark.usefixtures("no_compiler")
def test_the_demo_beats_a_rate_for_each_state_and_writes_its_files(tmp_path, capsys):
    demo._main(["--out", str(tmp_path / "new"), "--draws", "40"])
    out = capsys.readouterr().out
    curves, rates = (
        float(re.search(rf"a {k} for each state +(\S+)", out)[1]) for k in ("curve", "rate")
    )
    assert curves < 0.8 * rates
    assert matplotlib.image.imread(tmp_path / "new/curves.png").std() > 0
    fit = az.from_netcdf(tmp_path / "new/fit.nc")
    assert bs.predict(fit, "eta", {"density": 110, "popul": 1e4}, "CA").shape == (2, 40, 1)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/first-fit.md"])
def test_the_first_examples_run_as_they_stand(page, tmp_path, monkeypatch, request):
    if page != "README.md":
        request.getfixturevalue("no_compiler")
    text = (Path(__file__).parents[1] / page).read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pm, "sample", partial(pm.sample, 60, tune=60, chains=1, random_seed=0))
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    risk = names["risk"].median(("chain", "draw"))
    assert len(risk) == 48 and risk.sel(region="MI") > risk.sel(region="TX") >= 1
    plt.close("all")
