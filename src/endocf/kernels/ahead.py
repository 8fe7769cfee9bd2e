"""Compile the kernels ahead of their first use. The install runs this; see hatch_build.py.

    python -m endocf.kernels.ahead FOLDER

It needs only NumPy and numba. The code is for this processor and these versions. With others, a
kernel is compiled when it is first called.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any

from numba import typeof, types

from endocf.kernels.deconvolution import Histograms
from endocf.kernels.jit import compile_for_install, ignore_stored_code
from endocf.kernels.newton import likelihood_space, probit_space
from endocf.kernels.resampling import DrawnRows
from endocf.kernels.sort import sort_space

#: By module: the kernels that Python calls, and their arguments. A letter is a type of `_SCALARS`,
#: and a digit after it makes it an array with so many axes.
SIGNATURES = {
    "sort": {"sort_present": "f1 f1 f f sort"},
    "ranks": {
        "score_draws": "f3 i f2 f f f1 b sort",
        "score_levels": "w1 f2 f1 b f1 f3 i",
        "smooth_levels": "w1 f1 f1 f2 f1",
        "smooth_values": "f1 f1 f sort f2",
    },
    "newton": {
        "maximise": "f2 f2 f2 f1 f1 f1 i f f1 likelihood",
        "derivatives": "f2 f1 f1 f1 f1 f1",
        "fit_probits": "f2 f2 f2 f f2 probits",
        "interval_ends": "f2 i2 f2 i1 i1 f2",
        "normal_means": "f1 f1 f1",
    },
    "least_squares": {
        "add_controls": "f2 f3 f2 f2 f3 f2",
        "cross_products": "f2 f2 f3",
        "dummy_products": "i1 w1 f2 f2 f2 f2 f2 f3",
        "fit_slopes": "f3 i1 i1 f1 i1 f2 f3 i1",
        "invert_on": "f3 f2 f1 f2 f3 b2",
        "purge": "f3 f3 f2 f1 f2",
        "solve_draws": "f3 i f1 i1 b2 f2 i1",
        "take_residuals": "f2 i1 i1 f3 f3 i",
    },
    "hinge_regression": {
        "fill_hinges": "f3 f1 f2 f1 f3 f3",
        "products_with": "f3 f3 f2 f3",
        "subtract_fit": "f2 i1 f3 f3 f2 f1 f3 f2 f3",
    },
    "linalg": {
        "cholesky": "f2 i i f",
        "dot": "f1 f1",
        "factor_chosen": "f2 i1 f1 f f2",
        "gram": "f2 f1 f2",
        "orthonormalise": "f2 f1 f2 f",
        "project_off": "f1 f2 i f1 f1",
        "solve": "f2 i f1",
        "weighted_dot": "f1 f1 f1",
    },
    "deconvolution": {
        "expect": "f1 f1 i1 i1 f2 f1 f1 f1",
        "fill_histograms": "f1 i1 histograms",
        "fixed_point": "f1 f1 i1 i1 f1 f f histograms f2 f1",
        "smooth": "f1 f f f1 f1",
    },
    "resampling": {
        "draw_block_counts": "u i i1 i c1",
        "draw_counts": "u i c1 u1",
        "draw_totals": "u i rows c1 c1 u1 f2 f2 i1",
        "find_cells": "u2 u1 s1 w1 w1",
        "group_rows": "w1 w1 i1 i1",
        "total_by_cell": "c1 f1 i1 f1 f1",
    },
    "demeaning": {
        "add_levels": "f1 w2 f1",
        "remove_means": "f1 f1 i1",
        "total_levels": "f1 f1 w2 f1",
    },
}
_SCALARS = {
    "f": types.float64,
    "i": types.int64,
    "s": types.int32,
    "u": types.uint64,
    "w": types.uint32,
    "c": types.uint8,
    "b": types.boolean,
}
_SPACES = {
    "sort": sort_space(1),
    "likelihood": likelihood_space(2, 2),
    "probits": probit_space(2, 2),
}
_MOST_PROCESSES = 8


def _type(code: str) -> types.Type:
    """The numba type that one word of a signature stands for."""
    if code == "rows":
        return types.NamedTuple(_types("f1 i1 w1 i1 i1 i"), DrawnRows)
    if code == "histograms":
        return types.NamedTuple(_types("f1 f1 i1 i1"), Histograms)
    if code in _SPACES:
        return typeof(_SPACES[code])
    if code in _SCALARS:
        return _SCALARS[code]
    return types.Array(_SCALARS[code[0]], int(code[1]), "C")


def _types(signature: str) -> tuple[types.Type, ...]:
    return tuple(_type(code) for code in signature.split())


def entries(*modules: str) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel that Python calls, with the types of its arguments; by default of all modules."""
    kernels = []
    for module_name in modules or SIGNATURES:
        module = import_module(f"endocf.kernels.{module_name}")
        for name, signature in SIGNATURES[module_name].items():
            kernels.append((getattr(module, name), _types(signature)))
    return kernels


def machine_code(*modules: str) -> dict[str, bytes]:
    """Compile those kernels, and give their code by file name."""
    for kernel, _ in entries():
        ignore_stored_code(kernel)
    return dict(compile_for_install(kernel, arguments) for kernel, arguments in entries(*modules))


def build(folder: Path) -> None:
    """Write the code of all kernels to a folder, in place of what it had."""
    files: dict[str, bytes] = {}
    with ProcessPoolExecutor(min(os.cpu_count() or 1, _MOST_PROCESSES)) as pool:
        for of_module in pool.map(machine_code, SIGNATURES):
            files.update(of_module)
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("*.pickle"):
        stale.unlink()
    for name, code in files.items():
        (folder / name).write_bytes(code)


if __name__ == "__main__":
    build(Path(sys.argv[1]))
