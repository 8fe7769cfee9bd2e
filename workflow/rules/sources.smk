"""Find the modules that a script runs."""

import ast
from functools import cache


def module_file(name):
    path = PACKAGE.joinpath(*name.split(".")[1:])
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


@cache
def imported_files(path):
    """The package's files that a file imports, anywhere in it."""
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{a.name}" for a in node.names)]
    files = (module_file(name) for name in names if name.startswith("endocf."))
    if path == PACKAGE / "methods/__init__.py":  # the table loads its methods by name
        files = [*files, *path.parent.glob("*.py")]
    return [file for file in files if file.exists()]


@cache
def draws_figures(path):
    return "\nfrom matplotlib" in path.read_text(encoding="utf-8")


@cache
def code(script, *modules):
    """The source behind a script. Snakemake reruns a job for these only if they are its inputs."""
    todo = imported_files(ROOT / "workflow/scripts" / f"{script}.py")
    todo, found = todo + [module_file(name) for name in modules], set()
    # A fit only offers its plots, so the steps that draw none do not depend on their code.
    plots = script not in ("simulate", "summarise", "scoreboard", "confounders", "randomised")
    while todo:
        file = todo.pop()
        if file not in found and (plots or not draws_figures(file)):
            found.add(file)
            todo += imported_files(file)
    return sorted(map(str, found))
