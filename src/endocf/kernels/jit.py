"""How kernels are compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

# Numba checks only a function's own file for edits, so a cached caller would keep a stale copy of
# a callee from another file. The digest of all kernels goes into each cache file's name instead.
_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:10]


class _ForgivingCache(FunctionCache):
    """Numba's cache, except that a failure to read or write costs only a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a file that is empty or cut short can fail to unpickle in any way
            with suppress(OSError):
                self.flush()  # so that what is compiled now can take its place
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # the disk is full, or the index damaged and read-only
            super().save_overload(sig, data)


def kernel(*, sums: bool = False) -> Callable[[Any], Any]:
    """Compile without the GIL. `sums` lets the compiler reorder additions to vectorise them."""
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract"} if sums else False,
    }

    def compile_lazily(function: Any) -> Any:
        function.__qualname__ += f"_{_DIGEST}"
        dispatcher = numba.njit(function, **options)
        # Numba has no public way to choose a cache. If this one fails, each process compiles anew.
        with suppress(
            RuntimeError
        ):  # neither the package's folder nor the user's cache is writable
            dispatcher._cache = _ForgivingCache(function)
        return dispatcher

    return compile_lazily


class _CompileNotice(event.Listener):
    """A listener that explains the wait, once. Numba calls it only when its cache has no answer."""

    told = False

    def on_start(self, happening: Any) -> None:
        function = happening.data["dispatcher"].py_func
        if not self.told and function.__qualname__.endswith(_DIGEST):
            self.told = True
            print("endocf: compiling, which takes some seconds on first use", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
