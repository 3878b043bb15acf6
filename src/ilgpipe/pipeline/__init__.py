"""The Python side of the Snakemake workflow: the validated config and the plan of its jobs."""
