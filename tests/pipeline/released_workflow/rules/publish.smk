localrules:
    resolve_config,
    resolve_experiment,
    convergence_figures,
    overview_figure,
    tables,
    archive,


rule resolve_config:
    """The config as it was understood."""
    output:
        "results/resolved/config.json",
    log:
        "results/logs/resolve_config.log",
    conda:
        "../../environment.yml"
    params:
        text=plan.resolved_config,
    shell:
        "printf '%s\\n' {params.text:q} > {output:q} 2> {log:q}"


rule resolve_experiment:
    """An experiment as it was understood. The figures take their title from here."""
    output:
        "results/resolved/experiments/{experiment}.json",
    log:
        "results/logs/resolve_experiment/{experiment}.log",
    conda:
        "../../environment.yml"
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
        "results/logs/convergence_figures/{experiment}.log",
    conda:
        "../../environment.yml"
    params:
        ilgpipe=plan.command,
        code=plan.report_digest(),
    shell:
        "{params.ilgpipe:q} redraw results --out results --only convergence:{wildcards.experiment:q} > {log:q} 2>&1"


rule mesh_figure:
    """Not a local rule, because it may have to read a run's largest mesh."""
    input:
        lambda wildcards: plan.results_of(wildcards.experiment),
    output:
        figure("{experiment}_meshes", "meshes", "Meshes"),
    log:
        "results/logs/mesh_figure/{experiment}.log",
    conda:
        "../../environment.yml"
    resources:
        mem_mb=plan.drawing_memory_mb,
        runtime=plan.drawing_minutes,
    params:
        ilgpipe=plan.command,
        code=plan.report_digest(),
    shell:
        "{params.ilgpipe:q} redraw results --out results --only meshes:{wildcards.experiment:q} > {log:q} 2>&1"


rule overview_figure:
    """All experiments against their number of unknowns."""
    input:
        plan.results_of(),
    output:
        figure(settings.OVERVIEW, "overview", "Convergence"),
    log:
        "results/logs/overview_figure.log",
    conda:
        "../../environment.yml"
    params:
        ilgpipe=plan.command,
        code=plan.report_digest(),
    shell:
        "{params.ilgpipe:q} redraw results --out results --only overview > {log:q} 2>&1"


rule tables:
    """The rates, the paper's claims with their verdicts, and beyond it the effort and bounds."""
    input:
        plan.results_of(),
    output:
        [path for name in TABLE_NAMES for path in table(name)],
    log:
        "results/logs/tables.log",
    conda:
        "../../environment.yml"
    params:
        ilgpipe=plan.command,
        code=plan.report_digest(),
    shell:
        "{params.ilgpipe:q} redraw results --out results --only tables > {log:q} 2>&1"


rule archive:
    """What a data repository needs. `ilgpipe redraw` makes the figures from it."""
    input:
        plan.results_of(),
    output:
        "results/archive.zip",
    log:
        "results/logs/archive.log",
    conda:
        "../../environment.yml"
    params:
        ilgpipe=plan.command,
        code=plan.report_digest(),
    shell:
        "{params.ilgpipe:q} pack results --out {output:q} > {log:q} 2>&1"
