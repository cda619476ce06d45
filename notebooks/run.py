"""Execute notebooks: `python notebooks/run.py [--save] [NOTEBOOK ...]`.

Without `--save` they run with short chains, and only have to get through.
"""

import argparse
import os
import re
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

# A warning's first line starts with a local path, and its last repeats the source.
WARNING = re.compile(r"^\S+\.py:\d+: (\w*Warning: .*?)\n  \S[^\n]*\n", re.MULTILINE | re.DOTALL)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path)
    parser.add_argument("--save", action="store_true", help="run in full, and keep the outputs")
    options = parser.parse_args()
    if not options.save:
        os.environ["BSMMR_QUICK"] = "1"
        # Compiling would take longer than the short chains do without it.
        os.environ["PYTENSOR_FLAGS"] = os.environ.get("PYTENSOR_FLAGS", "") + ",mode=FAST_COMPILE"
    for path in options.paths or sorted(Path(__file__).parent.glob("*.ipynb")):
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            settings = {"record_timing": False, "coalesce_streams": True, "timeout": 1200}
            NotebookClient(notebook, resources={"metadata": {"path": folder}}, **settings).execute()
        if options.save:
            for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
                if output.output_type == "stream":
                    output.text = WARNING.sub(r"\1\n", output.text)
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
