"""Shorten what Snakemake prints during a run to a few lines. Its own log file stays complete."""

import logging
import sys
from collections.abc import Callable

#: The events of Snakemake's logger that come once or more for every job.
_PER_JOB = {"job_info", "job_started", "job_finished", "group_info", "shellcmd"}
_PREAMBLE = {"workflow_started", "resources_info", "run_info"}
_ROUTINE = ("Select jobs", "Execute ", "Assuming unrestricted", "Building DAG", "Using shell")
_PROGRESS_LINES = 5


class BriefOutput(logging.Filter):
    """Let through warnings, errors, unknown messages, and a progress line now and then."""

    def __init__(self, when_up_to_date: Callable[[], None]) -> None:
        super().__init__()
        self._when_up_to_date = when_up_to_date
        self._lines_printed = 0

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            return True
        event = str(getattr(record, "event", ""))
        text = str(record.msg)
        if event == "progress":
            done, total = vars(record)["done"], vars(record)["total"]
            lines_due = _PROGRESS_LINES * done // total
            if lines_due > self._lines_printed:
                self._lines_printed = lines_due
                print(f"{done} of {total} jobs done", file=sys.stderr)
            return False
        if text.startswith("Nothing to be done"):  # Snakemake then skips its `onsuccess`
            self._when_up_to_date()
        is_routine = event in _PER_JOB or event in _PREAMBLE or text.startswith(_ROUTINE)
        return not is_routine
