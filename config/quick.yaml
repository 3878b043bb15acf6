# The paper's 18 runs on small meshes: snakemake --cores 8 --configfile config/quick.yaml
max_elements: 20000
