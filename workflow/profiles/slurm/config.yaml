# snakemake --workflow-profile workflow/profiles/slurm
# Each job declares one thread (a user's study two) and the config's `resources`. Add your site's
# partition and account with --default-resources slurm_partition=NAME slurm_account=NAME.
executor: slurm
jobs: 100
local-cores: 2
latency-wait: 60
rerun-incomplete: true
rerun-triggers: mtime  # code and settings are compared by content, in rules/reruns.smk
