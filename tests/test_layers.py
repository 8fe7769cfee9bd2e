"""Imports go one way, and only the table names a method."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import endocf
from endocf.methods import METHODS

PACKAGE = Path(endocf.__file__).parent
# Each may import those before it.
LAYERS = [
    *(
        "errors",
        "findings",
        "kernels",
        "readers",
        "theory",
        "core",
        "design",
        "methods",
        "outcomes",
    ),
    *(
        "inference",
        "display",
        "effects",
        "diagnostics",
        "bounds",
        "reporting",
        "results",
        "comparison",
        "request",
        "fitting",
        "cli",
        "study",
    ),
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
            assert not node.level, "The workflow cannot follow a relative import."
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                names.append(whole if whole.removeprefix("endocf.") in MODULES else node.module)
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    inside = {name.removeprefix("endocf.") for name in names if name.startswith("endocf.")}
    return {name for n in inside for name in (n, f"{n}.__init__")} & set(MODULES) - {module}


def layer(module):
    return LAYERS.index(module.partition(".")[0])


def test_no_module_imports_a_later_layer():
    assert [(m, other) for m in MODULES for other in imports(m) if layer(other) > layer(m)] == []


def test_no_modules_import_each_other():
    assert len([*TopologicalSorter({m: imports(m) for m in MODULES}).static_order()]) > 100


@pytest.mark.parametrize("name", METHODS)
def test_the_library_names_a_method_only_in_its_table(name):
    """The study names those that the paper's tables show. "ols" is also a column's name."""
    naming = {
        module
        for module, tree in MODULES.items()
        if not module.startswith("study.")
        and any(isinstance(node, ast.Constant) and node.value == name for node in ast.walk(tree))
    }
    assert naming - ({"diagnostics.sensitivity"} if name == "ols" else set()) == {
        "methods.__init__"
    }


def test_only_the_table_reaches_a_method_from_outside():
    shared = {"methods.__init__", "methods.rules"}
    outside = [m for m in MODULES if not m.startswith("methods.")]
    assert {
        other for m in outside for other in imports(m) if other.startswith("methods.")
    } == shared
