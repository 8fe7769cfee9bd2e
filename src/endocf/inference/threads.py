"""Spread numbered tasks over threads, and show progress when they take long."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

QUIET_SECONDS = 2.0


def default_threads() -> int:
    """The usable cores, or fewer if a scheduler has asked for that through the environment."""
    if hasattr(os, "sched_getaffinity"):
        threads = len(os.sched_getaffinity(0))
    else:
        threads = os.cpu_count() or 1
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        limit = os.environ.get(name, "")
        if limit.isdigit():
            threads = min(threads, int(limit))
    return max(1, threads)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class _BlasLimit:
    """The limit of one BLAS thread, which all threads of the process share.

    Blocks in different threads can end in any order. A block that starts later finds the limit
    already set, so it must not restore what it found. The last block to end restores what the first
    one found.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._open_blocks = 0
        self._first_limit: Any = None

    def enter(self) -> None:
        with self._lock:
            # Every block sets the limit, because an OpenMP build of BLAS keeps one for each thread.
            limit = _thread_pools().limit(limits=1, user_api="blas")
            if self._open_blocks == 0:
                self._first_limit = limit
            self._open_blocks += 1

    def leave(self) -> None:
        with self._lock:
            self._open_blocks -= 1
            if self._open_blocks == 0:
                self._first_limit.restore_original_limits()


_BLAS_LIMIT = _BlasLimit()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit NumPy to one thread: idle threads use CPU, and its sums depend on their number."""
    _BLAS_LIMIT.enter()
    try:
        yield
    finally:
        _BLAS_LIMIT.leave()


def run_batches(
    make_worker: Callable[[], Callable[[int, int], None]],
    total: int,
    batch: int,
    threads: int,
    progress: bool,
    *,
    at_once: bool = False,
) -> None:
    """Cover range(total) with calls worker(start, stop). Each thread makes one worker.

    A progress bar appears after `QUIET_SECONDS`, or immediately if `at_once`.
    """
    queue = deque(range(0, total, batch))
    threads = min(threads, len(queue))
    bar: Any = None

    def show(done: int) -> None:
        nonlocal bar
        if bar is None:
            from tqdm import tqdm

            bar = tqdm(total=total, initial=done, desc="bootstrap", leave=False)
        bar.update(done - bar.n)

    def work(report: bool) -> None:
        worker = make_worker()
        began = None
        try:
            if report and at_once:
                show(0)
            while True:
                try:
                    start = queue.popleft()
                except IndexError:
                    return
                stop = min(start + batch, total)
                worker(start, stop)
                if began is None:  # start the clock after the first batch, which may compile
                    began = time.monotonic()
                if report and (at_once or time.monotonic() - began >= QUIET_SECONDS):
                    show(stop)
        finally:
            queue.clear()  # an exception or Ctrl-C stops the other threads too
            if report and bar is not None:
                bar.close()

    if threads <= 1:
        work(progress)
        return
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(work, False) for _ in range(threads - 1)]
        work(progress)
        for other in others:
            other.result()
