# The paper's study on solids: snakemake --cores 8 --configfile config/three_dimensions.yaml
experiments: [fichera, fichera_vertex, insert]
iterations: [zarantonello, kacanov, newton]
estimators: [linear, nonlinear]
