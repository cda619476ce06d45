import subprocess
import sys

import pytest

# PyMC 5 loads matplotlib itself, so it is unloaded before the package is imported.
SCRIPT = """
import sys, pymc
for name in [name for name in sys.modules if name.split(".")[0] == "matplotlib"]:
    del sys.modules[name]
import pymc_bsmmr
assert "matplotlib" not in sys.modules
"""


@pytest.mark.slow
def test_importing_the_package_does_not_import_matplotlib():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
