"""Compile the kernels with numba, and find their stored machine code.

The code is looked for among the files that the install built (see ahead.py), and then in numba's
cache. Numba has no public way to do that, so this file uses private parts of it, and no other file
does. If a version of numba lacks those parts, the kernels use its public cache instead. The first
fit is then slower, and the results are the same.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Any

import llvmlite
import numba

try:
    from numba.core import event, serialize
    from numba.core.caching import FunctionCache, NullCache
    from numba.core.compiler import CompileResult
    from numba.core.registry import CPUDispatcher

    _options = CPUDispatcher.targetdescr.options
    #: Whether numba has the private parts that this file uses.
    HAS_PRIVATE_PARTS = (
        hasattr(_options, "_nrt")
        and hasattr(_options, "no_cfunc_wrapper")
        and hasattr(CompileResult, "_rebuild")
        and [*signature(NullCache.load_overload).parameters] == ["self", "sig", "target_context"]
        and len(signature(NullCache.save_overload).parameters) == 3
    )
except (ImportError, AttributeError):
    HAS_PRIVATE_PARTS = False

_PRIVATE_OPTIONS: dict[str, Any] = {"no_cfunc_wrapper": True, "_nrt": False}
BUILT = Path(__file__).parent / "built"
# Numba checks only a function's own file for edits, so a cached caller would keep a stale copy of
# a callee from another file. The digest of all kernels goes into each cache file's name instead.
DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:10]


def built_name(function: Any, arguments: Any, codegen: Any) -> str:
    """The file for one kernel's machine code. Another processor or version has another name."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    key = repr((versions, codegen.magic_tuple(), [str(argument) for argument in arguments]))
    return f"{function.__qualname__}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.pickle"


def compile_for_install(kernel: Any, arguments: Any) -> tuple[str, bytes]:
    """Compile a kernel, and return the name and the content of its file in `BUILT`."""
    kernel.compile(arguments)
    name = built_name(kernel.py_func, arguments, kernel.targetctx.codegen())
    return name, bytes(serialize.dumps(kernel.overloads[arguments]._reduce()))


def ignore_stored_code(kernel: Any) -> None:
    """Make a kernel compile afresh, because code that was loaded cannot be written out again."""
    kernel._cache = NullCache()


class _Store:
    """A kernel's machine code. A failure to read or write it costs only a compilation."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __getattr__(self, name: str) -> Any:
        return getattr(NullCache(), name)  # the rest of numba's interface for a cache

    def _cache(self) -> Any:
        """Numba's cache. It raises an exception if no folder is writable."""
        return FunctionCache(self._function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # A file that is empty or cut short can fail to unpickle in any way.
        with suppress(Exception):
            path = BUILT / built_name(self._function, sig, target_context.codegen())
            return CompileResult._rebuild(target_context, *pickle.loads(path.read_bytes()))
        try:
            return self._cache().load_overload(sig, target_context)
        except Exception:
            with suppress(Exception):
                self._cache().flush()  # so that what is compiled now can take its place
            return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):  # the disk is full, or the index damaged and read-only
            self._cache().save_overload(sig, cres)


def kernel(*, sums: bool = False, inline: bool = False) -> Callable[[Any], Any]:
    """Compile without the GIL. `sums` lets the compiler reorder additions to vectorise them.

    With `inline`, its code is copied into the kernels that call it, which saves the call.

    A kernel cannot allocate an array, and in return counts no references to those it is given.
    """
    fastmath = {"reassoc", "contract"} if sums else False
    return partial(
        _compile_lazily,
        nogil=True,
        error_model="numpy",
        fastmath=fastmath,
        inline="always" if inline else "never",
    )


def _compile_lazily(function: Any, **options: Any) -> Any:
    function.__qualname__ += f"_{DIGEST}"
    if HAS_PRIVATE_PARTS:
        dispatcher = numba.njit(function, **options, **_PRIVATE_OPTIONS)
        dispatcher._cache = _Store(function)
        return dispatcher
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # no folder is writable
        return numba.njit(function, **options)


if HAS_PRIVATE_PARTS:

    class _CompileNotice(event.Listener):
        """A listener that explains the wait, once. Numba calls it only when no code is stored."""

        announced = False

        def on_start(self, happening: Any) -> None:
            function = happening.data["dispatcher"].py_func
            if not self.announced and function.__qualname__.endswith(DIGEST):
                self.announced = True
                print("endocf: compiling, which takes some seconds on first use", file=sys.stderr)

        def on_end(self, happening: Any) -> None:
            pass

    event.register("numba:compile", _CompileNotice())
