"""The layout that docs/contributing.md describes."""

import ast
import subprocess
import sys
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import scsrca

LAYERS = ["_adata", "_cycle", "_genes", "_scale", "_core", "_stats", "_matrix", "_utils"]
ROOT = Path(scsrca.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
}


def imported_modules(module):
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (f"{base}.{a.name}" if f"{base}.{a.name}" in TREES else base for a in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    own = [module for module in TREES if module.startswith(f"scsrca.{layer}.")]
    modules = {name for module in own for name in imported_modules(module)}
    assert own
    below = set(LAYERS[LAYERS.index(layer) :])
    assert {name.split(".")[1] for name in modules if name.startswith("scsrca.")} <= below
    if layer != "_adata":
        # The log is scanpy's, so that its verbosity applies.
        modules = {
            name for module in own if module != "scsrca._utils.log" for name in imported_modules(module)
        }
        assert not {name.split(".")[0] for name in modules} & {"anndata", "scanpy", "matplotlib"}


def test_no_two_files_import_each_other():
    imports = {(module, name) for module in TREES for name in imported_modules(module)}
    assert not {pair for pair in imports if pair[::-1] in imports}


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef)
    )
    assert not [name for name, count in names.items() if count > 1]


def test_the_estimator_loads_without_scanpy_or_plots():
    code = "import sys; from scsrca import SRCA; print(*{'anndata', 'matplotlib', 'dask'} & set(sys.modules))"
    assert not subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip()
