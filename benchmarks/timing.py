"""Timing that a noisy machine disturbs as little as possible."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from statistics import median


def alternate(calls: list[Callable[[], object]], rounds: int) -> list[float]:
    """Median seconds of each call, over these rounds or ten seconds' worth if that is more.

    The calls take turns, so that all meet the same noise.
    """
    seconds: list[list[float]] = [[] for _ in calls]
    began = time.perf_counter()
    while len(seconds[0]) < rounds or time.perf_counter() - began < 10:
        for call, found in zip(calls, seconds, strict=True):
            start = time.perf_counter()
            call()
            found.append(time.perf_counter() - start)
    return [median(found) for found in seconds]


def python(*arguments: str, **environment: str) -> str:
    """The output of a new interpreter that can import this folder."""
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=os.path.dirname(__file__),
        env=os.environ | environment,
        check=True,
        capture_output=True,
        text=True,
    ).stdout


def table(title: str, header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)
