"""No text, list or tuple in the source is multiplied by a condition: write an `if` instead."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TEST_FUNCTIONS = {"bool", "any", "all", "isinstance", "callable", "startswith", "endswith"}


def is_text(node):
    is_literal = isinstance(node, ast.Constant) and isinstance(node.value, str | bytes)
    return is_literal or isinstance(node, ast.JoinedStr)


def is_condition(node):
    if isinstance(node, ast.Call):
        return ast.unparse(node.func).rpartition(".")[2] in TEST_FUNCTIONS
    is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return is_negation or isinstance(node, ast.Compare | ast.BoolOp)


def is_forbidden(repeated, count):
    if is_text(repeated):
        # A name may hold a condition too. Only a single character is repeated to draw something.
        is_character = isinstance(repeated, ast.Constant) and len(set(repeated.value)) == 1
        return is_condition(count) or not is_character
    return isinstance(repeated, ast.List | ast.Tuple | ast.ListComp) and is_condition(count)


def products_with_conditions(code):
    found = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
            if is_forbidden(node.left, node.right) or is_forbidden(node.right, node.left):
                found.append(ast.unparse(node))
    return found


@pytest.mark.parametrize(
    "code",
    ['"s" * (n > 1)', '(not n) * f"{x}."', '" or more" * many', "[x] * bool(y)", "(x,) * (a == b)"],
)
def test_a_product_with_a_condition_is_found(code):
    assert products_with_conditions(code)


@pytest.mark.parametrize("code", ['"-" * width', "[x] * len(y)", "values * (values > 0)"])
def test_counts_and_numerical_masks_are_allowed(code):
    assert not products_with_conditions(code)


def test_the_source_has_none():
    paths = [path for folder in ("src", "workflow") for path in (ROOT / folder).rglob("*.py")]
    assert len(paths) > 100
    found = {path.name: products_with_conditions(path.read_text("utf-8")) for path in paths}
    assert {name: products for name, products in found.items() if products} == {}
