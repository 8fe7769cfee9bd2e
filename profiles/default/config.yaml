# Snakemake reads these options by itself, unless --workflow-profile names another folder.
scheduler: greedy  # follows the rules' priorities, so that the referee's page is built first
rerun-incomplete: true
rerun-triggers: mtime  # code and settings are compared by content, in rules/reruns.smk
