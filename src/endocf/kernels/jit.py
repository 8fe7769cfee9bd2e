"""How kernels are compiled, and where their machine code is kept.

It is looked for among what the install built (see ahead.py), then in numba's cache. Numba has no
public way to choose where, so this uses private parts of it. If they fail, it compiles anew.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import event, serialize
from numba.core.caching import FunctionCache, NullCache
from numba.core.compiler import CompileResult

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


def as_built(compiled: Any) -> bytes:
    """The content of that file."""
    return bytes(serialize.dumps(compiled._reduce()))


class _Store(NullCache):
    """A kernel's machine code. A failure to read or write it costs only a compilation."""

    def __init__(self, function: Any) -> None:
        self._function = function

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


def kernel(*, sums: bool = False) -> Callable[[Any], Any]:
    """Compile without the GIL. `sums` lets the compiler reorder additions to vectorise them.

    A kernel cannot allocate an array, and in return counts no references to those it is given.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract"} if sums else False,
        "no_cfunc_wrapper": True,
        "_nrt": False,
    }

    def compile_lazily(function: Any) -> Any:
        function.__qualname__ += f"_{DIGEST}"
        dispatcher = numba.njit(function, **options)
        dispatcher._cache = _Store(function)
        return dispatcher

    return compile_lazily


class _CompileNotice(event.Listener):
    """A listener that explains the wait, once. Numba calls it only when no code is stored."""

    told = False

    def on_start(self, happening: Any) -> None:
        function = happening.data["dispatcher"].py_func
        if not self.told and function.__qualname__.endswith(DIGEST):
            self.told = True
            print("endocf: compiling, which takes some seconds on first use", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
