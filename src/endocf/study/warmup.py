"""Make sure that no job of the workflow has to compile."""

from importlib.metadata import version

from endocf.kernels.ahead import entries


def compile_kernels() -> str:
    """Compile into numba's cache each kernel that the install did not build for this machine."""
    for kernel, arguments in entries():
        kernel.compile(arguments)
    return f"numba {version('numba')}"
