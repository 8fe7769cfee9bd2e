"""The only file that uses parts of Snakemake's `workflow` object which are not documented.

Nothing here changes a rule or its inputs. The functions that only save time or shorten the output
do nothing if Snakemake changes. `is_main_process` has no such fallback, so pyproject.toml bounds
Snakemake's version.
"""

import os
from contextlib import suppress
from typing import Any

_DEFAULT_RATE_LIMIT = (100, 1)  # jobs, and seconds


def is_main_process(workflow: Any) -> bool:
    """False in the Snakemake process that runs a single job on a cluster node."""
    return bool(workflow.is_main_process)


def has_default_output(workflow: Any) -> bool:
    """Whether this is a real run, in which the user asked for neither more nor less output."""
    with suppress(AttributeError):
        output = workflow.output_settings
        return not (output.dryrun or output.verbose or output.printshellcmds or output.quiet)
    return False


def limit_local_jobs(workflow: Any) -> None:
    """Run at most one job more than there are processors, through the resource `processors`.

    Many more jobs would slow each other down, and delay the referee's page. One more fills the gaps
    between the others.
    """
    with suppress(AttributeError, TypeError):  # macOS has no sched_getaffinity
        if not workflow.resource_settings.nodes:
            workflow.register_resource("processors", len(os.sched_getaffinity(0)) + 1)


def lift_the_default_rate_limit(workflow: Any) -> None:
    """Keep Snakemake's own process idle while the jobs of a local run work.

    Under a limit on the rate of jobs, Snakemake 9 wakes its scheduler every second, once for each
    job that has ended, until that takes a whole processor. One machine never nears the default.
    """
    with suppress(AttributeError):
        limit = workflow.scheduler.job_rate_limiter
        is_local = not workflow.resource_settings.nodes
        if is_local and (limit.max_jobs, limit.timespan) == _DEFAULT_RATE_LIMIT:
            workflow.scheduler.job_rate_limiter = None
