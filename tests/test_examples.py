"""Run the manual's code, the worked models and the notebooks, each in a process of its own."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.example

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
CODE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
# The worked models read this, and then use fewer draws and imputations. A notebook's cell lists
# what to replace in its metadata, as {"reduced": {"m=50": "m=5"}}.
REDUCED = os.environ | {"BAYESIMPUTE_QUICK": "1"}


def run(script, folder):
    done = subprocess.run(
        [sys.executable, script], cwd=folder, env=REDUCED, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def name(path):
    return path.name


@pytest.mark.parametrize(
    "page", [page for page in PAGES if CODE.search(page.read_text())], ids=name
)
def test_a_pages_code_runs_from_top_to_bottom(page, tmp_path):
    script = tmp_path / "page.py"
    code = "\n".join(CODE.findall(page.read_text()))
    # Short chains are enough to show that a PyMC model runs.
    script.write_text(re.sub(r"draws=\d+, tune=\d+", "draws=50, tune=50", code))
    run(script, tmp_path)


@pytest.mark.parametrize("script", sorted(ROOT.glob("models/*.py")), ids=name)
def test_a_worked_model_prints_its_summaries(script, tmp_path):
    assert "r_hat" in run(script, tmp_path)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=name)
def test_a_notebook_runs_and_draws(path, tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        for full, reduced in cell.metadata.get("reduced", {}).items():
            assert full in cell.source
            cell.source = cell.source.replace(full, reduced)
    client = NotebookClient(notebook, timeout=1200, resources={"metadata": {"path": tmp_path}})
    client.execute(env={key: value for key, value in REDUCED.items() if key != "MPLBACKEND"})
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
