"""The exception and the warnings that users can catch, and a safe way to filter warnings."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal


class InputError(ValueError):
    """A file, formula, column or option cannot be used. The message names the cause."""


class EndocfWarning(UserWarning):
    """The fit succeeded, but the user should check something about it.

    Attributes
    ----------
    code : str
        The code of the `Finding`, for a warning of `fit` or `Result.bounds`; otherwise empty.
    """

    code = ""


class WeakIdentificationWarning(EndocfWarning):
    """The control function is nearly collinear with the regressors, so intervals may not cover."""


class ModelWarning(EndocfWarning):
    """The data contradict an assumption of the method, so the estimate may be biased."""


_FILTER_LOCK = threading.RLock()


@contextmanager
def filtered_warnings(
    action: Literal["ignore", "error"], category: type[Warning] = Warning, module: str = ""
) -> Iterator[None]:
    """Apply one warning filter inside the block, in a way that is safe in threads.

    Python keeps one list of filters for all threads. If two `warnings.catch_warnings` blocks
    overlap, the one that ends last restores the other's filter permanently. So a lock lets only one
    block run at a time. The filter also applies to other threads meanwhile, so make it narrow.
    """
    with _FILTER_LOCK, warnings.catch_warnings():
        warnings.filterwarnings(action, category=category, module=module)
        yield
