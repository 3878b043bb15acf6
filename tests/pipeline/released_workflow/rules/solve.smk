rule solve:
    """One run. Its meshes and checkpoint are not declared, since a retry deletes what is."""
    output:
        [f"{RUN}/{name}" for name in RUN_FILES],
    log:
        "results/logs/solve/{experiment}/{iteration}/{estimator}.log",
    benchmark:
        "results/benchmarks/solve/{experiment}/{iteration}/{estimator}.tsv"
    conda:
        "../../environment.yml"
    threads: plan.threads
    resources:
        mem_mb=plan.memory_mb,
        runtime=plan.runtime_minutes,
    params:
        ilgpipe=plan.command,
        digests=plan.solve_digests,
        arguments=plan.solve_arguments,
    shell:
        "{params.ilgpipe:q} solve --threads {threads} --allow-failure {params.arguments:q} > {log:q} 2>&1"
