"""The rules of docs/architecture.md that import-linter cannot hold, and the one import."""

import ast
import json
import subprocess
import sys
from collections import Counter
from importlib import import_module
from importlib.metadata import version

import pytest

import netcover
from netcover.core._models import MODELS
from tests.programs import ROOT

LAYERS = ("core", "stream", "connectors")
TREES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for layer in LAYERS
    for path in (ROOT / layer).rglob("*.py")
}


def test_no_class_name_is_used_twice():
    nodes = (node for tree in TREES.values() for node in ast.walk(tree))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def test_nothing_compares_a_model_s_name():
    """The paper's figures are about particular models, and name them."""
    comparing = [
        f"{path}:{node.lineno}"
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare | ast.MatchValue) and path != "core/_paper/_figures.py"
        if any(isinstance(part, ast.Constant) and part.value in MODELS for part in _operands(node))
    ]
    assert comparing == []


def _operands(node):
    for child in ast.iter_child_nodes(node):
        yield from child.elts if isinstance(child, ast.Tuple | ast.List | ast.Set) else [child]


def test_one_import_has_every_public_name():
    layers = [import_module(f"netcover.{layer}") for layer in LAYERS]
    public = {name: getattr(layer, name) for layer in layers for name in layer.__all__}
    assert {name: getattr(netcover, name) for name in netcover.__all__} == {
        **public,
        "__version__": version("netcover"),
    }
    assert set(public) < set(dir(netcover))
    with pytest.raises(AttributeError, match="Engin"):
        netcover.Engin  # noqa: B018


def test_every_name_can_be_imported_without_dask():
    program = "import sys; sys.modules.update(dask=None, distributed=None)\n"
    program += "from netcover import *; print('imported'); DaskCluster(1)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "imported" in done.stdout
    assert done.stderr.splitlines()[-1].startswith("ValueError: workers need Dask")


def test_the_docs_list_every_public_name():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8").partition("## All public names")[2]
    assert [name for name in netcover.__all__ if f"`{name}`" not in page] == []


def test_the_help_imports_nothing_heavy():
    program = """
import json, runpy, sys
sys.argv = ["netcover", "--help"]
try:
    runpy.run_module("netcover", run_name="__main__")
except SystemExit:
    print(json.dumps(list(sys.modules)), file=sys.stderr)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert "infer" in done.stdout
    assert {"numpy", "numba", "pyarrow", "netcover.core"}.isdisjoint(json.loads(done.stderr))
