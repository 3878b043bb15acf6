# Laws for which the plain Kačanov iteration fails:
# snakemake --cores 8 --configfile config/hard_laws.yaml
experiments: [p_laplace, iron_core]
iterations: [damped_kacanov, newton]
estimators: [linear]
