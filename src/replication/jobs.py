"""What every script of the workflow does before and after its work."""

import gc
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from endocf.display.files import replacing
from endocf.errors import InputError
from replication import files
from replication.fingerprints import fingerprint, fingerprint_path


@contextmanager
def job(snakemake: Any) -> Iterator[None]:
    """Log the job's warnings, errors and time, and store its fingerprint if it succeeds.

    Bad input gets a message and no traceback.
    """
    log = snakemake.log[0]
    params = dict(snakemake.params.items())
    if "trigger" not in dict(snakemake.input.items()) or "software" not in params:
        raise ValueError(
            f"The rule {snakemake.rule} needs the input `trigger` and the param `software`, or its "
            "result could become stale. See workflow/rules/reruns.smk."
        )
    inputs = [path for path in snakemake.input if path != snakemake.input.trigger]
    fingerprint_path(log).unlink(missing_ok=True)
    # If a file changes during the job, this differs from the next fingerprint, and the job reruns.
    started_with = fingerprint(params, inputs)
    with open(log, "w", encoding="utf-8") as file, warnings.catch_warnings():

        def tell(kind: str, message: object) -> None:
            for stream in (file, sys.stderr):
                print(f"endocf: {kind}: {message}", file=stream, flush=True)

        warnings.showwarning = lambda message, *where, **more: tell("warning", message)
        gc.freeze()  # the collector need not search the imported modules again and again
        seconds_to_start = time.process_time()
        try:
            yield
        except InputError as exception:
            tell("error", exception)
            raise SystemExit(1) from None
        except Exception:
            traceback.print_exc(file=file)
            raise
        seconds_to_work = time.process_time() - seconds_to_start
        print(
            f"processor seconds: {seconds_to_start:.2f} to start, {seconds_to_work:.2f} to work",
            file=file,
        )
    with replacing(fingerprint_path(log)) as partial:
        partial.write_bytes(started_with.encode())
    gc.freeze()  # which also shortens the interpreter's exit


def read_results(snakemake: Any) -> dict[str, Any]:
    """The contents of a job's named inputs, and of its published and kept tables."""
    paths = dict(snakemake.input.items())
    del paths["trigger"]
    paths |= snakemake.params.get("published", {})
    return {name: files.read(path) for name, path in paths.items()}
