rule resolve_config:
    """The config as it was understood."""
    input:
        host.stale_config,
    output:
        plan.path("resolved/config.json"),
    log:
        plan.path("logs/resolve_config.log"),
    localrule: True
    conda:
        host.environment
    params:
        text=plan.resolved_config,
    shell:
        "printf '%s\\n' {params.text:q} > {output:q} 2> {log:q}"


rule resolve_experiment:
    """An experiment as it was understood. The figures take their title from here."""
    input:
        host.stale_experiment,
    output:
        plan.path("resolved/experiments/{experiment}.json"),
    log:
        plan.path("logs/resolve_experiment/{experiment}.log"),
    wildcard_constraints:
        experiment=plan.pattern(plan.jobs.names),
    localrule: True
    conda:
        host.environment
    params:
        text=plan.resolved_experiment,
    shell:
        "printf '%s\\n' {params.text:q} > {output:q} 2> {log:q}"


rule convergence_figures:
    """The paper's figure, the steps on each level, the error against time, and any bound."""
    input:
        lambda wildcards: plan.results_of(wildcards.experiment),
    output:
        figure("{experiment}", "convergence", "Convergence"),
        figure("{experiment}_steps", "steps", "Steps"),
        figure("{experiment}_time", "time", "Time"),
        figure("{experiment}_bound", "bound", "Bounds") if plan.certifies else [],
    log:
        plan.path("logs/convergence_figures/{experiment}.log"),
    localrule: True
    conda:
        host.environment
    params:
        ilgpipe=plan.command,
        results=plan.results_folder,
        code=plan.report_digest(),
    shell:
        "{params.ilgpipe:q} redraw {params.results:q} --out {params.results:q} --only convergence:{wildcards.experiment:q} > {log:q} 2>&1"


rule mesh_figure:
    """Not a local rule, because it may have to read a run's largest mesh."""
    input:
        lambda wildcards: plan.results_of(wildcards.experiment),
    output:
        figure("{experiment}_meshes", "meshes", "Meshes"),
    log:
        plan.path("logs/mesh_figure/{experiment}.log"),
    conda:
        host.environment
    resources:
        mem_mb=plan.drawing_memory_mb,
        runtime=plan.drawing_minutes,
    params:
        ilgpipe=plan.command,
        results=plan.results_folder,
        code=plan.report_digest(),
    shell:
        "{params.ilgpipe:q} redraw {params.results:q} --out {params.results:q} --only meshes:{wildcards.experiment:q} > {log:q} 2>&1"


rule outputs_figure:
    """Each output against the unknowns, or against the swept value."""
    input:
        lambda wildcards: plan.results_of(wildcards.experiment),
    output:
        figure("{experiment}_outputs", "outputs", "Outputs"),
    log:
        plan.path("logs/outputs_figure/{experiment}.log"),
    wildcard_constraints:
        experiment=plan.pattern(plan.jobs.with_outputs),
    localrule: True
    conda:
        host.environment
    params:
        ilgpipe=plan.command,
        results=plan.results_folder,
        code=plan.report_digest(),
    shell:
        "{params.ilgpipe:q} redraw {params.results:q} --out {params.results:q} --only outputs:{wildcards.experiment:q} > {log:q} 2>&1"


rule overview_figure:
    """All experiments against their number of unknowns."""
    input:
        lambda wildcards: plan.results_of(*plan.problems),
    output:
        figure(settings.OVERVIEW, "overview", "Convergence"),
    log:
        plan.path("logs/overview_figure.log"),
    localrule: True
    conda:
        host.environment
    params:
        ilgpipe=plan.command,
        results=plan.results_folder,
        code=plan.report_digest(),
    shell:
        "{params.ilgpipe:q} redraw {params.results:q} --out {params.results:q} --only overview > {log:q} 2>&1"


rule sweep:
    """The figure and the table of a swept experiment."""
    input:
        lambda wildcards: plan.results_of(wildcards.experiment),
    output:
        figure("{experiment}_sweep", "sweep", "Studies"),
        table("{experiment}_sweep", "sweep_table"),
    log:
        plan.path("logs/sweep/{experiment}.log"),
    wildcard_constraints:
        experiment=plan.pattern(plan.sweeps),
    localrule: True
    conda:
        host.environment
    params:
        ilgpipe=plan.command,
        results=plan.results_folder,
        code=plan.report_digest(),
    shell:
        "{params.ilgpipe:q} redraw {params.results:q} --out {params.results:q} --only sweep:{wildcards.experiment:q} > {log:q} 2>&1"


rule tables:
    """The rates, the paper's claims with their verdicts, and beyond it the effort and bounds."""
    input:
        lambda wildcards: plan.results_of(),
    output:
        [path for name in plan.table_names() for path in table(name)],
    log:
        plan.path("logs/tables.log"),
    localrule: True
    conda:
        host.environment
    params:
        ilgpipe=plan.command,
        results=plan.results_folder,
        code=plan.report_digest(),
    shell:
        "{params.ilgpipe:q} redraw {params.results:q} --out {params.results:q} --only tables > {log:q} 2>&1"


rule archive:
    """What a data repository needs. `ilgpipe redraw` makes the figures from it."""
    input:
        lambda wildcards: plan.results_of(),
    output:
        plan.path("archive.zip"),
    log:
        plan.path("logs/archive.log"),
    localrule: True
    conda:
        host.environment
    params:
        ilgpipe=plan.command,
        results=plan.results_folder,
        code=plan.report_digest(),
    shell:
        "{params.ilgpipe:q} pack {params.results:q} --out {output:q} > {log:q} 2>&1"
