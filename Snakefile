include: "workflow/Snakefile"


# The default target must be the first rule of this file, not of an included one.
rule default:
    input:
        rules.all.input,
