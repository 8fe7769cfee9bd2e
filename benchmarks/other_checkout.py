"""Time this checkout and another one, such as the last release, in turns.

Each runs in a process of its own, which is sent the same calls of the public API.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import cases
from processes import DATA, write_csv
from timing import alternate, python, table

_WORKER = """
import pickle, sys, warnings, endocf
warnings.simplefilter("ignore")
names = {"endocf": endocf}
while sys.stdin.buffer.peek():
    code, values = pickle.load(sys.stdin.buffer)
    names |= values
    exec(code, names)
    print(flush=True)
"""
_FIT = "result = endocf.fit(**arguments)"


def _send(worker: Any, code: str, **values: Any) -> None:
    pickle.dump((code, values), worker.stdin)
    worker.stdin.flush()
    if not worker.stdout.readline():
        raise RuntimeError(f"A checkout failed to run {code!r}.")


def _fits() -> Iterator[tuple[str, cases.Case, str, dict[str, Any]]]:
    """The label, the data, the code to time, and the options of each case."""
    cps, small = cases.cps(), cases.continuous(250, 2, draws=1999)
    large = cases.continuous(100_000, 8)
    for case in (cps, cases.cps(144_750), large, small, cases.continuous(20_000, 2, 49, 100)):
        yield "npcf", case, _FIT, {}
    for method in ("2scope", "gp", "ima", "jams", "additive", "moments", "lewbel"):
        for case in (cps, small):
            yield method, case, _FIT, {"method": method}
    yield "2scope-np", cases.continuous(2_000, 3), _FIT, {"method": "2scope-np"}
    for stage in ("flexible", "discrete"):
        yield f"{stage} first stage", cps, _FIT, {"first_stage": stage}
    for case in (cps, small):
        yield "analytic", case, _FIT, {"cov": "analytic"}
        yield "`bounds()`", case, "result.bounds()", {"cov": "analytic"}
    clustered = replace(small, data=small.data.assign(g=[row % 97 % 60 for row in range(250)]))
    yield "unequal clusters", clustered, _FIT, {"cluster": "g"}
    yield "two threads", large, _FIT, {"threads": 2}
    for family in ("probit", "logit", "poisson"):
        yield family, cases.outcome(30_000, family), _FIT, {"family": family}
    effects = {"absorb": ["unit", "period"], "time": "period"}
    yield "npcf, absorbed", cases.panel(2_000, 5), _FIT, effects
    scanner = cases.panel(83, 120)
    yield "npcf, units absorbed", scanner, _FIT, {"absorb": "unit"}
    yield "npcf, absorbed", scanner, _FIT, effects
    yield "npcf, dummies", replace(scanner, exogenous="x + C(unit)"), _FIT, {}
    yield "ols, absorbed", cases.panel(20_000, 50), _FIT, effects | {"method": "ols"}


def compare(other: Path, rounds: int) -> str:
    """The other checkout should have its kernels built, as `make install` does."""
    sources = [str(root.resolve() / "src") for root in (Path(__file__).parents[1], other)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command, times = [sys.executable, "-c", _WORKER], {}
    workers = [
        subprocess.Popen(command, env=os.environ | {"PYTHONPATH": s}, **pipes) for s in sources
    ]
    for label, case, code, options in _fits():
        for worker in workers:  # the warm-up
            _send(worker, _FIT, arguments=case.arguments(**options))
        calls = [partial(_send, worker, code) for worker in workers]
        times[f"{case.name}: {label}"] = alternate(calls, rounds, seconds=3)
    with tempfile.TemporaryDirectory() as folder:
        write_csv(path := Path(folder, "clean.csv"), 10)
        calls = [partial(_send, worker, "endocf.read_data(path)", path=path) for worker in workers]
        times["Reading a clean CSV file"] = alternate(calls, rounds, seconds=3)
    for worker in workers:
        worker.communicate()
    code = DATA + "import endocf; endocf.fit('y ~ z + x', data, 'z', seed=1)"
    calls = [partial(python, "-c", code, PYTHONPATH=source) for source in sources]
    times["A first fit in a new process"] = alternate(calls, rounds)
    rows = [[name, f"{a:.4f} s", f"{b:.4f} s", f"{a / b:.2f}"] for name, (a, b) in times.items()]
    return table("Beside another checkout", ["Case", "This one", "The other", "Ratio"], rows)
