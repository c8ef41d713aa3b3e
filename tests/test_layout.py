"""The layers, the public surface and the manual stay as the architecture page describes them."""

import ast
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import bayesimpute as bi

ROOT = Path(__file__).parent.parent
BASE = {"kernels", "models", "tables"}
MIDDLE = BASE | {"analysis", "likelihood", "weighting", "diagnostics"}
MAY_IMPORT = {
    "kernels": set(),
    "models": {"kernels"},
    "tables": {"kernels"},
    "methods": BASE,
    "analysis": BASE,
    **dict.fromkeys(("likelihood", "weighting", "diagnostics"), MIDDLE),
    "engine": MIDDLE | {"methods"},
    "studies": MIDDLE | {"methods", "engine"},
}


def imports(package):
    """The top-level name of each import, and whether it is one of our own packages."""
    for path in (ROOT / "bayesimpute" / package).rglob("*.py"):
        depth = len(path.relative_to(ROOT / "bayesimpute").parts)
        tree = ast.parse(path.read_text(encoding="utf-8"))
        tree.body = [
            node
            for node in tree.body
            if not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING")
        ]
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from ((alias.name.split(".")[0], False) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
                names = [node.module] if node.module else [alias.name for alias in node.names]
                yield from ((name.split(".")[0], node.level > 0) for name in names)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_inward(package):
    used = {name for name, ours in imports(package) if ours and not name.startswith("_")}
    assert used <= MAY_IMPORT[package] | {package}


def test_kernels_are_plain_arrays():
    assert not {name for name, _ in imports("kernels")} & {"pandas", "pymc", "xarray", "arviz"}


def test_the_default_path_loads_no_slow_library():
    code = (
        "import sys, bayesimpute as bi;"
        "bi.impute(bi.datasets.nhanes().iloc[:400, 1:], m=2, iterations=1, seed=1);"
        "print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = set(done.stdout.split())
    assert not loaded & {"pymc", "arviz", "matplotlib", "statsmodels", "formulaic"}


def test_every_public_name_is_documented_and_the_reference_is_current():
    assert all(getattr(bi, name).__doc__ for name in bi.__all__)
    builder = runpy.run_path(str(ROOT / "docs" / "build_reference.py"))
    current = builder["PAGE"].read_text(encoding="utf-8") == builder["reference"]()
    assert current, "run: python docs/build_reference.py"


def test_links_in_the_manual_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
