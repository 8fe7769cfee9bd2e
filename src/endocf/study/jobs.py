"""The frame around a step of the workflow."""

import gc
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from endocf.errors import InputError


@contextmanager
def logged(log: Sequence[str]) -> Iterator[None]:
    """Keep warnings, errors and the working time in the log. Bad input gets no traceback."""
    with open(log[0], "w", encoding="utf-8") as file, warnings.catch_warnings():

        def tell(message: object, *where: Any, **more: Any) -> None:
            for stream in (file, sys.stderr):
                print(f"endocf: {message}", file=stream, flush=True)

        warnings.showwarning = tell
        gc.freeze()  # the collector need not search the imported modules again and again
        before = time.process_time()
        try:
            yield
        except InputError as exception:
            tell(f"exception: {exception}")
            raise SystemExit(1) from None
        except Exception:
            traceback.print_exc(file=file)
            raise
        work = time.process_time() - before
        print(f"processor seconds: {before:.2f} to start, {work:.2f} to work", file=file)
