"""The helper with which a rule asks to run again when something that it declares has changed.

Snakemake compares modification times, and trusts its own records in .snakemake/. Neither survives
a copy of the project. So we compare contents. Every rule with a script has these two entries.

    input:
        trigger=rerun_if_changed("name_of_this_rule"),
    params:
        software=SOFTWARE,

src/replication/fingerprints.py explains what is compared.
"""

import uuid
from typing import NamedTuple

from replication import fingerprints, snakemake_internals
from replication.fingerprints import SOFTWARE, SourceFile

TRIGGER_FILE = Path(".snakemake/rerun-trigger")


class PlannedJob(NamedTuple):
    rule_name: str
    wildcards: dict[str, str]
    outputs: list[str]
    is_up_to_date: bool


#: Every job that the targets need, by the path of its log. Snakemake does not tell `onstart` and
#: `onsuccess` about its jobs, so `rerun_if_changed` notes them here while Snakemake plans the run.
PLANNED_JOBS = {}


def rerun_if_changed(rule_name):
    """An input that makes a job run again if its other inputs or its params have changed.

    The input is the trigger file, which is newer than all results. A job that is up to date gets it
    as `ancient`, so that Snakemake ignores its time.
    """

    def trigger(wildcards):
        declared = getattr(rules, rule_name)
        other_inputs = [item for item in declared.input if item is not declared.input.trigger]
        inputs = paths_of_job(other_inputs, wildcards)
        params = params_of_job(declared.params, wildcards)
        (log,) = paths_of_job(declared.log, wildcards)
        is_up_to_date = fingerprints.is_up_to_date(log, params, inputs)

        outputs = paths_of_job(declared.output, wildcards)
        PLANNED_JOBS[log] = PlannedJob(rule_name, dict(wildcards.items()), outputs, is_up_to_date)

        if is_up_to_date:
            return ancient(str(TRIGGER_FILE))
        return str(TRIGGER_FILE)

    return trigger


def paths_of_job(declared, wildcards):
    """Fill in the wildcards of a rule's paths. An input function must return a list."""
    paths = []
    for item in declared:
        if callable(item):
            paths += [str(path) for path in item(wildcards)]
        else:
            paths.append(str(item).format(**wildcards))
    return paths


def params_of_job(declared, wildcards):
    """Evaluate a rule's params. A param that depends on the wildcards must be a function."""
    params = {}
    for name, value in declared.items():
        if callable(value):
            params[name] = value(wildcards)
        else:
            params[name] = value
    return params


def renew_the_trigger():
    """Rewrite the trigger, and backdate any result that a clock or an archive dated later."""
    TRIGGER_FILE.parent.mkdir(exist_ok=True)
    TRIGGER_FILE.write_text(uuid.uuid4().hex)  # Snakemake would disregard an unchanged content
    now = TRIGGER_FILE.stat().st_mtime
    earlier = now - 2  # some file systems count in steps of two seconds
    for path in Path("results").rglob("*"):
        if path.is_file() and path.stat().st_mtime >= now:
            os.utime(path, (earlier, earlier))


if snakemake_internals.is_main_process(workflow):
    renew_the_trigger()
