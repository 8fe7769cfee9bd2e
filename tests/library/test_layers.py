"""Imports go one way, and only the table names a method."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path
from typing import get_args

import pytest

import endocf
from endocf.findings import TOPICS
from endocf.methods import METHODS, MethodName

PACKAGE = Path(endocf.__file__).parent
# Each may import those before it.
LAYERS = [
    "errors findings choices",
    "kernels",
    "readers theory",
    "engine fixed_effects",
    "time",
    "formula",
    "methods",
    "inference",
    "arguments",
    "designs",
    "display",
    "margins",
    "diagnostics",
    "sensitivity",
    "estimation",
    "simulation",
    "results",
    "fitting",
    "cli",
]
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
    if path.parent != PACKAGE or not path.name.startswith("__")
}


def imports(module):
    """Those inside functions, and those for type checkers, too."""
    names = []
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "This test cannot follow a relative import."
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                names.append(whole if whole.removeprefix("endocf.") in MODULES else node.module)
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    inside = {name.removeprefix("endocf.") for name in names if name.startswith("endocf.")}
    return {name for n in inside for name in (n, f"{n}.__init__")} & set(MODULES) - {module}


def layer(module):
    return next(i for i, names in enumerate(LAYERS) if module.partition(".")[0] in names.split())


def test_no_module_imports_a_later_layer():
    assert [(m, other) for m in MODULES for other in imports(m) if layer(other) > layer(m)] == []


def test_the_library_does_not_import_the_replication():
    nodes = (node for tree in MODULES.values() for node in ast.walk(tree))
    lines = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert [line for line in lines if "replication" in line] == []


def test_no_modules_import_each_other():
    assert len([*TopologicalSorter({m: imports(m) for m in MODULES}).static_order()]) > 100


@pytest.mark.parametrize("name", METHODS)
def test_the_library_names_a_method_only_in_its_table(name):
    """The word ols is also a column's name."""
    naming = {
        module
        for module, tree in MODULES.items()
        if any(isinstance(node, ast.Constant) and node.value == name for node in ast.walk(tree))
    }
    assert naming - ({"sensitivity.latent"} if name == "ols" else set()) == {"methods.__init__"}


def test_only_the_table_reaches_a_method_from_outside():
    shared = {"methods.__init__", "methods.rules", "methods.covariates", "methods.hinges"}
    outside = [m for m in MODULES if not m.startswith("methods.")]
    assert {
        other for m in outside for other in imports(m) if other.startswith("methods.")
    } == shared


def test_no_two_modules_share_a_name():
    names = Counter(module.rpartition(".")[2] for module in MODULES)
    assert [name for name, count in names.items() if count > 1] == ["__init__"]


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for tree in MODULES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_codes_in_use_are_those_of_the_table():
    trees = [tree for module, tree in MODULES.items() if module != "findings"]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    made = [
        n.args[0]
        for n in nodes
        if isinstance(n, ast.Call) and ast.unparse(n.func) == "Finding" and n.args
    ]
    assert {code.value for code in made if isinstance(code, ast.Constant)} <= set(TOPICS)
    assert set(TOPICS) <= {node.value for node in nodes if isinstance(node, ast.Constant)}


def test_the_type_of_a_method_lists_the_table():
    assert get_args(MethodName) == tuple(METHODS)


def test_the_librarys_tests_take_only_data_from_the_replication():
    folders = [Path(__file__).parent, Path(__file__).parents[1] / "support"]
    paths = [path for folder in folders for path in folder.rglob("*.py")]
    trees = (ast.parse(p.read_text("utf-8")) for p in paths if p.name != "study_designs.py")
    nodes = (node for tree in trees for node in ast.walk(tree))
    lines = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert [line for line in lines if "replication" in line] == []
