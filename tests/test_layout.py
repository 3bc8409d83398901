"""The package's shape: imports run one way."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import cvxratio

ROOT = Path(cvxratio.__file__).parent
LAYERS = ["_convex", "_local", "_proof", "problem"]


def module_name(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)


SOURCES = {module_name(path): ast.parse(path.read_text()) for path in ROOT.rglob("*.py")}


def _imports(module):
    for node in ast.walk(SOURCES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


IMPORTS = {module: set(_imports(module)) for module in SOURCES}


def reached_from(module):
    found, waiting = set(), [module]
    while waiting:
        new = SOURCES.keys() & IMPORTS[waiting.pop()] - found
        found |= new
        waiting += new
    return found


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_layer_reaches_none_above_it(layer):
    modules = [module for module in SOURCES if module.split(".")[1] == layer]
    assert modules
    for module in modules:
        assert not {name.split(".")[1] for name in reached_from(module)} & set(LAYERS[LAYERS.index(layer) + 1 :]), (
            module
        )


def test_no_import_cycle():
    assert [module for module in SOURCES if module in reached_from(module)] == []


def test_only_the_convex_layer_talks_to_solvers():
    users = {module for module in SOURCES if {"clarabel", "highspy", "scs"} & IMPORTS[module]}
    assert {module.split(".")[1] for module in users} == {"_convex"}


def test_package_is_marked_as_typed():
    assert (ROOT / "py.typed").is_file()
