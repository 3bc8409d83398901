"""The package's shape: imports run one way."""

import ast
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import cvxratio

ROOT = Path(cvxratio.__file__).parent
LAYERS = [
    "_tape", "_verify", "_reading", "_scaling", "_model", "_convex", "_presolve", "_run", "_local", "_heuristics",
    "_provers", "_tasks", "_driver", "_report", "problem",
]  # fmt: skip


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


def folders_reached_from(folder):
    """The tolerances import nothing, so any folder may use them."""
    modules = [module for module in SOURCES if module.split(".")[1] == folder]
    assert modules
    reached = set().union(*map(reached_from, modules)) - {"cvxratio._verify.tolerances"}
    return {name.split(".")[1] for name in reached}


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_layer_reaches_none_above_it(layer):
    assert not folders_reached_from(layer) & set(LAYERS[LAYERS.index(layer) + 1 :])


def test_the_verifier_imports_nothing_that_guesses():
    assert folders_reached_from("_verify") == {"_tape", "_verify"}
    assert not IMPORTS["cvxratio._verify.tolerances"]
    outside = {name.split(".")[0] for module in SOURCES if "._verify." in module for name in IMPORTS[module]}
    assert not outside & {"cvxpy", "clarabel", "highspy", "scs"}


def test_the_verifier_can_be_read_in_one_sitting():
    assert sum(len(path.read_text().splitlines()) for path in (ROOT / "_verify").glob("*.py")) <= 1000


def test_only_the_verifier_holds_the_seal_of_its_verdicts():
    holders = {path.parent.name for path in ROOT.rglob("*.py") if "SEAL" in path.read_text()}
    assert holders == {"_verify"}


def test_every_tolerance_of_the_verifier_has_a_name():
    modules = [tree for module, tree in SOURCES.items() if "._verify." in module and not module.endswith("tolerances")]
    numbers = {node.value for tree in modules for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    assert {number for number in numbers if isinstance(number, float)} <= {0.0, 1.0}


def test_no_two_classes_share_a_name():
    names = Counter(node.name for tree in SOURCES.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_scheduler_and_the_driver_can_write_the_record():
    users = {module.split(".", 1)[1] for module in SOURCES if "cvxratio._run.record.Record" in IMPORTS[module]}
    # The advice only reads it, and a block is a solve of its own.
    assert users == {"_run.scheduler", "_driver", "_run.advice", "_provers.blocks.single"}


def test_no_import_cycle():
    assert [module for module in SOURCES if module in reached_from(module)] == []


def test_only_the_convex_layer_talks_to_solvers():
    users = {module for module in SOURCES if {"clarabel", "highspy", "scs"} & IMPORTS[module]}
    assert {module.split(".")[1] for module in users} == {"_convex"}


def test_package_is_marked_as_typed():
    assert (ROOT / "py.typed").is_file()
