"""The package as a whole: its imports, its demo and its README."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import arviz as az
import matplotlib.image

import pymc_bsmmr as bs
from pymc_bsmmr import demo

# Each may import only from those before it.
LAYERS = (
    "_messages kernel graph priors effects field likelihood sampler analysis plots tuning hooks"
)


def test_importing_adds_no_heavy_library_to_those_of_pymc():
    code = (
        "import sys, pymc; before = set(sys.modules); import pymc_bsmmr;"
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "pymc_bsmmr" in loaded.stdout.split()
    assert not {"torch", "botorch", "matplotlib", "geopandas", "libpysal"} & {
        *loaded.stdout.split()
    }


def test_imports_run_one_way():
    root, layers = Path(bs.__file__).parent, LAYERS.split()
    for path in root.rglob("*.py"):
        own = path.relative_to(root).parts[0].removesuffix(".py")
        if own in ("__init__", "demo"):
            continue
        # Imports inside functions are left out: they let `graph.plot` draw.
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pymc_bsmmr."):
                assert layers.index(node.module.split(".")[1]) <= layers.index(own), path


def test_the_demo_beats_a_constant_and_writes_its_files(tmp_path, capsys):
    demo._main(["--out", str(tmp_path / "new"), "--draws", "40"])
    out = capsys.readouterr().out
    field, constant = (float(re.search(rf"{k} +(\S+)", out)[1]) for k in ("  field", "constant"))
    assert field < 0.4 * constant
    assert "route: compiled" in out
    assert matplotlib.image.imread(tmp_path / "new/curves.png").std() > 0
    fit = az.from_netcdf(tmp_path / "new/fit.nc")
    assert bs.predict(fit, "lam", {"price": 110, "year": 1990}, "CA").shape == (2, 40, 1)


def test_the_readme_example_finds_its_threshold():
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], names)
    found = names["found"].query("probability > 0.5")
    assert sorted(found["region"]) == ["A", "B", "C"]
    assert (abs(found["rain"] - 30) < 1.5).all() and (abs(found["jump"] - 1) < 0.25).all()
