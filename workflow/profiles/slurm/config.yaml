# snakemake --profile workflow/profiles/slurm
# docs/clusters.md says what a site must fill in.
executor: slurm
jobs: 50
local-cores: 2
latency-wait: 60
retries: 2

# squeue works everywhere. Where accounting is set up, sacct also knows of jobs long finished.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 10

default-resources:
  mem_mb: 1000
  runtime: 10
  # slurm_account: your_account
  # slurm_partition: your_partition
